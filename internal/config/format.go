package config

import (
	"context"
	"fmt"

	"mqtk/internal/decode"
	"mqtk/internal/exit"
	"mqtk/internal/layout"
	"mqtk/internal/output"
	"mqtk/internal/query"
	"mqtk/internal/record"
)

// Formats is the flags that say how a received message is written.
type Formats struct {
	// Spoiled counts the times that -F could not show a payload.
	Spoiled int

	NoNewline bool

	verbose, json, pretty, raw bool
	payload                    record.Encoding
	layout                     *layout.Layout
	query                      *query.Query
	decode                     output.Decoder
}

// Flags returns the flags, which set f.
func (f *Formats) Flags() []*Flag {
	return []*Flag{
		{Name: "verbose", Short: "v", Set: Switch(&f.verbose), Help: "the topic before each payload"},
		{Name: "json", Set: Switch(&f.json), Help: "one JSON object for each message"},
		{Name: "jq", Arg: "EXPR", Set: f.setQuery, Help: "filter and reshape that object, as in .payload.temp"},
		{Name: "raw-output", Short: "r", Set: Switch(&f.raw), Help: "with --jq: strings without quotes"},
		{Name: "format", Short: "F", Arg: "FORMAT", Set: f.setLayout, Help: "a format of mosquitto_sub's, as in '%I %t %p'"},
		{Name: "decode", Arg: "FROM", Help: "turn cbor or msgpack payloads into JSON",
			Set: Choice(&f.decode, []Option[output.Decoder]{{"cbor", decode.CBOR}, {"msgpack", decode.MessagePack}}...)},
		{Name: "payload", Arg: "FORM", Rare: true, Help: "text, base64, or auto: JSON where it is JSON (auto)",
			Set: Choice(&f.payload, []Option[record.Encoding]{{"auto", record.Auto}, {"text", record.Text}, {"base64", record.Base64}}...)},
		{Name: "no-newline", Short: "N", Set: Switch(&f.NoNewline), Rare: true, Help: "no newline after a message"},
		{Name: "pretty", Set: Switch(&f.pretty), Rare: true, Help: "indent the %j and %J of -F"},
	}
}

func (f *Formats) setQuery(expression string) (err error) {
	f.query, err = query.Compile(expression)
	return err
}

func (f *Formats) setLayout(text string) (err error) {
	f.layout, err = layout.Parse(text)
	return err
}

// Check checks the flags against each other.
func (f *Formats) Check(streams *output.Streams) error {
	switch {
	case f.raw && f.query == nil:
		return exit.Usage.Errorf("--raw-output needs --jq")
	case f.layout != nil && (f.json || f.query != nil || f.payload != record.Auto):
		return exit.Usage.Errorf("-F is a format of its own, and rules out --json, --jq and --payload")
	case f.pretty && f.layout == nil:
		streams.Warn("--pretty has no effect without -F and its %j or %J", "")
	}
	return nil
}

// Chosen reports that a flag asks for more than the payload.
func (f *Formats) Chosen() bool { return f.verbose || f.json || f.layout != nil || f.query != nil }

// Queries reports --jq, which drops some messages, and gives up part of the way when its context ends.
func (f *Formats) Queries() bool { return f.query != nil }

// For returns the format for a stream.
func (f *Formats) For(ctx context.Context, out output.Stream, streams *output.Streams) output.Format {
	warner := func(what, consequence string) func(string, error) {
		return func(topic string, err error) {
			streams.Warn(fmt.Sprintf("%s failed on a message on %q: %v%s", what, topic, err, consequence), "")
		}
	}
	spoil := func(topic string, err error) {
		f.Spoiled++
		warner("-F", "")(topic, err)
	}
	with := func(payload record.Encoding) (format output.Format) {
		switch {
		case f.layout != nil:
			format = f.layout.Format(layout.Options{Out: out, Pretty: f.pretty, NoNewline: f.NoNewline, Warn: spoil})
			if payload == record.Base64 {
				format = output.AsBase64(format)
			}
			return format
		case f.query != nil:
			format = f.query.Format(ctx, out, payload, f.raw, warner("--jq", ""))
		case f.json:
			format = output.JSONLines(out, payload)
		case out.Terminal:
			format = output.ForPeople(out, !f.verbose && !f.NoNewline, payload)
		default:
			format = output.Lines(f.verbose, payload)
		}
		if f.NoNewline {
			format = output.WithoutNewline(format, f.json || f.query != nil)
		}
		return format
	}
	if f.decode == nil {
		return with(f.payload)
	}
	return output.Decoding(f.decode, with(f.payload), with(record.Base64), warner("--decode", "; it is given as base64"))
}
