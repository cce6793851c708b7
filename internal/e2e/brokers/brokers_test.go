package brokers_test

import (
	"slices"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

// The brokers here are those of Debian 12, NATS 2.9 and RabbitMQ 3.10, which have neither MQTT 5 nor QoS 2.
// docs/connection/brokers.md describes what these tests pin down.

// brokerTests share one broker, so each has topics of its own.
type brokerTests map[string]func(t *testing.T, addr string)

func (tests brokerTests) run(t *testing.T, addr string) {
	for name, test := range tests {
		e2e.Parallel(t, name, func(t *testing.T) { test(t, addr) })
	}
}

// fullWait is for a check that waits in vain. It is long enough for the others on a loaded machine.
const fullWait = "10s"

var onEveryOldBroker = brokerTests{
	"pub and sub fall back": func(t *testing.T, addr string) {
		proxy := mqtttest.StartProxy(t, addr)
		sh := e2e.NewShell(t, proxy.Addr)
		for _, q := range []string{"0", "1"} {
			sub := sh.Mqtk("sub", "-V", "auto", "-q", q, "-t", "live/"+q+"/#", "-C", "100", "--json").Subscribed(proxy)
			sh.Mqtk("pub", "-V", "auto", "-q", q, "-t", "live/"+q+"/a", "-l").Reading(e2e.Numbered("%d", 1, 100)).Succeeds()
			sub.Succeeds().Stdout.Await(`\A` + e2e.Numbered(`.*"topic":"live/`+q+`/a","qos":`+q+`,.*"payload":%d}`, 1, 100) + `\z`)
		}
	},
	"sub warns of a lower QoS": func(t *testing.T, addr string) {
		e2e.NewShell(t, addr).Mqtk("sub", "-q", "2", "-t", "lower", "-E").Warns(`granted QoS 1 for "lower", not QoS 2`)
	},
	"a session resumes": func(t *testing.T, addr string) {
		sh := e2e.NewShell(t, addr)
		sh.Mqtk("sub", "--session", "s", "-q", "1", "-t", "queued/#", "-E").Succeeds()
		for _, lines := range []string{e2e.Numbered("%d", 1, 50), e2e.Numbered("%d", 51, 100)} {
			sh.Mqtk("pub", "-q", "1", "-t", "queued/a", "-l").Reading(lines).Succeeds()
			sh.Mqtk("sub", "--session", "s", "-C", "50").Succeeds().Stdout.Is(lines)
		}
		sh.Inspect("session", "s").Reports(exit.OK).Says("session.verdict", "pass", "resumed")
	},
	"inspect": func(t *testing.T, addr string) {
		r := e2e.NewShell(t, addr).Inspect().Reports(exit.OK).Has("warn").Has("skip").Says("session.resume", "pass", "Session Present 1")
		e2e.Equal(t, "the protocol", r.Protocol, "3.1.1")
	},
	"inspect keepalive": func(t *testing.T, addr string) {
		e2e.NewShell(t, addr).Inspect("keepalive").Reports(exit.OK).Has("skip").
			Says("keepalive.hold", "pass", "open for").Says("keepalive.will", "pass", "it came")
	},
	"bench": func(t *testing.T, addr string) {
		e2e.NewShell(t, addr).Bench("-q 1 --count 500 --subs 2 --drain 1m").Measures(exit.OK).
			Counts(e2e.MessageCounts{Sent: 500, Acked: 500, Received: 1000})
	},
	"bench without shared subscriptions": func(t *testing.T, addr string) {
		e2e.NewShell(t, addr).Bench("--shared --subs 2 --count 10 --drain 200ms").Measures(exit.OK).
			Counts(e2e.MessageCounts{Sent: 10, Lost: 10}).WarnsOf(`without shared subscriptions`)
	},
}

// inspectSession wants the failure that both brokers have beside their own, and a skip for all that they lack.
func inspectSession(t *testing.T, addr string, failed, skipped []string) *e2e.Inspection {
	t.Helper()
	lacking := slices.Concat([]string{"session.queue_qos2", "session.order_qos2", "session.resend_pubrel", "session.exactly_once"},
		skipped, []string{"session.receive_maximum", "session.aliases", "session.expiry"})
	return e2e.NewShell(t, addr).Inspect("session", "--wait", fullWait).Reports(exit.CheckFailed).
		Has("fail", append(failed, "session.resend_publish")...).Has("warn").Has("skip", lacking...).
		Says("session.queue_qos2", "skip", "no more than QoS 1").Says("session.expiry", "skip", "only MQTT 5")
}

func inspectBroker(t *testing.T, addr string, code exit.Code, protocols ...string) *e2e.Inspection {
	t.Helper()
	r := e2e.NewShell(t, addr).Inspect("broker", "--limits", "--max-payload", "64K", "--max-queue", "500", "--wait", fullWait).Reports(code).
		Has("warn", "broker.versions").Has("skip", "broker.shared", "broker.payload_limit")
	e2e.Equal(t, "the versions", r.Features.Protocols, protocols)
	e2e.Equal(t, "the highest QoS", r.Features.MaxQoS, new(1))
	e2e.Equal(t, "retain, wildcards and $share", []*bool{r.Features.Retain, r.Features.Wildcards, r.Features.Shared}, []*bool{new(true), new(true), new(false)})
	e2e.Equal(t, "the queue", r.Limits.Queue, e2e.SearchedLimit{Value: 500, AtLeast: true})
	return r
}

func TestNATS(t *testing.T) {
	e2e.SkipIfShort(t, "inspect waits 10 s and more for what NATS lacks")
	t.Parallel()
	addr := mqtttest.StartNATS(t)
	onEveryOldBroker.run(t, addr)
	brokerTests{
		"a bridge brings every byte": bridgeInto,
		"a version that it lacks": func(t *testing.T, addr string) {
			sh := e2e.NewShell(t, addr)
			sh.Mqtk("pub", "-V", "5", "a", "x").Fails(exit.Rejected, `Unsupported protocol version.*try -V 311`)
			sh.Mqtk("pub", "-V", "31", "a", "x").Fails(exit.Unreachable, `without a CONNACK.*version \(-V\)`)
		},
		"QoS 2 fails": func(t *testing.T, addr string) {
			sh := e2e.NewShell(t, addr)
			sh.Mqtk("pub", "-q", "2", "two", "x").Exits(exit.Lost).
				Stderr.Await(`closes it each time a message is sent; 1 message unconfirmed.*hint: try -q 1;`)
			sh.Bench("-q 2 --count 1").Exits(exit.Lost).Stderr.Await(`hint: try -q 1;`)
		},
		"a dot in a topic is not blamed on QoS 2": func(t *testing.T, addr string) {
			e2e.NewShell(t, addr).Mqtk("pub", "-q", "1", "a.b", "x").Exits(exit.Lost).Stderr.Await(`hint: brokers hang up on a topic`)
		},
		"inspect session": func(t *testing.T, addr string) {
			r := inspectSession(t, addr, nil, []string{"session.partial_drain"}).Says("session.resend_publish", "fail", `no PUBLISH came.*ack_wait`)
			e2e.Equal(t, "queues_qos0", r.Session.QueuesQoS0, new(false))
		},
		"inspect session outwaits ack_wait": func(t *testing.T, addr string) {
			// NATS resends after 30 s.
			e2e.NewShell(t, addr).Inspect("session").Reports(exit.OK).Says("session.resend_publish", "warn", `only after.*ack_wait`)
		},
		"inspect broker": func(t *testing.T, addr string) {
			inspectBroker(t, addr, exit.OK, "3.1.1").Says("broker.versions", "warn", `closes on MQTT 3\.1 without`)
		},
	}.run(t, addr)
}

func TestRabbitMQ(t *testing.T) {
	t.Parallel()
	addr := mqtttest.StartRabbitMQ(t)
	onEveryOldBroker.run(t, addr)
	brokerTests{
		"a version that it lacks": func(t *testing.T, addr string) {
			e2e.NewShell(t, addr).Mqtk("pub", "-V", "5", "a", "x").Fails(exit.Unreachable, `without a CONNACK.*version \(-V\)`)
		},
		"QoS 2 fails": func(t *testing.T, addr string) {
			e2e.NewShell(t, addr).Mqtk("pub", "-q", "2", "two", "x").Fails(exit.Protocol, `QoS 2 message with PUBACK.*use a lower -q`)
		},
		"a session that only publishes is not kept": func(t *testing.T, addr string) {
			sh := e2e.NewShell(t, addr)
			sh.Mqtk("pub", "--session", "p", "-q", "1", "sent", "x").Succeeds()
			sh.Mqtk("pub", "--session", "p", "-q", "1", "sent", "x").Warns(`has lost session "p".*keeps no session that lacks a subscription`)
		},
		"inspect session": func(t *testing.T, addr string) {
			r := inspectSession(t, addr, []string{"session.empty"}, nil).Says("session.resend_publish", "fail", `had id 2, and then came "second" with id 1`)
			e2e.Equal(t, "queues_qos0", r.Session.QueuesQoS0, new(true))
		},
		"inspect broker": func(t *testing.T, addr string) {
			inspectBroker(t, addr, exit.CheckFailed, "3.1", "3.1.1").Has("fail", "broker.retain_wildcard").Says("broker.versions", "warn", `closes on MQTT 5 without`)
		},
	}.run(t, addr)
}
