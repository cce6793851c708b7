package jsonl

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"mqtk/internal/packet"
)

func sameMessage(a, b *packet.Message) bool {
	return bytes.Equal(a.Topic, b.Topic) && bytes.Equal(a.Payload, b.Payload) && bytes.Equal(a.Props, b.Props) &&
		a.QoS == b.QoS && a.Retain == b.Retain
}

func show(m *packet.Message) string { return (&packet.Publish{Message: *m}).String() }

func withDefaults() *Decoder {
	return &Decoder{Defaults: packet.Message{Topic: []byte("default"), QoS: 2, Retain: true}}
}

func TestDecodeFields(t *testing.T) {
	d := withDefaults() // shared, so that anything left from an earlier line shows
	for _, c := range []struct{ line, want, time string }{
		{
			`{"time":"2026-03-01T09:30:00.123456Z","topic":"plant/line","qos":1,"retain":false,"encoding":"json","payload":{"temp":21.5}}`,
			`qos=1 topic="plant/line" payload="{\"temp\":21.5}"`, "2026-03-01T09:30:00.123456Z",
		},
		{
			`{"payload":"","properties":{"topic_alias":3,"subscription_identifiers":[1,2],"correlation_data":"AP8=",` +
				` "user_properties" : [ ["a\n","1"] , ["a\n",""] ],"message_expiry_interval":4294967295,` +
				`"content_type":"","response_topic":"r","payload_format_indicator":0}}`,
			`qos=2 retain topic="default" payload="" topic_alias=3 correlation_data="\x00\xff" user_property="a\n":"1" ` +
				`user_property="a\n":"" message_expiry_interval=4294967295 content_type="" response_topic="r" payload_format_indicator=0`, "",
		},
		{`{"payload":"a"}`, `qos=2 retain topic="default" payload="a"`, ""},
		{`{"payload":"a","properties":{"user_properties":[]}}`, `qos=2 retain topic="default" payload="a"`, ""},
		{
			"\t{ \"payload\" : \"a\" ,\r\n \"retain\":0, \"qos\" : 0, \"t\\u006fpic\":\"a\\/é\", \"time\":\"2026-03-01T10:30:00+01:00\" } ",
			`qos=0 topic="a/é" payload="a"`, "2026-03-01T09:30:00Z",
		},
		{
			`{"tst":"2026-03-01T09:30:00.000000Z+0000","topic":"m","qos":1,"retain":1,"payloadlen":2,"mid":4,"payload":"hi"}`,
			`qos=1 retain topic="m" payload="hi"`, "",
		},
	} {
		d.Unknown = func(key string) { t.Errorf("%s: %q is called unknown", c.line, key) }
		got, err := d.Decode([]byte(c.line))
		if err != nil {
			t.Fatalf("%s: %v", c.line, err)
		}
		at, _ := time.Parse(time.RFC3339, c.time)
		if !strings.HasSuffix(show(&got.Message), " "+c.want) || !got.Time.Equal(at) {
			t.Errorf("%s:\n got %s at %v\nwant %s at %v", c.line, show(&got.Message), got.Time, c.want, at)
		}
	}
}

func TestDecodePayload(t *testing.T) {
	for fields, want := range map[string]string{
		`"payload":"a\"\\\/\b\f\n\r\t\u0000\u00e9\uD83D\ude00z"`: "a\"\\/\b\f\n\r\t\x00é😀z",
		`"payload":null`: "",
		`"payload":1.50`: "1.50",
		`"payload": { "b":[1, "\ud800"], "b":2 }`: `{"b":[1,"\ud800"],"b":2}`,
		`"payload":` + arrays(5000, ""):           arrays(5000, ""),
		`"payload":null,"encoding":"json"`:        "null",
		`"payload":"a\n","encoding":"json"`:       `"a\n"`,
		`"encoding":"text","payload":"null"`:      "null",
		`"payload":"\/w==","encoding":"base64"`:   "\xFF",
		`"encoding":"base64","payload":""`:        "",
	} {
		line := []byte("{" + fields + "}")
		got, err := withDefaults().Decode(line)
		if string(line) != "{"+fields+"}" {
			t.Errorf("%.80s: the line was changed", fields)
		}
		clear(line)
		if err != nil || string(got.Payload) != want {
			t.Errorf("%.80s: got %+v, %v; want %q", fields, got, err, want)
		}
	}
}

func TestDecodeErrors(t *testing.T) {
	long := strings.Repeat("A", 65536)
	const pairs = "bad properties: user_properties: it must be a list of [key, value] pairs of strings"
	for _, c := range []struct{ line, want string }{
		{``, "expected a JSON object"},
		{`["a"]`, "expected a JSON object"},
		{`{`, "the line ends early: expected a key in double quotes"},
		{`{"payload":"a`, "the line ends early: expected a closing quote"},
		{`{"payload":1`, "the line ends early: expected a comma or }"},
		{`{payload:1}`, "column 2: expected a key in double quotes"},
		{`{"payload":1,}`, "column 14: expected a key in double quotes"},
		{`{"é" 1}`, "column 6: expected a colon"},
		{`{"payload":tru}`, "column 12: expected a value"},
		{`{"payload":1.}`, "column 14: expected a digit"},
		{`{"payload":[1}`, "column 14: expected a comma or ]"},
		{`{"payload":1}{}`, "column 14: expected the end of the line"},
		{`{"payload":"\x"}`, "column 13: a string has a bad escape"},
		{"{\"payload\":\"\x1b\"}", "column 13: a string has a control character that is not escaped"},
		{"{\"payload\":\"\xFF\"}", "column 13: a string is not valid UTF-8"},
		{`{"payload":` + strings.Repeat("[", 1e6), "column 20010: the value is nested too deeply"},
		{`{"topic":"a"}`, "payload is missing"},
		{`{"payload":1}`, "topic is missing"},
		{`{"payload":1,"topic":""}`, "bad topic: it is empty"},
		{`{"payload":1,"topic":"a/#"}`, "bad topic: it contains a wildcard"},
		{`{"payload":1,"topic":"\u0000"}`, "bad topic: it contains a NUL character"},
		{`{"topic":null}`, "bad topic: it must be a string"},
		{`{"qos":3}`, "bad qos: it must be 0, 1 or 2"},
		{`{"qos":-1}`, "bad qos: it must be 0, 1 or 2"},
		{`{"qos":"3"}`, "bad qos: it must be 0, 1 or 2"},
		{`{"qos":1.5}`, "bad qos: it must be 0, 1 or 2"},
		{`{"retain":"true"}`, "bad retain: it must be true or false"},
		{`{"time":1772357400}`, `bad time: it must be like "2026-03-01T09:30:00Z"`},
		{`{"time":"2026-02-30T09:30:00Z"}`, `bad time: it must be like "2026-03-01T09:30:00Z"`},
		{`{"encoding":"auto"}`, `bad encoding: it must be "json", "text" or "base64"`},
		{`{"encoding":1}`, `bad encoding: it must be "json", "text" or "base64"`},
		{`{"topic":"a","encoding":"text","payload":null}`, "bad payload: it must be a string when encoding is text"},
		{`{"topic":"a","encoding":"base64","payload":1}`, "bad payload: it must be a string when encoding is base64"},
		{`{"topic":"a","encoding":"base64","payload":"a"}`, "bad payload: it is not valid base64"},
		{`{"topic":"a","payload":"\ud800x"}`, "bad payload: it has an escape for half of a surrogate pair"},
		{`{"payload":1,"p\u0061yload":1}`, "bad payload: it is given twice"},
		{`{"\u001b":1,"\u001b":1}`, `bad key "\x1b": it is given twice`},
		{`{"\udc00":1}`, "bad key: it has an escape for half of a surrogate pair"},
		{`{"properties":[]}`, "bad properties: expected a JSON object"},
		{`{"properties":{"colour\n":1}}`, `bad properties: "colour\n" is unknown`},
		{`{"properties":{"` + long + `":1}}`, `bad properties: "` + long[:40] + `"... is unknown`},
		{`{"properties":{"receive_maximum":1}}`, "bad properties: receive_maximum cannot be published"},
		{`{"properties":{"subscription_identifier":1}}`, "bad properties: subscription_identifier cannot be published"},
		{`{"properties":{"user_property":1}}`, "bad properties: user_property must be given in the list user_properties"},
		{`{"properties":{"user_properties":[],"user_properties":[]}}`, "bad properties: user_properties: it is given twice"},
		{`{"properties":{"payload_format_indicator":256}}`, "bad properties: payload_format_indicator: it must be a whole number from 0 to 1"},
		{`{"properties":{"topic_alias":0}}`, "bad properties: topic_alias: it must be a whole number from 1 to 65535"},
		{`{"properties":{"message_expiry_interval":4294967296}}`, "bad properties: message_expiry_interval: it must be a whole number from 0 to 4294967295"},
		{`{"properties":{"content_type":1}}`, "bad properties: content_type: it must be a string"},
		{`{"properties":{"content_type":"` + long + `"}}`, "bad properties: content_type: it is 65536 bytes long, and MQTT allows 65535"},
		{`{"properties":{"correlation_data":"` + long + long + `"}}`, "bad properties: correlation_data: it is 98304 bytes long, and MQTT allows 65535"},
		{`{"properties":{"correlation_data":"id-1"}}`, "bad properties: correlation_data: it is not valid base64"},
		{`{"properties":{"response_topic":"a/+"}}`, "bad properties: response_topic contains a wildcard"},
		{`{"properties":{"user_properties":[["\u0000",""]]}}`, "bad properties: user_properties: it contains a NUL character"},
		{`{"properties":{"user_properties":[["","\u0000"]]}}`, "bad properties: user_properties: it contains a NUL character"},
		{`{"properties":{"user_properties":{"a":"b"}}}`, pairs},
		{`{"properties":{"user_properties":["a","b"]}}`, pairs},
		{`{"properties":{"user_properties":[["a"]]}}`, pairs},
		{`{"properties":{"user_properties":[["a",1]]}}`, pairs},
		{`{"properties":{"user_properties":[["a","b","c"]]}}`, pairs},
		{`{"properties":{"user_properties":[["a","b"],1]}}`, pairs},
	} {
		_, err := new(Decoder).Decode([]byte(c.line))
		if _, blamesPeer := errors.AsType[*packet.Error](err); err == nil || err.Error() != c.want || blamesPeer {
			t.Errorf("%.80s:\n got %v\nwant %s", c.line, err, c.want)
		}
	}
}

func TestUnknownKeysAreReportedInBoundedMemory(t *testing.T) {
	var got, want []string
	d := withDefaults()
	d.Unknown = func(key string) { got = append(got, key) }
	for i := range 3 * keptKeys {
		want = append(want, "retained", fmt.Sprint(i))
		if _, err := d.Decode(fmt.Appendf(nil, `{"retained":{"inner":1},"payload":1,"%d":0}`, i)); err != nil {
			t.Fatal(err)
		}
	}
	if !slices.Equal(got, want) || len(d.unknownKeys) > keptKeys+2 {
		t.Errorf("%d keys kept, and got %q", len(d.unknownKeys), got)
	}
}

func TestDecoderLetsGoOfALongLine(t *testing.T) {
	d := withDefaults()
	for _, size := range []int{4 * keptBuffer, 1} {
		if got, err := d.Decode([]byte(`{"payload":"` + strings.Repeat("x", size) + `"}`)); err != nil || len(got.Payload) != size {
			t.Fatalf("%d bytes: %v", size, err)
		}
	}
	if cap(d.buf) > keptBuffer {
		t.Errorf("it keeps %d bytes", cap(d.buf))
	}
}

func randomMessage(random *rand.Rand, payload string) *packet.Message {
	text := func() string { return pick(random, []string{"", "a/b", `"\`, "\x1b\n\u0085", "é😀\uFEFF\uFFFD"}) }
	m := &packet.Message{Topic: []byte("t" + text()), Payload: []byte(payload), QoS: byte(random.IntN(3)), Retain: random.IntN(2) == 0}
	groups := [][]packet.Property{
		{{ID: packet.PayloadFormat, Number: random.Uint32N(2)}},
		{{ID: packet.MessageExpiry, Number: random.Uint32()}},
		{{ID: packet.ContentType, Value: []byte(text())}},
		{{ID: packet.ResponseTopic, Value: []byte("r" + text())}},
		{{ID: packet.CorrelationData, Value: []byte(pick(random, oddPieces))}},
		{pair(text(), text()), pair(text(), text())},
	}
	for _, i := range random.Perm(len(groups))[:random.IntN(len(groups)+1)] {
		for _, p := range groups[i] {
			m.Props = m.Props.With(p)
		}
	}
	return m
}

func TestRoundTrip(t *testing.T) {
	for _, forced := range []Encoding{Auto, Text, Base64} {
		random := rand.New(rand.NewPCG(5, 6))
		e := Encoder{Payload: forced}
		d := withDefaults()
		for _, payload := range corpus(3000) {
			m, at := randomMessage(random, payload), time.UnixMicro(random.Int64N(1<<52))
			line := e.Append(nil, at, m)
			var compact bytes.Buffer
			if forced == Auto && bytes.Contains(line, []byte(`,"encoding":"json",`)) && json.Compact(&compact, m.Payload) == nil {
				m.Payload = compact.Bytes()
			}
			got, err := d.Decode(line)
			if err != nil || !sameMessage(&got.Message, m) || !got.Time.Equal(at) {
				t.Fatalf("%s\ncame back as %+v, %v", line, got, err)
			}
		}
	}
}

func TestDecodeDoesNotAllocate(t *testing.T) {
	lines := map[string][]byte{"unknown keys": []byte(`{"mid":1,"site":"north","payload":1}`)}
	for name, m := range sampleMessages() {
		lines[name] = new(Encoder).Append(nil, morning, m)
	}
	for name, line := range lines {
		d := withDefaults()
		d.Unknown = func(string) {}
		allocations := testing.AllocsPerRun(100, func() {
			if _, err := d.Decode(line); err != nil {
				t.Fatal(err)
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", name, allocations)
		}
	}
}

// FuzzDecode wants either an error that is fit to print, or what encoding/json
// reads too, as a message that can be published.
func FuzzDecode(f *testing.F) {
	for _, m := range sampleMessages() {
		f.Add(new(Encoder).Append(nil, morning, m))
	}
	f.Add([]byte(`{ "x" : 1, "payload" : "\ud83d\ude00", "properties" : { "topic_alias" : 1 } }`))
	f.Fuzz(func(t *testing.T, line []byte) {
		got, err := withDefaults().Decode(line)
		if err != nil {
			if !utf8.ValidString(err.Error()) || strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Fatalf("the error is %q", err)
			}
			return
		}
		var fields map[string]json.RawMessage
		if err := json.Unmarshal(line, &fields); err != nil && len(line) < maxStack/jqObjectCost {
			t.Fatalf("accepted, but: %v", err)
		}
		for key, value := range map[string][]byte{"topic": got.Topic, "payload": got.Payload} {
			var want string
			if json.Unmarshal(fields[key], &want) == nil && fields["encoding"] == nil && want != string(value) {
				t.Fatalf("%s is %q, want %q", key, value, want)
			}
		}
		wire := packet.Decoder{Version: packet.V5}
		p, _, err := wire.Decode(got.AppendPublish(nil, 1, false, packet.V5))
		if err != nil || !sameMessage(&p.(*packet.Publish).Message, &got.Message) {
			t.Fatalf("%s is published as %v, %v", show(&got.Message), p, err)
		}
	})
}

func BenchmarkDecode(b *testing.B) {
	for name, m := range sampleMessages() {
		b.Run(name, func(b *testing.B) {
			var d Decoder
			line := new(Encoder).Append(nil, morning, m)
			for b.Loop() {
				if _, err := d.Decode(line); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
