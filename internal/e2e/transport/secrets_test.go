//go:build unix

package transport_test

import (
	"bufio"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestSecretsAppearNowhere(t *testing.T) {
	e2e.SkipIfShort(t, "it connects many times, and mosquitto's WebSocket listener is slow to answer")
	t.Parallel()
	l := mqtttest.StartListeners(t, mqtttest.PasswordFile(t, map[string]string{"ann": "hush-password"}), e2e.NoNagle)
	tunnel := mqtttest.Tunnel{Target: l.SecureWebSocket, Upstream: l.SecureWebSocket, Login: "bob:hush-proxy"}
	proxy := "http://" + tunnel.Login + "@" + tunnel.StartHTTP(t)
	route := append(e2e.EncryptedMutualTLS(t, l, "hush-key"), "--key-password", "hush-key", "--proxy", proxy,
		"-h", "wss://ann:hush-password@"+tunnel.Target+"/mqtt?token=hush-query", "--ws-header", "X-Token: hush-header")
	sh := e2e.WithoutBroker(t)
	keeps := func(where, text string) {
		t.Helper()
		for _, secret := range []string{"hush", "PRIVATE KEY", base64.StdEncoding.EncodeToString([]byte(tunnel.Login)), "68 75 73 68", "68757368"} {
			if at := strings.Index(text, secret); at >= 0 {
				t.Errorf("%s has a secret: %q", where, text[max(0, at-40):min(len(text), at+40)])
			}
		}
	}
	quiet := func(code exit.Code, p *e2e.Process) *e2e.Process {
		t.Helper()
		p.Exits(code)
		keeps("the output of "+p.Cmd.Args[1], p.Stdout.String()+p.Stderr.String())
		return p
	}
	for _, line := range []string{
		"pub -d a x", "sub -d --session plant -q 1 -t a -E", "inspect -d", "inspect --json", "bench --count 10 --json", "profile show", "profile show --json",
	} {
		quiet(exit.OK, sh.MqtkVia(route, strings.Fields(line)...))
	}
	for code, change := range map[exit.Code][]string{
		exit.Rejected: {"-P", "hush-wrong"}, exit.Unreachable: {"--proxy", strings.Replace(proxy, "hush", "hush-wrong", 1)},
	} {
		quiet(code, sh.MqtkVia(append(route[:len(route):len(route)], change...), "inspect", "-d"))
	}
	for _, line := range []string{"session list", "session show plant", "session show plant --json", "session export plant"} {
		quiet(exit.OK, sh.Mqtk(strings.Fields(line)...)).Stdout.Await(tunnel.Target)
	}

	// The session has all but the secrets, and says which it lacks.
	for _, step := range []struct {
		code            exit.Code
		lacking, secret string
	}{
		{exit.Usage, `is encrypted.*MQTK_KEY_PASSWORD`, "MQTK_KEY_PASSWORD=hush-key"},
		{exit.Unreachable, `407.*MQTK_PROXY`, "MQTK_PROXY=" + proxy},
		{exit.Rejected, `MQTK_PASSWORD`, "MQTK_PASSWORD=hush-password"},
	} {
		quiet(step.code, sh.Resume("-E").WithoutDefaultBroker()).Stderr.Await(step.lacking)
		sh.Env = append(sh.Env, step.secret)
	}
	quiet(exit.OK, sh.Resume("-E", "-d").WithoutDefaultBroker())
	e2e.Must(t, filepath.WalkDir(sh.StateDir(), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			keeps(path, e2e.ReadFile(t, path))
		}
		return err
	}))
}

func TestSessionKeepsUsingTheDefaultProfilesSecrets(t *testing.T) {
	t.Parallel()
	upgrades := make(chan string, 10)
	gateway := mqtttest.Serve(t, func(conn net.Conn) {
		if r, err := http.ReadRequest(bufio.NewReader(conn)); err == nil {
			upgrades <- fmt.Sprint(r.URL, " ", r.Header.Get("Origin"), " ", r.Header.Get("X-Token"))
		}
	})
	tunnel := mqtttest.Tunnel{Target: gateway, Upstream: gateway, Login: "bob:hush"}
	sh := e2e.WithoutBroker(t)
	sh.Env = append(sh.Env, "MQTK_HOST=", "MQTK_CONFIG="+sh.WriteFile("config.yaml", fmt.Sprintf(
		`{default: a, profiles: {a: {host: "ws://%s/mqtt?token=hush", proxy: "http://%s@%s", ws-header: ["Origin: here", "X-Token: hush"]}}}`,
		gateway, tunnel.Login, tunnel.StartHTTP(t))))
	for run := range 2 {
		sh.Mqtk("pub", "--session", "out", "--queue", "-q", "1", "a", "x").Exits(exit.OK)
		if len(upgrades) == 0 {
			t.Fatalf("run %d did not get through the proxy", run+1)
		}
		for len(upgrades) > 0 {
			e2e.Equal(t, "the upgrade", <-upgrades, "/mqtt?token=hush here hush")
		}
	}
}

func TestPasswordFileIsReadAgainOnReconnect(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	passwords := watchPasswords(proxy)
	file := sh.WriteFile("token", "first\r\n")
	sub := sh.Mqtk("sub", "-u", "ann", "--password-file", file, "a").Subscribed(proxy)
	e2e.Equal(t, "the password", <-passwords, "first")
	sh.WriteFile("token", "second\n")
	proxy.Cut()
	sub.Stderr.Await(`reconnected`)
	e2e.Equal(t, "the password", <-passwords, "second")
}

func TestRenewedCertificateIsUsedOnReconnect(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t)
	names := e2e.NewTranscript(t, "the clients' names", nil)
	config := serverConfig(l.Authority.Server())
	config.ClientAuth = tls.RequireAnyClientCert
	config.VerifyConnection = func(s tls.ConnectionState) error {
		_, err := fmt.Fprintln(names, s.PeerCertificates[0].Subject.CommonName)
		return err
	}
	proxy := mqtttest.StartProxy(t, l.Addr)
	sh := e2e.NewShell(t, tlsFrontend(t, proxy.Addr, config))
	issue := func(name string) string {
		c := l.Authority.Issue(mqtttest.Subject{CommonName: name})
		return sh.WriteFile("device.pem", string(mqtttest.ChainPEM(c))+string(mqtttest.KeyPEM(c)))
	}
	file := issue("old")
	e2e.Must(t, os.Chtimes(file, time.Time{}, time.Now().Add(-time.Hour)))
	sub := sh.Mqtk("sub", "--cafile", l.CAFile, "--cert", file, "a").Subscribed(proxy)
	issue("new")
	proxy.Cut()
	sub.Stderr.Await(`reconnected`)
	names.Is("old\nnew\n")
}

func watchPasswords(proxy *mqtttest.Proxy) <-chan string {
	passwords := make(chan string, 100)
	e2e.OnEach(proxy, packet.CONNECT, func(p packet.Packet) []packet.Packet {
		passwords <- string(p.(*packet.Connect).Password)
		return []packet.Packet{p}
	})
	return passwords
}
