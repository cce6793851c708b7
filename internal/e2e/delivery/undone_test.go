//go:build unix

package delivery_test

import (
	"syscall"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestPubTimeLimitCountsWhatIsUnconfirmed(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	e2e.OnEach(proxy, packet.PUBACK, e2e.Drop)
	sh.Mqtk("pub", "-W", "2", "-q", "1", "-t", "t", "-l").Reading("1\n2\n3\n").Fails(exit.TimedOut, `3 messages unconfirmed, 0 confirmed`)
	proxy.Freeze()
	sh.Mqtk("pub", "-W", "200ms", "t", "x").Fails(exit.TimedOut, `before a broker answered; 1 message unconfirmed`)
}

func TestReqWaitsForWhatJqKeeps(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	responder := sh.Mqtk("sub", "ask", "-C", "1").Subscribed(proxy)
	req := sh.Mqtk("req", "-V", "311", "ask", "?", "-e", "answer", "--jq", "select(.payload > 1) | .payload").Start()
	responder.Succeeds()
	sh.Mqtk("pub", "-t", "answer", "-l").Reading("1\n2\n").Succeeds()
	req.Succeeds().Stdout.Is("2\n")
}

func TestReqCollectsAnswersOnAFilter(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	responder := sh.Mqtk("sub", "ask", "-C", "2").Subscribed(proxy)
	enough := sh.Mqtk("req", "ask", "?", "-e", "res/+", "-C", "2", "-v").Start()
	wanting := sh.Mqtk("req", "ask", "?", "-e", "res/#", "-C", "3").Start()
	responder.Succeeds()
	sh.Mqtk("pub", "-q", "1", "res/202", "a").Succeeds()
	sh.Mqtk("pub", "-q", "1", "res/200", "b").Succeeds()
	enough.Succeeds().Stdout.Is("res/202 a\nres/200 b\n")
	wanting.Stdout.Await(`\Aa\nb\n\z`)
	wanting.Signal(syscall.SIGTERM)
	wanting.Exits(exit.ErrTerminated.Code)
}

func TestInspectFailsWhenTheBrokerDies(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"session", "broker"} {
		mosquitto := mqtttest.StartMosquitto(t)
		proxy := mqtttest.StartProxy(t, mosquitto.Addr)
		subscribed := proxy.ExpectType(packet.SUBSCRIBE)
		e2e.OnEach(proxy, packet.SUBACK, e2e.Drop)
		inspect := e2e.NewShell(t, proxy.Addr).Mqtk("inspect", mode, "--json").Start()
		subscribed.Wait(t)
		mosquitto.Kill()
		inspect.Exits(exit.Lost).Stdout.Await(`"error": ?"the broker went away`)
	}
}

func TestTopicReportFailsIfItEndsInAnOutage(t *testing.T) {
	t.Parallel()
	mosquitto := mqtttest.StartMosquitto(t)
	proxy := mqtttest.StartProxy(t, mosquitto.Addr)
	topics := e2e.NewShell(t, proxy.Addr).Mqtk("inspect", "topics", "--json").Subscribed(proxy)
	mosquitto.Kill()
	topics.Stderr.Await(`reconnecting`)
	topics.Signal(syscall.SIGINT)
	topics.Exits(exit.Lost)
}

func TestInspectDoesNotBlameTheBrokerForItsOwnPause(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	inspect := sh.Mqtk("inspect", "keepalive", "--watch", "-k", "60").Start()
	inspect.Stdout.Await(`ping 1`)
	inspect.Signal(syscall.SIGSTOP)
	sh.Mqtk("sub", "t", "-W", "1").Exits(exit.TimedOut) // the pause
	proxy.Cut()
	inspect.Signal(syscall.SIGCONT)
	inspect.Exits(exit.OK).Stdout.Await(`mqtk itself was paused`)
}

func TestOverlappingFiltersGetOneWarning(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	sh.Mqtk("sub", "a/#", "a/+", "a/b", "-E").Warns(`the filters "a/#" and "a/\+" overlap`)
}
