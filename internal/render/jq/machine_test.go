package jq

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/render/jsonl"
)

func TestCommonExpressionsDoNotAllocate(t *testing.T) {
	runner := compile(t, `select(.payload.temp > 20) | {topic, t: .payload.temp} | .t`).Runner(t.Context(), Options{End: '\n'})
	m := &message(reading).Message
	var dst []byte
	var err error

	allocations := testing.AllocsPerRun(100, func() { dst, err = runner.Append(dst[:0], arrival, m, jsonl.Auto) })
	if allocations != 0 || err != nil || string(dst) != "21.5\n" {
		t.Errorf("got %q, %v with %v allocations", dst, err, allocations)
	}
}

func pick(r *rand.Rand, from ...string) string { return from[r.IntN(len(from))] }

func randomJSON(r *rand.Rand, depth int) string {
	kind := r.IntN(5)
	if depth == 0 || kind == 0 {
		return pick(r, `null`, `null`, `true`, `false`, `0`, `-1.50e+3`, `123456789012345678901234567890`, `""`, `"a"`,
			`"}],:\"{["`, `"\\"`, `"\u0041\/\n"`, `"é"`, `"\ud83d\ude00"`, "\"\x7f\"", "\"\u0085\u202e\"")
	}
	parts := make([]string, r.IntN(6))
	for i := range parts {
		parts[i] = pick(r, "", " ") + randomJSON(r, depth-1)
		if kind > 1 {
			parts[i] = pick(r, `"a"`, `"a"`, `"\u0061"`, `"b"`, `"ab"`, `""`, `"\""`, `"\\\""`, `"é"`, `"payload"`) + ":" + parts[i]
		}
	}
	if kind > 1 {
		return "{" + strings.Join(parts, ",") + "}"
	}
	return "[" + strings.Join(parts, ",") + "]"
}

func randomPath(r *rand.Rand) string {
	expr := ".payload"
	if r.IntN(8) == 0 {
		expr = pick(r, ". | .topic", ".qos", ".encoding", ".properties", ".[0]")
	}
	for range r.IntN(4) {
		expr += pick(r, `.a`, `.a`, `.a?`, ` | .a`, `.b`, `."é"`, `[""]`, `."\""`, `["\\\""]`, `.payload`, `[0]`, `[1]?`, `[4]`)
	}
	return expr
}

// comparePaths runs an expression on the bytes and through gojq.
func comparePaths(t *testing.T, s settings, expr string, payloads ...string) {
	t.Helper()
	fast := compile(t, expr)
	general := *fast
	general.onlyGojq = true
	got, gotWarnings := s.run(t.Context(), fast, payloads...)
	want, wantWarnings := s.run(t.Context(), &general, payloads...)
	if got != want || !slices.Equal(gotWarnings, wantWarnings) {
		t.Fatalf("%s with %+v on %q:\ngot  %q %q\nwant %q %q", expr, s, payloads, got, gotWarnings, want, wantWarnings)
	}
}

// compareInput reads the line for a payload here and with encoding/json.
func compareInput(t *testing.T, in *input, payload string) {
	t.Helper()
	line := new(jsonl.Encoder).Append(nil, arrival, &message(payload).Message)
	var want any
	decoder := json.NewDecoder(bytes.NewReader(line))
	decoder.UseNumber()
	if err := decoder.Decode(&want); err != nil {
		t.Fatal(err)
	}
	if got := in.read(line); !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\ngot  %#v\nwant %#v", line, got, want)
	}
	in.release()
}

func TestPathEqualsGeneral(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(7, 1))
	for range 1000 {
		payloads := []string{pick(r, "", "text \"", "\xff", `"\ud800"`)}
		for range 10 {
			payloads = append(payloads, randomJSON(r, 3))
		}
		comparePaths(t, settings{raw: r.IntN(2) == 0, terminal: r.IntN(2) == 0}, randomPath(r), payloads...)
	}
}

// randomExpression has every construct of the machine, and some that it leaves to gojq.
func randomExpression(r *rand.Rand, depth int) string {
	if depth == 0 {
		if r.IntN(2) == 0 {
			return pick(r, `.`, `.a`, `.b`, `.[0]`, `.[]?`, `.a[]`, `.a?`, `.[-1]`, `.[1:]`, `length`, `type`, `tojson`, `not`, `empty`, `floor`, `round`, `sqrt`, `add`, `tostring`,
				`ascii_upcase`, `@csv`, `@tsv`, `fromdate`, `del(.a)`, `del(.b, .ab)`, `nan`, `error("x")`)
		}
		return pick(r, `null`, `true`, `false`, `0`, `-1`, `3`, `2.5`, `1.0`, `0.1`, `1e-7`, `999999999999999`, `9007199254740993`, `"a"`, `""`, `"\n"`, `"é"`, `[]`, `{}`)
	}
	form := pick(r, `(X | X)`, `(X | X)`, `(X, X)`, `(X and X)`, `(X or X)`, `(X // X)`, `(X == X)`, `(X != X)`, `(X < X)`, `(X >= X)`, `(X > X)`, `(X <= X)`,
		`(X + X)`, `(X - X)`, `(X / X)`, `((X | numbers) * 3)`, `(0.7 * (X | numbers))`, `[X]`, `{a: (X)}`, `{a: (X), b}`, `{a: 1, a: (X)}`, `select(X)`, `map(X)`, `"<\(X)>"`,
		`if X then X elif X then X else X end`, `if X then X end`, `(X % X)`, `split(X)`, `join(X)`, `test(X)`, `has(X)`, `ltrimstr(X)`,
		`([X, X] | @csv)`, `([X, X] | add)`, `([X, X] | join("-"))`, `({a: (X)} + .)`, `startswith(X)`, `contains(X)`, `(try X catch 1)`, `(X as $v | [$v, X])`, `(X).a`, `(X)[]`, `(X)?`)
	parts := strings.Split(form, "X")
	expr := parts[0]
	for _, part := range parts[1:] {
		expr += randomExpression(r, r.IntN(depth)) + part
	}
	return expr
}

// sortedKeys lets two results be compared whatever the order of their keys, which through gojq is only inferred.
func sortedKeys(t *testing.T, results string) (values []any) {
	decoder := json.NewDecoder(strings.NewReader(results))
	decoder.UseNumber()
	for decoder.More() {
		var value any
		if err := decoder.Decode(&value); err != nil {
			t.Fatalf("%q: %v", results, err)
		}
		values = append(values, value)
	}
	return values
}

func TestMachineEqualsGojq(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(7, 4))
	for range 4000 {
		expr := ".payload | " + randomExpression(r, 1+r.IntN(3))
		payloads := []string{`{"a":21.5,"b":7}`, `{"a":[1,2.50,-0],"b":"ab"}`, `[3,"a",1.50,true]`, `"ab,aé"`, `"2026-03-01T09:30:00.5Z"`, randomJSON(r, 2), randomJSON(r, 0)}
		compareWithGojq(t, expr, payloads...)
	}
}

// compareWithGojq is [comparePaths] for an expression that may make objects.
func compareWithGojq(t *testing.T, expr string, payloads ...string) {
	t.Helper()
	fast := compile(t, expr)
	general := *fast
	general.onlyGojq = true
	got, gotWarnings := settings{}.run(t.Context(), fast, payloads...)
	want, wantWarnings := settings{}.run(t.Context(), &general, payloads...)
	if !reflect.DeepEqual(sortedKeys(t, got), sortedKeys(t, want)) || !slices.Equal(gotWarnings, wantWarnings) {
		t.Fatalf("%s on %q:\ngot  %q %q\nwant %q %q", expr, payloads, got, gotWarnings, want, wantWarnings)
	}
}

func FuzzMachine(f *testing.F) {
	r := rand.New(rand.NewPCG(7, 5))
	for seed := range uint64(20) {
		f.Add(randomJSON(r, 2), seed)
	}
	f.Fuzz(func(t *testing.T, payload string, seed uint64) {
		r := rand.New(rand.NewPCG(seed, 0))
		for range 10 {
			compareWithGojq(t, ".payload | "+randomExpression(r, r.IntN(3)), payload)
		}
	})
}

func TestInputEqualsEncodingJSON(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(7, 2))
	var in input
	for range 500 {
		compareInput(t, &in, randomJSON(r, 1+r.IntN(6)))
	}
}

func FuzzPath(f *testing.F) {
	r := rand.New(rand.NewPCG(7, 3))
	for seed := range uint64(20) {
		f.Add(randomJSON(r, 2), seed)
	}
	f.Fuzz(func(t *testing.T, payload string, seed uint64) {
		comparePaths(t, settings{raw: seed&1 != 0, terminal: seed&2 != 0}, randomPath(rand.New(rand.NewPCG(seed, 0))), payload)
		compareInput(t, new(input), payload)
	})
}
