//go:build unix

package main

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

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// encrypted is mutualTLS with a key that has the password.
func encrypted(t *testing.T, l *mqtttest.Listeners, password string) []string {
	flags := mutualTLS(t, l)
	key := &flags[len(flags)-1]
	flagged(t).tool("openssl", "pkcs8", "-topk8", "-in", *key, "-out", *key+".sealed", "-passout", "pass:"+password).succeeds()
	*key += ".sealed"
	return flags
}

func TestSecretsAppearNowhere(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t, mqtttest.PasswordFile(t, map[string]string{"ann": "hush-password"}), noNagle)
	tunnel := mqtttest.Tunnel{Target: l.SecureWebSocket, Upstream: l.SecureWebSocket, Login: "bob:hush-proxy"}
	proxy := "http://" + tunnel.Login + "@" + tunnel.StartHTTP(t)
	route := append(encrypted(t, l, "hush-key"), "--key-password", "hush-key", "--proxy", proxy,
		"-h", "wss://ann:hush-password@"+tunnel.Target+"/mqtt?token=hush-query", "--ws-header", "X-Token: hush-header")
	sh := flagged(t)
	keeps := func(where, text string) {
		t.Helper()
		for _, secret := range []string{"hush", "PRIVATE KEY", base64.StdEncoding.EncodeToString([]byte(tunnel.Login)), "68 75 73 68", "68757368"} {
			if at := strings.Index(text, secret); at >= 0 {
				t.Errorf("%s has a secret: %q", where, text[max(0, at-40):min(len(text), at+40)])
			}
		}
	}
	quiet := func(code exit.Code, p *process) *process {
		t.Helper()
		p.exits(code)
		keeps("the output of "+p.cmd.Args[1], p.stdout.String()+p.stderr.String())
		return p
	}
	for _, line := range []string{
		"pub -d a x", "sub -d --session plant -q 1 -t a -E", "inspect -d", "inspect --json", "bench --count 10 --json", "profile show", "profile show --json",
	} {
		quiet(exit.OK, sh.via(route, strings.Fields(line)...))
	}
	for code, change := range map[exit.Code][]string{
		exit.Rejected: {"-P", "hush-wrong"}, exit.Unreachable: {"--proxy", strings.Replace(proxy, "hush", "hush-wrong", 1)},
	} {
		quiet(code, sh.via(append(route[:len(route):len(route)], change...), "inspect", "-d"))
	}
	for _, line := range []string{"session list", "session show plant", "session show plant --json", "session export plant"} {
		quiet(exit.OK, sh.mqtk(strings.Fields(line)...)).stdout.await(tunnel.Target)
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
		quiet(step.code, sh.resume("-E").bare()).stderr.await(step.lacking)
		sh.env = append(sh.env, step.secret)
	}
	quiet(exit.OK, sh.resume("-E", "-d").bare())
	must(t, filepath.WalkDir(string(sh.stateDir()), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			keeps(path, readFile(t, path))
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
	sh := flagged(t)
	sh.env = append(sh.env, "MQTK_HOST=", "MQTK_CONFIG="+sh.saves("config.yaml", fmt.Sprintf(
		`{default: a, profiles: {a: {host: "ws://%s/mqtt?token=hush", proxy: "http://%s@%s", ws-header: ["Origin: here", "X-Token: hush"]}}}`,
		gateway, tunnel.Login, tunnel.StartHTTP(t))))
	for run := range 2 {
		sh.mqtk("pub", "--session", "out", "--queue", "-q", "1", "a", "x").exits(exit.OK)
		if len(upgrades) == 0 {
			t.Fatalf("run %d did not get through the proxy", run+1)
		}
		for len(upgrades) > 0 {
			shows(t, "the upgrade", <-upgrades, "/mqtt?token=hush here hush")
		}
	}
}

func TestPasswordFileIsReadAgainOnReconnect(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	passwords := watchPasswords(proxy)
	file := sh.saves("token", "first\r\n")
	sub := sh.mqtk("sub", "-u", "ann", "--password-file", file, "a").subscribed(proxy)
	shows(t, "the password", <-passwords, "first")
	sh.saves("token", "second\n")
	proxy.Cut()
	sub.stderr.await(`reconnected`)
	shows(t, "the password", <-passwords, "second")
}

func TestRenewedCertificateIsUsedOnReconnect(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t)
	names, config := newTranscript(t, "the clients' names", nil), presenting(l.Authority.Server())
	config.ClientAuth, config.VerifyConnection = tls.RequireAnyClientCert, func(s tls.ConnectionState) error {
		_, err := fmt.Fprintln(names, s.PeerCertificates[0].Subject.CommonName)
		return err
	}
	proxy := mqtttest.StartProxy(t, l.Addr)
	sh := newShell(t, tlsFront(t, proxy.Addr, config))
	issue := func(name string) string {
		c := l.Authority.Issue(mqtttest.Subject{CommonName: name})
		return sh.saves("device.pem", string(mqtttest.ChainPEM(c))+string(mqtttest.KeyPEM(c)))
	}
	file := issue("old")
	must(t, os.Chtimes(file, time.Time{}, time.Now().Add(-time.Hour)))
	sub := sh.mqtk("sub", "--cafile", l.CAFile, "--cert", file, "a").subscribed(proxy)
	issue("new")
	proxy.Cut()
	sub.stderr.await(`reconnected`)
	names.is("old\nnew\n")
}

func watchPasswords(proxy *mqtttest.Proxy) <-chan string {
	passwords := make(chan string, 100)
	onEach(proxy, packet.CONNECT, func(p packet.Packet) []packet.Packet {
		passwords <- string(p.(*packet.Connect).Password)
		return []packet.Packet{p}
	})
	return passwords
}
