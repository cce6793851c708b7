package inspect

import (
	"errors"
	"fmt"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// pinger sends pings on a schedule, whether or not answers come. Answers come in
// order, so each belongs to the oldest pending ping, however late it is.
type pinger struct {
	conn     *rawConn
	facts    *keepAliveFacts
	onResult func(n int, result output.Cell) error // may be nil

	pending []time.Time // when each ping that has no answer yet was sent
	overdue int         // how many of the pending pings have been reported as unanswered
}

func (g *pinger) send() {
	g.conn.send(&packet.Pingreq{})
	g.pending = append(g.pending, g.conn.lastSent)
}

// listen takes answers for a time. It returns how the connection ended, if it did.
func (g *pinger) listen(d time.Duration) (err error) {
	for until := time.Now().Add(d); err == nil && time.Now().Before(until); {
		err = g.next(time.Until(until))
	}
	return err
}

// awaitPending waits until each open ping is answered or overdue.
func (g *pinger) awaitPending() (err error) {
	for err == nil && g.overdue < len(g.pending) {
		err = g.next(g.conn.wait)
	}
	return err
}

// next waits for an answer, or for a ping to become overdue.
func (g *pinger) next(within time.Duration) error {
	awaited := g.overdue < len(g.pending)
	if awaited {
		within = min(within, g.conn.wait-time.Since(g.pending[g.overdue]))
	}
	pong, err := g.conn.await(within, ofType(packet.PINGRESP))
	switch {
	case err == nil && len(g.pending) > 0:
		trip := max(0, pong.at.Sub(g.pending[0]))
		g.facts.addPing(trip, true)
		g.pending = g.pending[1:]
		g.overdue = max(0, g.overdue-1)
		return g.report(g.facts.Answered, output.Cell{Text: output.Brief(trip)})
	case !errors.Is(err, errTimeout):
		return err
	case awaited && time.Since(g.pending[g.overdue]) >= g.conn.wait:
		g.overdue++
		return g.report(g.facts.Answered+g.overdue, output.Cell{Text: fmt.Sprint("no answer within ", g.conn.wait), Style: output.Red})
	}
	return nil
}

func (g *pinger) report(n int, result output.Cell) error {
	if g.onResult == nil {
		return nil
	}
	return g.onResult(n, result)
}

// countUnanswered counts the pending pings as unanswered, unless Ctrl-C has cut their wait short.
func (g *pinger) countUnanswered() {
	if g.conn.ctx.Err() != nil {
		return
	}
	for range g.pending {
		g.facts.addPing(0, false)
	}
	g.pending = nil
}

// recordKeepAlive starts the keep-alive facts for a connection.
func (l *inspector) recordKeepAlive(p *rawConn) *keepAliveFacts {
	k := &keepAliveFacts{Requested: p.Sent.KeepAlive, Negotiated: uint16(p.limits.KeepAlive / time.Second)}
	l.report.KeepAlive = k
	if k.Requested != k.Negotiated {
		l.record(askInterval, warn.because("%d s was asked for, and Server Keep Alive sets %d s", k.Requested, k.Negotiated))
	} else {
		l.record(askInterval, pass.because("%d s, as asked", k.Requested))
	}
	return k
}

// pingOnce records a ping. It returns an error only if the connection has ended.
func (k *keepAliveFacts) pingOnce(p *rawConn) (answered bool, err error) {
	trip, err := p.ping()
	if p.ctx.Err() == nil {
		k.addPing(trip, err == nil)
	}
	if errors.Is(err, errTimeout) {
		return false, nil
	}
	return err == nil, err
}

// judgePings judges the pings so far. end is how the connection ended, if it did.
func judgePings(p *rawConn, k *keepAliveFacts, end error) answer {
	switch {
	case takenOver(end):
		return skipFor(end)
	case k.Sent == 0:
		return skip.because("no ping was sent")
	case k.Answered == k.Sent && k.Ping.max > p.wait:
		return warn.because("%s answered, but the slowest in %s", output.Count(k.Sent, "ping"), output.Brief(k.Ping.max))
	case k.Answered == k.Sent:
		return pass.because("%s answered, the slowest in %s", output.Count(k.Sent, "ping"), output.Brief(k.Ping.max))
	case end != nil:
		return fail.because("%d of %d were answered, and %v", k.Answered, k.Sent, end)
	}
	return fail.because("%d of %d were answered within %v", k.Answered, k.Sent, p.wait)
}
