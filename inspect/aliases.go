package inspect

import "mqtk/internal/packet"

var askAliases = question{"session.aliases", "a topic alias ends with its connection", rule{"", "MQTT-3.3.2-7"},
	"after a reconnect, messages can come without a topic or go to the wrong one; set Topic Alias Maximum to 0, and send no aliases"}

func (l *inspector) aliases() (answer, error) {
	if l.client.Connect.Version != packet.V5 {
		return answer{}, errNeedsV5
	}
	topic := l.topic("alias")
	o := l.optionsFor(l.persistentIdentity())
	o.Connect.Props = o.Connect.Props.Without(packet.TopicAliasMaximum).WithNumber(packet.TopicAliasMaximum, 10)
	aliased := message(topic, 0, "aliased")
	aliased.Props = aliased.Props.WithNumber(packet.TopicAlias, 1)

	// The first connection gives both sides the chance to set an alias. Its messages stay unacknowledged.
	p, err := accepted(l.dialRaw(l.ctx, o))
	if err == nil {
		err = p.subscribe(topic, 1)
	}
	if err == nil {
		err = l.publish(message(topic, 1, "alias one"), message(topic, 1, "alias two"))
	}
	for i := 0; i < 2 && err == nil; i++ {
		_, err = expect[*packet.Publish](p, packet.PUBLISH)
	}
	if err != nil {
		return answer{}, err
	}
	takesAliases := p.Connack.Props.Number(packet.TopicAliasMaximum, 0) > 0
	if takesAliases {
		p.send(&packet.Publish{Message: aliased})
	}
	p.disconnect()

	p, err = accepted(l.dialRaw(l.ctx, o))
	if err == nil {
		err = l.publish(message(topic, 1, "alias end"))
	}
	if err != nil {
		return answer{}, err
	}
	if alias, err := unknownAlias(p); err != nil {
		return answer{}, err
	} else if alias != 0 {
		return fail.because("after a resume, a message came with alias %d and no topic", alias), nil
	}
	if takesAliases {
		aliased.Topic = nil
		aliased.Payload = []byte("carried over")
		p.send(&packet.Publish{Message: aliased})
		if l.gets(p, l.silence(), hasText("carried over")) {
			return fail.because("the broker took an alias that the client had set on the connection before"), nil
		}
	}
	return pass.because("no alias was carried over"), nil
}

// unknownAlias reads up to the last message, and returns an alias that the broker used without setting it, or 0.
func unknownAlias(p *rawConn) (uint32, error) {
	set := map[uint32]bool{}
	for range maxBacklog {
		m, err := expect[*packet.Publish](p, packet.PUBLISH)
		if err != nil {
			return 0, err
		}
		alias := m.Props.Number(packet.TopicAlias, 0)
		if len(m.Topic) == 0 && !set[alias] {
			return alias, nil
		}
		set[alias] = true
		if string(m.Payload) == "alias end" {
			break
		}
	}
	return 0, nil
}
