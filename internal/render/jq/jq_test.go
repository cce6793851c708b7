package jq

import (
	"bytes"
	"context"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

var arrival = time.Date(2026, 3, 1, 9, 30, 0, 123456000, time.UTC)

const reading = `{"device":"hall-2/press-14","temp":21.5,"bar":6.2,"on":true,"n":1000000000}`

func message(payload string) *packet.Publish {
	return &packet.Publish{Message: packet.Message{Topic: []byte("plant/line"), QoS: 1, Payload: []byte(payload)}}
}

func compile(t testing.TB, expr string) *Expression {
	t.Helper()
	q, err := Compile(expr)
	if err != nil {
		t.Fatalf("%s: %v", expr, err)
	}
	return q
}

type settings struct {
	raw, terminal bool
	encoding      jsonl.Encoding
}

// run gives the payloads to one runner, and returns its output and its warnings.
func (s settings) run(ctx context.Context, e *Expression, payloads ...string) (out string, warnings []string) {
	runner := e.Runner(ctx, Options{Raw: s.raw, Terminal: s.terminal, End: '\n'})
	var dst []byte
	for _, payload := range payloads {
		m := &message(payload).Message
		var err error
		dst, err = runner.Append(dst, arrival, m, s.encoding)
		if err != nil {
			warnings = append(warnings, string(m.Topic)+": "+err.Error())
		}
	}
	return string(dst), warnings
}

func TestAgreesWithJQ(t *testing.T) {
	t.Parallel()
	jq := mqtttest.Tool(t, "jq")
	payloads := []string{
		reading,
		`{ "temp": 30, "z": {"y": [3, {"q": 1, "b": null}], "a": "é\u00e9\ud83d\ude00\/\n\"\u007f"}, "device": "x" }`,
		`{"temp":1,"z":{},"t\u0065mp":2,"a b":[]}`,
		`[1,[2,3]]`, `null`, `7`, "plain\ttext", "\xff\x00", "",
	}
	var lines []byte
	for _, payload := range payloads {
		lines = append(new(jsonl.Encoder).Append(lines, arrival, &message(payload).Message), '\n')
	}
	for _, c := range []struct {
		expr string
		raw  bool
	}{
		{`.`, false}, {`.payload`, false}, {`.payload`, true}, {`.payload.temp`, false}, {`.payload.temp?`, false},
		{`.payload.z.y[1]."q"`, false}, {`.payload["a b"]`, false}, {`.payload | .z | .a`, true}, {`empty`, false},
		{`.payload.z.y[-1]`, false}, {`.topic, .qos, .time`, true}, {`select(.payload.temp > 25)`, false},
		{`{topic, temp: .payload.temp, at: .time}`, false}, {`{z: 1, a: {y: 2, b: 3}}`, false},
		{`.qos as $q | {topic, $q, "a b": .payload}`, false}, {`del(.time)`, false}, {`.payload.temp += 1`, false},
		{`.z = 1 | .b = 2`, false}, {`. + {z: 1, b: 2}`, false}, {`{topic} + (.payload | objects)`, false},
		{`.payload | objects | to_entries`, false}, {`with_entries(select(.key != "qos"))`, false},
		{`keys_unsorted, keys`, false}, {`.payload | tojson, tostring, @json, "<\(.)>"`, true},
		{`[.topic, .payload.temp] | @csv, @tsv`, true}, {`.payload.temp * 1.8 + 32`, false},
		{`.topic | split("/") | {last: .[1], first: .[0]}`, false}, {`1, error("no"), 2`, false},
		{`.payload.missing // "none"`, true}, {`def tojson: 5; tojson`, false},
	} {
		t.Run(c.expr, func(t *testing.T) {
			t.Parallel()
			flags := "-c"
			if c.raw {
				flags = "-cr"
			}
			var want, complaints bytes.Buffer
			command := exec.CommandContext(t.Context(), jq, flags, c.expr)
			command.Stdin = bytes.NewReader(lines)
			command.Stdout = &want
			command.Stderr = &complaints
			const runtimeError = 5
			if err := command.Run(); err != nil && command.ProcessState.ExitCode() != runtimeError {
				t.Fatalf("jq: %v: %s", err, &complaints)
			}
			got, warnings := settings{raw: c.raw}.run(t.Context(), compile(t, c.expr), payloads...)
			if got != want.String() {
				t.Errorf("got\n%s\njq gives\n%s", got, &want)
			}
			if len(warnings) != strings.Count(complaints.String(), "jq: error") {
				t.Errorf("warned %q, jq says\n%s", warnings, &complaints)
			}
		})
	}
}

func TestResults(t *testing.T) {
	t.Parallel()
	const numbers = `[18446744073709551617,1.10,-0,1E+400,0.10000000000000000001]`
	const steering = `"a\u001b[2J\n\u009b\u202eb"`
	for _, c := range []struct {
		settings
		expr, payload, want, warning string
	}{
		{expr: `.payload`, payload: numbers, want: numbers + "\n"},
		{expr: `[.payload[]]`, payload: numbers, want: numbers + "\n"},
		{expr: `.payload[0] + 1, "\(.payload[1])"`, payload: numbers, want: "18446744073709551618\n\"1.10\"\n"},
		{expr: `select(.payload == 9007199254740993) | 1`, payload: `9007199254740992`},
		{expr: `nan, 1 / 4`, want: "null\n0.25\n"},
		{expr: `.payload | {(.[0]): 1, (.[1]): 2}`, payload: `["z","a"]`, want: `{"a":2,"z":1}` + "\n"},
		{settings{terminal: true}, `.payload`, steering, steering + "\n", ""},
		{settings{terminal: true}, `{(.payload): 1}`, steering, "{" + steering + ":1}\n", ""},
		{settings{terminal: true, raw: true}, `.payload`, steering, `a\x1b[2J\n\u009b\u202eb` + "\n", ""},
		{settings{raw: true}, `.payload`, steering, "a\x1b[2J\n\u009b\u202eb\n", ""},
		{settings{encoding: jsonl.Text}, `.payload`, `[1, 2]`, `"[1, 2]"` + "\n", ""},
		{settings{encoding: jsonl.Base64, raw: true}, `.encoding, .payload`, `[1]`, "base64\nWzFd\n", ""},
		{expr: `1, halt, 2`, want: "1\n"},
		{expr: `1, ("bad" | halt_error), 2`, want: "1\n", warning: "halt error: bad"},
		{expr: `.payload.temp`, payload: `on`, warning: `expected an object but got: string ("on")`},
		{expr: `error(.payload)`, payload: "a\nb\x1b", warning: `error: a\nb\x1b`},
		{expr: `reduce range(10001) as $i (0; [.])`, warning: "a result is nested too deeply"},
		{expr: `reduce range(60) as $i ("x" * 9999; [., .])`, warning: "the results were cut off after 16 MiB"},
	} {
		// The second message shows that the first has left nothing behind.
		got, warnings := c.run(t.Context(), compile(t, c.expr), c.payload, c.payload)
		var wantWarnings []string
		if c.warning != "" {
			wantWarnings = slices.Repeat([]string{"plant/line: " + c.warning}, 2)
		}
		if got != c.want+c.want || !slices.Equal(warnings, wantWarnings) {
			t.Errorf("%s: got %.200q and %q, want twice %q and %q", c.expr, got, warnings, c.want, c.warning)
		}
	}
}

func TestBadExpressions(t *testing.T) {
	t.Parallel()
	for expr, want := range map[string]string{
		`.payload |`:       "column 11: the expression ends early",
		`"é" | ) | .a`:     `column 7: unexpected token ")"`,
		".a |\n  .b c":     `line 2, column 6: unexpected token "c"`,
		`.a | "b`:          "column 8: unterminated string literal",
		`selct(.a)`:        "function not defined: selct/1",
		`$limit`:           "variable not defined: $limit",
		` `:                "there is no expression to run; . gives the whole message",
		`def f: 1;`:        "there is no expression to run; . gives the whole message",
		`input`:            "input and inputs are not available: the expression sees one message at a time",
		`[inputs]`:         "input and inputs are not available: the expression sees one message at a time",
		`include "lib"; .`: "import and include are not available: define the functions in the expression",
	} {
		if _, err := Compile(expr); err == nil || err.Error() != want {
			t.Errorf("%q: got %v, want %s", expr, err, want)
		}
	}
}

func TestEnvironmentLeavesOutSettings(t *testing.T) {
	t.Setenv("SITE", "north")
	t.Setenv("MQTK_PASSWORD", "secret")
	got, _ := settings{}.run(t.Context(), compile(t, `[env.SITE, $ENV.SITE, env.MQTK_PASSWORD]`), "")
	if want := `["north","north",null]` + "\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLongErrorIsCut(t *testing.T) {
	t.Parallel()
	_, warnings := settings{}.run(t.Context(), compile(t, `error(.payload)`), strings.Repeat("x", 5000))
	if len(warnings) != 1 || len(warnings[0]) > 2*shownError {
		t.Errorf("got %q", warnings)
	}
}

func TestEndlessOutputIsCutAtALine(t *testing.T) {
	t.Parallel()
	line := strings.Repeat("x", 9999)
	for _, raw := range []bool{false, true} {
		got, warnings := settings{raw: raw}.run(t.Context(), compile(t, `.payload | repeat(.)`), line)
		if rest := strings.NewReplacer(line+"\n", "", `"`+line+"\"\n", "").Replace(got); rest != "" || len(got)>>20 != 16 {
			t.Errorf("got %d bytes, %d of them outside whole lines", len(got), len(rest))
		}
		if want := []string{"plant/line: the results were cut off after 16 MiB"}; !slices.Equal(warnings, want) {
			t.Errorf("got %q, want %q", warnings, want)
		}
	}
}

func TestEndlessQueryEndsWithItsContext(t *testing.T) {
	t.Parallel()
	for _, expr := range []string{`1, until(false; .)`, `repeat(.) | empty`, `def f: f; try f catch 1`} {
		q := compile(t, expr)
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
		if got, warnings := (settings{}).run(ctx, q, "1", "2"); got != "" || warnings != nil {
			t.Errorf("%s: got %q and %q", expr, got, warnings)
		}
		cancel()
	}
}

// Not parallel, since the heap is that of the whole process.
func TestGreedyQueryIsStopped(t *testing.T) {
	for _, greedy := range []string{`[repeat(1)]`, `def f: 1 + f; f`, `"x" | until(false; . + .)`} {
		q := compile(t, `if .payload then `+greedy+` else "next" end`)
		q.memory = 8 << 20
		got, warnings := settings{raw: true}.run(t.Context(), q, "true", "false")
		want := []string{"plant/line: the expression was stopped, as it took more than 8 MiB of memory"}
		if got != "next\n" || !slices.Equal(warnings, want) {
			t.Errorf("%s: got %q and %q", greedy, got, warnings)
		}
	}
}

func BenchmarkRunner(b *testing.B) {
	for _, c := range []struct{ name, expr string }{
		{"path", `.payload.temp`},
		{"path to an object", `.payload`},
		{"general", `(.payload.temp)`},
		{"select and build", `select(.payload.temp > 20) | {topic, temp: .payload.temp}`},
	} {
		b.Run(c.name, func(b *testing.B) {
			runner := compile(b, c.expr).Runner(b.Context(), Options{End: '\n'})
			m := &message(reading).Message
			dst := make([]byte, 0, 4096)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := runner.Append(dst, arrival, m, jsonl.Auto); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
