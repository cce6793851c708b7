package jsonl

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

// split gives the text to a splitter in pieces of one size, and lists each value behind its line.
func split(text string, size int) (got []string) {
	s := Splitter{MaxSize: 1 << 20, Read: func() ([]byte, error) {
		if text == "" {
			return nil, io.EOF
		}
		piece := text[:min(size, len(text))]
		text = text[len(piece):]
		return []byte(piece), nil
	}}
	for {
		value, err := s.Next()
		if errors.Is(err, io.EOF) {
			return got
		}
		if err != nil {
			return append(got, err.Error())
		}
		got = append(got, fmt.Sprintf("%d %s", s.Line(), value))
	}
}

func TestSplitter(t *testing.T) {
	for text, want := range map[string]string{
		"{}\n\n{\"a\":\"}\\\"\"}":             "1 {}|3 {\"a\":\"}\\\"\"}",
		"{}\r{}\r\n{} {}":                     "1 {}|2 {}|3 {}|3 {}",
		"[\n {\r\n \"a\": [{},{}]\n },\n {}]": "2 {\r\n \"a\": [{},{}]\n }|5 {}",
		"{\"a\":1\n{}":                        "1 {\"a\":1|2 {}",
		"{\"a\":\"x\n{}":                      "1 {\"a\":\"x|2 {}",
		"hello {}\n\uFEFF{}":                  "1 hello {}|2 {}",
		"[{},":                                "1 {}|" + errOpenList.Error(),
	} {
		for _, size := range []int{1, 3, 100} {
			if got := strings.Join(split(text, size), "|"); got != want {
				t.Errorf("%q in pieces of %d gives %q, want %q", text, size, got, want)
			}
		}
	}
}

func FuzzSplitter(f *testing.F) {
	f.Add(`{"a":[1,{"b":"}\\"}]}`, uint8(3))
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		got := split(text, int(size)+1)
		root, err := Parse([]byte(text))
		if err == nil && root.Kind == Object && (len(got) != 1 || !strings.HasSuffix(got[0], strings.TrimSpace(text))) {
			t.Fatalf("%q gives %q", text, got)
		}
	})
}
