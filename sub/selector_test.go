package sub

import (
	"context"
	"errors"
	"strings"
	"testing"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// selection is a selector that prints into a string.
type selection struct {
	*selector
	ctx    context.Context
	stdout strings.Builder
}

func newSelection(t *testing.T, o options) *selection {
	t.Helper()
	o.percent = 100
	ctx, stop := context.WithCancelCause(t.Context())
	s := &selection{ctx: ctx}
	to, err := o.openDestination(ctx, stop, &output.Streams{Out: output.Stream{Writer: &s.stdout}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	s.selector = &selector{options: &o, next: to, progress: newProgress(&o, stop), remover: newRemover()}
	return s
}

// offer gives it one batch, and counts the messages that would be acknowledged.
// Each word is a topic and its payload. A ! in front marks a retained message.
func (s *selection) offer(t *testing.T, words string) (acknowledged int) {
	t.Helper()
	for word := range strings.FieldsSeq(words) {
		name, retained := strings.CutPrefix(word, "!")
		_, err := s.Message(&packet.Publish{Message: packet.Message{Topic: []byte(name), Payload: []byte(name), Retain: retained}})
		if errors.Is(err, client.ErrEnough) {
			break
		}
		if err != nil {
			t.Fatal(err)
		}
		acknowledged++
	}
	if err := s.Flush(); err != nil {
		t.Fatal(err)
	}
	return acknowledged
}

func (s *selection) finished() bool { return errors.Is(context.Cause(s.ctx), errFinished) }

func TestWhatIsWrittenAndAcknowledged(t *testing.T) {
	hidingRetained := options{count: 1}
	hidingRetained.subscribing.HideRetained = true
	for name, c := range map[string]struct {
		options          options
		offered, written string
		acknowledged     int
		finished         bool
	}{
		"everything":      {options{}, "a !b", "a b", 2, false},
		"-C":              {options{count: 2}, "a b c", "a b", 2, true},
		"-T is not -C":    {options{count: 2, hidden: []string{"x/#"}}, "x/1 a x/2", "a", 3, false},
		"-R":              {hidingRetained, "!a b c", "b", 2, true},
		"--retained-only": {options{retainedOnly: true}, "!a b !c", "a", 1, true},
		"-E":              {options{subscribeOnly: true}, "a", "", 0, true},
	} {
		s := newSelection(t, c.options)
		s.progress.notify(client.Subscribed{})
		acknowledged := s.offer(t, c.offered)
		written := strings.Join(strings.Fields(s.stdout.String()), " ")
		if written != c.written || acknowledged != c.acknowledged || s.finished() != c.finished {
			t.Errorf("%s: wrote %q, acknowledged %d, finished %v", name, written, acknowledged, s.finished())
		}
	}
}

func TestTheEndWaitsForTheSuback(t *testing.T) {
	s := newSelection(t, options{count: 1})
	s.offer(t, "from-the-session")
	if s.finished() {
		t.Fatal("finished before the subscriptions were confirmed")
	}
	s.progress.notify(client.Subscribed{})
	if !s.finished() {
		t.Fatal("not finished")
	}
}

func TestOnlyWrittenRetainedMessagesAreRemoved(t *testing.T) {
	s := newSelection(t, options{removeRetained: true, count: 2, hidden: []string{"hidden"}})
	s.offer(t, "!hidden !written live !late")
	if got := s.remover.written; len(got) != 1 || string(got[0]) != "written" {
		t.Errorf("would remove %q", got)
	}
}
