//go:build unix

package transport_test

import (
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// refusingBroker returns a broker that answers each CONNECT with the CONNACK.
func refusingBroker(t *testing.T, connack packet.Connack) string {
	return e2e.MockBroker(t, func(packet.Packet) (string, bool) { return string(mqtttest.Encode(packet.V5, &connack)), true })
}

func neverAnswer(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }

// forbiddenAddr returns an address to which nobody may connect.
func forbiddenAddr(t *testing.T) string {
	var touched atomic.Bool
	t.Cleanup(func() { e2e.Equal(t, "whether the other server was contacted", touched.Load(), false) })
	return mqtttest.Serve(t, func(net.Conn) { touched.Store(true) })
}

func TestAddressesAreTriedInTurn(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for a timeout")
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t)
	hosts := []string{e2e.DeadAddr(t), mqtttest.Serve(t, neverAnswer), refusingBroker(t, packet.Connack{Code: packet.ServerUnavailable}), mosquitto.Addr, forbiddenAddr(t)}
	sh.Mqtk("pub", "-h", strings.Join(hosts, ","), "--connect-timeout", "2s", "-r", "a", "arrived").Succeeds()
	sh.Mqtk("sub", "a", "-C", "1").Succeeds().Stdout.Is("arrived\n")
}

func TestEachAddressThatFailsIsNamed(t *testing.T) {
	t.Parallel()
	busy := refusingBroker(t, packet.Connack{Code: packet.ServerBusy})
	dead := e2e.DeadAddr(t)
	alsoDead := e2e.DeadAddr(t)
	e2e.WithoutBroker(t).Mqtk("pub", "-h", dead+","+busy+","+alsoDead, "a", "x").
		Fails(exit.Unreachable, dead+`: connection refused; nor mqtt://`+busy+`: .*busy.*; nor mqtt://`+alsoDead+`: connection refused`)
}

func TestRefusedCredentialsGoToNoOtherAddress(t *testing.T) {
	t.Parallel()
	hosts := refusingBroker(t, packet.Connack{Code: packet.BadCredentials}) + "," + forbiddenAddr(t)
	e2e.WithoutBroker(t).Mqtk("pub", "-h", hosts, "-u", "ann", "-P", "wrong", "a", "x").Fails(exit.Rejected, `Bad user name or password`)
}

func TestReconnectMovesToTheNextAddress(t *testing.T) {
	t.Parallel()
	first := mqtttest.StartMosquitto(t)
	sh, second := e2e.OnMosquitto(t)
	sh.Mqtk("pub", "-r", "a", "from the second").Succeeds()
	sub := sh.Mqtk("sub", "-h", first.Addr+","+second.Addr, "a", "-C", "1", "-d").Start()
	sub.Stderr.Await(`<- SUBACK`)
	first.Kill()
	sub.Exits(exit.OK).Stdout.Is("from the second\n")
}

func TestRedirectIsReportedAndNotFollowed(t *testing.T) {
	t.Parallel()
	other := forbiddenAddr(t)
	props := packet.Properties{}.WithText(packet.ServerReference, other)
	reported := `pointing to "` + other + `".*hint: .*name it with -h`
	for _, code := range []packet.Reason{packet.UseAnotherServer, packet.ServerMoved} {
		e2e.NewShell(t, refusingBroker(t, packet.Connack{Code: code, Props: props})).Mqtk("pub", "--retry", "300ms", "a", "x").Fails(exit.Rejected, reported)
	}
	later := e2e.MockBroker(t, func(p packet.Packet) (string, bool) {
		if p.Type() == packet.CONNECT {
			return string(mqtttest.Encode(packet.V5, &packet.Connack{})), false
		}
		return string(mqtttest.Encode(packet.V5, &packet.Disconnect{Reason: packet.ServerMoved, Props: props})), true
	})
	e2e.NewShell(t, later).Mqtk("sub", "a").Fails(exit.Lost, reported)
}
