package inspect_test

import (
	"path/filepath"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestCheck(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	sh.Mqtk("pub", "-r", "-q", "1", "temp", "21.5").Succeeds()
	sh.Mqtk("pub", "-r", "-q", "1", "state", "offline").Succeeds()
	for _, c := range []struct {
		args []string
		code exit.Code
		line string
	}{
		{nil, 0, `OK: the round trip took .* \| round_trip=[\d.]+s `},
		{[]string{"--warn", "1ns"}, 1, `WARNING: .*over --warn`},
		{[]string{"-h", e2e.DeadAddr(t)}, 2, `CRITICAL: .*refused`},
		{[]string{"-h", e2e.Listen(t).Addr().String(), "-W", "0.3"}, 2, `CRITICAL: no CONNACK`},
		{[]string{"--no-such-flag"}, 3, `UNKNOWN: `},
		{[]string{"--cert-days", "3"}, 3, `UNKNOWN: .*needs a connection with TLS`},
		{[]string{"-t", "temp", "--value", ".payload", "--value-crit", "~:21.5"}, 0, `value=21.5;;~:21.5`},
		{[]string{"-t", "temp", "--value", ".payload", "--value-warn", "@20:30"}, 1, `21.5 in the retained message on temp, inside @20:30`},
		{[]string{"-t", "state", "--value", ".payload", "--value-crit", "50:"}, 2, `"offline" .*not a number`},
		{[]string{"-t", "state", "--expect", ".payload"}, 2, `--expect .payload gave "offline"`},
		{[]string{"-t", "state", "--expect", "empty"}, 2, `gave nothing`},
		{[]string{"-t", "state", "--expect", `.payload == "offline"`}, 0, `as expected`},
		{[]string{"-t", "state", "-R", "-W", "0.5"}, 2, `CRITICAL: `},
	} {
		sh.Mqtk(append(append([]string{"check"}, c.args...), "--format", "nagios")...).Exits(c.code).Stdout.Await(`\AMQTT .*` + c.line + `.*\n\z`)
	}

	path := filepath.Join(sh.Home, "mqtt.prom")
	sh.Mqtk("check", "--format", "prometheus", "--output", path).Succeeds().Stdout.Is("")
	sh.Tool("promtool", "check", "metrics").Reading(e2e.ReadFile(t, path)).Succeeds()
	sh.Mqtk("check", "--format", "prometheus", "-h", e2e.DeadAddr(t)).Exits(exit.Unreachable).Stdout.Await(`\nmqtk_up 0\n`)
}

func TestAccess(t *testing.T) {
	e2e.InVersions(t, []string{"311", "5"}, func(t *testing.T, version string) {
		sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "user pump", "topic readwrite both", "topic read in", "topic write out", "user admin", "topic readwrite #"))
		config := sh.WriteFile("config.yaml", "profiles:\n  admin:\n    username: admin\n")
		find := func(flags ...string) *e2e.Transcript {
			acl := sh.Mqtk(append([]string{"inspect", "acl", "both", "in", "out", "-u", "pump", "-V", version, "--json", "--config", config}, flags...)...)
			return sh.Tool("jq", "-j", `.acl[] | .read, "/", .write, " "`).Reading(acl.Succeeds().Stdout.String()).Succeeds().Stdout
		}
		find().Is("unknown/unknown unknown/unknown unknown/unknown ")
		find("--publish").Is("allowed/allowed " + map[string]string{"311": "unknown/unknown unknown/unknown ", "5": "unknown/denied unknown/allowed "}[version])
		find("--publish", "--witness", "admin").Is("allowed/allowed allowed/denied denied/allowed ")
	})
}

func TestAccessByClientIDOnABrokerThatHangsUp(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t, mqtttest.ACLFile(t, "pattern readwrite dev/%c/#"))
	e2e.OnEach(proxy, packet.PUBLISH, func(p packet.Packet) []packet.Packet {
		if string(p.(*packet.Publish).Topic) == "dev/7/cmd" {
			return []packet.Packet{&packet.Connect{Version: packet.V311, ClientID: "7"}} // a second one makes mosquitto hang up
		}
		return []packet.Packet{p}
	})
	sh.Mqtk("inspect", "acl", "dev/7/cmd", "dev/7/state", "-i", "7", "-V", "311", "--publish").Exits(exit.OK).
		Stdout.Await(`(?s)write +denied +the broker hung up on the PUBLISH.*dev/7/state\s+read +allowed.*write +allowed`)
	sh.Mqtk("sub", "-i", "7", "-c", "-t", "dev/7/a", "-E").Exits(exit.OK)
	sh.Mqtk("inspect", "acl", "dev/7/state", "-i", "7").Exits(exit.Usage).Stderr.Await("could change or discard its session")
}

func TestOverflow(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_queued_messages 30")
	sh.CreateSession("5", "1")
	sh.Publish(e2e.Numbered("%d", 1, 20))
	sh.Inspect("session", "plant").Reports(exit.OK).Says("session.overflow", "pass", "more than its 20")
	sh.Publish(e2e.Numbered("%d", 1, 20))
	sh.Inspect("session", "plant", "--wait", "2").Reports(exit.OK).Says("session.overflow", "warn", "likely it overflowed: its 30")
}
