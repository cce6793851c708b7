package connect

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/textfile"
	"mqtk/internal/transport"
)

const (
	noPSK     = "Go's TLS has no pre-shared keys; --proxy-command with openssl s_client can stand in, as the manual shows under Connecting"
	noEngines = "there are no OpenSSL engines in Go"
	noSRV     = "give the addresses of the SRV records to -h, with commas"
)

// twinnedMosquittoFlags are those that a twin has too. The others do nothing, or reach beyond one connection.
var twinnedMosquittoFlags = []string{"property", "id-prefix", "ciphers"}

// mosquittoFlags returns the flags that are here only because mosquitto's clients have them.
func (c *Flags) mosquittoFlags() []*cli.Flag {
	flags := []*cli.Flag{
		{Name: "url", Short: "L", Arg: "URL", Expand: expandURL, Help: "user, password, host, port and topic at once: mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]/TOPIC"},
		{Name: "options-file", Short: "o", Arg: "FILE", Expand: expandOptionsFile, ExpandFirst: true, Help: "first read flags from this file, one on each line"},
		c.propertyFlag(),
		{Name: "id-prefix", Short: "I", Arg: "TEXT", Set: mqttString(&c.idPrefix), Help: "the client id is this and the process id"},
		{Name: "quiet", Set: cli.Switch(&c.quiet), Help: "say nothing on stderr, but for bad flags; the exit code still tells"},
		{Name: "nodelay", Set: cli.Switch(new(bool)), Help: "TCP_NODELAY, which is always set"},
		{Name: "ciphers", Arg: "LIST", Set: c.tls.setCiphers, Setting: true, Remember: true, Help: "the TLS 1.2 cipher suites, by OpenSSL's or IANA's names, with colons"},
		{Name: "keyform", Arg: "pem", Set: checkKeyForm, Help: "the only form there is"},
		{Name: "psk", Arg: "KEY", Set: unsupported(noPSK), Secret: true, Help: "not supported"},
		{Name: "psk-identity", Arg: "NAME", Set: unsupported(noPSK), Help: "not supported"},
		{Name: "tls-engine", Arg: "ID", Set: unsupported(noEngines), Help: "not supported"},
		{Name: "tls-engine-kpass-sha1", Arg: "HASH", Set: unsupported(noEngines), Secret: true, Help: "not supported"},
		{Name: "srv", Short: "S", Set: unsupported(noSRV), Help: "not supported"},
	}
	if c.isTwin() {
		return slices.DeleteFunc(flags, func(f *cli.Flag) bool { return !slices.Contains(twinnedMosquittoFlags, f.Name) })
	}
	return flags
}

func unsupported(why string) func(string) error {
	return func(string) error { return errors.New("it is not supported: " + why) }
}

func checkKeyForm(form string) error {
	if strings.EqualFold(form, "pem") {
		return nil
	}
	return unsupported(noEngines)(form)
}

// expandURL reads -L as mosquitto's clients do. It decodes nothing, and takes all after the host for the topic, # and ? too.
func expandURL(value string) ([]string, error) {
	scheme, rest, _ := strings.Cut(value, "://")
	scheme = strings.ToLower(scheme)
	authority, topic, _ := strings.Cut(rest, "/")
	userInfo, host, hasUser := cutUserInfo(authority)

	var defaultPort int
	switch scheme {
	case "mqtt", "ws":
		defaultPort = transport.DefaultPort
	case "mqtts", "wss":
		defaultPort = transport.TLSPort
	default:
		return nil, errors.New("it must start with mqtt://, mqtts://, ws:// or wss://")
	}
	address, err := transport.ParseAddress(scheme + "://" + host)
	if err != nil {
		return nil, err
	}

	flags := []string{"--host=" + scheme + "://" + host, "--port=" + strconv.Itoa(cmp.Or(address.Port, defaultPort))}
	if hasUser {
		user, password, hasPassword := strings.Cut(userInfo, ":")
		flags = append(flags, "--username="+user)
		if hasPassword {
			flags = append(flags, "--password="+password)
		}
	}
	if topic != "" {
		flags = append(flags, "--topic="+topic)
	}
	return flags, nil
}

// expandOptionsFile reads a flag from each line. All after the first space is its value.
func expandOptionsFile(path string) ([]string, error) {
	const maxSize = 1 << 20
	text, err := readText(path, maxSize)
	if err != nil {
		return nil, exit.Unreadable("it", err)
	}

	var flags []string
	number := 0
	for raw := range bytes.Lines(text) {
		number++
		line := strings.TrimRight(string(raw), "\r\n")
		line = strings.TrimLeft(line, " \t")
		if line == "" || line[0] == '#' {
			continue
		}
		if line[0] != '-' || strings.ContainsAny(line, "\r\x00") {
			return nil, fmt.Errorf("line %d must be one flag, as in -h broker", number)
		}

		gap := strings.IndexAny(line, " \t=")
		if gap < 0 || strings.TrimSpace(line[gap:]) == "" {
			flags = append(flags, strings.TrimSpace(line))
		} else {
			flags = append(flags, line[:gap]+"="+line[gap+1:])
		}
	}
	return flags, nil
}

// readText returns a file of the user's as UTF-8.
func readText(path string, maxSize int) ([]byte, error) {
	data, err := textfile.ReadFile(path, maxSize)
	if err != nil {
		return nil, err
	}
	return textfile.Decode(data)
}
