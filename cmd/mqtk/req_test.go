//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// heardRequest is what a responder sees.
type heardRequest struct {
	Payload    string
	Properties struct {
		ResponseTopic   string `json:"response_topic"`
		CorrelationData string `json:"correlation_data"`
	}
}

// responder listens on the topic "ask", and leaves the answers to the test.
type responder struct {
	*shell
	proxy           *mqtttest.Proxy
	heard, answerer *process
}

func startResponder(t *testing.T) responder {
	t.Helper()
	sh, proxy := throughProxy(t)
	return responder{sh, proxy, sh.mqtk("sub", "ask", "--json").subscribed(proxy), sh.mqtk("pub", "--json", "-q", "1").start()}
}

func (r responder) next() (request heardRequest) {
	r.t.Helper()
	must(r.t, json.Unmarshal([]byte(r.heard.stdout.await(`^.*\n`)[0]), &request))
	return request
}

// answerLine is for pub --json. correlation is base64, or empty for none.
func answerLine(topic, correlation, payload string) string {
	if correlation != "" {
		correlation = fmt.Sprintf(`,"properties":{"correlation_data":%q}`, correlation)
	}
	return fmt.Sprintf(`{"topic":%q,"payload":%q%s}`+"\n", topic, payload, correlation)
}

func (request heardRequest) answer(payload string) string {
	return answerLine(request.Properties.ResponseTopic, request.Properties.CorrelationData, payload)
}

func TestReqPrintsTheMatchingAnswer(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	r.mqtk("pub", "-r", "-q", "1", "re", "retained").succeeds()
	for _, flags := range [][]string{{"-q", "0"}, {"-q", "1", "-e", "re"}, {"-q", "2", "-e", "re"}} {
		req := r.mqtk(append([]string{"req", "ask", "ping"}, flags...)...).start()
		request := r.next()
		topic := request.Properties.ResponseTopic
		r.answerer.send(answerLine(topic, "b3RoZXI=", "wrong") + answerLine(topic, "", "uncorrelated") + request.answer("right") + request.answer("again"))
		req.succeeds().stdout.is("right\n")
	}
}

func TestReqTakesAnUncorrelatedAnswerWithAWarning(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	req := r.mqtk("req", "ask", "ping", "-e", "re").start()
	r.next()
	r.answerer.send(answerLine("re", "b3RoZXI=", "wrong") + answerLine("re", "", "first") + answerLine("re", "", "second"))
	req.warns(`no correlation data`).stdout.is("first\n")
}

func TestReqIgnoresARetainedAnswerThatMatches(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	// A slower broker might send a retained message only after the request has left.
	onEach(r.proxy, packet.PUBLISH, func(p packet.Packet) []packet.Packet {
		publish := p.(*packet.Publish)
		publish.Retain = string(publish.Payload) == "stale"
		return []packet.Packet{p}
	})
	req := r.mqtk("req", "ask", "ping", "-e", "re", "-D", "publish", "correlation-data", "c1").start()
	request := r.next()
	r.answerer.send(request.answer("stale") + answerLine("re", "", "uncorrelated") + request.answer("fresh"))
	req.succeeds().stdout.is("fresh\n")
}

func TestConcurrentRequestsShareAResponseTopic(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	var requests []*process
	for n := range 5 {
		requests = append(requests, r.mqtk("req", "-e", "re", "ask", fmt.Sprint("request ", n)).start())
	}
	var answers []string
	for range requests {
		request := r.next()
		answers = append(answers, request.answer("to "+request.Payload))
	}
	slices.Reverse(answers)
	r.answerer.send(strings.Join(answers, ""))
	for n, req := range requests {
		req.succeeds().stdout.is(fmt.Sprintf("to request %d\n", n))
	}
}

func TestReqWithoutMQTT5(t *testing.T) {
	inVersions(t, []string{"311", "auto"}, func(t *testing.T, version string) {
		sh, proxy := throughProxy(t)
		sh.mqtk("pub", "-r", "-q", "1", "re", "retained").succeeds()
		sh.mqtk("sub", "-V", "311", "ask", "--exec", `mqtk pub -V 311 re "pong to $(cat)"`).subscribed(proxy)
		onEach(proxy, packet.CONNECT, func(p packet.Packet) []packet.Packet {
			if p.(*packet.Connect).Version == packet.V5 {
				return []packet.Packet{&packet.Pingreq{}} // on which mosquitto hangs up, as some do on MQTT 5
			}
			return []packet.Packet{p}
		})
		sh.mqtk("req", "-V", version, "-e", "re", "ask", "ping").exits(exit.OK).stdout.is("pong to ping\n")
	})
}

func TestReqWithoutMQTT5NeedsAResponseTopic(t *testing.T) {
	t.Parallel()
	sh := newShell(t, mockBroker(t, func(packet.Packet) (string, bool) { return "\x20\x02\x00\x01", true }))
	sh.mqtk("req", "-V", "311", "ask", "ping").fails(exit.Usage, `needs MQTT 5.*answers on with -e`)
	sh.mqtk("req", "ask", "ping").fails(exit.Rejected, `answers on with -e`)
}

func TestUnansweredReq(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open/#"))
	sh.mqtk("req", "-e", "open/re", "open/ask", "ping", "-W", "1").fails(exit.TimedOut, `timed out`).stdout.is("")
	for _, qos := range []string{"1", "2"} {
		sh.mqtk("req", "-e", "open/re", "-q", qos, "secret", "ping").fails(exit.Refused, `refused the publish to "secret"`)
	}
	sh, _ = onMosquitto(t, mqtttest.DenySubscription(t, "re"))
	sh.mqtk("req", "-e", "re", "ask", "ping").fails(exit.Refused, `refused the subscription to "re"`)
}

func TestReqEndsWithItsConnection(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	req := r.mqtk("req", "ask", "ping").start()
	r.next()
	r.proxy.Cut()
	req.fails(exit.Lost, `connection`)
}

func TestSignalEndsReq(t *testing.T) {
	onSignals(t, func(t *testing.T, s os.Signal, unconfirmed exit.Code) {
		r := startResponder(t)
		waiting := r.mqtk("req", "ask", "ping").start()
		r.next()
		waiting.signal(s)
		waiting.exits(unconfirmed)

		querying := r.mqtk("req", "ask", "ping", "-d", "--jq", "until(false; .)").start()
		r.answerer.send(r.next().answer("pong"))
		querying.stderr.await(`<- PUBLISH`)
		querying.signal(s)
		querying.exits(unconfirmed).stdout.is("")
	})
}

func TestSignalEndsAPause(t *testing.T) {
	onSignals(t, func(t *testing.T, s os.Signal, unconfirmed exit.Code) {
		sh, _ := onMosquitto(t)
		for _, pace := range []string{"--rate=1/h", "--replay"} {
			pub := sh.mqtk("pub", "-q", "1", "-t", "a", "--json", "-d", pace).reading(numbered(`{"time":"2026-03-0%dT09:30:00Z","payload":1}`, 1, 2)).start()
			pub.stderr.await(`<- PUBACK`)
			pub.signal(s)
			pub.exits(unconfirmed).stderr.await(`^mqtk: .*; 0 messages unconfirmed, 1 confirmed`)
		}
	})
}

func TestLateAnswerDoesNotBlockAKeptSession(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	r.mqtk("sub", "-c", "-i", "asker", "-q", "1", "-E", "mqtk/response/older").succeeds()
	ask := func() *process { return r.mqtk("req", "-c", "-i", "asker", "-q", "1", "ask", "x").start() }
	req := ask()
	first := r.next()
	req.kill()
	r.mqtk("pub", "-q", "1", "mqtk/response/older", "late").succeeds()
	r.mqtk("pub", "--json", "-q", "1").reading(first.answer("late")).succeeds()

	req = ask()
	second := r.next()
	shows(t, "the second response topic", second.Properties.ResponseTopic, first.Properties.ResponseTopic)
	r.answerer.send(second.answer("in time"))
	req.succeeds().stdout.is("in time\n")
}

func TestRefusedRequestHasNoAnswer(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t, mqtttest.ACLFile(t, "topic readwrite re"))
	onEach(proxy, packet.PUBACK, func(refusal packet.Packet) []packet.Packet {
		return []packet.Packet{&packet.Publish{Message: packet.Message{Topic: []byte("re"), Payload: []byte("other")}}, refusal}
	})
	sh.mqtk("req", "-q", "1", "-e", "re", "ask", "x").fails(exit.Refused, "Not authorized").stdout.is("")
}
