package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"mqtk/internal/output"
)

const (
	// holdPings come every 2/3 K, and so carry the connection to 2 K.
	holdPings = 3
	// longestImposed is the highest Server Keep Alive that is waited out unasked.
	longestImposed = time.Minute
)

var (
	askHold = question{"keepalive.hold", "pings hold a connection open beyond 1.5 K", rule{"MQTT-3.1.2-23", "MQTT-3.1.2-20"},
		"something ends healthy connections: another client with this id, a proxy's time limit, or the broker; see its log"}
	askTimeout = question{"keepalive.timeout", "a silent client is closed after 1.5 K", rule{"MQTT-3.1.2-24", "MQTT-3.1.2-22"}, ""}
	askWill    = question{"keepalive.will", "the will is published when a silent client is closed", inAllVersions("MQTT-3.1.2-8"),
		"nobody learns of a dead client on this broker; have clients publish a heartbeat"}

	errHalfOpen    = errors.New("a ping went unanswered, so the connection may only have looked open")
	errMaybeBack   = errors.New("none came, but the close was early, and may have been the client of -i coming back")
	errNoKeepAlive = errors.New("setting K = 0 turns keep-alive off: no ping is due, and the broker never closes a silent client, " +
		"so a dead one keeps its connection and its will stays unsent")
)

// keepAlive is mqtk inspect keepalive.
func (l *inspector) keepAlive() error {
	first, err := l.connectFirst()
	if err != nil {
		return err
	}
	facts := l.recordKeepAlive(first)
	k := first.limits.KeepAlive
	defer l.watchPauses(k)()
	if blocked := unmeasurable(facts); blocked != nil {
		_, err := facts.pingOnce(first)
		l.record(askPing, judgePings(first, facts, err))
		for _, q := range []question{askHold, askTimeout, askWill} {
			l.record(q, skipFor(blocked))
		}
		return nil
	}
	l.closeSince(0)

	witness, p, noWill := l.connectWithWill(first)
	if p == nil {
		p, err = l.connectToBeClosed(first, nil)
		if err != nil {
			return err
		}
	}
	line := &timeline{k: k, opened: time.Now()}
	end := l.hold(p, facts, line)
	if end != nil {
		l.stopIfBrokerIsGone(end)
	}
	l.record(askPing, judgePings(p, facts, end))
	if end != nil {
		l.record(askHold, judgeHold(end, line.opened))
		l.record(askTimeout, skip.because("the connection ended before the silence"))
		l.record(askWill, skip.because("the connection ended before the silence"))
		return nil
	}
	if facts.Answered < facts.Sent {
		l.record(askHold, skipFor(errHalfOpen))
	} else {
		l.record(askHold, pass.because("open for %s with a ping every %s", output.Brief(p.lastSent.Sub(line.opened)), output.Brief(k*2/holdPings)))
	}

	l.measureSilence(p, line, witness, noWill)
	return nil
}

// measureSilence sends nothing more on p, and times the close and the will.
// noWill is why the will cannot be checked, if it cannot.
func (l *inspector) measureSilence(p *rawConn, line *timeline, witness *inbox, noWill error) {
	facts, k := l.report.KeepAlive, line.k
	line.silent = p.lastSent
	bound := k*3/2 + max(k*3/2, l.closeWait)
	end := l.waitUntil(p.idle, line.silent.Add(bound), func() string {
		return fmt.Sprintf("silent for %.1f s; the broker should close at %.1f s", time.Since(line.silent).Seconds(), k.Seconds()*1.5)
	})
	closed, _ := errors.AsType[*closedError](end)
	if l.ctx.Err() == nil {
		facts.timeline, line.ended = line, time.Now()
	}

	if closed != nil && closed.at.Sub(line.silent) < k {
		l.stopIfBrokerIsGone(end)
	}

	var excuse error // makes a will that does not come a skip, not a failure
	switch {
	case takenOver(end):
		facts.timeline, noWill = nil, end
		l.record(askTimeout, skipFor(end))
	case closed == nil:
		noWill = errors.New("the broker did not close the connection")
		l.record(askTimeout, fail.because("still open after %s, or %.1f K", output.Brief(bound), bound.Seconds()/k.Seconds()).
			withHint("dead clients stay connected, and their wills unsent; --wait waits longer"))
	default:
		line.closed = closed.at
		facts.ClosedAfter = seconds(closed.at.Sub(line.silent))
		if l.ownID && closed.at.Sub(line.silent) < k*3/2 {
			excuse = errMaybeBack
		}
		l.record(askTimeout, judgeClose(closed.at.Sub(line.silent), k, facts.slowest()))
	}
	l.ask(askWill, func() (answer, error) {
		if noWill != nil {
			return answer{}, noWill
		}
		return l.judgeWill(witness, facts, line, excuse)
	})
}

// unmeasurable says why the close of a silent connection cannot be timed, or returns nil.
func unmeasurable(facts *keepAliveFacts) error {
	switch k := time.Duration(facts.Negotiated) * time.Second; {
	case k == 0:
		return errNoKeepAlive
	case facts.Requested == 0 && k > longestImposed:
		return fmt.Errorf("setting K = 0 asks for no keep-alive, so that a silent client is never closed; this broker sets %s in its place", output.Span(k))
	case k > longestImposed && facts.Negotiated > facts.Requested:
		return fmt.Errorf("with the broker's K of %d s this would take %s; -k %[1]d waits for that", facts.Negotiated, output.Span(k*7/2))
	}
	return nil
}

// connectWithWill returns a connection with a will, and a subscriber to that will.
func (l *inspector) connectWithWill(first *rawConn) (*inbox, *rawConn, error) {
	if err := l.requireQoS(0); err != nil {
		return nil, nil, err
	}
	will := message(l.topic("will"), 0, "gone")
	witness, err := l.listen(cleanIdentity(), 0, string(will.Topic))
	if err != nil {
		return nil, nil, err
	}
	p, err := l.connectToBeClosed(first, &will)
	if err != nil {
		return nil, nil, fmt.Errorf("with a will, %w", err)
	}
	return witness, p, nil
}

// hold pings until 2 K, and returns how the connection ended, if it did.
func (l *inspector) hold(p *rawConn, facts *keepAliveFacts, line *timeline) error {
	p.wait = min(l.wait, line.k) // the wait for the last answer ends before the close is due
	pings := &pinger{conn: p, facts: facts}
	defer pings.countUnanswered()
	for i := 1; i <= holdPings; i++ {
		err := l.waitUntil(pings.listen, line.opened.Add(2*line.k*time.Duration(i)/holdPings), func() string {
			return fmt.Sprintf("pinging: %.1f of %.0f s", time.Since(line.opened).Seconds(), 2*line.k.Seconds())
		})
		if err != nil {
			return err
		}
		pings.send()
		line.pings = append(line.pings, p.lastSent)
	}
	return pings.awaitPending()
}

// waitUntil calls wait for short spells until a time, and shows progress between them.
func (l *inspector) waitUntil(wait func(time.Duration) error, until time.Time, progress func() string) error {
	for time.Now().Before(until) {
		l.streams.Progress(progress())
		if err := wait(min(100*time.Millisecond, time.Until(until))); err != nil {
			return err
		}
	}
	return nil
}

func judgeHold(end error, opened time.Time) answer {
	closed, ok := errors.AsType[*closedError](end)
	if !ok || takenOver(end) {
		return skipFor(end)
	}
	return fail.because("after %s of timely pings, %v", output.Brief(closed.at.Sub(opened)), end)
}

// judgeClose weighs the time from the last packet to the close, which includes one round trip.
func judgeClose(after, k, roundTrip time.Duration) answer {
	text := fmt.Sprintf("closed after %s of silence, or %.2f K", output.Brief(after), after.Seconds()/k.Seconds())
	switch due := k * 3 / 2; {
	case after < k:
		return fail.because("%s", text).withHint("clients that ping on time are dropped; look for an idle limit in the broker or a proxy, and keep -k below it")
	case after < due-max(250*time.Millisecond, k/10):
		return warn.because("%s", text).withHint("a ping that is a little late ends the connection; have clients ping well before K")
	case after > due+max(time.Second, k/10)+roundTrip:
		return warn.because("%s", text).withHint("dead clients are noticed, and their wills sent, that much later; some brokers look only every few seconds")
	}
	return pass.because("%s", text)
}

func (l *inspector) judgeWill(witness *inbox, facts *keepAliveFacts, line *timeline, excuse error) (answer, error) {
	got, came, err := witness.collectUntil("gone")
	if !came {
		return fail.because("none came within %v of the close", l.wait), cmp.Or(err, excuse)
	}
	line.will = find(got, "gone").at
	facts.WillAfter = seconds(line.will.Sub(line.silent))
	if early := line.closed.Sub(line.will); early > time.Second+l.grace() {
		return fail.because("it came %s before the close", output.Brief(early)).withHint(brokerFault), nil
	}
	return pass.because("it came after %s of silence", output.Brief(line.will.Sub(line.silent))), nil
}

func (k *keepAliveFacts) slowest() time.Duration {
	if k.Ping == nil {
		return 0
	}
	return k.Ping.max
}
