package template

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"
	"unicode"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

func arrival() time.Time {
	return time.Date(2026, 3, 1, 9, 5, 7, 12_345_678, time.FixedZone("CET", 3600))
}

func bare(payload string) *packet.Publish {
	return &packet.Publish{Message: packet.Message{Topic: []byte("a/b"), Payload: []byte(payload)}}
}

func pair(key, value string) packet.Property {
	return packet.Property{ID: packet.UserProperty, Key: []byte(key), Value: []byte(value)}
}

func rich(payload string) *packet.Publish {
	m := bare(payload)
	m.ID = 42
	m.QoS = 1
	m.Retain = true
	m.Props = m.Props.WithNumber(packet.PayloadFormat, 1).With(pair("k", "1")).WithNumber(packet.MessageExpiry, 60).
		WithNumber(packet.SubscriptionID, 7).WithNumber(packet.SubscriptionID, 8).WithNumber(packet.TopicAlias, 3).
		WithText(packet.ContentType, "text/plain").WithText(packet.ResponseTopic, "re").
		WithText(packet.CorrelationData, "c\x00d").With(pair("k", "2"))
	return m
}

func single(f float32) *packet.Publish {
	return bare(string(binary.NativeEndian.AppendUint32(nil, math.Float32bits(f))))
}

func double(f float64) *packet.Publish {
	return bare(string(binary.NativeEndian.AppendUint64(nil, math.Float64bits(f))))
}

// render prints behind earlier output, which must stay as it is.
func render(t *testing.T, format string, o Options, at time.Time, m *packet.Publish) (line, warnings string) {
	t.Helper()
	template, err := Parse(format)
	if err != nil {
		t.Fatal(err)
	}
	o.Warn = func(topic string, err error) { warnings += topic + ": " + err.Error() }
	line, kept := strings.CutPrefix(string(template.Format(o)([]byte("earlier"), at, m)), "earlier")
	if !kept {
		t.Fatalf("%q damaged the output before it: %q", format, line)
	}
	return line, warnings
}

const opening = `{"tst":"2026-03-01T09:05:07.012345+0100","topic":"a/b","qos":0,"retain":false,"payloadlen":`

func TestFields(t *testing.T) {
	for _, c := range []struct {
		format string
		m      *packet.Publish
		want   string
	}{
		{"plain é", bare(""), "plain é"},
		{`%% %5% @@ \\\0\a\e\n\r\t\v`, bare(""), "% % @ \\\x00\a\x1b\n\r\t\v"},
		{"%t|%5t|%-5t|%05t|%2t|%.2t|%4.1t|%.0t|%.t", bare(""), "a/b|  a/b|a/b  |  a/b|a/b|a/|   a||"},
		{"%I|%.10I|%-26I|%U|%30U", bare(""), "2026-03-01T09:05:07+0100|2026-03-01|2026-03-01T09:05:07+0100  |1772352307.012345678|1772352307.012345678"},
		{"%p|%7p|%-7p|%07p|%3p|%.2p", bare("hello"), "hello|  hello|hello  |00hello|hel|hello"},
		{"%p", bare("\x00\xff\x1b\n"), "\x00\xff\x1b\n"},
		{"%l|%3l|%-3l|%03l|%-03l|%0-3l|%m|%q|%r|%3q|%3r", bare("hello"), "5|  5|5  |005|5  |5  |0|0|0|0|0"},
		{"%m|%04m|%q|%r", rich(""), "42|0042|1|1"},
		{"%x|%X|%8x|%-8x|%08x|%2x", bare("\x0a\xff\x10"), "0aff10|0AFF10|  0aff10|0aff10  |000aff10|0aff"},
		{"%.2x|%.2:X|%.4-x|%.3.x|%.1 x|%8.2x|%:x", bare("\x0a\xff\x10"), "0a ff 10|0A:FF:10|0aff-10|0af.f10|0 a f f 1 0|  0a ff 10|0aff10"},
		{"%p|%2p|%x|%.2x", bare(""), "|  ||"},
		{"%A|%E|%F|%S|%4A|%-4E|%04F", rich(""), "3|60|1|7|   3|60  |0001"},
		{"%C|%12C|%.4C|%R|%-4R|%D|%9D|%P", rich(""), "text/plain|  text/plain|text|re|re  |c\x00d|c\x00d|k:1 k:2"},
		{"%A|%2E|%02F|%-2S|%2C|%2R|%2D|%2P", bare(""), "|  |00|  |  |||"},
		{"%f|%.1f|%.0f|%8.2f|%-8.2f|%08.2f", single(-21.25), "-21.250000|-21.2|-21|  -21.25|-21.25  |-0021.25"},
		{"%d|%.17d|%06.1d", double(0.1), "0.100000|0.10000000000000001|0000.1"},
		{"%d|%06d", double(math.Inf(-1)), "-inf|  -inf"},
		{"%-5d|", double(math.NaN()), "nan  |"},
		{"%j", bare(""), opening + `0,"payload":null}`},
		{"%J", bare(""), opening + `0,"payload":null}`},
		{"%j", bare("\"a\"\x00\n"), opening + `5,"payload":"\"a\"\u0000\n"}`},
		{"%J", bare(" {\"n\": 12345678901234567890123,\n\"a\": 1.10} "), opening + `43,"payload":{"n":12345678901234567890123,"a":1.10}}`},
		{"%j", rich("x"), `{"tst":"2026-03-01T09:05:07.012345+0100","topic":"a/b","qos":1,"retain":true,"payloadlen":1,"mid":42,"properties":{` +
			`"payload-format-indicator":1,"user-properties":[{"k":"1"},{"k":"2"}],"message-expiry-interval":60,"subscription-identifier":7,` +
			`"topic-alias":3,"content-type":"text/plain","response-topic":"re","correlation-data":"c\u0000d"},"payload":"x"}`},
	} {
		if got, warnings := render(t, c.format, Options{}, arrival(), c.m); got != c.want+"\n" || warnings != "" {
			t.Errorf("%s\n got %q\nwant %q and a newline\n%s", c.format, got, c.want, warnings)
		}
	}
}

func TestClock(t *testing.T) {
	const numbers = "@C @g @G @V @U @W @u @w @j @e @k @l @I @p"
	for _, c := range []struct {
		at           time.Time
		format, want string
	}{
		{arrival(), "@a @A @b @h @B|@c|@D @x @F", "Sun Sunday Mar Mar March|Sun Mar  1 09:05:07 2026|03/01/26 03/01/26 2026-03-01"},
		{arrival(), "@y @Y @m @d @H @M @S @N @P|@r|@R @T @X", "26 2026 03 01 09 05 07 012345678 am|09:05:07 AM|09:05 09:05:07 09:05:07"},
		{arrival(), "@s @z @Z@n@t@%", "1772352307 +0100 CET\n\t%"},
		{arrival(), numbers, "20 26 2026 09 09 08 7 0 060  1  9  9 09 AM"},
		{time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC), numbers, "20 26 2026 53 00 00 5 5 001  1  0 12 12 AM"},
		{time.Date(2024, 12, 30, 12, 0, 0, 0, time.UTC), numbers, "20 25 2025 01 52 53 1 1 365 30 12 12 12 PM"},
	} {
		if got, _ := render(t, c.format, Options{NoNewline: true}, c.at, bare("")); got != c.want {
			t.Errorf("%s at %v\n got %q\nwant %q", c.format, c.at, got, c.want)
		}
	}
}

func TestPretty(t *testing.T) {
	got, _ := render(t, "%J", Options{Pretty: true}, arrival(), bare(`{"a":[1,{"b":"\\\",:{["},[]],"c":{}}`))
	const want = `{
	"tst":	"2026-03-01T09:05:07.012345+0100",
	"topic":	"a/b",
	"qos":	0,
	"retain":	false,
	"payloadlen":	36,
	"payload":	{
		"a":	[1, {
				"b":	"\\\",:{["
			}, []],
		"c":	{
		}
	}
}
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestPayloadsThatDoNotFit(t *testing.T) {
	for _, c := range []struct{ format, payload, want, warning string }{
		{"[%J]", `{"a": nope}`, "[]", "a/b: %J prints nothing, as the payload is not JSON: column 7: expected a value"},
		{"[%J]", "1 2", "[]", "not JSON"},
		{"[%J]", strings.Repeat("[", 300) + strings.Repeat("]", 300), "[]", "nested too deeply"},
		{"[%9f]", "21.55", "[]", "a/b: %f needs a payload of 4 bytes, not 5"},
		{"[%d]", "", "[]", "a/b: %d needs a payload of 8 bytes, not 0"},
		{"%j", "\xff", opening + `1,"payload":"\ufffd"}`, "not UTF-8"},
	} {
		got, warnings := render(t, c.format, Options{NoNewline: true}, arrival(), bare(c.payload))
		if got != c.want || !strings.Contains(warnings, c.warning) {
			t.Errorf("%s of %q: got %q and warning %q, want %q and %q", c.format, c.payload, got, warnings, c.want, c.warning)
		}
	}
}

func TestATerminalObeysOnlyTheFormat(t *testing.T) {
	terminal := Options{Out: output.Stream{Terminal: true}, NoNewline: true}
	m := bare("\x1b[2J\n")
	m.Topic = []byte("a\u202e")
	m.Props = m.Props.WithText(packet.ContentType, "\a").WithText(packet.ResponseTopic, "\r").
		WithText(packet.CorrelationData, "\xff").With(pair("\x1b", "\u009b"))
	got, _ := render(t, `\e[31m%t\e[0m %p %10p %C %R %D %P\n`, terminal, arrival(), m)
	if want := "\x1b[31m" + `a\u202e` + "\x1b[0m" + ` \x1b[2J\n  \x1b[2J\n \x07 \r \xff \x1b:\u009b` + "\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	got, _ = render(t, "%J", terminal, arrival(), bare("\"\x7f\u009b\u202e\""))
	if want := opening + `8,"payload":"\u007f\u009b\u202e"}`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBadFormats(t *testing.T) {
	for format, want := range map[string]string{
		"":                           "the format is empty",
		"%t %z":                      "`%z` is not a known sequence; write %% for a plain %",
		"%-5.2é":                     "`%-5.2é` is not a known sequence",
		"%\n":                        `"%\n" is not a known sequence`,
		"%.2::x":                     "`%.2:` is not a known sequence",
		"%p% rh":                     "`% ` is not a known sequence; write %% for a plain %",
		"100%":                       "the format ends inside `%`",
		"%-5.":                       "the format ends inside `%-5.`",
		"a@":                         "the format ends inside `@`; write @@ for a plain @",
		"%t @ %p":                    "`@ ` is not a known sequence",
		"@é":                         "`@é` is not a known sequence",
		`\`:                          "the format ends inside `\\`",
		`\x41`:                       "`\\x` is not a known sequence; write \\\\ for a plain \\",
		"%65536p":                    "`%65536p` is too wide: the limit is 65535",
		"%.99999999999999999999999f": "is too wide",
	} {
		if _, err := Parse(format); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", format, err, want)
		}
	}
}

func TestNoAllocationForEachMessage(t *testing.T) {
	template, err := Parse("%I %U @Y-@m-@d @k %-20t %5p %.2x %05l %q %r %E %C %D %P %j %J %d")
	if err != nil {
		t.Fatal(err)
	}
	for _, pretty := range []bool{false, true} {
		format := template.Format(Options{Pretty: pretty})
		at := arrival()
		m := rich(`{"a": 1}`)
		buf := make([]byte, 0, 4096)
		if n := testing.AllocsPerRun(10, func() { format(buf, at, m) }); n != 0 {
			t.Errorf("pretty %v: %v allocations", pretty, n)
		}
	}
}

func FuzzTemplate(f *testing.F) {
	f.Add("%-8.3t %08.2:x %J @c", `{"a":[{},"\\"]}`)
	f.Add("%p%D%P%9.3f", "\x1b\x7f\xc2\x9b")
	f.Add("%", "\"\x7f\"")
	f.Fuzz(func(t *testing.T, format, payload string) {
		m := rich(payload)
		terminal := output.Stream{Terminal: true}
		for _, whole := range []string{"%j", "%J"} {
			plain, _ := render(t, whole, Options{Out: terminal, NoNewline: true}, arrival(), m)
			pretty, _ := render(t, whole, Options{Out: terminal, NoNewline: true, Pretty: true}, arrival(), m)
			if whole == "%J" && pretty == "" && plain == "" {
				continue
			}
			var compact bytes.Buffer
			if err := json.Compact(&compact, []byte(pretty)); err != nil || compact.String() != plain {
				t.Errorf("%q is not the JSON of %q: %v", pretty, plain, err)
			}
		}
		if _, err := Parse(format); err != nil {
			if strings.Contains(err.Error(), "\n") {
				t.Errorf("the error is not one line: %q", err)
			}
			return
		}
		line, _ := render(t, format, Options{Out: terminal, NoNewline: true}, arrival(), m)
		ownControls := strings.ContainsFunc(format, func(r rune) bool { return r == '\\' || r == '@' || r < ' ' || r > '~' })
		if !ownControls && strings.ContainsFunc(line, unicode.IsControl) {
			t.Errorf("a control character reaches the terminal: %q", line)
		}
	})
}
