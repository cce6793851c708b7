package bench_test

import (
	"runtime"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestBenchConnAtARate(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	m := sh.Bench("conn --clients 50 --rate 100 --duration 100ms").Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 50, Received: 50})
	e2e.Equal(t, "the connections at the proxy", proxy.Connections(), 50)
	e2e.Between(t, "the rate", m.Rate.Sent, 1, 100)
	e2e.Between(t, "the median to the CONNACK", m.Latency.P50, 0.001, m.Latency.Max)
}

func TestBenchConnCountsRefusalsByReason(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.PasswordFile(t, map[string]string{"plant": "sesame"}))
	const login = "conn --clients 8 --duration 0 -u plant -P "
	refused := sh.Bench(login + "barley")
	e2e.Equal(t, "the errors", refused.Measures(exit.Rejected).Counts(e2e.MessageCounts{Sent: 8, Lost: 8}).Errors,
		map[string]int64{"refused: Not authorized (0x87)": 8})
	admitted := sh.Bench(login + "sesame")
	admitted.Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 8, Received: 8})
	for _, p := range []*e2e.Process{refused, admitted} {
		if output := p.Stdout.String() + p.Stderr.String(); strings.Contains(output, "barley") || strings.Contains(output, "sesame") {
			t.Errorf("a password is in the output: %s", output)
		}
	}
}

// mosquitto turns a client away with no CONNACK.
func TestBenchConnAtTheBrokersLimit(t *testing.T) {
	t.Parallel()
	for flags, code := range map[string]exit.Code{"": exit.Unreachable, "--max-loss 1": exit.OK, "--max-loss 0": exit.CheckFailed} {
		e2e.Parallel(t, flags, func(t *testing.T) {
			sh, _ := e2e.OnMosquitto(t, "max_connections 5")
			m := sh.Bench("conn -V 5 --clients 6 --duration 0 " + flags).Measures(code).Counts(e2e.MessageCounts{Sent: 6, Received: 5, Lost: 1})
			e2e.Equal(t, "the errors", m.Errors, map[string]int64{"not reached: it closed the connection without a CONNACK": 1})
		})
	}
}

func TestBenchConnCountsDrops(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for pings")
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	// The broker hangs up on three of them, at their first ping.
	proxy.SetHook(func(conn int, _ mqtttest.Direction) mqtttest.Hook {
		return func(p packet.Packet) []packet.Packet {
			if conn <= 3 && p.Type() == packet.PINGREQ {
				return []packet.Packet{new(packet.Disconnect)}
			}
			return []packet.Packet{p}
		}
	})
	run := sh.Bench("conn --clients 10 -k 1 --duration 2s")
	e2e.Equal(t, "dropped", run.Measures(exit.Lost).Counts(e2e.MessageCounts{Sent: 10, Received: 10}).Dropped, 3)
	run.Stderr.Await(`^mqtk: 3 of 10 connections were dropped`)
}

func TestBenchBindsToEachAddressInTurn(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8 without set-up")
	}
	sh, mosquitto := e2e.OnMosquitto(t)
	sh.Bench("conn --clients 10 --duration 0 --bind 127.0.0.2,127.0.0.3").Measures(exit.OK)
	mosquitto.Stop()
	for _, ip := range []string{"127.0.0.2", "127.0.0.3"} {
		e2e.Equal(t, "the clients from "+ip, strings.Count(mosquitto.Log(), "New client connected from "+ip+":"), 5)
	}
}
