package connect

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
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
	password, _ := o.Login.Password(context.Background())
	got := fmt.Sprintf("%v %q %q %q %q %v", o.Broker, o.Connect.Username, password, o.Connect.ClientID, args, err)
	if want := `mqtt://localhost:9 "leaf" "--help" " -x,y " ["a, b" "-5" "help" "-k" "--"] <nil>`; got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
}

func TestHelp(t *testing.T) {
	for _, line := range []string{"leaf -h", "leaf --help", "help leaf"} {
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

// parseTwins runs a command that has the flags twice, with a config file of that content.
func parseTwins(t *testing.T, config, line string) (first, second string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("MQTK_CONFIG", path)

	streams := &output.Streams{}
	describe := func(call *cli.Call, flags *Flags) string {
		o, err := flags.Options(call, streams, 0)
		if err != nil {
			return err.Error()
		}
		password, _ := o.Login.Password(context.Background())
		return fmt.Sprintf("%v %q %q", o.Broker, o.Connect.Username, password)
	}
	source := NewFlags()
	destination := source.Twin("to")
	command := &cli.Command{Name: "both", Groups: append(source.Groups(), destination.Groups()...)}
	command.Run = func(_ context.Context, call *cli.Call) error {
		first = describe(call, source)
		second = describe(call, destination)
		return nil
	}
	if err := cli.Run(t.Context(), command, strings.Fields(line), streams); err != nil {
		t.Fatal(err)
	}
	return first, second
}

func TestNothingOfOneSetOfFlagsReachesItsTwin(t *testing.T) {
	const config = "default: edge\nprofiles:\n  edge: {host: edge, username: e, password: one}\n  cloud: {host: cloud, username: c, password: two}\n"
	for line, want := range map[string][2]string{
		"--to far":                     {`mqtt://edge:1883 "e" "one"`, `mqtt://far:1883 "" ""`},
		"-p 7 --to-profile cloud":      {`mqtt://edge:7 "e" "one"`, `mqtt://cloud:1883 "c" "two"`},
		"--to far --to-username u":     {`mqtt://edge:1883 "e" "one"`, `mqtt://far:1883 "u" ""`},
		"--profile cloud --to-port 80": {`mqtt://cloud:1883 "c" "two"`, `mqtt://localhost:80 "" ""`},
		"--to-will-retain":             {`mqtt://edge:1883 "e" "one"`, "--to-will-retain needs --to-will-topic"},
	} {
		first, second := parseTwins(t, config, line)
		if got := [2]string{first, second}; got != want {
			t.Errorf("%s:\n got %q\nwant %q", line, got, want)
		}
	}
}

func TestATwinHasVariablesOfItsOwn(t *testing.T) {
	t.Setenv("MQTK_PASSWORD", "one")
	t.Setenv("MQTK_TO_HOST", "far")
	first, second := parseTwins(t, "", "-u u")
	if first != `mqtt://localhost:1883 "u" "one"` || second != `mqtt://far:1883 "" ""` {
		t.Errorf("got %s and %s", first, second)
	}
}
