package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// readAll returns each line as "NUMBER:TEXT", and the error unless it is io.EOF.
func readAll(l *Lines) (lines []string, err error) {
	for {
		line, err := l.Next()
		if errors.Is(err, io.EOF) {
			return lines, nil
		} else if err != nil {
			return lines, err
		}
		lines = append(lines, fmt.Sprintf("%d:%s", l.Number(), line))
	}
}

// deliveries gives the same text in the ways in which a reader may hand it over.
func deliveries(text string) map[string]io.Reader {
	return map[string]io.Reader{
		"at once":       strings.NewReader(text),
		"byte by byte":  iotest.OneByteReader(strings.NewReader(text)),
		"with EOF last": iotest.DataErrReader(strings.NewReader(text)),
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// endless repeats text, and counts the bytes read.
type endless struct {
	text []byte
	read int
}

func repeating(text string) *endless {
	return &endless{text: bytes.Repeat([]byte(text), 1+(64<<10)/len(text))}
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.read%len(e.text):])
	e.read += n
	return n, nil
}

var errWouldBlock = errors.New("read although nothing more is coming")

// thenSilence is a pipe whose writer has sent text and stays open.
func thenSilence(r io.Reader) io.Reader { return io.MultiReader(r, iotest.ErrReader(errWouldBlock)) }

func TestLines(t *testing.T) {
	verbatim := LineOptions{Verbatim: true}
	for _, c := range []struct {
		name, text string
		opts       LineOptions
		want       []string
	}{
		{name: "empty"},
		{name: "only empty lines", text: mark + "\r\n\n"},
		{name: "only a UTF-16 mark", text: le(mark)},
		{name: "LF", text: "a\nb\n", want: []string{"1:a", "2:b"}},
		{name: "CRLF", text: "a\r\nb\r\n", want: []string{"1:a", "2:b"}},
		{name: "no last newline", text: "a\nb", want: []string{"1:a", "2:b"}},
		{name: "one byte", text: "a", want: []string{"1:a"}},
		{name: "empty lines count", text: "\na\n\r\n\n b \n", want: []string{"2:a", "5: b "}},
		{name: "other CRs stay", text: "a\rb\r\r\n", want: []string{"1:a\rb\r"}},
		{name: "joined files", text: mark + "a\r\n" + mark + mark + "b" + mark + "\n", want: []string{"1:a", "2:b" + mark}},
		{name: "odd bytes", text: "a\x00b\n\xFF\xFE\x80\n\xEF\xBB\n", want: []string{"1:a\x00b", "2:\xFF\xFE\x80", "3:\xEF\xBB"}},
		{name: "UTF-16 LE", text: le(mark + "é😀\r\n\r\n上\u0A05"), want: []string{"1:é😀", "3:上\u0A05"}},
		{name: "UTF-16 BE", text: be(mark + "é😀\r\n\r\n上\u0A05"), want: []string{"1:é😀", "3:上\u0A05"}},
		{name: "joined UTF-16", text: le(mark + "a\n" + mark + "b\n"), want: []string{"1:a", "2:b"}},
		{name: "at the limit", text: mark + "abcd\r\nefgh", opts: LineOptions{MaxLine: 4}, want: []string{"1:abcd", "2:efgh"}},
		{name: "UTF-16 at the limit", text: le(mark + "a\r\n"), opts: LineOptions{MaxLine: 1}, want: []string{"1:a"}},
		{name: "verbatim", text: mark + "a\r\n\n\r\nb\r", opts: verbatim, want: []string{"1:" + mark + "a\r", "2:", "3:\r", "4:b\r"}},
		{name: "verbatim UTF-16", text: le(mark + "ab\n"), opts: verbatim, want: []string{"1:\xFF\xFEa\x00b\x00", "2:\x00"}},
		{name: "verbatim empty", opts: verbatim},
	} {
		for how, r := range deliveries(c.text) {
			if got, err := readAll(NewLines(r, c.opts)); err != nil || !slices.Equal(got, c.want) {
				t.Errorf("%s, %s: got %q, %v; want %q", c.name, how, got, err, c.want)
			}
		}
	}
}

func TestLinesRefuseWhatDecodeRefuses(t *testing.T) {
	for text, want := range refusedTexts() {
		l := NewLines(strings.NewReader(text), LineOptions{})
		if got, err := readAll(l); !errors.Is(err, want) || got != nil || l.Number() != 1 {
			t.Errorf("%q: got %q, then %v at line %d; want %v", text, got, err, l.Number(), want)
		}
	}
}

func TestLinesBeforeAFaultComeOutFirst(t *testing.T) {
	for text, want := range map[string]string{
		le(mark+"a\n\nb") + "\x00\xDC" + le("\nc\n"): errSurrogate.Error(),
		be(mark+"a\n\nb") + "\x00":                   errCutShort.Error(),
		"a\n\n" + le(mark+"bc\r\n"):                  errMixed.Error(),
		"a\n\n" + le("two\r\n"):                      errMixed.Error(),
		"a\n\n" + be("b\r\n") + "\x01\x01":           errMixed.Error(), // the end keeps the whole from resembling UTF-16
		"a\n\n12345678901\nb\n":                      "the line is longer than the limit of 10 bytes",
		"a\n\n12345678901":                           "the line is longer than the limit of 10 bytes",
	} {
		for how, r := range deliveries(text) {
			l := NewLines(r, LineOptions{MaxLine: 10})
			got, err := readAll(l)
			if _, typed := errors.AsType[*Error](err); !typed || err.Error() != want || !slices.Equal(got, []string{"1:a"}) {
				t.Errorf("%q, %s: got %q, %v; want one line, then %s", text, how, got, err, want)
			}
			if _, again := l.Next(); !errors.Is(again, err) || l.Number() != 3 {
				t.Errorf("%q, %s: then %v at line %d; want the same error at line 3", text, how, again, l.Number())
			}
		}
	}
}

func TestReadErrorDoesNotMakeALineOfTheRest(t *testing.T) {
	l := NewLines(iotest.DataErrReader(thenSilence(strings.NewReader("a\nhalf"))), LineOptions{})
	got, err := readAll(l)
	if _, typed := errors.AsType[*Error](err); typed || !errors.Is(err, errWouldBlock) || !slices.Equal(got, []string{"1:a"}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestWholeLineComesWithoutAnotherRead(t *testing.T) {
	for _, text := range []string{"a\n", mark + "a\r\n", le(mark + "a\n"), be(mark + "a\n")} {
		for _, split := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader} {
			src := strings.NewReader(text)
			l := NewLines(split(src), LineOptions{BeforeRead: func() error {
				if src.Len() == 0 {
					t.Errorf("%q: %v", text, errWouldBlock)
				}
				return nil
			}})
			if line, err := l.Next(); err != nil || string(line) != "a" {
				t.Errorf("%q: got %q, %v", text, line, err)
			}
		}
	}
}

func TestBeforeReadRunsWhenTheLinesRunOut(t *testing.T) {
	var events []string
	chunks, errStop := []string{"a\nb\nc", "\nd"}, errors.New("stop")
	l := NewLines(readerFunc(func(p []byte) (int, error) {
		n := copy(p, chunks[0])
		events, chunks = append(events, "read"), chunks[1:]
		return n, nil
	}), LineOptions{BeforeRead: func() error {
		events = append(events, "before")
		if len(chunks) == 0 {
			return errStop
		}
		return nil
	}})
	line, err := l.Next()
	for ; err == nil; line, err = l.Next() {
		events = append(events, string(line))
	}
	got := strings.Join(events, " ")
	want := "before read a b before read c before"
	if got != want || !errors.Is(err, errStop) {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestLongLineIsRefusedBeforeItsEnd(t *testing.T) {
	const limit = 1 << 20
	for _, filler := range []string{"x", mark} {
		src := repeating(filler)
		_, err := NewLines(src, LineOptions{MaxLine: limit}).Next()
		if fault, ok := errors.AsType[*Error](err); !ok || !fault.TooLong || src.read > limit+2*bufferSize {
			t.Errorf("%q: got %v after %d bytes", filler, err, src.read)
		}
	}
	_, err := NewLines(thenSilence(strings.NewReader("123456")), LineOptions{MaxLine: 5}).Next()
	if fault, ok := errors.AsType[*Error](err); !ok || !fault.TooLong {
		t.Errorf("one byte too many: got %v", err)
	}
}

func TestBufferGrowsByDoublingAndShrinksAgain(t *testing.T) {
	const size = 20 << 20
	l := NewLines(io.MultiReader(io.LimitReader(repeating("x"), size), repeating("\nshort")), LineOptions{})
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	line, err := l.Next()
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; err != nil || len(line) != size || used > 5*size {
		t.Fatalf("got %d bytes, %v, with %d allocated", len(line), err, used)
	}
	for range bufferSize / len("short") {
		if line, err := l.Next(); err != nil || string(line) != "short" {
			t.Fatalf("got %.20q, %v", line, err)
		}
	}
	if cap(l.buf) != bufferSize {
		t.Errorf("the buffer stays at %d bytes", cap(l.buf))
	}
}

func TestAnyTextSurvivesAnySavingAndSplitting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"a", " ", "é", "上", "😀", "\rx"}
	for round := range 60 {
		var text strings.Builder
		var want []string
		for number := range random.IntN(30) {
			line := strings.Repeat(pieces[random.IntN(len(pieces))], random.IntN(1<<random.IntN(18)))
			text.WriteString(line + []string{"\n", "\r\n"}[random.IntN(2)])
			if line != "" {
				want = append(want, fmt.Sprintf("%d:%s", number+1, line))
			}
		}
		src := strings.NewReader([]func(string) string{strings.Clone, le, be}[round%3](mark + text.String()))
		got, err := readAll(NewLines(readerFunc(func(p []byte) (int, error) {
			return src.Read(p[:min(len(p), 1+random.IntN(1<<random.IntN(20)))])
		}), LineOptions{}))
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("round %d: got %d lines, %v; want %d, or they differ", round, len(got), err, len(want))
		}
	}
}

const reading = `{"sensor":"line-7/press-3","temp":21.5,"rpm":1480,"ok":true,"seq":10000000}` + "\r\n"

func endlessReadings() map[string]*Lines {
	return map[string]*Lines{
		"UTF-8":  NewLines(repeating(reading), LineOptions{}),
		"UTF-16": NewLines(repeating(le(mark+reading)), LineOptions{}),
	}
}

func TestLinesDoNotAllocate(t *testing.T) {
	for name, l := range endlessReadings() {
		allocations := testing.AllocsPerRun(5, func() {
			for range 10000 {
				if _, err := l.Next(); err != nil {
					t.Fatal(err)
				}
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations in 10,000 lines", name, allocations)
		}
	}
}

func BenchmarkNext(b *testing.B) {
	for name, l := range endlessReadings() {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := l.Next(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkLineOf200MB(b *testing.B) {
	for b.Loop() {
		if _, err := NewLines(io.LimitReader(repeating("x"), 200e6), LineOptions{MaxLine: 256 << 20}).Next(); err != nil {
			b.Fatal(err)
		}
	}
}
