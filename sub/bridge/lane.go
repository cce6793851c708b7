package bridge

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/rewrite"
	"mqtk/internal/topic"
)

// spool takes the messages of one direction from the reading goroutine of its source.
type spool interface {
	// add takes a copy of m, and says whether the batch is full.
	add(m *packet.Message) (full bool)
	// flush ends a batch, and waits while the spool is full.
	flush() error
	// reject takes a message that can never be sent, or returns the error that ends the run.
	reject(m *packet.Message, cause error) error
	// pump sends to the other end until the spool is closed and empty.
	pump(c *client.Client) error
	close()
}

// lane is one direction, and the handler of the end at which it starts.
type lane struct {
	*bridge
	from, to *end
	spool    spool
	rewriter rewrite.Rewriter
	viewer   *render.Viewer
	isBack   bool

	inBatch bool
	results []packet.Message // of --jq, for the current message
	decoder jsonl.Decoder
	scratch []byte
}

// wants tells the user's topics from others that a widened filter brings.
func (l *lane) wants(name []byte) bool {
	if l.isBack {
		rest, ours := bytes.CutPrefix(name, []byte(l.prefixes.Add))
		l.scratch = append(append(l.scratch[:0], l.prefixes.Strip...), rest...)
		return ours && l.covers(l.scratch)
	}
	return l.covers(name)
}

func (l *lane) covers(name []byte) bool {
	return topic.MatchAny(l.filters, name) && !topic.MatchAny(l.hidden, name)
}

func (l *lane) Message(p *packet.Publish) (full bool, err error) {
	if l.hasEnough() {
		return false, client.ErrEnough
	}
	if !l.inBatch {
		l.inBatch = true
		l.from.quiet.StartBatch()
	}
	if !l.wants(p.Topic) {
		return false, nil
	}

	messages, err := l.convert(&p.Message)
	switch {
	case errors.Is(err, render.ErrStopped):
		return false, client.ErrEnough
	case errors.Is(err, errFeedsItself):
		return false, err
	case err != nil:
		return false, l.spool.reject(&p.Message, fmt.Errorf("a message on %q cannot be forwarded: %w", p.Topic, err))
	}
	for i := range messages {
		full = l.spool.add(&messages[i]) || full
	}
	l.spooled.Add(int64(len(messages)))
	if len(messages) > 0 {
		l.taken.Add(1)
	}
	return full, nil
}

// convert returns what is to be sent for a message, which is valid until the next call.
func (l *lane) convert(m *packet.Message) ([]packet.Message, error) {
	l.results = l.results[:0]
	if l.viewer != nil {
		view, err := l.viewer.View(time.Now(), m)
		if view.DecodeErr != nil {
			l.streams.WarnCounted("--decode", l.from.name+": "+render.Failure("--decode", m.Topic, view.DecodeErr), "")
		}
		if view.Decoded { // its content type is that of the payload before it was decoded
			decoded := *view.Message
			decoded.Props = decoded.Props.Without(packet.ContentType)
			m = &decoded
		}
		switch {
		case view.JQErr != nil:
			return nil, fmt.Errorf("--jq failed: %w", view.JQErr)
		case errors.Is(err, render.ErrNoResult):
			return nil, nil
		case err != nil:
			return nil, err
		case view.Selected:
			return l.readResults(view.Results, m)
		}
	}
	out, err := l.rewriter.Message(m)
	if err != nil {
		return nil, err
	}
	l.results = append(l.results, *out)
	return l.results, nil
}

// readResults takes all of the results or none. What one leaves out is as in the message that came.
func (l *lane) readResults(results []byte, original *packet.Message) ([]packet.Message, error) {
	list := slices.Concat([]byte("["), results, []byte("]"))
	values := jsonl.Splitter{MaxSize: 2 * packet.MaxSize, Read: func() (piece []byte, err error) {
		if list == nil {
			return nil, io.EOF
		}
		piece, list = list, nil
		return piece, nil
	}}
	l.decoder.Defaults = *original
	for {
		text, err := values.Next()
		if errors.Is(err, io.EOF) {
			return l.results, nil
		}
		var line *jsonl.Line
		if err == nil {
			line, err = l.decoder.Decode(text)
		}
		if err != nil {
			return nil, fmt.Errorf("a result of --jq is no message: %w", err)
		}
		out, err := l.rewriter.Message(&line.Message)
		if err != nil {
			return nil, err
		}
		if l.isOneBroker && l.covers(out.Topic) {
			return nil, errFeedsItself
		}
		l.results = append(l.results, out.Clone())
	}
}

func (l *lane) Flush() error {
	if err := l.spool.flush(); err != nil {
		return err
	}
	l.inBatch = false
	l.from.quiet.EndBatch()
	if l.hasEnough() {
		l.stop(errFinished)
	}
	return nil
}

// relayLane is a lane without a disk, whose messages are safe only once the other end has them.
type relayLane struct {
	*lane
	memory *memorySpool
}

func (l relayLane) AcknowledgeLater(acknowledge func()) {
	l.memory.push(batch{acknowledge: acknowledge})
}

func refused(cause error) error {
	return exit.Refused.Errorf("%s", cause.Error()).WithHint("it is not acknowledged; with --session, such a message is set aside and the bridge goes on")
}
