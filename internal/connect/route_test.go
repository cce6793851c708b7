package connect

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFlagsGiveTheBroker(t *testing.T) {
	for line, want := range map[string]string{
		"-h a -p 8883":                      "mqtts://a:8883",
		"-h mqtt://a:8883":                  "mqtts://a:8883",
		"-h a -p 8883 --no-tls":             "mqtt://a:8883",
		"-h a --tls":                        "mqtts://a:8883",
		"-h mqtt://a:1 --tls-alpn x":        "mqtts://a:1",
		"-h a --tls-version tlsv1.3":        "mqtts://a:8883",
		"-h a --tls-server-name b":          "mqtts://a:8883",
		"-h ws://a --tls-use-os-certs":      "wss://a:443/mqtt",
		"-h a --ws":                         "ws://a:1883/mqtt",
		"-h a,b:2,::1":                      "mqtt://a:1883,mqtt://b:2,mqtt://[::1]:1883",
		"-h a,b -p 3":                       "mqtt://a:3,mqtt://b:3",
		"-h mqtts://u:p@a,b":                "mqtts://a:8883,mqtts://b:8883",
		"-h a,mqtts://b,c":                  "mqtt://a:1883,mqtts://b:8883,mqtt://c:1883",
		"-h ws://a/x,y,wss://b/z":           "ws://a:80/x,y,wss://b:443/z",
		"-h wss://a?token=x,y":              "wss://a:443/mqtt",
		"-h wss://a?user=x@y":               "wss://a:443/mqtt",
		"-h wss://u:p@a:1/b?user=x@y":       "wss://a:1/b",
		"-h wss://a/b?t=x,y&back=https://z": "wss://a:443/b",
	} {
		if o, _, _, err := parse(strings.Fields("leaf " + line)...); err != nil || o.Broker.String() != want {
			t.Errorf("%s gives %v, %v; want %s", line, o.Broker, err, want)
		}
	}
}

func TestBadRoutesAreRefusedWithoutTheirSecrets(t *testing.T) {
	for _, bad := range []struct {
		want string
		line []string
	}{
		{"contradicts", []string{"-h", "mqtts://a", "--no-tls"}},
		{"host is empty", []string{"-h", "a,"}},
		{"only the first", []string{"-h", "mqtt://a,mqtt://u:hush@b"}},
		{"%25", []string{"-h", "mqtt://u:hush%@a"}},
		{"%40", []string{"-h", "ws://a/path@b"}},
		{"%2F", []string{"-h", "ws://u:1/hush@b"}},
		{"host name or address", []string{"-h", "u:hush@a"}},
		{"host name or address", []string{"-h", "mqtt://a?token=hush"}},
		{"is empty", []string{"--cafile", ""}},
		{"--key needs --cert", []string{"--key", "k"}},
		{"needs a ws://", []string{"--ws-header", "A: hush"}},
		{"'Name: value'", []string{"--ws-header", "Authorization Basic hush:hush"}},
		{"line break", []string{"--ws-header", "Origin: a\r\nCookie: hush"}},
		{"rule each other out", []string{"--proxy", "http://u:hush@p", "--proxy-command", "cat"}},
		{"cannot reach a Unix socket", []string{"--proxy", "http://p", "--unix", "s"}},
	} {
		_, _, _, err := parse(append([]string{"leaf"}, bad.line...)...)
		if err == nil || !strings.Contains(err.Error(), bad.want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%q gives %v, want an error with %q and no secret", bad.line, err, bad.want)
		}
	}
}

func TestRedactURL(t *testing.T) {
	for text, want := range map[string]string{
		"mqtt://a:1": "mqtt://a:1", "mqtt://u@a": "mqtt://u@a", "http://u:p@a:1": "http://u:*@a:1", "u:p@a": "u:*@a",
		"wss://u:p@a/b?t=1": "wss://u:*@a/b?*", "wss://a/b?t=x@y": "wss://a/b?*",
	} {
		if got := redactURL(text, "*"); got != want {
			t.Errorf("%s is shown as %s, want %s", text, got, want)
		}
	}
}

// Whatever a password and a token hold, escaped or not, no part of them is shown or taken for a host.
func FuzzSecretsInURLs(f *testing.F) {
	odd := []string{"", "@", "/", "?", ":", ",", "#", "%", "://", "/?", "?@", "@/", "@a/?", ",ws://", " "}
	for _, inPassword := range odd {
		for _, inToken := range odd {
			f.Add(inPassword, inToken)
		}
	}
	f.Fuzz(func(t *testing.T, inPassword, inToken string) {
		password, token := "hush"+inPassword+"hush", "hush"+inToken+"hush"
		for _, text := range []string{
			"mqtt://u:" + password + "@a", "u:" + password + "@a", "wss://u:" + password + "@a/b?t=" + token, "wss://a?t=" + token, "ws://a:1/?" + token,
		} {
			if shown := redactURL(text, "*"); strings.Contains(shown, "hush") {
				t.Errorf("%q is shown as %q", text, shown)
			}
		}
		c := NewFlags()
		if err := c.setHost("mqtt://u:" + password + "@a"); err == nil && (len(c.addresses) != 1 || c.addresses[0].Host != "a") {
			t.Errorf("the password %q leads to %v", password, c.addresses)
		}
		err := c.setHost("wss://" + url.UserPassword("u", password).String() + "@a/b?t=" + url.QueryEscape(token))
		if err != nil || string(c.password.text) != password || len(c.addresses) != 1 || c.addresses[0].String() != "wss://a:443/b" {
			t.Errorf("escaped, %q and %q give %q, %v, %v", password, token, c.password.text, c.addresses, err)
		}
	})
}

func TestPasswordFileAsPeopleSaveIt(t *testing.T) {
	s := secret{file: filepath.Join(t.TempDir(), "password")}
	read := func(content string) (string, error) {
		if err := os.WriteFile(s.file, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		text, err := s.read()
		return string(text), err
	}
	for _, content := range []string{" p ", " p \n", " p \r\n\r\n", "\uFEFF p \r\n", "\xFF\xFE \x00p\x00 \x00\r\x00\n\x00"} {
		if got, err := read(content); got != " p " || err != nil {
			t.Errorf("%q gives %q, %v", content, got, err)
		}
	}
	for content, want := range map[string]string{"\n": "empty", "a\nb": "more than one line", strings.Repeat("x", 1<<16): "longer than"} {
		if _, err := read(content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.9q gives %v, want %q", content, err, want)
		}
	}
}
