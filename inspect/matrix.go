package inspect

import (
	"errors"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

const notKeptHint = "clients lose their subscriptions and queued messages at each reconnect; " +
	"look for a setting that turns sessions off, or a load balancer before brokers that share nothing"

// matrix is five connections of one client id, in order.
var matrix = []struct {
	question
	step           string
	clean, present bool
}{
	{question{"session.clean_start", "Session Present 0 after a clean start", askClean.rule, brokerFault},
		"clean start", true, false},
	{question{"session.first", "Session Present 0 when there is no session", inAllVersions("MQTT-3.2.2-3"), brokerFault},
		"first persistent connect", false, false},
	{question{"session.resume", "Session Present 1 when a session is resumed", rule{"MQTT-3.2.2-2", "MQTT-3.2.2-3"}, notKeptHint},
		"resume", false, true},
	{question{"session.clean_over", "Session Present 0 after a clean start over a session", askClean.rule, brokerFault},
		"clean start over a session", true, false},
	{question{"session.discarded", "Session Present 0 once the session is discarded", rule{"MQTT-3.1.2-6", "MQTT-3.1.2-4"}, brokerFault},
		"after discarding", false, false},
}

var errNoExpiry = errors.New("the broker grants a session expiry of 0, so it keeps no sessions")

func (l *inspector) checkMatrix() {
	var who identity
	var blocked error
	switch {
	case l.ownID:
		blocked = errOwnID
	case l.client.Connect.Version == packet.V31:
		blocked = errNoFlags
	default:
		who = l.persistentIdentity()
	}
	for _, row := range matrix {
		l.ask(row.question, func() (answer, error) {
			if blocked != nil {
				return answer{}, blocked
			}
			as := who
			if row.clean {
				as = who.clean()
			}
			p, err := l.connectRaw(as)
			blocked = err
			if err != nil {
				return answer{}, err
			}
			if !row.clean && p.limits.Expiry == 0 {
				blocked = errNoExpiry
			}
			if !row.clean { // some brokers keep only a session that holds something
				_ = p.subscribe(l.topic("matrix"), 1)
			}
			present := p.Connack.SessionPresent()
			facts := l.report.session()
			facts.Matrix = append(facts.Matrix, matrixRow{row.step, row.clean, row.present, present})
			if row.present {
				facts.Verdict = state.Belief{Held: true, Expiry: packet.NeverExpires}.Judge(&p.Sent, &p.Connack, time.Now())
			}
			if row.present && !present { // with no session to discard, the other rows could only pass
				blocked = errNotResumed
			}
			if present != row.present {
				return fail.because("Session Present %s", output.Bit(present)), nil
			}
			return pass.because("%s: Session Present %s", row.step, output.Bit(present)), nil
		})
	}
}
