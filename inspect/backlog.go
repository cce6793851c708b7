package inspect

import (
	"errors"
	"fmt"

	"mqtk/internal/packet"
)

var (
	askPartialDrain = question{"session.partial_drain", "a backlog that is taken in parts has each message once", rule{"MQTT-4.4.0-1", "MQTT-4.4.0-1"},
		"a client on a poor link gets messages again that it has acknowledged; have subscribers drop repeats"}
	askReceiveMaximum = question{"session.receive_maximum", "a backlog keeps to a small Receive Maximum, and all of it comes", rule{"", "MQTT-3.3.4-9"},
		"a small device can stall or be flooded after an absence; try a larger Receive Maximum"}

	errNeedsV5 = errors.New("it needs MQTT 5")
)

// leaveBacklog returns whose session has n messages waiting, each with a text of its own.
func (l *inspector) leaveBacklog(name string, qos byte, n int) (identity, error) {
	topic := l.topic(fmt.Sprint(name, "/", qos))
	who, err := l.createSession(topic, qos)
	if err != nil {
		return who, err
	}
	messages := make([]packet.Message, n)
	for i := range messages {
		messages[i] = message(topic, qos, fmt.Sprint(name, " ", i))
	}
	return who, l.publish(messages...)
}

// drained is what has come of a backlog.
type drained struct {
	finished map[string]bool // by their text
	repeats  int
}

// takePart finishes up to n new messages, and leaves any others unanswered. It reports whether it got any.
func (l *inspector) takePart(p *rawConn, d *drained, n int) (moved bool, err error) {
	releases := 0
	for taken := 0; taken < n || releases > 0; {
		a, err := p.await(l.wait, func(got packet.Packet) bool { return got.Type() == packet.PUBREL || taken < n && l.isOurs(got) })
		if errors.Is(err, errTimeout) {
			return moved, nil
		} else if err != nil {
			return moved, err
		}
		switch got := a.Packet.(type) {
		case *packet.Ack:
			p.send(&packet.Ack{Kind: packet.PUBCOMP, ID: got.ID})
			releases = max(0, releases-1)
		case *packet.Publish:
			if d.finished[string(got.Payload)] {
				d.repeats++
			} else {
				taken++
				moved = true
			}
			d.finished[string(got.Payload)] = true
			if got.QoS == 2 {
				p.send(&packet.Ack{Kind: packet.PUBREC, ID: got.ID})
				releases++
			} else {
				p.send(&packet.Ack{Kind: packet.PUBACK, ID: got.ID})
			}
		}
		if d.repeats > maxBacklog || len(d.finished) > maxBacklog {
			return false, nil
		}
	}
	return moved, nil
}

func (l *inspector) drainInParts(qos byte, sent int) (drained, error) {
	const part = 8
	d := drained{finished: map[string]bool{}}
	who, err := l.leaveBacklog("part", qos, sent)
	if err != nil {
		return d, err
	}
	for moved := true; moved && len(d.finished) < sent; {
		l.streams.Progress(fmt.Sprintf("checking %s: %d of %d at QoS %d", askPartialDrain.id, len(d.finished), sent, qos))
		p, err := l.connectRaw(who)
		if err == nil {
			moved, err = l.takePart(p, &d, min(part, sent-len(d.finished)))
		}
		if err == nil {
			_, err = p.ping() // so the broker has read the acknowledgements
		}
		if err != nil {
			return d, err
		}
		l.pause(l.grace())
		p.Close()
	}
	return d, nil
}

func (l *inspector) partialDrain() (answer, error) {
	const sent = 24
	if l.resendsLate {
		return skip.because("it needs a broker that resends at the reconnect"), nil
	}
	a := pass.because("%d came once each, over three connections", sent)
	for qos := byte(1); qos <= l.messageRoute().qos; qos++ {
		d, err := l.drainInParts(qos, sent)
		switch {
		case err != nil:
			return answer{}, err
		case len(d.finished) < sent:
			return fail.because("at QoS %d, only %d of %d came", qos, len(d.finished), sent).
				withHint("a connection that drops in a backlog can lose messages here, or " + timerHint), nil
		case d.repeats > 0 && qos == 2:
			return fail.because("at QoS 2, %d came again after their PUBCOMP", d.repeats), nil
		case d.repeats > 0:
			a = warn.because("at QoS 1, %d came again after their PUBACK", d.repeats)
		}
	}
	return a, nil
}

func (l *inspector) smallWindow() (answer, error) {
	const sent, window = 10, 2
	if l.client.Connect.Version != packet.V5 {
		return answer{}, errNeedsV5
	}
	who, err := l.leaveBacklog("window", 1, sent)
	if err != nil {
		return answer{}, err
	}
	o := l.optionsFor(who)
	o.Connect.Props = o.Connect.Props.Without(packet.ReceiveMaximum).WithNumber(packet.ReceiveMaximum, window)
	p, err := accepted(l.dialRaw(l.ctx, o))
	if err != nil {
		return answer{}, err
	}

	seen := map[string]bool{}
	most, repeats := 0, 0
	for len(seen) < sent && repeats <= sent {
		burst, err := l.takeBurst(p)
		if err != nil {
			return answer{}, err
		} else if len(burst) == 0 {
			return fail.because("with a Receive Maximum of %d, it stalled after %d of %d", window, len(seen), sent), nil
		}
		most = max(most, len(burst))
		for _, m := range burst {
			if seen[string(m.Payload)] {
				repeats++
			}
			seen[string(m.Payload)] = true
			p.send(&packet.Ack{Kind: packet.PUBACK, ID: m.ID})
		}
	}
	switch {
	case repeats > 0:
		return fail.because("with a Receive Maximum of %d, %d came twice on one connection", window, repeats), nil
	case most > window: // it loses nothing, so it is no failure
		return warn.because("it ignores a Receive Maximum of %d, and had %d unacknowledged", window, most), nil
	}
	return pass.because("%d came, at most %d at a time", sent, most), nil
}

// takeBurst returns the messages that come without any acknowledgement.
func (l *inspector) takeBurst(p *rawConn) (burst []*packet.Publish, err error) {
	for within := l.wait; len(burst) < maxBacklog; within = l.grace() {
		a, err := p.await(within, l.isOurs)
		if errors.Is(err, errTimeout) {
			break
		} else if err != nil {
			return nil, err
		}
		burst = append(burst, a.Packet.(*packet.Publish))
	}
	return burst, nil
}
