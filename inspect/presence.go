package inspect

import (
	"slices"

	"mqtk/internal/packet"
)

var askEmpty = question{"session.empty", "Session Present is 1 just when the session is there", rule{"MQTT-3.2.2-2", "MQTT-3.2.2-3"},
	"the flag is wrong, and the session may be whole; a client that trusts it drops its unfinished messages, so mqtk needs --on-mismatch continue"}

// presence tells a flag that is wrong from a session that is gone.
func (l *inspector) presence() (answer, error) {
	switch {
	case l.ownID:
		return answer{}, errOwnID
	case l.client.Connect.Version == packet.V31:
		return answer{}, errNoFlags
	case l.losesSessions():
		return l.looksBehindTheFlag()
	}
	who := l.persistentIdentity()
	p, err := l.connectRaw(who)
	if err == nil && p.limits.Expiry == 0 {
		err = errNoExpiry
	}
	if err == nil {
		p.disconnect()
		p, err = l.connectRaw(who)
	}
	if err != nil {
		return answer{}, err
	}
	if !p.Connack.SessionPresent() {
		return fail.because("Session Present is 0 for a session with no subscription, and 1 for one that has any").
			withHint("a client that only publishes is told that its session is gone; give it a subscription"), nil
	}
	return pass.because("a session with no subscription is resumed"), nil
}

func (l *inspector) looksBehindTheFlag() (answer, error) {
	if err := l.requireQoS(1); err != nil {
		return answer{}, err
	}
	who, err := l.leaveBacklog("present", 1, 1)
	if err != nil {
		return answer{}, err
	}
	in, err := l.listen(who, 0)
	if err != nil {
		return answer{}, err
	}
	if _, came, _ := in.collectUntil("present 0"); !came || in.sessionPresent {
		return answer{}, errNotResumed
	}

	l.flagIsWrong = true
	if i := slices.IndexFunc(l.report.Checks, func(c check) bool { return c.ID == "session.resume" }); i >= 0 {
		l.report.Checks[i].Hint = "only the flag is wrong: see " + askEmpty.id
	}
	return fail.because("Session Present is 0, although the queue and the subscription are there"), nil
}
