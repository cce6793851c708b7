package inspect_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

// tracer is a running inspect trace, in front of its shell's broker.
type tracer struct {
	*e2e.Process
	sh   *e2e.Shell
	port string
}

func startTrace(sh *e2e.Shell, p *e2e.Process) tracer {
	return tracer{p, sh, p.Start().Stderr.Await(`\Amqtk: listening on 127\.0\.0\.1:(\d+), relaying to .*\n`)[1]}
}

func traceCommand(sh *e2e.Shell, flags ...string) *e2e.Process {
	return sh.Mqtk(append([]string{"inspect", "trace", "--listen", "0"}, flags...)...)
}

// client prepares one of mosquitto's own clients, to connect through the trace.
func (tr tracer) client(name, version string, args ...string) *e2e.Process {
	return tr.sh.Tool(name, append([]string{"-h", "127.0.0.1", "-p", tr.port, "-V", "mqttv" + version}, args...)...)
}

func TestTraceShowsMosquittoClients(t *testing.T) {
	e2e.InVersions(t, e2e.AllVersions, func(t *testing.T, version string) {
		sh, _ := e2e.OnMosquitto(t, mqtttest.PasswordFile(t, map[string]string{"user": "s3cret"}))
		trace := startTrace(sh, traceCommand(sh))
		login := []string{"-u", "user", "-P", "s3cret", "-t", "a", "-q", "1"}
		sub := trace.client("mosquitto_sub", version, append(login, "-i", "reader", "-C", "1")...).Start()
		trace.Stdout.Await(`^\d\d:\d\d:\d\d\.\d{3} #1  reader +-> CONNECT .*user="user" password=\*\*\*`)
		trace.Stdout.Await(`#1  reader +<- SUBACK`)
		trace.client("mosquitto_pub", version, append(login, "-i", "writer", "-m", "hello")...).Succeeds()
		sub.Succeeds().Stdout.Is("hello\n")
		trace.Stdout.Await(`#2  writer +-> PUBLISH id=1 qos=1 topic="a" payload="hello"$`)
		trace.Stdout.Await(`#1  reader +<- PUBLISH id=1 qos=1 topic="a" payload="hello"$`)
		trace.Stdout.Await(`#1  reader +-- closed by the (client, after its|broker, after the client's) DISCONNECT`) // either may be first
		trace.Signal(os.Interrupt)
		trace.Exits(exit.OK).Stderr.Await(`\Amqtk: client "reader": 1 connection, .*\nmqtk: client "writer": 1 connection, .*\nmqtk: traced 2 connections, 1\d packets, 0 findings\n\z`)
		if strings.Contains(trace.Stdout.String(), "s3cret") {
			t.Error("the trace shows the password")
		}
	})
}

func TestTraceFindsALossAndATakeover(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, mosquitto := e2e.OnMosquitto(t)
		trace := startTrace(sh, traceCommand(sh, "--json"))
		device := []string{"-i", "device", "-c", "-t", "a", "-q", "1"}
		visit := func(sessionPresent string) {
			trace.client("mosquitto_sub", version, append(device, "-E")...).Succeeds()
			trace.Stdout.Await(`"type":"CONNACK",.*"session_present":` + sessionPresent + `.*\n`)
		}
		visit("false")
		visit("true")
		mosquitto.Restart()
		visit("false")
		trace.Stdout.Await(`\A.*"connection":3,"client_id":"device","type":"finding","id":"session.lost","status":"fail"`)

		trace.client("mosquitto_sub", version, device...).Start()
		trace.Stdout.Await(`"connection":4,.*"type":"SUBACK"`)
		trace.client("mosquitto_sub", version, device...).Start()
		trace.Stdout.Await(`"id":"session.takeover".*"observed":"#5 connected while #4 was open`)
		trace.Signal(syscall.SIGTERM)
		ids := sh.Tool("jq", "-r", `select(.type == "finding").id`).Reading(trace.Exits(exit.OK).Stdout.String())
		ids.Succeeds().Stdout.Await(`\Asession.lost\n(session.takeover\n)+\z`)
	})
}

func TestTraceOutlivesAnUnreachableBroker(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t)
	trace := startTrace(sh, traceCommand(sh))
	mosquitto.Stop()
	through := e2e.NewShell(t, "127.0.0.1:"+trace.port)
	through.Mqtk("pub", "-V", "5", "a", "x").Exits(exit.Unreachable)
	trace.Stderr.Await(`^mqtk: warning: cannot reach mqtt://127.0.0.1:\d+: connection refused`)
	trace.Stdout.Await(`#1 +-- closed by the relay: cannot reach`)
	mosquitto.Start()
	through.Mqtk("pub", "a", "x").Succeeds()
}

func TestTraceRefusesABadPort(t *testing.T) {
	t.Parallel()
	sh := e2e.WithoutBroker(t)
	taken := e2e.PortOf(t, e2e.Listen(t).Addr().String())
	sh.Mqtk("inspect", "trace").Fails(exit.Usage, "no port to listen on.*--listen")
	traceCommand(sh, "--listen", taken).Fails(exit.Failure, "cannot listen on port "+taken+": address already in use")
	for _, host := range []string{"127.0.0.1", "localhost", "0.0.0.0"} {
		traceCommand(sh, "--listen", taken, "-h", host, "-p", taken).Fails(exit.Usage, "would connect to itself")
	}
}

func TestTraceEndsQuietlyWithItsReader(t *testing.T) {
	t.Parallel()
	sh := e2e.WithoutBroker(t)
	r, w, err := os.Pipe()
	e2e.Must(t, err)
	trace := startTrace(sh, traceCommand(sh).Into(w))
	e2e.Must(t, r.Close())
	trace.Exits(exit.OK).Stderr.Await(`\A\z`)
}
