package inspect

import (
	"errors"
	"fmt"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// pinger lets pings keep to a schedule whether or not answers come. They come
// in order, so each belongs to the oldest open ping, however late it is.
type pinger struct {
	conn     *rawConn
	facts    *keepAliveFacts
	onResult func(n int, result output.Cell) error // may be nil

	pending []time.Time
	overdue int // of those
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
	switch pong, err := g.conn.await(within, ofType(packet.PINGRESP)); {
	case err == nil && len(g.pending) > 0:
		trip := max(0, pong.at.Sub(g.pending[0]))
		g.facts.addPing(trip, true)
		g.pending, g.overdue = g.pending[1:], max(0, g.overdue-1)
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

// countUnanswered counts the open pings as unanswered, unless Ctrl-C has cut their wait short.
func (g *pinger) countUnanswered() {
	for ; len(g.pending) > 0 && g.conn.ctx.Err() == nil; g.pending = g.pending[1:] {
		g.facts.addPing(0, false)
	}
}
