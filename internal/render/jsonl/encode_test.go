package jsonl

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode"

	"mqtk/internal/packet"
)

const reading = `{"sensor":"line-7/press-3","temp":21.5,"rpm":1480,"ok":true,"seq":10000000}`

var morning = time.Date(2026, 3, 1, 10, 30, 0, 123456789, time.FixedZone("CET", 3600))

func message(payload string) *packet.Message {
	return &packet.Message{Topic: []byte("plant/line"), QoS: 1, Payload: []byte(payload)}
}

func pair(key, value string) packet.Property {
	return packet.Property{ID: packet.UserProperty, Key: []byte(key), Value: []byte(value)}
}

func everyProperty() packet.Properties {
	return packet.Properties{}.
		WithNumber(packet.PayloadFormat, 1).
		With(pair("unit", "°C")).
		WithNumber(packet.SubscriptionID, 7).
		WithNumber(packet.TopicAlias, 3).
		WithNumber(packet.MessageExpiry, 4294967295).
		WithText(packet.ContentType, `text/"x"`).
		With(pair("unit", "")).
		WithText(packet.ResponseTopic, "reply/1").
		WithText(packet.CorrelationData, "\x00\xFF").
		WithNumber(packet.SubscriptionID, 300)
}

func TestLine(t *testing.T) {
	const opening = `kept {"time":"2026-03-01T09:30:00.123456Z",`
	for want, m := range map[string]*packet.Message{
		`"topic":"plant/line","qos":1,"retain":false,"encoding":"json","payload":{"temp":21.5}}`: message(`{"temp":21.5}`),
		`"topic":"a\"\u001b","qos":2,"retain":true,"encoding":"text","payload":""}`: {
			Topic: []byte("a\"\x1b"), QoS: 2, Retain: true, Props: packet.Properties{}.WithNumber(packet.TopicAlias, 1),
		},
		`"topic":"a","qos":0,"retain":false,"properties":{"payload_format_indicator":1,` +
			`"user_properties":[["unit","°C"],["unit",""]],"subscription_identifiers":[7,300],` +
			`"message_expiry_interval":4294967295,"content_type":"text/\"x\"","response_topic":"reply/1",` +
			`"correlation_data":"AP8="},"encoding":"text","payload":""}`: {Topic: []byte("a"), Props: everyProperty()},
	} {
		if got := new(Encoder).Append([]byte("kept "), morning, m); string(got) != opening+want {
			t.Errorf("\n got %s\nwant %s", got, opening+want)
		}
	}
}

func TestTimeFollowsEachCall(t *testing.T) {
	var e Encoder
	for _, want := range []string{"1970-01-01T00:00:00.000000Z", "2026-03-01T09:30:00.000000Z", "2026-03-01T09:30:00.000001Z"} {
		at, _ := time.Parse(time.RFC3339, want)
		if got := string(e.Append(nil, at, message(""))); !strings.HasPrefix(got, `{"time":"`+want+`","topic"`) {
			t.Errorf("got %s, want the time %s", got, want)
		}
	}
	if got := string(e.Append(nil, time.Time{}, message(""))); !strings.HasPrefix(got, `{"topic"`) {
		t.Errorf("got %s, want no time", got)
	}
}

func TestPayloadEncoding(t *testing.T) {
	for _, c := range []struct {
		forced                  Encoding
		payload, encoding, want string
	}{
		{Auto, " {\r\n\t\"z\" : [ 1.50 , -0, 1E+400 ],\"a b\": { } ,\"z\":[ ]}\n", "json", `{"z":[1.50,-0,1E+400],"a b":{},"z":[]}`},
		{Auto, `"\u00E9\/\ud83d\ude00\u0000é"`, "json", `"\u00E9\/\ud83d\ude00\u0000é"`},
		{Auto, "12345678901234567890123", "json", "12345678901234567890123"},
		{Auto, "null", "json", "null"},
		{Auto, "", "text", `""`},
		{Auto, " ", "text", `" "`},
		{Auto, "007", "text", `"007"`},
		{Auto, "1 2", "text", `"1 2"`},
		{Auto, "NaN", "text", `"NaN"`},
		{Auto, `{ "a": 1, }`, "text", `"{ \"a\": 1, }"`},
		{Auto, "\uFEFF{}", "text", "\"\uFEFF{}\""},
		{Auto, `"\ud800"`, "text", `"\"\\ud800\""`},
		{Auto, `"\udc00"`, "text", `"\"\\udc00\""`},
		{Auto, "1\x00", "text", `"1\u0000"`},
		{Auto, "a\n\x1b\x7f\u009b\u00a0\uFFFD", "text", `"a\n\u001b\u007f\u009b` + "\u00a0\uFFFD\""},
		{Auto, "\"\xFF\"", "base64", `"Iv8i"`},
		{Text, "{ }", "text", `"{ }"`},
		{Text, "\xFF", "base64", `"/w=="`},
		{Base64, "1", "base64", `"MQ=="`},
		{Base64, "", "base64", `""`},
	} {
		e := Encoder{Payload: c.forced}
		_, got, _ := strings.Cut(string(e.Append(nil, morning, message(c.payload))), `"retain":false,`)
		if want := `"encoding":"` + c.encoding + `","payload":` + c.want + "}"; got != want {
			t.Errorf("%q as %v:\n got %s\nwant %s", c.payload, c.forced, got, want)
		}
	}
}

// Strings are searched eight bytes at a time, so each byte is tried in each place.
func TestAppendStringWithEveryByteInEveryPlace(t *testing.T) {
	for b := range 256 {
		for _, odd := range []string{string([]byte{byte(b)}), string(rune(b))} {
			for place := range 18 {
				text := strings.Repeat("~", place) + odd + strings.Repeat(" ", 17-place)
				quoted := AppendString(nil, []byte(text))
				var got string
				err := json.Unmarshal(quoted, &got)
				if err != nil || got != string([]rune(text)) || strings.ContainsFunc(string(quoted), unicode.IsControl) {
					t.Fatalf("%q became %q: %v", text, quoted, err)
				}
			}
		}
	}
}

func sampleMessages() map[string]*packet.Message {
	withProperties := message(reading)
	withProperties.Props = everyProperty()
	return map[string]*packet.Message{
		"json":       message(reading),
		"pretty":     message(strings.NewReplacer(",", ",\n  ", ":", ": ").Replace(reading)),
		"text":       message("press 3 on line 7 runs at 1480 rpm and 21.5 °C,\nand its \"ok\" lamp is lit"),
		"binary":     message(strings.Repeat("\x00\xFF\x10", 25)),
		"properties": withProperties,
	}
}

func TestAppendDoesNotAllocate(t *testing.T) {
	for name, m := range sampleMessages() {
		var e Encoder
		var line []byte
		at := morning
		if n := testing.AllocsPerRun(100, func() { line, at = e.Append(line[:0], at, m), at.Add(time.Second) }); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

func BenchmarkAppend(b *testing.B) {
	for name, m := range sampleMessages() {
		b.Run(name, func(b *testing.B) {
			var e Encoder
			var line []byte
			for b.Loop() {
				line = e.Append(line[:0], morning, m)
			}
		})
	}
}
