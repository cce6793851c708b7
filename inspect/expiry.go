package inspect

import (
	"errors"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

const (
	shortExpiry = time.Second
	// expirySlack allows for a broker that counts in whole seconds.
	expirySlack = 2500 * time.Millisecond
)

// startExpiry leaves sessions to expire, and returns the check that comes back for
// them. Looking at a session renews it, so a second look needs a second session.
func (l *inspector) startExpiry() func() (answer, error) {
	var sessions [2]identity
	var err error
	for i := 0; i < len(sessions) && err == nil; i++ {
		sessions[i], err = l.createExpiringSession()
	}
	left := time.Now()

	return func() (answer, error) {
		if err != nil {
			return answer{}, err
		}
		if l.losesSessions() {
			return answer{}, errNotResumed
		}
		return l.judgeExpiry(sessions, left)
	}
}

func (l *inspector) createExpiringSession() (identity, error) {
	switch {
	case l.ownID:
		return identity{}, errOwnID
	case l.client.Connect.Version != packet.V5:
		return identity{}, errors.New("only MQTT 5 has a session expiry")
	}
	who := l.persistentIdentity()
	who.expiry = uint32(shortExpiry / time.Second)
	p, err := l.connectRaw(who)
	if err != nil {
		return who, err
	}
	defer p.disconnect()
	if p.limits.Expiry != who.expiry {
		return who, errors.New("the broker sets its own session expiry, " + output.Expiry(p.limits.Expiry))
	}
	_ = p.subscribe(l.topic("expiry"), 1) // some brokers keep only a session that holds something
	return who, nil
}

// judgeExpiry looks for the first session just after its expiry, and for the second one later.
func (l *inspector) judgeExpiry(sessions [2]identity, left time.Time) (answer, error) {
	for look, who := range sessions {
		l.pause(time.Until(left.Add(shortExpiry + expirySlack + time.Duration(look)*2*l.wait)))
		p, err := l.connectRaw(who)
		if err != nil {
			return answer{}, err
		}
		if p.Connack.SessionPresent() {
			continue
		}
		after := output.Brief(time.Since(left))
		if look == 0 {
			return pass.because("with an expiry of %v, it was gone after %s", shortExpiry, after), nil
		}
		return warn.because("with an expiry of %v, it went late, but within %s", shortExpiry, after), nil
	}
	return fail.because("with an expiry of %v, it was still there after %s", shortExpiry, output.Brief(time.Since(left))), nil
}
