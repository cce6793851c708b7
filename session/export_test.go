package session

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

func sample(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile("testdata/export-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// run runs mqtk session on a state directory.
func run(t *testing.T, dir, stdin string, args ...string) (stdout string, err error) {
	t.Helper()
	var out, said bytes.Buffer
	streams := &output.Streams{In: strings.NewReader(stdin), Out: output.Stream{Writer: &out}, Err: output.Stream{Writer: &said}}
	err = cli.Run(t.Context(), Command(streams), append(args, "--state-dir", dir), streams)
	return out.String(), err
}

func mustRun(t *testing.T, dir, stdin string, args ...string) string {
	t.Helper()
	stdout, err := run(t, dir, stdin, args...)
	if err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	return stdout
}

func asUTF16(text string) string {
	encoded := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = append(encoded, byte(unit), byte(unit>>8))
	}
	return string(encoded)
}

func TestImportThenExportChangesNothing(t *testing.T) {
	want := sample(t)
	var members map[string]json.RawMessage
	if err := json.Unmarshal([]byte(want), &members); err != nil {
		t.Fatal(err)
	}
	sorted, _ := json.Marshal(members)
	crlf := strings.ReplaceAll(want, "\n", "\r\n")
	for name, text := range map[string]string{
		"as written": want, "CRLF and a mark": "\uFEFF" + crlf, "UTF-16": asUTF16(crlf), "one sorted line": string(sorted),
		"messages first": `{"outgoing":` + string(members["outgoing"]) + "," + want[1:strings.Index(want, ",\n  \"outgoing")] + "}",
	} {
		dir := t.TempDir()
		mustRun(t, dir, text, "import", "plant")
		if got := mustRun(t, dir, "", "export", "plant"); got != want {
			t.Errorf("%s: exported as\n%s", name, got)
		}
	}
}

func TestBadImportChangesNothing(t *testing.T) {
	good, dir := sample(t), t.TempDir()
	mustRun(t, dir, good, "import")
	changed := func(from, to string) string {
		if !strings.Contains(good, from) {
			t.Fatalf("the sample lacks %s", from)
		}
		return strings.Replace(good, from, to, 1)
	}
	for want, text := range map[string]string{
		"it is empty":                     "",
		"cut short":                       good[:len(good)-4],
		"not a JSON object":               "[]",
		"not a session export":            `{"topic":"a","payload":"b"}`,
		"more after":                      good + good,
		`"outgoing" is missing`:           `{"mqtk_session":1,"name":"plant"}`,
		`"broker" is given twice`:         changed(`"client_id"`, `"broker"`),
		`unknown field "client"`:          changed(`"client_id"`, `"client"`),
		"not UTF-8":                       changed("press-7", "press\xE9"),
		"no client id":                    changed("press-7", ""),
		"has a password":                  changed("mqtt://", "mqtt://u:secret@"),
		`"password" is not a setting`:     changed(`"keepalive"`, `"password"`),
		"bad keepalive in the session":    changed(`"30"`, `"soon"`),
		"expiry_s cannot be the number":   changed("604800", "-1"),
		"must be 3.1, 3.1.1 or 5":         changed(`"protocol": "5"`, `"protocol": "6"`),
		"bad filter":                      changed("plant/#", "plant#"),
		"is there twice":                  changed("old/+", "plant/#"),
		"above 2":                         changed(`"granted_qos": 1`, `"granted_qos": 3`),
		"does not know":                   changed(`"verdict": "new"`, `"verdict": "fine"`),
		"has the id 0":                    changed("40000", "0"),
		"message 1: a QoS 2 message cann": changed("awaiting PUBCOMP", "awaiting PUBACK"),
		"message 2: its id, 65535, is":    changed(`"id":1,`, `"id":65535,`),
		"message 2: it has a flow, and":   changed(`,"flow":{"id":65535,"step":"awaiting PUBCOMP"}`, ""),
		"message 3: its qos must be":      changed(`"qos":1,`, `"qos":0,`),
		`message 1: unknown field "flo"`:  changed(`"flow"`, `"flo"`),
		`its flow: unknown field "at"`:    changed(`"id":1,`, `"id":1,"at":2,`),
		"flow cannot be the number":       changed(`{"id":1,"step":"awaiting PUBREC"}`, "1"),
	} {
		_, err := run(t, dir, text, "import", "--force")
		if err == nil || exit.From(err).Code != exit.Usage || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("want exit 2 with %q, got %v", want, err)
		}
	}
	if _, err := run(t, dir, changed(`"mqtk_session": 1`, `"mqtk_session": 2, "more": 1`), "import", "--force"); err == nil || exit.From(err).Code != exit.Store {
		t.Errorf("a newer format gives %v", err)
	}
	if got := mustRun(t, dir, "", "export", "plant"); got != good {
		t.Errorf("the session became\n%s", got)
	}
}

func TestShowListsEveryFlow(t *testing.T) {
	dir := t.TempDir()
	mustRun(t, dir, sample(t), "import")
	shown := mustRun(t, dir, "", "show", "plant")
	for _, want := range []string{
		"Subscriptions  3\n  plant/#  QoS 2  the broker granted QoS 1\n  alarms   QoS 1  not confirmed by the broker yet\n",
		"Unfinished flows  5\n  out  id 65535  awaiting PUBCOMP  QoS 2  10 bytes  plant/a\n",
		"  out  id 2      awaiting PUBACK   QoS 1   0 bytes  plant/c\n  in   id 7      awaiting PUBREL\n",
		"Outbox  1\n  QoS 2  5 bytes  plant/\\x1b[2Jé\n",
		"Session Present 0  lost (fail)\n",
		"lost, and not settled",
	} {
		if !strings.Contains(shown, want) {
			t.Errorf("no %q in\n%s", want, shown)
		}
	}
}

// FuzzImport holds that whatever is accepted can be shown, and survives another move.
func FuzzImport(f *testing.F) {
	f.Add(sample(f))
	f.Add(`{"mqtk_session":1,"name":"n","broker":"h","client_id":"c","outgoing":[]}`)
	f.Fuzz(func(t *testing.T, text string) {
		here, there := t.TempDir(), t.TempDir()
		if _, err := run(t, here, text, "import", "s"); err != nil {
			return
		}
		mustRun(t, here, "", "show", "s")
		first := mustRun(t, here, "", "export", "s")
		mustRun(t, there, first, "import")
		if second := mustRun(t, there, "", "export", "s"); second != first {
			t.Errorf("%s\nbecame\n%s", first, second)
		}
	})
}
