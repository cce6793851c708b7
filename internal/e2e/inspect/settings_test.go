package inspect_test

import (
	"slices"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/state"
)

var (
	flagChecks   = []string{"connack.reserved", "connack.session_present"}
	matrixChecks = []string{"session.clean_start", "session.first", "session.resume", "session.clean_over", "session.discarded"}
)

// startInVersions starts all runs at once, since they spend their time waiting.
func startInVersions(sh *e2e.Shell, versions []string, args ...string) map[string]*e2e.Process {
	runs := map[string]*e2e.Process{}
	for _, version := range versions {
		runs[version] = sh.Inspect(slices.Concat(args, []string{"-V", version})...).Start()
	}
	return runs
}

func TestInspectFindsNoFaultAndLeavesNothing(t *testing.T) {
	e2e.InVersions(t, e2e.AllVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		noSessionIsLeft := e2e.WatchSessions(t, proxy)
		var noFlags, noMatrix, noEmpty, onlyV5 []string
		if version == "31" {
			noFlags, noMatrix = flagChecks, matrixChecks
			noEmpty = []string{"session.empty"}
		}
		ownFaults := []string{"session.receive_maximum"} // mosquitto 2.0.11 does ignore it
		if version != "5" {
			ownFaults = nil
			onlyV5 = []string{"session.receive_maximum", "session.aliases", "session.expiry"}
		}
		session := sh.Inspect("session", "-V", version).Start()

		r := sh.Inspect("-V", version).Succeeds().Reports(exit.OK).Has("warn").Has("skip", slices.Concat(noFlags, noMatrix)...)
		e2e.Equal(t, "the protocol", strings.ReplaceAll(r.Protocol, ".", ""), version)
		e2e.Equal(t, "the pings answered", r.KeepAlive.Answered, 5)

		r = sh.Inspect("broker", "-V", version, "--limits", "--max-payload", "100000", "--max-queue", "1100", "--wait", "2s").Succeeds().Reports(exit.OK)
		r.Has("warn", "broker.queue_limit").Has("skip", slices.Concat(noFlags, []string{"broker.payload_limit"})...)
		e2e.Equal(t, "the versions", r.Features.Protocols, []string{"3.1", "3.1.1", "5"})
		e2e.Equal(t, "the highest QoS", r.Features.MaxQoS, new(2))
		e2e.Equal(t, "retain, wildcards and sharing", []*bool{r.Features.Retain, r.Features.Wildcards, r.Features.Shared}, []*bool{new(true), new(true), new(true)})
		e2e.Equal(t, "the largest payload", r.Limits.Payload, e2e.SearchedLimit{Value: 100000, AtLeast: true})
		e2e.Equal(t, "the longest queue", r.Limits.Queue, e2e.SearchedLimit{Value: 1000, AtLeast: false})
		if !strings.HasPrefix(r.Features.SysVersion, "mosquitto version ") {
			t.Errorf("the $SYS version is %q", r.Features.SysVersion)
		}

		r = session.Succeeds().Reports(exit.OK).Has("warn", ownFaults...).Has("skip", slices.Concat(noFlags, noMatrix, noEmpty, onlyV5)...)
		r.Says("session.queue_qos2", "pass", "300 of 300")
		e2e.Equal(t, "whether QoS 0 queues", r.Session.QueuesQoS0, new(false))

		noSessionIsLeft()
		wantNothingRetained(sh)
	})
}

func TestInspectTimesMosquittosKeepAlive(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for the keep-alive to run out")
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	for version, run := range startInVersions(sh, e2e.AllVersions, "keepalive", "-k", "2") {
		// The timeout may warn, since mosquitto looks for silent clients only every few seconds.
		r := run.Succeeds().Reports(exit.OK).Says("keepalive.hold", "pass", "").Says("keepalive.will", "pass", "")
		if k := r.KeepAlive; k.Negotiated != 2 || k.ClosedAfter < 2 || k.WillAfter < 2 {
			t.Errorf("-V %s: %+v", version, k)
		}
	}
}

func TestInspectShowsMaxKeepAlive(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_keepalive 17")
	r := sh.Inspect("-k", "60").Reports(exit.OK).Has("warn", "keepalive.negotiated")
	e2e.Equal(t, "requested and negotiated", []int{r.KeepAlive.Requested, r.KeepAlive.Negotiated}, []int{60, 17})
	e2e.Equal(t, "the property", r.Connack.Properties.KeepAlive, new(17))
	e2e.Equal(t, "its default", r.Connack.Defaults.KeepAlive, nil)

	r = sh.Inspect("-k", "12").Reports(exit.OK).Has("warn")
	e2e.Equal(t, "the property", r.Connack.Properties.KeepAlive, nil)
	e2e.Equal(t, "its default", r.Connack.Defaults.KeepAlive, new(12))
}

func TestInspectShowsMaxQoS(t *testing.T) {
	t.Parallel()
	for qos, setting := range []string{"max_qos 0", "max_qos 1"} {
		e2e.Parallel(t, setting, func(t *testing.T) {
			sh, _ := e2e.OnMosquitto(t, setting)
			for version, run := range startInVersions(sh, e2e.CurrentVersions, "broker") {
				r := run.Succeeds().Reports(exit.OK).Has("warn").Has("skip")
				e2e.Equal(t, "the highest QoS", r.Features.MaxQoS, &qos)
				if version == "5" {
					e2e.Equal(t, "the property", r.Connack.Properties.MaxQoS, &qos)
				}
			}
			sh.Inspect("session", "-V", "311").Succeeds().Reports(exit.OK).Has("warn").
				Says("session.subscriptions", "pass", "").Says("session.queue_qos2", "skip", "no more than QoS")
			wantNothingRetained(sh)
		})
	}
}

func TestInspectShowsRetainUnavailable(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "retain_available false")
	session := sh.Inspect("session").Start()
	for version, run := range startInVersions(sh, e2e.CurrentVersions, "broker") {
		r := run.Succeeds().Reports(exit.OK).Has("skip", "broker.retain", "broker.retain_wildcard")
		e2e.Equal(t, "retain", r.Features.Retain, new(false))
		if version == "5" {
			e2e.Equal(t, "the property", r.Connack.Properties.Retain, new(0))
		}
	}
	session.Succeeds().Reports(exit.OK).Has("skip", "session.retained").Says("session.retained", "skip", "retained messages; $")
}

func TestInspectShowsMaxQueuedMessages(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for --wait to run out")
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, "max_queued_messages 37")
	// Only a wait that runs out shows that no more will come.
	session := sh.Inspect("session", "-V", "311", "--wait", "2s").Start()
	for _, run := range startInVersions(sh, e2e.CurrentVersions, "broker", "--limits", "--max-payload", "2", "--max-queue", "100", "--wait", "2s") {
		r := run.Reports(exit.OK).Says("broker.queue_limit", "warn", "kept the oldest 37.*max_queued_messages")
		e2e.Equal(t, "the longest queue", r.Limits.Queue, e2e.SearchedLimit{Value: 37, AtLeast: false})
	}
	r := session.Reports(exit.OK).Has("warn", "session.queue_qos1", "session.queue_qos2").Says("session.queue_qos1", "warn", "the oldest 37 ")
	e2e.Equal(t, "the queue limit", r.Session.QueueLimit, 37)
}

func TestInspectShowsSizeLimits(t *testing.T) {
	t.Parallel()
	search := []string{"broker", "--limits", "--max-queue", "1", "--topic-prefix", "p"}
	e2e.Parallel(t, "max_packet_size", func(t *testing.T) {
		sh, _ := e2e.OnMosquitto(t, "max_packet_size 2000")
		r := sh.Inspect(search...).Reports(exit.OK).Says("broker.payload_limit", "pass", "Maximum Packet Size of 2000")
		e2e.Equal(t, "the property", r.Connack.Properties.MaxPacket, new(2000))
		// 8 bytes are the fixed header, the packet id and two lengths.
		e2e.Equal(t, "the largest payload", r.Limits.Payload, e2e.SearchedLimit{Value: 2000 - 8 - len("p/mqtk0123456789abcd/size"), AtLeast: false})
	})
	e2e.Parallel(t, "message_size_limit", func(t *testing.T) {
		sh, _ := e2e.OnMosquitto(t, "message_size_limit 777")
		status := map[string]string{"311": "warn", "5": "pass"} // only MQTT 5 can refuse
		for version, run := range startInVersions(sh, e2e.CurrentVersions, search...) {
			r := run.Reports(exit.OK).Says("broker.payload_limit", status[version], "above 777 bytes")
			e2e.Equal(t, "the largest payload", r.Limits.Payload, e2e.SearchedLimit{Value: 777, AtLeast: false})
		}
	})
}

func TestInspectSkipsWhatAnACLPrevents(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for --wait to run out")
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open/#"))
	// Under 3.1.1 the denial is silent, and only a wait that runs out shows it.
	sessions := startInVersions(sh, e2e.CurrentVersions, "session", "--wait", "2s")
	brokers := startInVersions(sh, e2e.CurrentVersions, "broker", "--wait", "2s")
	allowed := sh.Inspect("session", "--topic-prefix", "open/").Start()
	for _, version := range e2e.CurrentVersions {
		sessions[version].Succeeds().Reports(exit.OK).Has("warn").
			Says("session.resume", "pass", "").Says("session.queue_qos1", "skip", "no message gets through.*--topic-prefix")
		r := brokers[version].Succeeds().Reports(exit.OK).Has("skip", "broker.qos", "broker.retain", "broker.wildcards", "broker.retain_wildcard", "broker.shared")
		e2e.Equal(t, "retain", r.Features.Retain, nil)
	}
	allowed.Succeeds().Reports(exit.OK).Has("warn", "session.receive_maximum").Has("skip")
	sh.Inspect("broker", "-V", "311", "--topic-prefix", "open").Succeeds().Reports(exit.OK).Has("warn").Has("skip")
}

func TestInspectReportsARefusalInFull(t *testing.T) {
	e2e.InVersions(t, e2e.AllVersions, func(t *testing.T, version string) {
		sh, _ := e2e.OnMosquitto(t, mqtttest.PasswordFile(t, map[string]string{"ann": "secret-right"}))
		login := func(password string) []string { return []string{"-V", version, "-d", "-u", "ann", "-P", password} }

		refused := sh.Inspect(login("secret-wrong")...)
		r := refused.Reports(exit.Rejected).Says("connack.accepted", "warn", `(?i:not authori[sz]ed).*-P`)
		e2e.Equal(t, "the code", r.Connack.Code, map[string]int{"31": 5, "311": 5, "5": 0x87}[version])
		e2e.Equal(t, "the CONNECT flags", r.Connect.Flags, 0xC2)
		if r.Timing.Connack <= 0 || !strings.Contains(r.Error, "refused the connection") {
			t.Errorf("the timing is %+v, and the error %q", r.Timing, r.Error)
		}
		text := sh.Mqtk(append([]string{"inspect", "session"}, login("secret-wrong")...)...).Exits(exit.Rejected)
		text.Stdout.Await(`(?s)^Connecting .*^  \.1\.{6}  password$.*^CONNACK .*^Findings `)
		admitted := sh.Inspect(login("secret-right")...).Exits(exit.OK)

		for _, p := range []*e2e.Process{refused, text, admitted} {
			if strings.Contains(p.Stdout.String()+p.Stderr.String(), "secret-") {
				t.Errorf("%q shows the password", p.Cmd.Args)
			}
		}
	})
}

func TestInspectRestartWithoutPersistence(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for --wait to run out")
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t)
	runs := startInVersions(sh, e2e.CurrentVersions, "session", "--restart", "--wait", "2s")
	for _, run := range runs {
		run.Stderr.Await(`restart the broker now`)
	}
	mosquitto.Restart()
	for _, run := range runs {
		r := run.Reports(exit.CheckFailed).Has("fail", "session.restart", "session.restart_queue", "session.restart_subscriptions").
			Has("warn", "session.restart_retained").Says("session.restart", "fail", "persistence true")
		e2e.Equal(t, "the verdict", r.Session.Verdict, state.Lost)
	}
}
