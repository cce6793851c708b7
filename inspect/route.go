package inspect

import (
	"errors"
	"fmt"

	"mqtk/internal/exit"
)

// messageRoute says whether messages under the topic prefix get from a publisher to a subscriber, and at which QoS.
type messageRoute struct {
	qos      byte  // the highest QoS that arrives as it was sent
	granted  byte  // what the broker grants a subscription that asks for QoS 2
	above    error // why the next higher QoS does not work
	noTopics error // why not even QoS 0 works
}

const prefixHint = "name topics that this user may publish and subscribe to with --topic-prefix"

// messageRoute tries each QoS, once in a run. A broker's access rules may drop messages
// in silence, and a check that they prevent must be a skip, not a failure.
func (l *inspector) messageRoute() *messageRoute {
	if l.route == nil {
		defer l.closeSince(len(l.closers))
		l.route = l.tryEachQoS()
	}
	return l.route
}

func (l *inspector) tryEachQoS() *messageRoute {
	r, topic := new(messageRoute), l.topic("reach")
	in, err := l.listen(cleanIdentity(), 2, topic)
	if errors.Is(err, errTimeout) { // some brokers ignore a request for QoS 2
		in, err = l.listen(cleanIdentity(), 1, topic)
	}
	if err == nil {
		r.granted = in.granted
		// At QoS 1, a refusal has a reason.
		err = l.deliver(in, topic, min(1, l.limits.MaxQoS, r.granted), 0)
	}
	if err != nil {
		r.noTopics = exit.Refused.Errorf("no message gets through: %w", err).WithHint(prefixHint)
		return r
	}
	for qos := byte(1); qos <= 2; qos++ {
		switch {
		case qos > l.limits.MaxQoS:
			r.above = fmt.Errorf("the broker's Maximum QoS is %d", l.limits.MaxQoS)
		case qos > r.granted:
			r.above = fmt.Errorf("the broker grants no more than QoS %d", r.granted)
		default:
			r.above = l.deliver(in, topic, qos, qos)
		}
		if r.above != nil {
			break
		}
		r.qos = qos
	}
	return r
}

// deliver returns nil if a message published at one QoS arrives with at least another.
func (l *inspector) deliver(in *inbox, topic string, qos, least byte) error {
	text := fmt.Sprintf("QoS %d for %d", qos, least)
	if err := l.publish(message(topic, qos, text)); err != nil {
		return err
	}
	got, came, err := in.collectUntil(text)
	switch {
	case err != nil:
		return err
	case !came:
		return fmt.Errorf("the broker took a QoS %d message for %s, and did not deliver it", qos, topic)
	case find(got, text).qos < least:
		return fmt.Errorf("a QoS %d message arrived at QoS %d", qos, find(got, text).qos)
	}
	return nil
}

// requireQoS says why messages of that QoS cannot be used in a check, or returns nil.
func (l *inspector) requireQoS(qos byte) error {
	switch r := l.messageRoute(); {
	case r.noTopics != nil:
		return r.noTopics
	case qos > r.qos:
		return r.above
	}
	return nil
}
