package render

import (
	"testing"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

func TestFormats(t *testing.T) {
	at := time.Date(2026, 3, 1, 9, 30, 0, 123456000, time.UTC)
	terminal := output.Stream{Terminal: true}
	const hostile = "\x1b[2J\u009b\u202e\n"
	for name, c := range map[string]struct {
		format        Format
		payload, want string
	}{
		"pipe keeps every byte":  {Lines(false, jsonl.Auto), hostile + "\xff", hostile + "\xff\n"},
		"pipe skips empty":       {Lines(false, jsonl.Auto), "", ""},
		"verbose marks empty":    {Lines(true, jsonl.Auto), "", "a/b (null)\n"},
		"base64":                 {Lines(true, jsonl.Base64), "\xff", "a/b /w==\n"},
		"terminal escapes":       {ForPeople(terminal, true, jsonl.Auto), hostile + "é\xff", `09:30:00.123 a/b \x1b[2J\u009b\u202e\né\xff` + "\n"},
		"terminal colours topic": {ForPeople(output.Stream{Terminal: true, Colour: true}, false, jsonl.Auto), "x", "\x1b[36ma/b\x1b[0m x\n"},
		"JSON on a terminal": {JSONLines(terminal, jsonl.Auto), "[\"\u009b\"]",
			`{"time":"2026-03-01T09:30:00.123456Z","topic":"a/b","qos":0,"retain":false,"encoding":"json","payload":["\u009b"]}` + "\n"},
	} {
		p := &packet.Publish{Message: packet.Message{Topic: []byte("a/b"), Payload: []byte(c.payload)}}
		if got := string(c.format(nil, at, p)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
