package topics

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"unicode/utf8"

	"mqtk/internal/output"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/topictree"
)

type report struct {
	Broker    string   `json:"broker"`
	Filters   []string `json:"filters"`
	Duration  float64  `json:"duration_s"`
	Messages  int64    `json:"messages"`
	Rate      float64  `json:"rate"`
	Untracked int64    `json:"untracked_messages"`
	Topics    []entry  `json:"topics"` // last, so that printJSON can fill it in
}

type entry struct {
	Topic    string  `json:"topic"`
	Topics   int     `json:"topics,omitempty"` // of a branch
	Messages int64   `json:"messages"`
	Rate     float64 `json:"rate"`
	Size     int64   `json:"size"`
	Retained bool    `json:"retained"`
	Encoding string  `json:"encoding,omitempty"`
	Value    *string `json:"value,omitempty"`
	Cut      bool    `json:"cut,omitempty"`
}

func newEntry(r *topictree.Row, rate float64) entry {
	e := entry{Topic: r.Name, Messages: r.Messages, Rate: rate, Size: r.Size, Retained: r.Retained > 0}
	if r.Branch {
		e.Topic += "/#"
		e.Topics = r.Topics
		return e
	}

	value, cut := r.Text()
	e.Cut = cut
	if utf8.Valid(value) {
		e.Encoding = jsonl.Text.String()
		e.Value = new(string(value))
	} else {
		e.Encoding = jsonl.Base64.String()
		e.Value = new(base64.StdEncoding.EncodeToString(value))
	}
	return e
}

// printJSON prints head with a line for each row, a part at a time, since the whole may be very large.
func printJSON(out output.Stream, head report, rows []topictree.Row, rate func(topictree.Totals) float64) error {
	const partSize = 64 << 10
	var text, indented bytes.Buffer

	// The head is printed with an empty list, which is then opened again.
	head.Topics = []entry{}
	if err := (output.Stream{Writer: &text}).PrintJSON(head); err != nil {
		return err
	}
	text.Truncate(bytes.LastIndexByte(text.Bytes(), ']'))

	for i := range rows {
		if i > 0 {
			text.WriteByte(',')
		}
		text.WriteString("\n    ")
		indented.Reset()
		if err := (output.Stream{Writer: &indented}).PrintJSON(newEntry(&rows[i], rate(rows[i].Totals))); err != nil {
			return err
		}
		if err := json.Compact(&text, indented.Bytes()); err != nil {
			return err
		}

		if text.Len() >= partSize {
			if err := out.Print(text.Next(text.Len())); err != nil {
				return err
			}
		}
	}
	text.WriteString("\n  ]\n}\n")
	return out.Print(text.Bytes())
}
