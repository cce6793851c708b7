package pub

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/textfile"
)

type source int

const (
	fromText source = iota
	fromFile
	fromStdin
	fromLines
	fromJSON
)

// input says where the payloads come from.
type input struct {
	checkQoS0 func() error // for each JSON line at QoS 0; may be nil

	source    source
	chosen    []string // the flags that named a source
	text      string
	file      string
	verbatim  bool
	maxPacket int
	qosChosen bool
	pace
}

func (in *input) choose(s source, spelled string) {
	in.source, in.chosen = s, append(in.chosen, spelled)
}

func (in *input) switched(s source, spelled string) func(string) error {
	return func(value string) error {
		var on bool
		err := cli.Switch(&on)(value)
		if on {
			in.choose(s, spelled)
		}
		return err
	}
}

// singleFlags are the sources of one message.
func (in *input) singleFlags() []*cli.Flag {
	valued := func(s source, spelled string, target *string) func(string) error {
		return func(value string) error { in.choose(s, spelled); *target = value; return nil }
	}
	return []*cli.Flag{
		{Name: "message", Short: "m", Arg: "TEXT", Set: valued(fromText, "-m", &in.text), Repeats: true, Help: "this text"},
		{Name: "file", Short: "f", Arg: "FILE", Set: valued(fromFile, "-f", &in.file), Repeats: true, Help: "a whole file, unchanged"},
		{Name: "stdin-file", Short: "s", Set: in.switched(fromStdin, "-s"), Help: "all of stdin, unchanged"},
		{Name: "null-message", Short: "n", Set: in.switched(fromText, "-n"), Help: "nothing; with -r, this clears a retained message"},
	}
}

func (in *input) streamFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "stdin-line", Short: "l", Set: in.switched(fromLines, "-l"), Help: "each line of stdin that is not empty"},
		{Name: "verbatim", Set: cli.Switch(&in.verbatim), Help: "with -l: keep every byte of a line, and empty lines"},
		{Name: "json", Set: in.switched(fromJSON, "--json"), Help: "each line of stdin, as mqtk sub --json writes them"},
	}
}

// outlet is where messages go. Send ends a batch.
type outlet interface {
	Publish(m *packet.Message) error
	Send() error
}

// feed gives every message of the input to an outlet.
type feed func(ctx context.Context, to outlet) error

func (in *input) isStream() bool { return in.source == fromLines || in.source == fromJSON }

// isSingle reports that there is one message, sent once.
func (in *input) isSingle() bool { return !in.isStream() && in.repeat <= 1 }

// open reads a single payload at once, so that a bad file is found before
// connecting. A stream is read later, no faster than the broker takes it.
func (in *input) open(ctx context.Context, m packet.Message, streams *output.Streams) (feed, error) {
	if in.isStream() {
		return func(ctx context.Context, to outlet) error { return in.stream(ctx, m, streams, to) }, nil
	}
	read := make(chan error, 1)
	go func() { // a read cannot be cancelled
		var err error
		m.Payload, err = in.readPayload(streams.In)
		read <- err
	}()
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case err := <-read:
		if err == nil {
			err = in.checkSize(&m)
		}
		return func(ctx context.Context, to outlet) error { return in.repeatedly(ctx, &m, to) }, err
	}
}

func (in *input) repeatedly(ctx context.Context, m *packet.Message, to outlet) error {
	for left := in.repeat; ; left-- {
		err := in.await(ctx, to, time.Time{})
		if err == nil {
			err = to.Publish(m)
		}
		if err != nil || left <= 1 {
			return err
		}
		if err := pause(ctx, to, in.repeatDelay); err != nil {
			return err
		}
	}
}

func (in *input) readPayload(stdin io.Reader) ([]byte, error) {
	var payload bytes.Buffer
	name := "stdin"
	switch in.source {
	case fromText:
		return []byte(in.text), nil
	case fromFile:
		f, err := os.Open(in.file)
		if err != nil {
			return nil, exit.Unreadable(in.file, err)
		}
		defer f.Close()
		if info, err := f.Stat(); err == nil && info.Size() > int64(in.maxPacket) {
			return nil, in.tooLarge()
		} else if err == nil {
			payload.Grow(int(info.Size()) + bytes.MinRead)
		}
		stdin, name = f, in.file
	}
	if _, err := payload.ReadFrom(io.LimitReader(stdin, int64(in.maxPacket))); err != nil {
		return nil, exit.Unreadable(name, err)
	}
	return payload.Bytes(), nil
}

func (in *input) checkSize(m *packet.Message) error {
	if m.Size(packet.V5) > in.maxPacket {
		return in.tooLarge()
	}
	return nil
}

func (in *input) tooLarge() error {
	err := exit.Usage.Errorf("the message is over the packet limit of %d bytes", in.maxPacket)
	if in.maxPacket < packet.MaxSize {
		return err.WithHint("raise --max-packet")
	}
	return err.WithHint("that is the most MQTT can carry; split it")
}

func (in *input) stream(ctx context.Context, m packet.Message, streams *output.Streams, to outlet) error {
	var sendErr error
	lines := textfile.NewLines(streams.In, textfile.LineOptions{
		Verbatim: in.verbatim,
		MaxLine:  in.maxPacket,
		// The batch ends when the input that was ready is used up.
		BeforeRead: func() error { sendErr = to.Send(); return sendErr },
	})
	plain := jsonl.Line{Message: m}
	parse := func(line []byte) (*jsonl.Line, error) { plain.Payload = line; return &plain, nil }
	if in.source == fromJSON {
		parse = in.jsonParser(m, lines, streams)
	}
	for ctx.Err() == nil {
		line, err := lines.Next()
		switch fault, _ := errors.AsType[*textfile.Error](err); {
		case sendErr != nil: // first, since a lost connection is an io.EOF too
			return sendErr
		case errors.Is(err, io.EOF):
			return nil
		case fault != nil && fault.TooLong:
			return onLine(lines, in.tooLarge())
		case err != nil:
			return exit.Usage.Errorf("cannot read line %d: %w", lines.Number(), err)
		}
		message, err := parse(line)
		if message == nil && err == nil {
			continue
		}
		if err == nil {
			err = in.checkSize(&message.Message)
		}
		if err != nil {
			return onLine(lines, err)
		}
		if in.speed > 0 && message.Time.IsZero() {
			return onLine(lines, exit.Usage.Errorf("--replay needs a time in each line").WithHint("record with mqtk sub --json, or use --rate"))
		}
		if err := in.await(ctx, to, message.Time); err != nil {
			return err
		}
		if err := to.Publish(&message.Message); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func onLine(lines *textfile.Lines, err error) error {
	return fmt.Errorf("line %d: %w", lines.Number(), err)
}

// jsonParser returns a parser that gives nil for a blank line.
func (in *input) jsonParser(defaults packet.Message, lines *textfile.Lines, streams *output.Streams) func([]byte) (*jsonl.Line, error) {
	var unknown string
	var saidUnknown, saidQoS bool
	var props packet.Properties
	decoder := jsonl.Decoder{Defaults: defaults, Unknown: func(key string) { unknown = key }}
	return func(line []byte) (*jsonl.Line, error) {
		if len(bytes.TrimSpace(line)) == 0 {
			return nil, nil
		}
		r, err := decoder.Decode(line)
		if err != nil {
			return nil, exit.Usage.Errorf("%w", err).WithHint(`--json reads lines like {"topic":"a/b","payload":"text"}; -l sends each line as it is`)
		}
		if unknown != "" && !saidUnknown {
			saidUnknown = true
			streams.Warn(fmt.Sprintf("line %d: ignoring the field %q, and any other that is unknown", lines.Number(), unknown),
				"the fields are topic, payload, encoding, qos, retain, properties and time")
		}
		if r.QoS == 0 && in.checkQoS0 != nil {
			if err := in.checkQoS0(); err != nil {
				return nil, err
			}
		}
		if in.qosChosen && r.QoS < defaults.QoS && !saidQoS {
			saidQoS = true
			streams.Warn(fmt.Sprintf("line %d names QoS %d, which wins over -q %d", lines.Number(), r.QoS, defaults.QoS),
				"to have -q apply to every line, pipe through jq -c 'del(.qos)'")
		}
		own := r.Props
		props = append(props[:0], own...)
		for p := range defaults.Props.All() {
			if _, named := own.Find(p.ID); !named {
				props = props.With(p)
			}
		}
		r.Props = props
		return r, nil
	}
}
