package connect

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

// propertyPackets are the packets that -D can name.
var propertyPackets = []cli.Option[packet.Type]{
	{Word: "connect", Value: packet.CONNECT},
	{Word: "publish", Value: packet.PUBLISH},
	{Word: "will", Value: packet.InWill},
	{Word: "subscribe", Value: packet.SUBSCRIBE},
	{Word: "unsubscribe", Value: packet.UNSUBSCRIBE},
	{Word: "disconnect", Value: packet.DISCONNECT},
}

func (c *Flags) propertyFlag() *cli.Flag {
	help := "an MQTT 5 property, as in -D publish content-type text/plain, or -D publish user-property KEY VALUE; may be repeated"
	if c.isTwin() {
		help = "an MQTT 5 property, written as for -D; may be repeated"
	}
	return &cli.Flag{Name: "property", Short: "D", Arg: "PACKET NAME VALUE", Set: c.addProperty, Words: propertyWords,
		Redact: redactProperty, Repeats: true, Help: help}
}

// propertyWords counts the words of -D. A user property has a key as well as a value.
func propertyWords(following []string) int {
	if len(following) > 1 && propertyName(following[1]) == packet.UserProperty.String() {
		return 4
	}
	return 3
}

// redactProperty hides the value, which may be authentication data.
func redactProperty(value, mask string) string {
	words := strings.Split(value, cli.WordSeparator)
	packetAndName := words[:min(2, len(words))]
	return strings.Join(append(packetAndName, mask), " ")
}

func propertyName(word string) string { return strings.ReplaceAll(strings.ToLower(word), "-", "_") }

func (c *Flags) addProperty(value string) error {
	words := strings.Split(value, cli.WordSeparator)
	if len(words) < 3 {
		return errors.New("it takes separate words: a packet, a name and a value")
	}

	var in packet.Type
	if err := cli.Choice(&in, propertyPackets...)(words[0]); err != nil {
		return fmt.Errorf("as the packet, %w", err)
	}
	id, known := packet.PropertyNamed(propertyName(words[1]))
	if !known || !clientMaySend(id, in) {
		return fmt.Errorf("the property must be %s", output.Or(sendableProperties(in)))
	}
	if _, given := c.properties[in].Find(id); given && id != packet.UserProperty {
		return errors.New("that property is given twice")
	}

	property, err := parseProperty(id, words[2:])
	if err != nil {
		return err
	}
	if in == packet.CONNECT && id == packet.SessionExpiry { // the same as -x
		c.expiry = property.Number
		c.expiryGiven = true
		return nil
	}
	c.properties[in] = c.properties[in].With(property)
	return nil
}

func clientMaySend(id packet.PropertyID, in packet.Type) bool {
	return id.AllowedIn(in) && (id != packet.SubscriptionID || in == packet.SUBSCRIBE) // [MQTT-3.3.4-6]
}

// sendableProperties names those that -D can put into a packet.
func sendableProperties(in packet.Type) []string {
	var names []string
	for id := range packet.SharedAvailable + 1 {
		if id.Kind() != 0 && clientMaySend(id, in) {
			names = append(names, strings.ReplaceAll(id.String(), "_", "-"))
		}
	}
	return names
}

func parseProperty(id packet.PropertyID, words []string) (packet.Property, error) {
	kind := id.Kind()
	if kind <= packet.KindVarint {
		var n int64
		lowest, highest := id.Range()
		if err := cli.Number(&n, int64(lowest), int64(highest))(words[0]); err != nil {
			return packet.Property{}, fmt.Errorf("it must be a whole number from %d to %d", lowest, highest)
		}
		return packet.Property{ID: id, Number: uint32(n)}, nil
	}

	property := packet.Property{ID: id, Value: []byte(words[len(words)-1])}
	var err error
	switch {
	case kind == packet.KindBinary:
		err = mqttBinary(&property.Value)(words[0])
	case kind == packet.KindPair:
		property.Key = []byte(words[0])
		err = cmp.Or(packet.CheckString(property.Key), packet.CheckString(property.Value))
	case id == packet.ResponseTopic:
		err = topic.CheckName(property.Value)
	default:
		err = packet.CheckString(property.Value)
	}
	return property, err
}

// Sending says for which packets, beside CONNECT and DISCONNECT, the command will ask for [Flags.Properties].
func (c *Flags) Sending(types ...packet.Type) *Flags {
	c.sends = types
	return c
}

// Properties returns those that -D gave for a type of packet.
func (c *Flags) Properties(in packet.Type) packet.Properties {
	return slices.Clip(c.properties[in])
}

func (c *Flags) warnOfUnusedProperties(streams *output.Streams) {
	for _, in := range propertyPackets {
		if len(c.properties[in.Value]) > 0 && !c.willSend(in.Value) {
			streams.Warn(c.short("property")+" "+in.Word+" has no effect, since this command sends no such thing", "")
		}
	}
}

func (c *Flags) willSend(in packet.Type) bool {
	switch in {
	case packet.CONNECT, packet.DISCONNECT:
		return true
	case packet.InWill:
		return len(c.will.Topic) > 0
	}
	return slices.Contains(c.sends, in)
}
