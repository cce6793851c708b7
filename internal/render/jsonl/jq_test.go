package jsonl

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/mqtttest"
)

func arrays(depth int, inner string) string {
	return strings.Repeat("[", depth) + inner + strings.Repeat("]", depth)
}

func objects(depth int, inner string) string {
	return strings.Repeat(`{"a":`, depth) + inner + strings.Repeat("}", depth)
}

// nestings are payloads on both sides of what jq 1.6 reads inside a line.
func nestings() map[string]Encoding {
	return map[string]Encoding{
		arrays(254, "1"):              JSON,
		arrays(255, ""):               Text,
		objects(127, "1"):             JSON,
		objects(127, "{}"):            Text,
		objects(127, "[]"):            Text,
		arrays(253, `{"a":1}`):        JSON,
		arrays(254, "{}"):             Text,
		objects(100, arrays(54, "1")): JSON,
		objects(100, arrays(55, "1")): Text,
		arrays(1, strings.Repeat(arrays(253, "")+",", 3)+"1"): JSON,
		arrays(100000, ""): Text,
	}
}

func TestNestingBeyondJQIsText(t *testing.T) {
	for payload, want := range nestings() {
		line := new(Encoder).Append(nil, morning, message(payload))
		if !bytes.Contains(line, []byte(`"encoding":"`+want.String())) {
			t.Errorf("%d arrays and %d objects are not %v", strings.Count(payload, "["), strings.Count(payload, "{"), want)
		}
	}
}

var oddScalars = []string{
	"0", "-0", "1.50", "1e999999999999", "-1E-400", "123456789012345678901234567890", "true", "false", "null",
	`""`, `"a b"`, `"é😀"`, `"\u0000"`, `"\ud83d\ude00"`, `"\\ud800"`, `"\"\\\/\b\f\n\r\t"`, "\"\x7f\uFFFF\u2028\"",
}

var oddPieces = []string{
	"\x00", "\x1e", "\n", "\v", "\xFF", "\xED\xA0\x80", "\xC0\x80", "\uFEFF", `\ud800`, `\udc00`, `\u12`, `\`, `"`, "'",
	",", ":", "[", "]", "{", "}", "-", "+", ".", "e", "0", "nan", "Infinity", "//", " ",
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func randomJSON(random *rand.Rand, depth int) string {
	space := func() string { return pick(random, []string{"", "", "", " ", "\r\n\t"}) }
	if depth == 0 || random.IntN(3) == 0 {
		return space() + pick(random, oddScalars) + space()
	}
	brackets, items := pick(random, []string{"[]", "{}"}), make([]string, random.IntN(4))
	for i := range items {
		items[i] = randomJSON(random, depth-1)
		if brackets == "{}" {
			items[i] = space() + pick(random, []string{`"a"`, `""`, `"\u00e9"`}) + space() + ":" + items[i]
		}
	}
	return brackets[:1] + space() + strings.Join(items, ",") + brackets[1:] + space()
}

// mutated is text, or text with a few bytes cut out or put in.
func mutated(random *rand.Rand, text string) string {
	for range random.IntN(3) {
		at := random.IntN(len(text) + 1)
		text = text[:at] + pick(random, oddPieces) + text[min(at+random.IntN(3), len(text)):]
	}
	return text
}

// corpus is JSON, nearly JSON and noise, some of it nested about as deep as jq goes.
func corpus(size int) []string {
	random := rand.New(rand.NewPCG(3, 4))
	payloads := slices.Concat(oddScalars, oddPieces)
	for len(payloads) < size {
		payload := randomJSON(random, 4)
		if random.IntN(20) == 0 {
			depth := random.IntN(120)
			payload = objects(depth, arrays(248-2*depth+random.IntN(8), payload))
		}
		payloads = append(payloads, mutated(random, payload))
	}
	return payloads
}

func TestJQReadsEveryLine(t *testing.T) {
	payloads := append(corpus(10000), strings.Repeat("é😀\n", 5000), strings.Repeat("9", 20000))
	for payload := range nestings() {
		payloads = append(payloads, payload)
	}
	var e Encoder
	var lines []byte
	for _, payload := range payloads {
		m := message(payload)
		m.Props = everyProperty()
		lines = append(e.Append(lines, morning, m), '\n')
	}
	jq := exec.Command(mqtttest.Tool(t, "jq"), "-c", `{encoding, text: (if .encoding == "text" then .payload else "" end)}`)
	var stderr strings.Builder
	jq.Stdin, jq.Stderr = bytes.NewReader(lines), &stderr
	out, err := jq.Output()
	if err != nil {
		t.Fatalf("%v: %s", err, &stderr)
	}

	results, counts := json.NewDecoder(bytes.NewReader(out)), map[string]int{}
	for _, payload := range payloads {
		var got struct{ Encoding, Text string }
		if err := results.Decode(&got); err != nil || got.Encoding == "text" && got.Text != payload {
			t.Fatalf("%.200q came through as %.200q: %v", payload, got.Text, err)
		}
		counts[got.Encoding]++
	}
	if min(counts["json"], counts["text"], counts["base64"]) < 500 {
		t.Errorf("the corpus is lopsided: %v", counts)
	}
}
