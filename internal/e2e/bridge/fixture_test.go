package bridge_test

import (
	"slices"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

// pair is two brokers. The shell's default one is the source, behind a proxy.
type pair struct {
	*e2e.Shell
	proxy       *mqtttest.Proxy
	destination *mqtttest.Mosquitto
}

func newPair(t *testing.T, destinationConfig ...string) pair {
	sh, proxy := e2e.ThroughProxy(t, e2e.UnboundedQueues)
	return pair{sh, proxy, mqtttest.StartMosquitto(t, append(destinationConfig, e2e.UnboundedQueues)...)}
}

func (p pair) bridge(args ...string) *e2e.Process {
	return p.Mqtk(slices.Concat([]string{"bridge", "--to", p.destination.Addr}, args)...)
}

// there runs a command on the destination.
func (p pair) there(args ...string) *e2e.Process {
	return p.Mqtk(append(args, "-h", p.destination.Addr)...)
}

// collect starts to gather what reaches the destination. The function returns what has come since the last call.
func (p pair) collect(flags ...string) func() *e2e.Transcript {
	p.there("sub", "--session", "collector", "-q", "2", "-t", "#", "--retain-as-published", "-E").Exits(exit.OK)
	return func() *e2e.Transcript {
		return p.there(append([]string{"sub", "--session", "collector", "--idle", "300ms"}, flags...)...).Exits(exit.OK).Stdout
	}
}

// resume runs the session "up", by its name alone, until the source has nothing more.
func (p pair) resume(flags ...string) *e2e.Process {
	return p.Mqtk(append([]string{"bridge", "--session", "up", "--idle", "300ms"}, flags...)...).WithoutDefaultBroker()
}

func (p pair) create(args ...string) {
	p.bridge(append(args, "--session", "up", "--idle", "300ms")...).Exits(exit.OK)
}
