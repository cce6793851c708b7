package jsonl

import (
	"errors"
	"fmt"
	"strconv"

	"mqtk/internal/packet"
)

var errNotPairs = errors.New("it must be a list of [key, value] pairs of strings")

func (d *Decoder) setProperties(object []byte) error {
	d.props = d.props[:0]
	var seen fieldSet
	err := d.members(object, func(name, value []byte) error {
		id, err := propertyFor(name)
		if err != nil {
			return err
		}
		err = seen.add(byte(id))
		if err == nil {
			err = d.addProperty(id, value)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return nil
	})
	if err != nil || len(d.props) == 0 {
		return err
	}
	d.line.Props = d.props
	if err := d.props.Check(packet.PUBLISH); err != nil {
		return errors.New(err.Error()) // a *packet.Error would blame the broker
	}
	return nil
}

func propertyFor(name []byte) (packet.PropertyID, error) {
	switch string(name) {
	case userProperties:
		return packet.UserProperty, nil
	case subscriptionIDs:
		return packet.SubscriptionID, nil
	}
	id, ok := packet.PropertyNamed(string(name))
	switch {
	case !ok:
		return 0, fmt.Errorf("%s is unknown", quoteKey(name))
	case id == packet.UserProperty:
		return 0, fmt.Errorf("%v must be given in the list %s", id, userProperties)
	case id == packet.SubscriptionID, !id.AllowedIn(packet.PUBLISH):
		return 0, fmt.Errorf("%v cannot be published", id)
	}
	return id, nil
}

func (d *Decoder) addProperty(id packet.PropertyID, value []byte) (err error) {
	p := packet.Property{ID: id}
	kind := id.Kind()
	switch {
	case id == packet.SubscriptionID: // only a broker may send these, 5 [MQTT-3.3.4-6]
		return nil
	case id == packet.UserProperty:
		return d.addUserProperties(value)
	case kind == packet.KindString:
		p.Value, err = propertyText(value)
	case kind == packet.KindBinary:
		p.Value, err = d.unquoteBase64(value)
		if len(p.Value) > packet.MaxField {
			err = fmt.Errorf("it is %d bytes long, and MQTT allows %d", len(p.Value), packet.MaxField)
		}
	default:
		p.Number, err = propertyNumber(id, value)
	}
	if err == nil {
		d.props = d.props.With(p)
	}
	return err
}

func propertyText(value []byte) ([]byte, error) {
	text, err := unquote(value)
	if err != nil {
		return nil, err
	}
	return text, packet.CheckString(text)
}

func propertyNumber(id packet.PropertyID, value []byte) (uint32, error) {
	lowest, highest := id.Range()
	n, err := strconv.ParseUint(string(value), 10, 32)
	if err != nil || uint32(n) < lowest || uint32(n) > highest {
		return 0, fmt.Errorf("it must be a whole number from %d to %d", lowest, highest)
	}
	return uint32(n), nil
}

// addUserProperties reads a list that is known to be valid, compact JSON.
func (d *Decoder) addUserProperties(list []byte) (err error) {
	if list[0] != '[' {
		return errNotPairs
	}
	s := scanner{src: list}
	for i := 1; i < len(list)-1; i += len("],") {
		var key, value []byte
		if !s.has(i, `["`) {
			return errNotPairs
		}
		key, i = d.take(&s, i+1)
		if !s.has(i, `,"`) {
			return errNotPairs
		}
		value, i = d.take(&s, i+1)
		if s.at(i) != ']' {
			return errNotPairs
		}

		key, err = propertyText(key)
		if err != nil {
			return err
		}
		value, err = propertyText(value)
		if err != nil {
			return err
		}
		d.props = d.props.With(packet.Property{ID: packet.UserProperty, Key: key, Value: value})
	}
	return nil
}
