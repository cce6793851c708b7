package delivery_test

import (
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

// Packets of MQTT 3.1.1, spelled out so that they owe nothing to our encoder.
const (
	connack  = "\x20\x02\x00\x00"
	pingresp = "\xD0\x00"
)

func suback(id uint16) string { return string([]byte{0x90, 3, byte(id >> 8), byte(id), 0}) }

func TestMalformedPacketEndsSubAfterEarlierMessages(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ bytes, cause string }{
		"type":           {"\x00\x00", `type 0 is reserved`},
		"flags":          {"\xD1\x00", `PINGRESP.*flags`},
		"length":         {"\x30\xFF\xFF\xFF\xFF\x01", `length runs past four bytes`},
		"fixed length":   {"\xD0\x01\x00", `PINGRESP.*length is 1`},
		"topic length":   {"\x30\x03\x00\x09a", `malformed PUBLISH`},
		"UTF-8":          {"\x30\x04\x00\x01\xFFx", `not valid UTF-8`},
		"QoS 3":          {"\x36\x06\x00\x01a\x00\x01x", `QoS is 3`},
		"second CONNACK": {connack, `second CONNACK`},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			addr := e2e.MockBroker(t, func(p packet.Packet) (string, bool) {
				switch p := p.(type) {
				case *packet.Connect:
					return connack, false
				case *packet.Subscribe:
					return suback(p.ID) + "\x30\x09\x00\x01abefore" + c.bytes + "\x30\x08\x00\x01aafter", false
				}
				return "", false
			})
			e2e.NewShell(t, addr).Mqtk("sub", "-V", "311", "a").Fails(exit.Protocol, `broke the protocol: .*`+c.cause).Stdout.Is("before\n")
		})
	}
}

func TestListenerThatNeverAnswers(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for the default timeout of 10 s")
	t.Parallel()
	sh := e2e.NewShell(t, e2e.Listen(t).Addr().String())
	byDefault := sh.Mqtk("pub", "a", "b").Start()
	for _, command := range connectingCommands {
		sh.Mqtk(append(command, "--connect-timeout", "500ms")...).Fails(exit.Unreachable, `no CONNACK within 500ms`)
	}
	byDefault.Fails(exit.Unreachable, `no CONNACK within 10s.*--connect-timeout`)
}

func TestAutoFallsBackTo311(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		answerTo5 string
		without   exit.Code
	}{
		"code 1":      {"\x20\x02\x00\x01", exit.Rejected},
		"reason 0x84": {"\x20\x03\x00\x84\x00", exit.Rejected},
		"close":       {"", exit.Unreachable},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh := e2e.NewShell(t, e2e.MockBroker(t, func(p packet.Packet) (string, bool) {
				switch p := p.(type) {
				case *packet.Connect:
					if p.Version != packet.V311 {
						return c.answerTo5, true
					}
					return connack, false
				case *packet.Pingreq:
					return pingresp, false
				}
				return "", false
			}))
			sh.Mqtk("pub", "a", "b").Succeeds()
			sh.Mqtk("pub", "a", "b", "-V", "5").Exits(c.without)
			sh.Mqtk("pub", "a", "b", "-x", "60").Exits(c.without)
		})
	}
}
