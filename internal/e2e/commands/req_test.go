//go:build unix

package commands_test

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/e2e"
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
	*e2e.Shell
	proxy           *mqtttest.Proxy
	heard, answerer *e2e.Process
}

func startResponder(t *testing.T) responder {
	t.Helper()
	sh, proxy := e2e.ThroughProxy(t)
	return responder{sh, proxy, sh.Mqtk("sub", "ask", "--json").Subscribed(proxy), sh.Mqtk("pub", "--json", "-q", "1").Start()}
}

func (r responder) next() (request heardRequest) {
	r.T.Helper()
	e2e.Must(r.T, json.Unmarshal([]byte(r.heard.Stdout.Await(`^.*\n`)[0]), &request))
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
	r.Mqtk("pub", "-r", "-q", "1", "re", "retained").Succeeds()
	for _, flags := range [][]string{{"-q", "0"}, {"-q", "1", "-e", "re"}, {"-q", "2", "-e", "re"}} {
		req := r.Mqtk(append([]string{"req", "ask", "ping"}, flags...)...).Start()
		request := r.next()
		topic := request.Properties.ResponseTopic
		r.answerer.Send(answerLine(topic, "b3RoZXI=", "wrong") + answerLine(topic, "", "uncorrelated") + request.answer("right") + request.answer("again"))
		req.Succeeds().Stdout.Is("right\n")
	}
}

func TestReqTakesAnUncorrelatedAnswerWithAWarning(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	req := r.Mqtk("req", "ask", "ping", "-e", "re").Start()
	r.next()
	r.answerer.Send(answerLine("re", "b3RoZXI=", "wrong") + answerLine("re", "", "first") + answerLine("re", "", "second"))
	req.Warns(`no correlation data`).Stdout.Is("first\n")
}

func TestReqIgnoresARetainedAnswerThatMatches(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	// A slower broker might send a retained message only after the request has left.
	e2e.OnEach(r.proxy, packet.PUBLISH, func(p packet.Packet) []packet.Packet {
		publish := p.(*packet.Publish)
		publish.Retain = string(publish.Payload) == "stale"
		return []packet.Packet{p}
	})
	req := r.Mqtk("req", "ask", "ping", "-e", "re", "-D", "publish", "correlation-data", "c1").Start()
	request := r.next()
	r.answerer.Send(request.answer("stale") + answerLine("re", "", "uncorrelated") + request.answer("fresh"))
	req.Succeeds().Stdout.Is("fresh\n")
}

func TestConcurrentRequestsShareAResponseTopic(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	var requests []*e2e.Process
	for n := range 5 {
		requests = append(requests, r.Mqtk("req", "-e", "re", "ask", fmt.Sprint("request ", n)).Start())
	}
	var answers []string
	for range requests {
		request := r.next()
		answers = append(answers, request.answer("to "+request.Payload))
	}
	slices.Reverse(answers)
	r.answerer.Send(strings.Join(answers, ""))
	for n, req := range requests {
		req.Succeeds().Stdout.Is(fmt.Sprintf("to request %d\n", n))
	}
}

func TestReqWithoutMQTT5(t *testing.T) {
	e2e.InVersions(t, []string{"311", "auto"}, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		sh.Mqtk("pub", "-r", "-q", "1", "re", "retained").Succeeds()
		sh.Mqtk("sub", "-V", "311", "ask", "--exec", `mqtk pub -V 311 re "pong to $(cat)"`).Subscribed(proxy)
		e2e.OnEach(proxy, packet.CONNECT, func(p packet.Packet) []packet.Packet {
			if p.(*packet.Connect).Version == packet.V5 {
				return []packet.Packet{&packet.Pingreq{}} // on which mosquitto hangs up, as some do on MQTT 5
			}
			return []packet.Packet{p}
		})
		sh.Mqtk("req", "-V", version, "-e", "re", "ask", "ping").Exits(exit.OK).Stdout.Is("pong to ping\n")
	})
}

func TestReqWithoutMQTT5NeedsAResponseTopic(t *testing.T) {
	t.Parallel()
	sh := e2e.NewShell(t, e2e.MockBroker(t, func(packet.Packet) (string, bool) { return "\x20\x02\x00\x01", true }))
	sh.Mqtk("req", "-V", "311", "ask", "ping").Fails(exit.Usage, `needs MQTT 5.*answers on with -e`)
	sh.Mqtk("req", "ask", "ping").Fails(exit.Rejected, `answers on with -e`)
}

func TestUnansweredReq(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t, mqtttest.ACLFile(t, "topic readwrite open/#"))
	sh.Mqtk("req", "-e", "open/re", "open/ask", "ping", "-W", "1").Fails(exit.TimedOut, `timed out`).Stdout.Is("")
	for _, qos := range []string{"1", "2"} {
		sh.Mqtk("req", "-e", "open/re", "-q", qos, "secret", "ping").Fails(exit.Refused, `refused the publish to "secret"`)
	}
	sh, _ = e2e.OnMosquitto(t, mqtttest.DenySubscription(t, "re"))
	sh.Mqtk("req", "-e", "re", "ask", "ping").Fails(exit.Refused, `refused the subscription to "re"`)
}

func TestReqEndsWithItsConnection(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	req := r.Mqtk("req", "ask", "ping").Start()
	r.next()
	r.proxy.Cut()
	req.Fails(exit.Lost, `connection`)
}

func TestSignalEndsReq(t *testing.T) {
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, unconfirmed exit.Code) {
		r := startResponder(t)
		waiting := r.Mqtk("req", "ask", "ping").Start()
		r.next()
		waiting.Signal(s)
		waiting.Exits(unconfirmed)

		querying := r.Mqtk("req", "ask", "ping", "-d", "--jq", "until(false; .)").Start()
		r.answerer.Send(r.next().answer("pong"))
		querying.Stderr.Await(`<- PUBLISH`)
		querying.Signal(s)
		querying.Exits(unconfirmed).Stdout.Is("")
	})
}

func TestSignalEndsAPause(t *testing.T) {
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, unconfirmed exit.Code) {
		sh, _ := e2e.OnMosquitto(t)
		for _, pace := range []string{"--rate=1/h", "--replay"} {
			pub := sh.Mqtk("pub", "-q", "1", "-t", "a", "--json", "-d", pace).Reading(e2e.Numbered(`{"time":"2026-03-0%dT09:30:00Z","payload":1}`, 1, 2)).Start()
			pub.Stderr.Await(`<- PUBACK`)
			pub.Signal(s)
			pub.Exits(unconfirmed).Stderr.Await(`^mqtk: .*; 0 messages unconfirmed, 1 confirmed`)
		}
	})
}

func TestLateAnswerDoesNotBlockAKeptSession(t *testing.T) {
	t.Parallel()
	r := startResponder(t)
	r.Mqtk("sub", "-c", "-i", "asker", "-q", "1", "-E", "mqtk/response/older").Succeeds()
	ask := func() *e2e.Process { return r.Mqtk("req", "-c", "-i", "asker", "-q", "1", "ask", "x").Start() }
	req := ask()
	first := r.next()
	req.Kill()
	r.Mqtk("pub", "-q", "1", "mqtk/response/older", "late").Succeeds()
	r.Mqtk("pub", "--json", "-q", "1").Reading(first.answer("late")).Succeeds()

	req = ask()
	second := r.next()
	e2e.Equal(t, "the second response topic", second.Properties.ResponseTopic, first.Properties.ResponseTopic)
	r.answerer.Send(second.answer("in time"))
	req.Succeeds().Stdout.Is("in time\n")
}

func TestRefusedRequestHasNoAnswer(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t, mqtttest.ACLFile(t, "topic readwrite re"))
	e2e.OnEach(proxy, packet.PUBACK, func(refusal packet.Packet) []packet.Packet {
		return []packet.Packet{&packet.Publish{Message: packet.Message{Topic: []byte("re"), Payload: []byte("other")}}, refusal}
	})
	sh.Mqtk("req", "-q", "1", "-e", "re", "ask", "x").Fails(exit.Refused, "Not authorized").Stdout.Is("")
}
