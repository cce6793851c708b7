package compat_test

import (
	"slices"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

const (
	publishRetained = `pub plant/state {"on":true} -r -q 1 -D publish content-type application/json -D publish user-property site north ` +
		`-D publish response-topic answers -D publish correlation-data 7 -D publish message-expiry-interval 600 -D publish payload-format-indicator 1`
	createSession = "sub --session line -t line -q 1 -x 600 -u ann -E"
)

// jsonOutputs are command lines by the name of their fixture. The last line of each prints the JSON.
var jsonOutputs = map[string][]string{
	"sub":                     {publishRetained, "sub plant/state -C 1 --json -D subscribe subscription-identifier 3"},
	"req":                     {"req echo hello -e echo --json"}, // the request is its own answer
	"retained-list":           {publishRetained, "retained list --json"},
	"retained-clear":          {publishRetained, "retained clear plant/# --yes --json"},
	"session-list":            {createSession, "session list --json"},
	"session-show":            {createSession, "session show line --json"},
	"session-export":          {createSession, "session export line"},
	"inspect":                 {"inspect --json"},
	"inspect-keepalive":       {"inspect keepalive -k 1 --json"},
	"inspect-keepalive-watch": {"inspect keepalive --watch -C 2 --interval 10ms --json"},
	"inspect-session":         {"inspect session --json"},
	"inspect-session-stored":  {createSession, "inspect session line --json"},
	"inspect-broker":          {"inspect broker --limits --max-payload 4k --max-queue 10 --json"},
	"inspect-topics":          {publishRetained, "inspect topics --duration 500ms --json"},
	"bench":                   {"bench -q 1 -C 20 --rate 200 --max-loss 0 --max-p99 1m --json"},
	"bench-pub":               {"bench pub -q 1 -C 20 --json"},
	"bench-conn":              {"bench conn --clients 3 --duration 10ms --json"},
	"bench-report-compare":    {"bench report --compare whole.json whole.json --max-loss 0 --json"},
	"profile-list":            {"profile list --config profiles.yaml --json"},
	"profile-show":            {"profile show plant-watch --config profiles.yaml --json"},
}

// keepsEveryType leaves out the warnings of bench, which depend on how busy the machine is.
func keepsEveryType(t *testing.T, name, output string) {
	t.Helper()
	types := slices.DeleteFunc(typesOf(t, output), func(line string) bool { return strings.HasPrefix(line, "$.warnings") })
	keepsEveryLine(t, "types/"+name+".txt", types)
}

func TestJSONKeepsItsFieldsAndTypes(t *testing.T) {
	t.Parallel()
	for name, lines := range jsonOutputs {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh := onSandbox(t)
			var output string
			for _, line := range lines {
				output = mqtk(sh, line).Exits(exit.OK).Stdout.String()
			}
			keepsEveryType(t, name, output)
		})
	}
}

func TestTraceKeepsItsFieldsAndTypes(t *testing.T) {
	t.Parallel()
	sh := onSandbox(t)
	relay := mqtk(sh, "inspect trace --listen 0 --json").Start()
	viaRelay := " -h mqtt://" + relay.Stderr.Await(`listening on (127\.0\.0\.1:\d+)`)[1]

	mqtk(sh, publishRetained+" -u ann -P secret --will-topic gone --will-payload bye"+viaRelay).Succeeds()
	mqtk(sh, "sub plant/state -q 1 -U other -C 1"+viaRelay).Exits(exit.OK)
	output := relay.Stdout.Await(`(?s)\A(?:.*"type":"close"){2}[^\n]*\n`)[0]
	keepsEveryType(t, "inspect-trace", output)
}
