package browse

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/textfile"
	"mqtk/internal/topic"
)

// load reads a recording into the world. One that ends in half a line, as after a kill, is still shown.
func (o *options) load(ctx context.Context, w *world, streams *output.Streams) error {
	file, err := os.Open(o.recording)
	if err != nil {
		return exit.Unreadable(o.recording, err)
	}
	defer file.Close()
	defer streams.Progress("")
	streams.Progress("reading " + o.recording)

	values := jsonl.Splitter{Read: textfile.NewLines(file, textfile.LineOptions{}).Piece, MaxSize: 2 * packet.MaxSize}
	var decoder jsonl.Decoder
	for ctx.Err() == nil {
		text, err := values.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return exit.Unreadable(o.recording, err)
		}

		m, err := decoder.Decode(text)
		if err != nil {
			return o.explainBadLine(jsonl.WithLine(err, text, values.Line()), &values, w)
		}
		if !topic.MatchAny(o.filters, m.Topic) && !slices.Equal(o.filters, []string{"#"}) {
			continue
		}
		if err := w.add(cmp.Or(m.Time, time.Now()), &m.Message, false); err != nil {
			w.status.say(render.Failure("--decode", m.Topic, err), true)
		}
	}
	return context.Cause(ctx)
}

func (o *options) explainBadLine(fault error, values *jsonl.Splitter, w *world) error {
	if _, err := values.Next(); errors.Is(err, io.EOF) && w.serial > 0 {
		w.status.say("the recording's end is left out: "+fault.Error(), true)
		return nil
	}
	return exit.Usage.Errorf("cannot read %s: %w", o.recording, fault).WithHint("--from reads what mqtk sub --json writes")
}
