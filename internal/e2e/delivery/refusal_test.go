package delivery_test

import (
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

// connectingCommands is the shortest use of each command that connects.
var connectingCommands = [][]string{{"pub", "a", "b"}, {"sub", "a", "-E"}}

func TestRefusedLogin(t *testing.T) {
	e2e.InVersions(t, append([]string{"auto"}, e2e.AllVersions...), func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t, mqtttest.PasswordFile(t, map[string]string{"ann": "right"}))
		for _, command := range connectingCommands {
			before := proxy.Connections()
			refused := sh.Mqtk(append(command, "-V", version, "--retry", "1m", "-u", "ann", "-P", "hunter2")...).
				Fails(exit.Rejected, `refused the connection: (?i:not authori[sz]ed).*-u.*-P`)
			if strings.Contains(refused.Stderr.String(), "hunter2") {
				t.Error("the password is in the message")
			}
			if tries := proxy.Connections() - before; tries != 1 {
				t.Errorf("a wrong password was tried %d times", tries)
			}
			sh.Mqtk(append(command, "-V", version, "-u", "ann", "-P", "right")...).Succeeds()
		}
	})
}

func TestDeniedSubscription(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, _ := e2e.OnMosquitto(t, mqtttest.DenySubscription(t, "secret/#"))
		sh.Mqtk("sub", "-V", version, "open/#", "-E").Succeeds()
		sh.Mqtk("sub", "-V", version, "open/#", "secret/#").Fails(exit.Refused, `refused the subscription to "secret/#".*access rules`)
	})
}

func TestDeniedPublish(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open/#"))
	for _, qos := range []string{"1", "2"} {
		sh.Mqtk("pub", "-q", qos, "open/a", "x").Succeeds()
		sh.Mqtk("pub", "-q", qos, "secret/a", "x").Fails(exit.Refused, `refused the publish to "secret/a": Not authorized`)
		sh.Mqtk("pub", "-q", qos, "--json").Reading(`{"topic":"open/a","payload":1}`+"\n"+`{"topic":"secret/a","payload":2}`).
			Fails(exit.Refused, `"secret/a": Not authorized.*1 message refused, 1 confirmed, 0 unconfirmed`)
	}
}

func TestDeadPort(t *testing.T) {
	t.Parallel()
	addr := e2e.DeadAddr(t)
	for _, command := range connectingCommands {
		e2e.NewShell(t, addr).Mqtk(command...).Fails(exit.Unreachable, `cannot reach mqtt://`+addr+`: .*refused`)
	}
}

func TestMaximumQoS(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_qos 1")
	sh.Mqtk("pub", "-q", "1", "a", "x").Succeeds()
	sh.Mqtk("pub", "-q", "2", "a", "x").Fails(exit.Refused, `QoS 2.*Maximum QoS is 1.*lower -q`)
	sh.Mqtk("sub", "-q", "2", "a", "-E").Exits(exit.OK).Stderr.Await(`\Amqtk: warning: the broker granted QoS 1 for "a", not QoS 2.*\n\z`)
}

func TestRetainUnavailable(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "retain_available false")
	sh.Mqtk("pub", "a", "x").Succeeds()
	sh.Mqtk("pub", "-r", "a", "x").Fails(exit.Refused, `keeps no retained messages.*leave out -r`)
	// 3.1.1 announces no limit, and mosquitto just hangs up.
	sh.Mqtk("pub", "-V", "311", "-r", "a", "x").Fails(exit.Lost, `1 message unconfirmed`)
}

func TestMaximumPacketSize(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_packet_size 100")
	fits := strings.Repeat("x", 94) // with 6 bytes of header, topic and property length
	sh.Mqtk("pub", "a", fits).Succeeds()
	sh.Mqtk("pub", "a", fits+"x").Fails(exit.Refused, `101 bytes.*Maximum Packet Size is 100`)
	sh.Mqtk("pub", "-q", "1", "-t", "a", "-l").Reading("1\n2\n"+fits+"\n4\n").Fails(exit.Refused, `Maximum Packet Size is 100.*\b2 confirmed`)
}
