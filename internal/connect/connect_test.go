package connect

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// TestMain keeps the user's own settings and profiles out.
func TestMain(m *testing.M) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "MQTK_") && name != "MQTK_TEST_NO_SKIP" {
			os.Unsetenv(name)
		}
	}
	os.Setenv("MQTK_CONFIG", os.DevNull)
	os.Exit(m.Run())
}

// parse runs a command line against a family with one connecting command.
func parse(line ...string) (o client.Options, args []string, stdout string, err error) {
	var out strings.Builder
	streams := &output.Streams{Out: output.Stream{Writer: &out}}
	connection := NewFlags()
	leaf := &cli.Command{Name: "leaf", Args: "[ARG...]", Groups: connection.Groups(), Run: func(_ context.Context, call *cli.Call) (err error) {
		args = call.Args
		o, err = connection.Options(call, streams, time.Second)
		return err
	}}
	err = cli.Run(context.Background(), &cli.Command{Name: "top", Commands: []*cli.Command{leaf}}, line, streams)
	return o, args, out.String(), err
}

func TestFlagsStandAnywhereAndValuesStayWhole(t *testing.T) {
	o, args, _, err := parse("-u", "leaf", "leaf", "a, b", "-i", " -x,y ", "-5", "--port=9", "-P", "--help", "help", "--", "-k", "--")
	password, _ := o.Login.Password()
	got := fmt.Sprintf("%v %q %q %q %q %v", o.Broker, o.Connect.Username, password, o.Connect.ClientID, args, err)
	if want := `mqtt://localhost:9 "leaf" "--help" " -x,y " ["a, b" "-5" "help" "-k" "--"] <nil>`; got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
}

func TestHelp(t *testing.T) {
	for _, line := range []string{"leaf -h", "leaf -h -p 1", "leaf --help", "help leaf"} {
		if _, _, stdout, err := parse(strings.Fields(line)...); err != nil || !strings.Contains(stdout, "top leaf [flags] [ARG...]") {
			t.Errorf("%s: %v\n%s", line, err, stdout)
		}
	}
}

func TestTheStrongerSourceNamesThePort(t *testing.T) {
	for _, c := range []struct{ envHost, envPort, line, want string }{
		{"", "7", "leaf -h b", "mqtt://b:7"},
		{"", "7", "leaf -h b:8", "mqtt://b:8"},
		{"", "7", "leaf -h mqtt://b", "mqtt://b:1883"},
		{"mqtt://e:7", "", "leaf -p 8", "mqtt://e:8"},
		{"", "", "leaf -p 8 -h mqtt://[::1]:7/", "mqtt://[::1]:8"},
		{"", "bad", "leaf -h ::1 -p 1 -p 8", "mqtt://[::1]:8"},
	} {
		t.Setenv("MQTK_HOST", c.envHost)
		t.Setenv("MQTK_PORT", c.envPort)
		if o, _, _, err := parse(strings.Fields(c.line)...); err != nil || o.Broker.String() != c.want {
			t.Errorf("%+v: got %v, %v", c, o.Broker, err)
		}
	}
}

func TestMistakes(t *testing.T) {
	for line, want := range map[string]string{
		"laef -p 1":                    `unknown command "laef" did you mean top leaf?`,
		"leaf --keepalvie 3":           "unknown flag --keepalvie did you mean --keepalive?",
		"leaf -Psecret":                "unknown flag -P... put a space between -P and its value",
		"leaf --pasword=secret":        "unknown flag --pasword did you mean --password?",
		"leaf -h x://u:secret@h":       `bad -h: the scheme "x" is not one of`,
		"leaf -p":                      "-p needs a value, PORT",
		"leaf -p 65536":                `bad -p "65536": it must be a whole number from 1 to 65535`,
		"leaf -k 1.5":                  `bad -k "1.5": it must be whole seconds, from 0 to 65535`,
		"leaf -V 4":                    `bad -V "4": it must be 5, 311, 31 or auto`,
		"leaf -c":                      "needs a client id",
		"leaf -x 5 -V mqttv311":        "-x needs MQTT 5, but -V asks for 3.1.1",
		"leaf --will-retain":           "--will-retain needs --will-topic",
		"leaf --will-topic a/#":        "it contains a wildcard",
		"leaf --max-packet 1000000000": "it must be a size",
	} {
		_, _, _, err := parse(strings.Fields(line)...)
		if err == nil {
			t.Errorf("%s: accepted", line)
			continue
		}
		failure := exit.From(err)
		if got := failure.Error() + " " + failure.Hint; failure.Code != exit.Usage || !strings.Contains(got, want) || strings.Contains(got, "secret") {
			t.Errorf("%s: code %d, %s", line, failure.Code, got)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"30": 30 * time.Second, "0": 0, ".5": 500 * time.Millisecond, "500ms": 500 * time.Millisecond,
		"2h": 2 * time.Hour, "7d": 168 * time.Hour, "1.5d": 36 * time.Hour, "1d12h": 36 * time.Hour, "5\r": 5 * time.Second,
	} {
		if got, err := cli.ParseDuration(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "-1", "d", "1x", "1m1d", "1d5", "1,5", "NaN", "1e3", "999999d", "106751d9999h"} {
		if got, err := cli.ParseDuration(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}
