package inspect

import (
	"errors"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

const resendHint = "a message that is under way when a connection drops can be lost or doubled on this broker"

const timerHint = "some brokers resend on a timer, and not at the reconnect (ack_wait in NATS, 30s), so newer messages come first"

// lateResend is a delay of a resent message that no slow link explains.
const lateResend = 10 * time.Second

var (
	askResend  = question{"session.resend_publish", "an unacknowledged PUBLISH is resent with its id, and DUP", inAllVersions("MQTT-4.4.0-1"), resendHint}
	askRelease = question{"session.resend_pubrel", "an unanswered PUBREL is resent with its id, and no PUBLISH", inAllVersions("MQTT-4.4.0-1"), resendHint}
	askOnce    = question{"session.exactly_once", "a QoS 2 PUBLISH that is resent is delivered once", rule{"MQTT-4.3.3-2", "MQTT-4.3.3-10"},
		"QoS 2 is not exactly once here; have subscribers drop repeats"}
)

func (l *inspector) expectOurs(p *rawConn) (*packet.Publish, error) {
	return expectMatching[*packet.Publish](p, packet.PUBLISH, l.isOurs)
}

// receiveUnacknowledged returns a connection on which a message has arrived that is not acknowledged.
func (l *inspector) receiveUnacknowledged(who identity, topic string, qos byte) (*rawConn, *packet.Publish, error) {
	p, err := l.connectRaw(who)
	if err == nil && p.limits.Expiry == 0 {
		err = errNoExpiry
	}
	if err == nil {
		err = p.subscribe(topic, qos)
	}
	// Another message goes first, so that a broker which numbers afresh after a
	// reconnect does not hit the same packet id by chance.
	if err == nil {
		err = l.publish(message(topic, 1, "first"))
	}
	if err != nil {
		return nil, nil, err
	}
	first, err := l.expectOurs(p)
	if err == nil {
		p.send(&packet.Ack{Kind: packet.PUBACK, ID: first.ID})
		err = l.publish(message(topic, qos, "second"))
	}
	if err != nil {
		return nil, nil, err
	}
	second, err := l.expectOurs(p)
	return p, second, err
}

// reconnect ends a connection, and resumes its session on another.
func (l *inspector) reconnect(p *rawConn, who identity) (*rawConn, error) {
	p.disconnect()
	p, err := l.connectRaw(who)
	if err == nil && !p.Connack.SessionPresent() && !l.flagIsWrong && p.Sent.Version != packet.V31 {
		err = errNotResumed
	}
	return p, err
}

func (l *inspector) resendsPublish() (answer, error) {
	var slowest time.Duration
	for qos := byte(1); qos <= l.messageRoute().qos; qos++ {
		who := l.persistentIdentity()
		p, sent, err := l.receiveUnacknowledged(who, l.topic("resend/"+who.id), qos)
		if err == nil {
			p, err = l.reconnect(p, who)
		}
		if err != nil {
			return answer{}, err
		}
		resumed := time.Now()
		again, err := l.expectOurs(p)
		switch {
		case errors.Is(err, errTimeout):
			l.resendsLate = true
			return fail.because("at QoS %d, %v", qos, err).withHint("it may be lost, but " + timerHint + "; a longer --wait tells which"), nil
		case err != nil:
			return answer{}, err
		case again.ID != sent.ID || string(again.Payload) != string(sent.Payload):
			return fail.because("at QoS %d, %q had id %d, and then came %q with id %d", qos, sent.Payload, sent.ID, again.Payload, again.ID), nil
		case !again.Dup:
			return fail.because("at QoS %d, it was resent without DUP", qos), nil
		}
		slowest = max(slowest, time.Since(resumed))
	}
	if slowest > lateResend {
		l.resendsLate = true
		return warn.because("it came again, but only after %s", output.Brief(slowest)).withHint(timerHint), nil
	}
	return pass.because("it came again with its id, and DUP"), nil
}

func (l *inspector) resendsPubrel() (answer, error) {
	who := l.persistentIdentity()
	p, sent, err := l.receiveUnacknowledged(who, l.topic("release"), 2)
	if err == nil {
		p.send(&packet.Ack{Kind: packet.PUBREC, ID: sent.ID})
		_, err = expect[*packet.Ack](p, packet.PUBREL)
	}
	if err == nil {
		p, err = l.reconnect(p, who)
	}
	if err != nil {
		return answer{}, err
	}
	again, err := p.await(l.wait, func(got packet.Packet) bool { return got.Type() == packet.PUBREL || l.isOurs(got) })
	switch release, _ := again.Packet.(*packet.Ack); {
	case errors.Is(err, errTimeout):
		return fail.because("%v", err), nil
	case err != nil:
		return answer{}, err
	case release == nil:
		return fail.because("the PUBLISH came again, after its PUBREC"), nil
	case release.ID != sent.ID:
		return fail.because("it had id %d, and came again with id %d", sent.ID, release.ID), nil
	}
	return pass.because("it came again with its id"), nil
}

func (l *inspector) deliversOnce() (answer, error) {
	who := l.persistentIdentity()
	topic := l.topic("once")
	in, err := l.listen(cleanIdentity(), 2, topic)
	if err != nil {
		return answer{}, err
	}
	exchange := func(p *rawConn, out packet.Packet, reply packet.Type) error {
		p.send(out)
		ack, err := expect[*packet.Ack](p, reply)
		if err == nil && ack.Reason.Failed() && ack.Reason != packet.PacketIDInUse {
			err = errors.New("the broker answered " + ack.Reason.Describe(reply))
		}
		return err
	}
	publish := &packet.Publish{Message: message(topic, 2, "once"), ID: 7}
	p, err := l.connectRaw(who)
	if err == nil && p.limits.Expiry == 0 {
		err = errNoExpiry
	}
	if err == nil {
		err = exchange(p, publish, packet.PUBREC)
	}
	if err == nil { // whatever Session Present says, since some brokers get it wrong for a publisher
		p.disconnect()
		p, err = l.connectRaw(who)
	}
	publish.Dup = true
	if err == nil {
		err = exchange(p, publish, packet.PUBREC)
	}
	if err == nil {
		err = exchange(p, &packet.Ack{Kind: packet.PUBREL, ID: publish.ID}, packet.PUBCOMP)
	}
	if err == nil {
		err = l.publish(message(topic, 2, "end"))
	}
	if err != nil {
		return answer{}, err
	}
	got, err := in.collectPast("end")
	if n := count(got, "once"); n != 1 {
		return fail.because("it was sent on two connections, and delivered %d times", n), err
	}
	return pass.because("sent on two connections, delivered once"), err
}
