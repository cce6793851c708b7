package pub

import (
	"bytes"
	"context"
	"io"
	"os"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/pace"
	"mqtk/internal/packet"
	"mqtk/internal/render/codec"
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
	encoders  codec.Chains
	timing
}

func (in *input) choose(s source, spelled string) {
	in.source = s
	in.chosen = append(in.chosen, spelled)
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
		return func(value string) error {
			in.choose(s, spelled)
			*target = value
			return nil
		}
	}
	return []*cli.Flag{
		{Name: "message", Short: "m", Arg: "TEXT", Set: valued(fromText, "-m", &in.text), Repeats: true, Help: "send this text"},
		{Name: "file", Short: "f", Arg: "FILE", Set: valued(fromFile, "-f", &in.file), Repeats: true, Help: "send a whole file, unchanged"},
		{Name: "stdin-file", Short: "s", Set: in.switched(fromStdin, "-s"), Help: "send all of stdin, unchanged"},
		{Name: "null-message", Short: "n", Set: in.switched(fromText, "-n"), Help: "send no payload; with -r, clear a retained message"},
	}
}

func (in *input) streamFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "stdin-line", Short: "l", Set: in.switched(fromLines, "-l"), Help: "send each line of stdin that is not empty"},
		{Name: "verbatim", Set: cli.Switch(&in.verbatim), Help: "with -l: keep every byte of a line, and empty lines"},
		{Name: "json", Set: in.switched(fromJSON, "--json"), Help: "send the lines of stdin that mqtk sub --json wrote"},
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
			err = in.encode(&m)
		}
		if err == nil {
			err = in.checkSize(&m)
		}
		return func(ctx context.Context, to outlet) error { return in.repeatedly(ctx, &m, to) }, err
	}
}

func (in *input) repeatedly(ctx context.Context, m *packet.Message, to outlet) error {
	for left := in.repeat; ; left-- {
		err := in.Await(ctx, to, time.Time{})
		if err == nil {
			err = to.Publish(m)
		}
		if err != nil || left <= 1 {
			return err
		}
		if err := pace.Pause(ctx, to, in.repeatDelay); err != nil {
			return err
		}
	}
}

func (in *input) readPayload(stdin io.Reader) ([]byte, error) {
	switch in.source {
	case fromText:
		return []byte(in.text), nil
	case fromStdin:
		return in.readAll("stdin", stdin, 0)
	}

	file, err := os.Open(in.file)
	if err != nil {
		return nil, exit.Unreadable(in.file, err)
	}
	defer file.Close()
	var size int64
	if info, err := file.Stat(); err == nil {
		size = info.Size()
	}
	if size > int64(in.maxPacket) {
		return nil, in.tooLarge()
	}
	return in.readAll(in.file, file, int(size))
}

// readAll stops at the packet limit, where checkSize then finds the message too large.
func (in *input) readAll(name string, from io.Reader, expected int) ([]byte, error) {
	var payload bytes.Buffer
	payload.Grow(expected + bytes.MinRead)
	if _, err := payload.ReadFrom(io.LimitReader(from, int64(in.maxPacket))); err != nil {
		return nil, exit.Unreadable(name, err)
	}
	return payload.Bytes(), nil
}

// encode applies --encode. An empty payload stays empty, since that clears a retained message.
func (in *input) encode(m *packet.Message) error {
	chain := in.encoders.For(m.Topic)
	if chain == nil || len(m.Payload) == 0 {
		return nil
	}
	var err error
	if chain.TakesText() && !in.isStream() { // a file may be UTF-16, or start with a byte-order mark
		m.Payload, err = textfile.Decode(m.Payload)
	}
	if err == nil {
		m.Payload, err = chain.Encode(m)
	}
	if err != nil {
		return exit.Usage.Errorf("cannot encode the message: %s", err.Error())
	}
	return nil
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
