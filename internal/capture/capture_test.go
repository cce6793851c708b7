package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// sent is a segment from side 0 or 1. Its numbers count from just below where they wrap.
type sent struct {
	side, seq, ack int
	flags          byte
	data           string
}

func (s sent) tcp() []byte {
	const origin = 1<<32 - 3
	b := []byte{0, byte(1 + s.side), 0, byte(2 - s.side)}
	b = binary.BigEndian.AppendUint32(b, origin+uint32(s.seq))
	b = binary.BigEndian.AppendUint32(b, origin+uint32(s.ack))
	return append(append(b, 5<<4, s.flags, 0, 0, 0, 0, 0, 0), s.data...)
}

func (s sent) ipv4() []byte {
	return slices.Concat([]byte{0x45, 0, 0, byte(40 + len(s.data)), 0, 0, 0, 0, 0, protocolTCP}, make([]byte, 10), s.tcp())
}

func (s sent) ipv6() []byte {
	hopByHop := []byte{protocolTCP, 0, 0, 0, 0, 0, 0, 0}
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(28 + len(s.data)), 0, 0}, make([]byte, 32), hopByHop, s.tcp())
}

func pcapOf(linkType uint32, wrap func(sent) []byte, segments ...sent) []byte {
	file := binary.BigEndian.AppendUint32(append([]byte{0xA1, 0xB2, 0xC3, 0xD4}, make([]byte, 16)...), linkType)
	for _, s := range segments {
		data := wrap(s)
		for _, n := range []int{1, 0, len(data), len(data)} {
			file = binary.BigEndian.AppendUint32(file, uint32(n))
		}
		file = append(file, data...)
	}
	return file
}

type record struct{ strings.Builder }

func (r *record) Data(_ time.Time, side int, data []byte) { fmt.Fprintf(r, "%d:%s ", side, data) }
func (r *record) Gap(_ time.Time, side, n int, snapped bool) {
	fmt.Fprintf(r, "%d:gap%d,%v ", side, n, snapped)
}
func (r *record) Close(_ time.Time, side int, _ bool) { fmt.Fprintf(r, "%d:close ", side) }
func (r *record) Finish(time.Time, bool)              { r.WriteString("end") }

func read(file []byte) (string, error) {
	var r record
	_, err := Read(bytes.NewReader(file), func(Ends) Stream { return &r })
	return r.String(), err
}

var (
	opening = sent{0, -1, 0, syn, ""}
	first   = sent{0, 0, 0, ack, "ab"}
	second  = sent{0, 2, 0, ack, "cd"}
	reply   = sent{1, 0, 4, ack, "ok"}
)

func TestOrder(t *testing.T) {
	for name, c := range map[string]struct {
		segments []sent
		want     string
	}{
		"backwards":        {[]sent{opening, reply, second, first}, "0:ab 0:cd 1:ok end"},
		"repeats":          {[]sent{opening, opening, first, first, {0, 1, 0, ack, "bcd"}, second}, "0:ab 0:cd end"},
		"a hole":           {[]sent{opening, second, reply}, "0:gap2,false 0:cd 1:ok end"},
		"a missing tail":   {[]sent{opening, first, reply}, "0:ab 0:gap2,false 1:ok end"},
		"a close too soon": {[]sent{opening, {0, 2, 0, ack | fin, ""}, first}, "0:ab 0:close end"},
	} {
		if got, err := read(pcapOf(101, sent.ipv4, c.segments...)); got != c.want || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestLinkTypes(t *testing.T) {
	for linkType, header := range map[uint32]string{
		1: "123456123456\x88\xa8..\x81\x00..\x08\x00", 113: "12345678901234\x08\x00", 276: "\x86\xdd123456789012345678", 0: "1234", 108: "1234", 229: "",
	} {
		for _, ip := range []func(sent) []byte{sent.ipv4, sent.ipv6} {
			padded := func(s sent) []byte { return slices.Concat([]byte(header), ip(s), []byte("padding")) }
			if got, err := read(pcapOf(linkType, padded, first, second)); got != "0:ab 0:cd end" || err != nil {
				t.Errorf("link type %d: got %q, %v", linkType, got, err)
			}
		}
	}
}

func TestCutFileKeepsWhatCameBefore(t *testing.T) {
	file := pcapOf(101, sent.ipv4, first, second)
	if got, err := read(file[:len(file)-1]); got != "0:ab end" || !errors.Is(err, ErrCut) {
		t.Errorf("got %q, %v", got, err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(pcapOf(101, sent.ipv4, opening, reply, second, first))
	f.Add(pcapOf(101, sent.ipv6, second, reply))
	f.Add([]byte("\n\r\r\n\x10\x00\x00\x00M<+\x1a\x10\x00\x00\x00\x01\x00\x00\x00\x14\x00\x00\x00e\x00\x00\x00\x00\x00\x00\x00\x14\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, file []byte) {
		if got, _ := read(file); got != "" && !strings.HasSuffix(got, "end") {
			t.Errorf("a stream was not finished: %q", got)
		}
	})
}
