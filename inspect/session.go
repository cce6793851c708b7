package inspect

import (
	"errors"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

var (
	askSubscriptions = question{"session.subscriptions", "a resumed session still has its subscriptions", rule{"MQTT-3.1.2-4", "MQTT-3.1.2-23"},
		"have clients subscribe again on every connect, whatever Session Present says"}
	askDiscards = question{"session.clean_discards", "a clean start discards subscriptions and queued messages", rule{"MQTT-3.1.2-6", "MQTT-3.1.2-4"}, brokerFault}
	askOutlives = question{"session.retained", "a retained message outlives its publisher's session", rule{"MQTT-3.1.2-7", "§4.1"}, brokerFault}
	askExpiry   = question{"session.expiry", "a session is gone once its expiry has passed", rule{"", "MQTT-4.1.0-2"},
		"abandoned sessions and their queues pile up; look for the broker's own setting that removes them"}
	askTakeover = question{"session.takeover", "a second connection with one client id closes the first", rule{"MQTT-3.1.4-2", "MQTT-3.1.4-3"},
		"two clients would share one session; look for a load balancer before brokers that share nothing"}

	errNotResumed = errors.New("the broker did not resume the session")
)

// persistence is mqtk inspect session.
func (l *inspector) persistence() error {
	if _, err := l.connectFirst(); err != nil {
		return err
	}
	l.closeSince(0)
	l.checkMatrix()
	l.ask(askEmpty, l.presence)
	l.askWithSessions(askSubscriptions, 0, l.subscriptionsSurvive)
	l.checkQueue(1)
	l.checkQueue(2)
	l.findQueuedQoS0()
	l.askWithSessions(askResend, 1, l.resendsPublish)
	l.askWithSessions(askRelease, 2, l.resendsPubrel)
	l.askWithSessions(askOnce, 2, l.deliversOnce)
	l.askWithSessions(askPartialDrain, 1, l.partialDrain)
	l.askWithSessions(askReceiveMaximum, 1, l.smallWindow)
	l.askWithSessions(askAliases, 1, l.aliases)
	expiry := l.startExpiry() // its wait passes during the last checks, which are too quick to delay it
	l.askWithSessions(askDiscards, 1, l.cleanStartDiscards)
	l.askWithSessions(askOutlives, 0, l.retainedOutlives)
	l.ask(askTakeover, l.takeover)
	l.ask(askExpiry, expiry)
	return nil
}

// askWithSessions is [inspector.ask] for a check that needs throwaway sessions, and messages at a QoS.
func (l *inspector) askWithSessions(q question, qos byte, run func() (answer, error)) {
	l.ask(q, func() (answer, error) {
		if err := l.requireSessions(qos); err != nil {
			return answer{}, err
		}
		return run()
	})
}

func (l *inspector) requireSessions(qos byte) error {
	if l.ownID {
		return errOwnID
	} else if l.losesSessions() && !l.flagIsWrong {
		return errNotResumed
	}
	return l.requireQoS(qos)
}

// losesSessions reports that the matrix found a session lost. On such a broker,
// another session that is gone proves nothing.
func (l *inspector) losesSessions() bool {
	return l.report.Session != nil && l.report.Session.Verdict == state.Lost
}

// createSession leaves a session with one subscription at the broker, and returns whose it is.
func (l *inspector) createSession(topic string, qos byte) (identity, error) {
	who := l.persistentIdentity()
	p, err := l.connectRaw(who)
	if err != nil {
		return who, err
	}
	defer p.disconnect()
	if p.limits.Expiry == 0 {
		return who, errNoExpiry
	}
	err = p.subscribe(topic, qos)
	return who, err
}

// resume connects as a client whose session must be there for a check to mean anything.
func (l *inspector) resume(who identity) (*inbox, error) {
	in, err := l.listen(who, 0)
	if err == nil && !in.sessionPresent && !l.flagIsWrong && l.client.Connect.Version != packet.V31 {
		err = errNotResumed
	}
	return in, err
}

func (l *inspector) subscriptionsSurvive() (answer, error) {
	topic := l.topic("subscription")
	qos := min(1, l.messageRoute().qos)
	who, err := l.createSession(topic, qos)
	if err != nil {
		return answer{}, err
	}
	in, err := l.resume(who)
	if err != nil {
		return answer{}, err
	}
	return l.stillSubscribed(in, topic, qos)
}

func (l *inspector) stillSubscribed(in *inbox, topic string, qos byte) (answer, error) {
	if err := l.publish(message(topic, qos, "live")); err != nil {
		return answer{}, err
	}
	if _, came, err := in.collectUntil("live"); !came {
		return fail.because("a new message did not arrive within %v", l.wait), err
	}
	return pass.because("a new message arrived with no SUBSCRIBE"), nil
}

func (l *inspector) cleanStartDiscards() (answer, error) {
	old, fresh := l.topic("old"), l.topic("fresh")
	who, err := l.createSession(old, 1)
	if err == nil {
		err = l.publish(message(old, 1, "queued"))
	}
	if err != nil {
		return answer{}, err
	}
	in, err := l.listen(who.clean(), 1, fresh)
	if err == nil {
		err = l.publish(message(old, 1, "live"), message(fresh, 1, "end"))
	}
	if err != nil {
		return answer{}, err
	}
	got, err := in.collectPast("end")
	switch {
	case count(got, "queued") > 0:
		return fail.because("a message queued for the old session arrived"), nil
	case count(got, "live") > 0:
		return fail.because("the old session's subscription still delivers"), nil
	}
	return pass.because("nothing of the old session arrived"), err
}

// isRetained reports whether a new subscriber gets what [inspector.retain] published.
func (l *inspector) isRetained(topic string) (bool, error) {
	in, err := l.listen(cleanIdentity(), 0, topic)
	if err != nil {
		return false, err
	}
	defer in.disconnect()
	_, came, err := in.collectUntil(retainedText)
	return came, err
}

var errNotRetained = errors.New("the broker does not keep retained messages")

// keepRetained returns nil once the broker is seen to hold a retained message from who.
func (l *inspector) keepRetained(who identity, topic string) error {
	if !l.limits.Retain {
		return errNotRetained
	}
	if err := l.retain(who, topic); err != nil {
		return err
	}
	if kept, err := l.isRetained(topic); err != nil || kept {
		return err
	}
	return errNotRetained
}

func (l *inspector) retainedOutlives() (answer, error) {
	who := l.persistentIdentity()
	topic := l.topic("retained")
	if err := l.keepRetained(who, topic); err != nil {
		return answer{}, err
	}
	p, err := l.connectRaw(who.clean())
	if err != nil {
		return answer{}, err
	}
	p.disconnect()
	if kept, err := l.isRetained(topic); !kept {
		return fail.because("it went when the session was discarded"), err
	}
	return pass.because("it was there after the session was discarded"), nil
}

func (l *inspector) takeover() (answer, error) {
	who := cleanIdentity()
	first, err := l.connectRaw(who)
	if err == nil {
		_, err = l.connectRaw(who)
	}
	if err != nil {
		return answer{}, err
	}
	err = first.idle(l.wait)
	switch _, closed := errors.AsType[*closedError](err); {
	case takenOver(err):
		return pass.because("the first got DISCONNECT, Session taken over"), nil
	case closed:
		return pass.because("the first was closed, and not told why"), nil
	}
	return fail.because("the first was still open after %v", l.wait), err
}
