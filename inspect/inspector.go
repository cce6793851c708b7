package inspect

import (
	"bytes"
	"context"
	"slices"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// inspector runs checks on one broker, and keeps the list of what must be removed afterwards.
type inspector struct {
	options
	ctx     context.Context
	stop    context.CancelCauseFunc
	streams *output.Streams
	report  report

	runID     string       // a random topic level that is this run's alone
	limits    state.Limits // of the first connection
	roundTrip time.Duration
	unreached error         // why the latest attempt to connect got no answer
	pauses    *pauseWatch   // nil unless the checks are of timing
	route     *messageRoute // nil until it has been tried

	flagIsWrong bool            // Session Present is 0 for a session that is there
	resendsLate bool            // or never
	witness     *client.Options // may be nil

	closers  []func() // each ends one open connection
	sessions []string // throwaway ids that the broker may hold a session for
	retained []leftover
}

func (l *inspector) topic(name string) string { return l.prefix + "/" + l.runID + "/" + name }

// grace is long enough for a packet that is on its way to arrive.
func (l *inspector) grace() time.Duration { return 150*time.Millisecond + 3*l.roundTrip }

// isOurs tells this run's messages from any that the broker sends unasked.
func (l *inspector) isOurs(p packet.Packet) bool {
	m, ok := p.(*packet.Publish)
	return ok && bytes.HasPrefix(m.Topic, []byte(l.topic("")))
}

// pause waits for d, or until Ctrl-C.
func (l *inspector) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-l.ctx.Done():
	}
}

func (l *inspector) closeLater(undo func()) { l.closers = append(l.closers, undo) }

// closeSince ends the connections that were made after the first n.
func (l *inspector) closeSince(n int) {
	for _, undo := range slices.Backward(l.closers[n:]) {
		undo()
	}
	l.closers = l.closers[:n]
}
