package mosquitto_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

// mosquittoFlag is a flag of the clients of mosquitto 2.1.
type mosquittoFlag struct {
	spellings string
	rest      string // its value, and the flags that it cannot do without
	commands  string
}

const everyClient = "pub sub req"

func acceptedFlags() []mosquittoFlag {
	return []mosquittoFlag{
		{"-h --host", "127.0.0.1 -p $PORT", everyClient},
		{"-p --port", "$PORT", everyClient},
		{"-L --url", "mqtt://127.0.0.1:$PORT/a", everyClient},
		{"--unix", "socket", everyClient},
		{"--ws", "", everyClient},
		{"-A", "127.0.0.1", everyClient},
		{"--proxy", "socks5h://127.0.0.1:$PORT", everyClient},
		{"--nodelay", "", everyClient},
		{"-V --protocol-version", "mqttv311", everyClient},
		{"-i --id", "me", everyClient},
		{"-I --id-prefix", "me", everyClient},
		{"-u --username", "ann", everyClient},
		{"-P --pw", "secret", everyClient},
		{"-k --keepalive", "5", everyClient},
		{"-c --disable-clean-session", "-i me", everyClient},
		{"-x", "60", everyClient},
		{"-M", "5", everyClient},
		{"-q --qos", "2", everyClient},
		{"-t --topic", "b", everyClient},
		{"-D --property", "connect user-property k v", everyClient},
		{"--will-topic", "w", everyClient},
		{"--will-payload", "bye --will-topic w", everyClient},
		{"--will-qos", "1 --will-topic w", everyClient},
		{"--will-retain", "--will-topic w", everyClient},
		{"--cafile", "ca.pem", everyClient},
		{"--capath", "roots", everyClient},
		{"--tls-use-os-certs", "", everyClient},
		{"--cert", "client.pem --key client.key", everyClient},
		{"--key", "client.key --cert client.pem", everyClient},
		{"--keyform", "pem --key client.key --cert client.pem", everyClient},
		{"--insecure", "", everyClient},
		{"--tls-version", "tlsv1.2", everyClient},
		{"--ciphers", "ECDHE-RSA-AES128-GCM-SHA256", everyClient},
		{"--tls-alpn", "mqtt", everyClient},
		{"--tls-keylog", "keys.log", everyClient},
		{"--no-tls", "", everyClient},
		{"-o", "options", everyClient},
		{"-d --debug", "", everyClient},
		{"--quiet", "", everyClient},
		{"-m --message", "hi", "pub req"},
		{"-f --file", "options", "pub req"},
		{"-s --stdin-file", "", "pub req"},
		{"-n --null-message", "", "pub req"},
		{"-l --stdin-line", "", "pub"},
		{"-r --retain", "", "pub"},
		{"--repeat", "2", "pub"},
		{"--repeat-delay", "0.5", "pub"},
		{"-U --unsubscribe", "b", "sub"},
		{"-T --filter-out", "b", "sub"},
		{"-C", "1", "sub"},
		{"-E", "", "sub"},
		{"--retained-only", "", "sub"},
		{"--remove-retained", "", "sub"},
		{"--random-filter", "0.1", "sub"},
		{"-w --watch", "", "sub"},
		{"--message-rate", "", "sub"},
		{"-W", "100", "sub req"},
		{"-R", "", "sub req"},
		{"--retain-as-published", "", "sub req"},
		{"--retain-handling", "new", "sub req"},
		{"-v --verbose", "", "sub req"},
		{"-N", "", "sub req"},
		{"--pretty", "", "sub req"},
		{"-F", "%p", "sub req"},
		{"-e", "answers", "req"},
		{"--latency", "", "req"},
	}
}

func refusedFlags() []mosquittoFlag {
	return []mosquittoFlag{
		{"-S", "", everyClient},
		{"--psk", "0a1b", everyClient},
		{"--psk-identity", "me", everyClient},
		{"--keyform", "engine", everyClient},
		{"--tls-engine", "pkcs11", everyClient},
		{"--tls-engine-kpass-sha1", "0a1b", everyClient},
		{"--tls-version", "tlsv1.1", everyClient},
		{"--ciphers", "HIGH:!aNULL", everyClient},
		{"-D", "connect authentication-data token", everyClient},
	}
}

// TestEveryMosquittoFlagIsAcceptedOrRefusedByName has no broker, so a line that is accepted ends at the attempt to connect.
func TestEveryMosquittoFlagIsAcceptedOrRefusedByName(t *testing.T) {
	t.Parallel()
	for _, command := range strings.Fields(everyClient) {
		e2e.Parallel(t, command, func(t *testing.T) {
			addr := e2e.DeadAddr(t)
			sh := e2e.NewShell(t, addr)
			sh.Program = e2e.ReleaseBuild(t)
			writeCredentials(sh)
			sh.WriteFiles(map[string]string{"options": "-q 1\n"})
			each := func(flags []mosquittoFlag, check func(spelling string, p *e2e.Process)) {
				for _, f := range flags {
					for spelling := range strings.FieldsSeq(f.spellings) {
						if strings.Contains(f.commands, command) {
							line := strings.ReplaceAll(shortestLine(command, f)+" "+spelling+" "+f.rest, "$PORT", e2e.PortOf(t, addr))
							check(spelling, sh.Mqtk(strings.Fields(line)...).Reading("hi\n").InDirectory(sh.Home))
						}
					}
				}
			}
			each(acceptedFlags(), func(_ string, p *e2e.Process) { p.Exits(exit.Unreachable) })
			each(refusedFlags(), func(spelling string, p *e2e.Process) { p.Fails(exit.Usage, regexp.QuoteMeta(spelling)+`\b`) })
			sh.Mqtk(command, "--help").Succeeds().Stdout.Await(`mqtk ` + command)
			sh.Mqtk(command, "--version").Succeeds().Stdout.Await(`^mqtk \S+`)
		})
	}
}

// shortestLine is a command with what it needs beside the flag.
func shortestLine(command string, f mosquittoFlag) string {
	line := map[string]string{"pub": "pub -t a", "sub": "sub -t a", "req": "req -t a -e b"}[command]
	if command != "sub" && !slices.Contains([]string{"-m", "-f", "-s", "-n", "-l"}, f.spellings[:2]) {
		line += " -n"
	}
	return line
}

func TestEveryAcceptedFlagIsInATrial(t *testing.T) {
	t.Parallel()
	trials := differentialTrials()
	for _, e := range expectations() {
		trials = append(trials, e.trial)
	}
	for _, f := range acceptedFlags() {
		if !slices.ContainsFunc(trials, func(tr trial) bool { return tr.has(strings.Fields(f.spellings)...) }) {
			t.Errorf("no trial has %s", f.spellings)
		}
	}
}
