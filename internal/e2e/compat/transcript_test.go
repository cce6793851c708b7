package compat_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mqtk/internal/e2e"
)

// commandLines run in this order, on one broker. Nothing listens at $DEAD.
var commandLines = []struct{ line, stdin string }{
	{line: `pub plant/temp 21.5 -r -q 1`},
	{line: `pub -t plant/state -m {"on":true} --retain --qos=2 -D publish content-type application/json`},
	{line: `pub -t plant/note -s -r -V 311 -q 1`, stdin: "two\nlines"},
	{line: `sub plant/temp -C 1`},
	{line: `sub -t plant/temp -C 1 -v -V mqttv31`},
	{line: `sub -t plant/note -C 1 -N`},
	{line: `sub -t plant/state -q 2 -C 1 -F %t|%q|%r|%l|%C|%p|%x`},
	{line: `sub -t plant/state -C 1 --jq .payload.on`},
	{line: `sub -t plant/state -C 1 --jq .topic -r`},
	{line: `sub -t plant/temp -C 1 --payload base64 --jq .payload`},
	{line: `retained list plant/temp`},
	{line: `retained clear plant/note --yes`},
	{line: `pub -t plant/temp -n -r -q 1`},
	{line: `retained list`},

	{line: `sub -c -i worker -q 1 -t jobs -E`},
	{line: `pub -t jobs -q 1 -l`, stdin: "one\n\ntwo\nthree\n"},
	{line: `pub --json`, stdin: `{"topic":"jobs","qos":1,"encoding":"base64","payload":"Zm91cg=="}` + "\n"},
	{line: `sub -c -i worker -C 1`},
	{line: `sub -c -i worker -C 3 -v`},

	{line: `sub --session line -t line -q 2 -E`},
	{line: `pub --session queue --queue -h $DEAD -t line -q 2 -m waited`},
	{line: `session rm queue --local`},
	{line: `session rm queue --local --force`},
	{line: `pub --session queue -t line -q 2 -m kept`},
	{line: `session flush queue`},
	{line: `sub --session line -C 1`},
	{line: `session rm line`},
	{line: `session show line`},

	{line: `publish a b`},
	{line: `pub a b --no-such-flag`},
	{line: `pub plant/# b`},
	{line: `pub a b -q 3`},
	{line: `pub -t a`},
	{line: `pub a b --profile none --config profiles.yaml`},
	{line: `pub a b --psk 00`},
	{line: `pub --json`, stdin: "not JSON\n"},
	{line: `pub --json -V 311`, stdin: `{"topic":"a","payload":"b","properties":{"content_type":"c"}}` + "\n"},
	{line: `sub a/#/b`},
	{line: `sub -t plant/state -C 1 --exec false`},
	{line: `sub silent -W 100ms`},
	{line: `req silent ask -W 100ms`},
	{line: `pub a b -h $DEAD`},
	{line: `sub a -h $DEAD`},
	{line: `retained list -h $DEAD`},
	{line: `bench report absent.json`},
	{line: `bench run profiles.yaml`},
	{line: `completion tcsh`},
}

func TestCommandLinesKeepTheirOutputAndExitCodes(t *testing.T) {
	t.Parallel()
	sh := onSandbox(t)
	dead := "mqtt://" + e2e.DeadAddr(t)

	var transcript strings.Builder
	for _, c := range commandLines {
		p := mqtk(sh, strings.ReplaceAll(c.line, "$DEAD", dead)).Reading(c.stdin).Start()
		select {
		case <-p.Exited:
		case <-time.After(e2e.WaitLimit):
			t.Fatalf("mqtk %s does not end", c.line)
		}
		fmt.Fprintf(&transcript, "$ mqtk %s\n%s(exit code %d)\n\n", c.line, p.Stdout, p.Cmd.ProcessState.ExitCode())
	}
	e2e.SameText(t, "the transcript", transcript.String(), recorded(t, "transcript.txt", transcript.String()))
}
