package inspect

import (
	"errors"
	"math"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// smallestWindow is the fewest unacknowledged messages that a broker is known to stop at.
const smallestWindow = 10

// compareStored is mqtk inspect session NAME.
func (l *inspector) compareStored(stored *connect.Stored) error {
	opts, trail := l.client, new(transport.Trail)
	opts.Connect.Will = nil
	opts.Connect.Props = opts.Connect.Props.Without(packet.ReceiveMaximum).WithNumber(packet.ReceiveMaximum, math.MaxUint16)
	conn, e, err := client.Look(transport.WithTrail(l.ctx, trail), opts)
	if err != nil {
		l.recordConnection(trail, nil)
		return err
	}
	p := newRawConn(l.ctx, conn, l.wait)
	l.closeLater(p.disconnect)
	l.recordConnection(trail, p)

	facts := l.report.session()
	facts.Name = stored.Name
	facts.Verdict = e.Verdict
	facts.LastSeen = e.Before.LastSeen.UTC()
	unsent, err := stored.Unsent()
	if err != nil {
		return err
	}
	facts.Unsent = &unsent
	q := question{"session.verdict", "Session Present " + output.Bit(e.Before.Held), rule{"§3.2.2.2", "§3.2.2.1.1"},
		"this stays on record; to settle it, run: mqtk sub --session " + stored.Name + " --on-mismatch continue -E"}
	switch {
	case e.Verdict.Mismatch():
		facts.Cause = explain.LikelyCause(e.Verdict, e.Before)
		l.record(q, fail.because("%s: %s", e.Verdict, explain.Mismatch(e)))
	case e.Verdict == state.Unknown:
		l.record(q, skipFor(errNoFlags))
	default:
		l.record(q, pass.because("%s: Session Present %s", e.Verdict, output.Bit(e.Present)))
	}
	waiting, err := l.countWaiting(p, &stored.Inbound.Held)
	if err != nil {
		return err
	}
	facts.Waiting = &waiting
	facts.MayHoldMore = waiting >= smallestWindow
	l.closeSince(0)
	if !e.Verdict.Mismatch() {
		l.client.Store = nil // the other connections are throwaways
		l.client.Connect.Props = opts.Connect.Props
		l.client.Subscriptions = state.Subscriptions{}
		l.ask(askOverflow, func() (answer, error) { return l.overflow(waiting) })
	}
	return nil
}

// countWaiting counts the messages that come, and acknowledges none. It stops
// after --wait at the latest, since with a busy publisher they never end.
func (l *inspector) countWaiting(p *rawConn, written *state.IDSet) (n int, err error) {
	var seen state.IDSet
	for deadline := time.Now().Add(l.wait); time.Now().Before(deadline); {
		a, err := p.await(l.grace(), func(packet.Packet) bool { return true })
		if errors.Is(err, errTimeout) {
			break
		} else if err != nil {
			return n, err
		}
		m, ok := a.Packet.(*packet.Publish)
		if !ok || m.QoS == 0 {
			continue
		}
		alreadyWritten := m.QoS == 2 && written.Has(m.ID)
		if !seen.Has(m.ID) && !alreadyWritten {
			seen.Add(m.ID)
			n++
		}
	}
	return n, nil
}
