package trace

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/dissect"
	"mqtk/internal/dissect/dissecttest"
	"mqtk/internal/mqtttest"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

func publish(topic, payload string) *packet.Publish {
	return &packet.Publish{ID: 7, Message: packet.Message{Topic: []byte(topic), Payload: []byte(payload), QoS: 1}}
}

func (s *scene) shows(got []byte, want ...string) {
	s.T.Helper()
	for _, part := range want {
		if !bytes.Contains(got, []byte(part)) {
			s.T.Errorf("no %#q in\n%s", part, got)
		}
	}
}

func TestJSONHasTheFieldsOfEachPacket(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	method := packet.Properties{}.WithText(packet.AuthMethod, "m").WithText(packet.AuthData, "secret")
	aliased := publish("a", `{"t": 1}`)
	aliased.Props = packet.Properties{}.WithNumber(packet.TopicAlias, 3).WithText(packet.ContentType, "c")
	s.Open().Sends(&packet.Connect{Version: packet.V5, ClientID: "a", KeepAlive: 9, Props: method, Will: &publish("w", "\xff").Message,
		HasUsername: true, Username: "u", HasPassword: true, Password: []byte("secret")}).
		Gets(&packet.Auth{Reason: packet.ContinueAuth, Props: method}, dissecttest.Present).Subscribes().
		Sends(aliased).Gets(&packet.Ack{Kind: packet.PUBACK, ID: 7, Reason: packet.NotAuthorized}).
		Sends(&packet.Unsubscribe{ID: 2, Filters: []string{"a", "b"}}, &packet.Pingreq{}).Leaves()

	const up, down = `"client_id":"a","direction":"to_broker","type":`, `"client_id":"a","direction":"to_client","type":`
	const masked = `"authentication_data":"***","properties":{"authentication_method":"m"}`
	want := []string{
		`"type":"open","peer":"127.0.0.1:50000"`,
		up + `"CONNECT","bytes":47,"protocol":"5","clean":false,"keepalive_s":9,"username":"u","password":"***",` + masked +
			`,"will":{"topic":"w","qos":1,"retain":false,"encoding":"base64","payload":"/w=="}`,
		down + `"AUTH","bytes":17,"code":24,"reason":"Continue authentication",` + masked,
		down + `"CONNACK","bytes":5,"flags":1,"session_present":true,"code":0,"reason":"Success"`,
		up + `"SUBSCRIBE","bytes":11,"packet_id":1,"subscriptions":[{"filter":"a/#","qos":1,"no_local":false,"retain_as_published":false,"retain_handling":0}]`,
		down + `"SUBACK","bytes":6,"packet_id":1,"results":[{"code":1,"reason":"Granted QoS 1"}]`,
		up + `"PUBLISH","bytes":23,"packet_id":7,"dup":false,"topic_alias":3,"topic":"a","qos":1,"retain":false,"properties":{"content_type":"c"},"encoding":"json","payload":{"t":1}`,
		down + `"PUBACK","bytes":5,"packet_id":7,"code":135,"reason":"Not authorized"`,
		up + `"UNSUBSCRIBE","bytes":11,"packet_id":2,"filters":["a","b"]`,
		up + `"PINGREQ","bytes":2`,
		up + `"DISCONNECT","bytes":2,"code":0,"reason":"Normal disconnection"`,
		`"client_id":"a","type":"close","by":"client","disconnect":"client"`,
	}
	line := regexp.MustCompile(`(?m)^{"time":"2026-03-01T09:30:00\.\d{6}Z","connection":1,(.*)}$`)
	if got := line.ReplaceAllString(string(s.json), "$1"); got != strings.Join(want, "\n")+"\n" {
		t.Errorf("got\n%swant\n%s", got, strings.Join(want, "\n"))
	}
}

// A wrong flag or length makes the decoder take the password for some other field, which its error may quote.
func TestMalformedConnectKeepsItsPassword(t *testing.T) {
	t.Parallel()
	const password = "s3cr#t"
	for _, v := range []packet.Version{packet.V311, packet.V5} {
		whole := mqtttest.Encode(v, &packet.Connect{Version: v, ClientID: "a", HasUsername: true, Username: "u", HasPassword: true, Password: []byte(password)})
		field := append([]byte{0, byte(len(password))}, password...)
		asName := append([]byte{0x10, byte(len(field) + 1)}, append(field, 4)...)
		asWillTopic := append([]byte("\x10\x17\x00\x04MQTT\x04\x06\x00\x00\x00\x01a"), append(field, 0, 0)...)
		damaged := [][]byte{asName, asWillTopic}
		for i := range len(whole) - len(password) {
			for bit := range 8 {
				damaged = append(damaged, slices.Clone(whole))
				damaged[len(damaged)-1][i] ^= 1 << bit
			}
		}
		for _, data := range damaged {
			s := newScene(t, v)
			s.Open().Bytes(dissect.Client, data).ClosedBy(dissect.Client)
			if all := string(s.text) + string(s.json); strings.Contains(all, password) || strings.Contains(all, base64.StdEncoding.EncodeToString([]byte(password))) {
				t.Errorf("%q shows the password:\n%s", data, all)
			}
		}
	}
}

func TestPacketsAreShownHoweverTheyAreSplit(t *testing.T) {
	t.Parallel()
	data := mqtttest.Encode(packet.V5, &packet.Connect{Version: packet.V5, ClientID: strings.Repeat("a", 200)},
		publish("small", "x"), publish("above", strings.Repeat("x", 200)), publish("large", strings.Repeat("x", 12288)), &packet.Pingreq{})
	for _, size := range []int{1, 2, 3, 100, 4096, len(data)} {
		s := newScene(t, packet.V5)
		s.MaxPublish = 100
		a := s.Open()
		for piece := range slices.Chunk(data, size) {
			a.Bytes(dissect.Client, piece)
		}
		s.Found()
		s.shows(s.text, "-> CONNECT version=5", `topic="small" payload="x"`, `topic="above" payload=(200 bytes, not shown)`,
			`PUBLISH id=7 qos=1 topic="large" payload=(12288 bytes, not shown)`, "-> PINGREQ\n")
		s.shows(s.json, `"bytes":12301,"oversized":true,"packet_id":7,"dup":false,"payload_bytes":12288,"topic":"large","qos":1,"retain":false}`)
		if lines := bytes.Count(s.text, []byte("\n")); lines != 6 {
			t.Errorf("in pieces of %d there are %d lines, want 6", size, lines)
		}
	}
}

func TestOversizedConnectStillGivesItsVersion(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	connect := &packet.Connect{Version: packet.V5}
	for range 20 {
		connect.Props = connect.Props.With(packet.Property{ID: packet.UserProperty, Value: bytes.Repeat([]byte("v"), packet.MaxField)})
	}
	s.Open().Sends(connect).Gets(dissecttest.Absent).Sends(publish("a", "x"))
	s.Found()
	s.shows(s.text, "-> CONNECT of 1310819 bytes, not decoded", `topic="a" payload="x"`)
}

func TestRefusalOfAnUnreadableConnectIsShown(t *testing.T) {
	t.Parallel()
	for _, v := range []packet.Version{packet.V311, packet.V5} {
		s := newScene(t, v)
		s.Open().Bytes(dissect.Client, []byte("GET / HTTP/1.1\r\n")).Gets(&packet.Connack{Code: packet.ProtocolError}).ClosedBy(dissect.Broker)
		s.Found("packet.malformed MQTT-4.8.0-1")
		s.shows(s.text, "not a CONNECT", "plain MQTT", "<- CONNACK Protocol error", "closed by the broker\n")
	}
}

func TestClosesSayWhoAndHow(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	s.Clean("a").Gets(dissecttest.Absent).Leaves()
	s.Clean("a").Gets(dissecttest.Absent, &packet.Disconnect{}).ClosedBy(dissect.Client)
	s.Clean("a").Gets(dissecttest.Absent).Bytes(dissect.Client, []byte{0x30, 9}).ClosedBy(dissect.Client)
	silent := s.Pinger(4).Gets(dissecttest.Absent)
	s.Wait(6 * time.Second)
	silent.ClosedBy(dissect.Broker)
	s.shows(s.text,
		"#1  a          -- closed by the client, after its DISCONNECT\n",
		"#2  a          -- closed by the client, after the broker's DISCONNECT\n",
		"#3  a          -- closed by the client in the middle of a packet, with no DISCONNECT\n",
		"#4  a          -- closed by the broker, with no DISCONNECT; the client was silent for 6.0s\n")
	s.shows(s.json, `"disconnect":"broker"}`, `"disconnect":"none","mid_packet":true}`, `"by":"broker","disconnect":"none","client_silent_ms":6000}`)
}

func TestTerminalGetsEightyColumnsOfHarmlessText(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	id := "a-long-client-id\u202e\x1b[2J"
	s.printTo(output.Stream{Terminal: true, Colour: true})
	s.Resume(id).Gets(dissecttest.Absent).Sends(publish(strings.Repeat("level/", 40), "\x1b[2J\x7f\u202e"))
	s.Resume(id).Gets(dissecttest.Absent)
	s.Clean(strings.Repeat("温度", 10)).Gets(dissecttest.Absent).Sends(publish(strings.Repeat("温度/", 40), "\"\x7f\""))

	s.shows(s.text, "\x1b[31mthe broker has lost the session")
	plain := regexp.MustCompile(`\x1b\[[\d;]+m`).ReplaceAllString(string(s.text), "")
	for line := range strings.SplitSeq(plain, "\n") {
		if output.Columns(line) > output.Width || output.Escape(line) != line {
			t.Errorf("unfit for a terminal: %q", line)
		}
	}
	for line := range strings.SplitSeq(strings.TrimSpace(string(s.json)), "\n") {
		if !json.Valid([]byte(line)) || output.Escape(line) != line {
			t.Errorf("unfit for a terminal, or for jq: %q", line)
		}
	}
}

func TestWideClientIDKeepsItsColumn(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	s.printTo(output.Stream{Terminal: true})
	s.Clean("温度").Gets(dissecttest.Absent)
	s.Clean("一号館の温度計").Gets(dissecttest.Absent)
	s.shows(s.text, "#1  温度       <- CONNACK", "#2  …の温度計  <- CONNACK")
}

// cborReading is {"t":21}.
const cborReading = "\xa1\x61t\x15"

func TestDecodeShowsPayloadsAsJSON(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	s.printTo(output.Stream{}, "decode=cbor")
	s.Clean("a").Gets(dissecttest.Absent).Sends(publish("good", cborReading), publish("bad", "hello"), publish("empty", ""))

	s.shows(s.text,
		`-> PUBLISH id=7 qos=1 topic="good" payload={"t":21}`+"\n",
		`topic="bad" payload="hello" decode_error="the payload ends early"`+"\n",
		`topic="empty" payload=""`+"\n")
	s.shows(s.json,
		`"topic":"good","qos":1,"retain":false,"encoding":"json","payload":{"t":21}}`,
		`"encoding":"text","payload":"hello","decode_error":"the payload ends early"}`)
}

func TestJQGivesWhatIsShownOfAPublish(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	s.MaxPublish = 100
	s.printTo(output.Stream{}, `jq=select(.topic != "noise") | .payload.t, .topic`, "raw-output=true")
	s.Clean("a").Gets(dissecttest.Absent).
		Sends(publish("noise", "x"), publish("good", `{"t": 21}`), publish("text", "hello"), publish("large", strings.Repeat("x", 200))).
		Gets(&packet.Ack{Kind: packet.PUBACK, ID: 7})

	s.shows(s.text,
		`-> PUBLISH id=7 qos=1 topic="good" jq=21 good`+"\n",
		`topic="text" payload="hello" jq_error="expected an object but got: string`,
		`topic="large" payload=(200 bytes, not shown)`,
		"<- PUBACK id=7")
	s.shows(s.json,
		`"topic":"good","qos":1,"retain":false,"jq":[21,"good"]}`,
		`"encoding":"text","payload":"hello","jq_error":"expected an object but got: string`)
	if all := string(s.text) + string(s.json); strings.Contains(all, "noise") {
		t.Errorf("a PUBLISH without a result is shown:\n%s", all)
	}
}

func TestRawResultsKeepToOneLine(t *testing.T) {
	t.Parallel()
	s := newScene(t, packet.V5)
	s.printTo(output.Stream{}, "jq=.payload", "raw-output=true")
	s.Clean("a").Gets(dissecttest.Absent).Sends(publish("a", "one\ntwo\x1b"))
	s.shows(s.text, `jq=one\ntwo\x1b`+"\n")
}

func FuzzTrace(f *testing.F) {
	for _, v := range []packet.Version{packet.V311, packet.V5} {
		f.Add(mqtttest.Encode(v, &packet.Connect{Version: v, ClientID: "a"}, dissecttest.Subscribe, publish("a", "[1]"), &packet.Disconnect{}),
			mqtttest.Encode(v, dissecttest.Present, publish("a", strings.Repeat("x", 40)), &packet.Pingresp{}))
	}
	f.Fuzz(func(t *testing.T, up, down []byte) {
		s := newScene(t, 0)
		s.MaxPublish = 32
		for range 2 {
			s.Open().Bytes(dissect.Client, up[:len(up)/2]).Bytes(dissect.Broker, down).Bytes(dissect.Client, up[len(up)/2:]).ClosedBy(dissect.Broker)
		}
		for line := range bytes.Lines(s.json) {
			if !json.Valid(line) {
				t.Errorf("not JSON: %s", line)
			}
		}
	})
}
