package config

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mqtk/internal/exit"
	"mqtk/internal/textfile"
	"mqtk/internal/transport"
)

// mosquittoGroup is the flags that are here only because mosquitto's clients have them.
func (c *Connection) mosquittoGroup() Group {
	refused := func(why string) func(string) error {
		return func(string) error { return errors.New("it is not supported: " + why) }
	}
	const noPSK, noEngines = "Go's TLS has no pre-shared keys; --proxy-command with openssl s_client can stand in", "there are no OpenSSL engines in Go"
	flags := []*Flag{
		{Name: "url", Short: "L", Arg: "URL", Expand: expandURL, Help: "user, password, host, port and topic at once: mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]/TOPIC"},
		{Name: "options-file", Short: "o", Arg: "FILE", Expand: expandOptionsFile, Beneath: true, Help: "first read flags from this file, one on each line"},
		c.propertyFlag(),
		{Name: "id-prefix", Short: "I", Arg: "TEXT", Set: mqttString(&c.idPrefix), Help: "the client id is this and the process id"},
		{Name: "quiet", Set: Switch(&c.quiet), Help: "say nothing on stderr, but for bad flags; the exit code still tells"},
		{Name: "nodelay", Set: Switch(new(bool)), Help: "TCP_NODELAY, which is always set"},
		{Name: "ciphers", Arg: "LIST", Set: c.tls.setCiphers, Setting: true, Remember: true, Help: "the TLS 1.2 cipher suites, by OpenSSL's or IANA's names, with colons"},
		{Name: "keyform", Arg: "pem", Set: func(form string) error {
			if strings.EqualFold(form, "pem") {
				return nil
			}
			return refused(noEngines)(form)
		}, Help: "the only form there is"},
		{Name: "psk", Arg: "KEY", Set: refused(noPSK), Secret: true, Help: "not supported"},
		{Name: "psk-identity", Arg: "NAME", Set: refused(noPSK), Help: "not supported"},
		{Name: "tls-engine", Arg: "ID", Set: refused(noEngines), Help: "not supported"},
		{Name: "tls-engine-kpass-sha1", Arg: "HASH", Set: refused(noEngines), Secret: true, Help: "not supported"},
		{Name: "srv", Short: "S", Set: refused("give the addresses of the SRV records to -h, with commas"), Help: "not supported"},
	}
	for _, f := range flags {
		f.Rare = true
	}
	return Group{"As in mosquitto's clients", flags}
}

// expandURL decodes nothing, and takes all after the host for the topic, # and ? too.
func expandURL(value string) (args []string, err error) {
	scheme, rest, _ := strings.Cut(value, "://")
	authority, topic, _ := strings.Cut(rest, "/")
	if info, host, found := cutUserInfo(authority); found {
		user, password, hasPassword := strings.Cut(info, ":")
		if authority, args = host, []string{"--username=" + user}; hasPassword {
			args = append(args, "--password="+password)
		}
	}
	port := transport.DefaultPort
	switch scheme = strings.ToLower(scheme); scheme {
	case "mqtts", "wss":
		port = transport.TLSPort
	case "mqtt", "ws":
	default:
		return nil, errors.New("it must start with mqtt://, mqtts://, ws:// or wss://")
	}
	address, err := transport.ParseAddress(scheme + "://" + authority)
	if args = append(args, "--host="+scheme+"://"+authority, "--port="+strconv.Itoa(cmp.Or(address.Port, port))); topic != "" {
		args = append(args, "--topic="+topic)
	}
	return args, err
}

// expandOptionsFile reads a flag from each line. All after the first space is its value.
func expandOptionsFile(path string) (args []string, err error) {
	text, err := textfile.ReadFile(path, 1<<20)
	if err == nil {
		text, err = textfile.Decode(text)
	}
	if err != nil {
		return nil, exit.Unreadable("it", err)
	}
	number := 0
	for raw := range bytes.Lines(text) {
		number++
		line := strings.TrimLeft(strings.TrimRight(string(raw), "\r\n"), " \t")
		gap := strings.IndexAny(line, " \t=")
		switch {
		case line == "" || line[0] == '#':
		case line[0] != '-' || strings.ContainsAny(line, "\r\x00"):
			return nil, fmt.Errorf("line %d must be one flag, as in -h broker", number)
		case gap < 0 || strings.TrimSpace(line[gap:]) == "":
			args = append(args, strings.TrimSpace(line))
		default:
			args = append(args, line[:gap]+"="+line[gap+1:])
		}
	}
	return args, nil
}

func (t *tlsFlags) setCiphers(value string) error {
	// OpenSSL's names are IANA's with other punctuation, less what it takes for granted.
	letters := strings.NewReplacer("TLS_", "", "WITH_", "", "CBC_", "", "POLY1305_SHA256", "POLY1305", "_", "", "-", "")
	t.ciphers = nil
next:
	for name := range strings.FieldsFuncSeq(value, func(r rune) bool { return strings.ContainsRune(":, ", r) }) {
		for _, suite := range tls.CipherSuites() {
			if letters.Replace(suite.Name) == letters.Replace(strings.ToUpper(name)) {
				t.ciphers = append(t.ciphers, suite.ID)
				continue next
			}
		}
		return fmt.Errorf("%q is not supported: name each suite, as in ECDHE-RSA-AES128-GCM-SHA256", name)
	}
	return nil
}
