//go:build unix

package transport_test

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

// tlsFrontend ends TLS as the config says, and passes the rest to upstream.
func tlsFrontend(t *testing.T, upstream string, config *tls.Config) string {
	return mqtttest.Serve(t, func(conn net.Conn) {
		secure := tls.Server(conn, config)
		if secure.Handshake() != nil {
			return
		}
		if broker, err := net.Dial("tcp", upstream); err == nil {
			defer broker.Close()
			go io.Copy(broker, secure) //nolint:errcheck // the client reports what breaks
			_, _ = io.Copy(secure, broker)
		}
	})
}

func serverConfig(c tls.Certificate) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{c}}
}

func TestTransportErrorsExplain(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t)
	trusting := func(addr string, more ...string) []string {
		return append([]string{"-h", addr, "--cafile", l.CAFile}, more...)
	}
	issuedTo := func(s mqtttest.Subject) []string {
		return trusting(tlsFrontend(t, l.Addr, serverConfig(l.Authority.Issue(s))))
	}
	brokerCert, brokerKey := mqtttest.WriteIdentity(t, l.Authority.Server())
	strangeCert, strangeKey := mqtttest.WriteIdentity(t, mqtttest.NewAuthority().Server())
	// mosquitto's tls_version is a lower bound, so an upper one takes a server of our own.
	mutual12 := serverConfig(l.Authority.Server())
	mutual12.MaxVersion = tls.VersionTLS12
	mutual12.ClientAuth = tls.RequireAndVerifyClientCert
	mutual12.ClientCAs = l.Authority.Pool()
	only12 := tlsFrontend(t, l.Addr, mutual12)
	web := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(web.Close)
	webAddr := web.Listener.Addr().String()

	const (
		required = `TLS: the broker requires a client certificate.*hint: give one with --cert and --key`
		rejected = `TLS: the broker rejected the client certificate: .*hint: it must be current, and from an authority`
		isHTTP   = `this port speaks HTTP, not MQTT.*hint: .*use ws://`
		isPlain  = `TLS: .*plain text.*hint: TLS is usually on port 8883`
	)
	for name, c := range map[string]struct {
		flags []string
		want  string
	}{
		"unknown authority": {[]string{"-h", "mqtts://" + l.TLS}, `TLS: .*signed by an unknown authority, "CN=mqtk test root".*hint: .*--cafile`},
		"wrong host name": {issuedTo(mqtttest.Subject{Hosts: []string{"a.test", "192.0.2.1"}}),
			`TLS: .*is for a\.test, 192\.0\.2\.1, not for the host name 127\.0\.0\.1.*hint: .*--tls-server-name`},
		"only a common name": {issuedTo(mqtttest.Subject{CommonName: "printer"}), `TLS: .*only a common name, "printer".*hint: .*--tls-any-name`},
		"expired": {issuedTo(mqtttest.Subject{Hosts: []string{"127.0.0.1"}, From: time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)}),
			`TLS: the broker's certificate expired on 2020-02-01.*hint: renew it`},
		"certificate required under 1.2": {trusting(only12), required},
		"certificate required under 1.3": {trusting(l.MutualTLS, "--tls-version", "1.3"), required},
		"certificate required for WSS":   {trusting(l.MutualTLS, "--ws"), required},
		"certificate rejected under 1.2": {trusting(only12, "--cert", strangeCert, "--key", strangeKey), rejected},
		"certificate rejected under 1.3": {trusting(l.MutualTLS, "--cert", strangeCert, "--key", strangeKey), rejected},
		"no version in common": {trusting(only12, "--cert", brokerCert, "--key", brokerKey, "--tls-version", "tlsv1.3"),
			`no TLS version in common.*hint: see --tls-version`},
		"plain text to TLS":        {[]string{"-h", l.TLS}, `this port speaks TLS.*hint: add --tls`},
		"plain text to WSS":        {[]string{"-h", l.SecureWebSocket}, `this port speaks TLS.*hint: add --tls`},
		"TLS to plain text":        {trusting(l.Addr), isPlain},
		"TLS to HTTP":              {trusting(webAddr), isPlain},
		"MQTT to HTTP":             {[]string{"-h", webAddr, "--connect-timeout", "2s"}, isHTTP},
		"MQTT to WebSocket":        {[]string{"-h", l.WebSocket, "--connect-timeout", "2s"}, isHTTP},
		"MQTT over TLS to WSS":     {trusting(l.SecureWebSocket, "--connect-timeout", "2s"), isHTTP},
		"WebSocket to MQTT":        {[]string{"-h", "ws://" + l.Addr}, `WebSocket: .*not answer the upgrade.*hint: for plain MQTT use mqtt://`},
		"WebSocket to WSS":         {[]string{"-h", "ws://" + l.SecureWebSocket}, `WebSocket: .*hint: .*wss://`},
		"refused upgrade":          {[]string{"-h", "ws://" + webAddr + "/x"}, `WebSocket: the upgrade of /x was refused with HTTP 404 Not Found.*hint: check the path`},
		"no socket":                {[]string{"--unix", l.Socket + "x"}, `no such file.*hint: check the path`},
		"no proxy":                 {[]string{"--proxy", "http://" + e2e.DeadAddr(t)}, `proxy: .*connection refused.*hint: check --proxy`},
		"a command that fails":     {[]string{"--proxy-command", "exit 9"}, `--proxy-command: it ended with exit status 9.*hint: run it by itself`},
		"silence in the handshake": {trusting(mqtttest.Serve(t, neverAnswer), "--connect-timeout", "1s"), `TLS: no answer within 1s.*hint: check that this port speaks that`},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			e2e.WithoutBroker(t).MqtkVia(c.flags, "pub", "a", "x").Fails(exit.Unreachable, c.want)
		})
	}
	e2e.Parallel(t, "key that does not match", func(t *testing.T) {
		e2e.WithoutBroker(t).MqtkVia(trusting(forbiddenAddr(t), "--cert", brokerCert, "--key", strangeKey), "pub", "a", "x").
			Fails(exit.Usage, `the key in .* does not match the certificate in .*hint: use the key that`)
	})
}

func TestTLSNeverFallsBackToPlainText(t *testing.T) {
	t.Parallel()
	connections := make(chan string, 1000)
	addr := mqtttest.Serve(t, func(conn net.Conn) {
		first := make([]byte, 8192)
		n, _ := conn.Read(first)
		connections <- string(first[:n])
	})
	e2e.WithoutBroker(t).Mqtk("pub", "-h", addr, "--insecure", "--retry", "500ms", "-u", "ann", "-P", "hush", "a", "x").Exits(exit.Unreachable)
	e2e.Between(t, "the number of attempts", len(connections), 1, cap(connections))
	for range len(connections) {
		if first := <-connections; !strings.HasPrefix(first, "\x16\x03") {
			t.Errorf("a connection began with %.20q, which is no TLS hello", first)
		}
	}
}

func TestProbesComeOnceAndCarryNoCredentials(t *testing.T) {
	t.Parallel()
	probes := make(chan string, 1000)
	addr := mqtttest.Serve(t, func(conn net.Conn) {
		first := make([]byte, 8192)
		if n, _ := conn.Read(first); n > 0 && first[0] != 0x10 {
			probes <- string(first[:n])
		}
	})
	e2e.NewShell(t, addr).Mqtk("pub", "--retry", "500ms", "-u", "ann", "-P", "hush", "a", "x").Fails(exit.Unreachable, `without a CONNACK`)
	e2e.Equal(t, "the number of probes", len(probes), 2)
	for range len(probes) {
		if probe := <-probes; strings.Contains(probe, "hush") || !strings.HasPrefix(probe, "HEAD / ") && !strings.HasPrefix(probe, "\x16\x03") {
			t.Errorf("a probe is %q", probe)
		}
	}
}

func TestTLSFlags(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t)
	e2e.Parallel(t, "insecure warns", func(t *testing.T) {
		e2e.NewShell(t, l.TLS).Mqtk("pub", "--insecure", "a", "x").Warns(`--insecure: .*not verified.*hint: .*--cafile`)
	})
	e2e.Parallel(t, "the system's roots", func(t *testing.T) {
		sh := e2e.NewShell(t, l.TLS)
		other := filepath.Join(t.TempDir(), "other.pem")
		e2e.Must(t, mqtttest.NewAuthority().WritePEM(other))
		sh.Env = append(sh.Env, "SSL_CERT_FILE="+l.CAFile)
		sh.Mqtk("pub", "--tls", "a", "x").Succeeds()
		sh.Mqtk("pub", "--cafile", other, "a", "x").Fails(exit.Unreachable, `unknown authority`)
		sh.Mqtk("pub", "--cafile", other, "--tls-use-os-certs", "a", "x").Succeeds()
	})
	e2e.Parallel(t, "key log", func(t *testing.T) {
		config := serverConfig(l.Authority.Server())
		theirs := e2e.NewTranscript(t, "the server's key log", nil)
		config.KeyLogWriter = theirs
		sh := e2e.NewShell(t, tlsFrontend(t, l.Addr, config))
		path := filepath.Join(sh.Home, "keys")
		sh.Env = append(sh.Env, "SSLKEYLOGFILE="+path)
		sh.Mqtk("pub", "--cafile", l.CAFile, "a", "x").Warns(`the TLS secrets go to ` + path)
		theirs.Await(`SERVER_TRAFFIC_SECRET_0`)
		theirs.Is(e2e.ReadFile(t, path))
		sh.Mqtk("pub", "-h", "mqtt://"+l.Addr, "a", "x").Succeeds() // the variable does not turn TLS on
	})
	e2e.Parallel(t, "server name and ALPN", func(t *testing.T) {
		config := serverConfig(l.Authority.Issue(mqtttest.Subject{Hosts: []string{"a.test"}}))
		asked := make(chan string, 2)
		config.NextProtos = []string{"mqtt"}
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			asked <- fmt.Sprint(hello.ServerName, hello.SupportedProtos)
			return nil, nil
		}
		sh := e2e.NewShell(t, tlsFrontend(t, l.Addr, config))
		flags := []string{"--cafile", l.CAFile, "--tls-server-name", "a.test"}
		sh.MqtkVia(flags, "pub", "--tls-alpn", "x,mqtt", "a", "x").Succeeds()
		e2e.Equal(t, "the hello", <-asked, "a.test[x mqtt]")
		sh.MqtkVia(flags, "pub", "--tls-alpn", "x", "a", "x").Fails(exit.Unreachable, `ALPN.*hint: see --tls-alpn`)
	})
}

func TestInspectShowsTLS(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t)
	certificate := l.Authority.Intermediate(mqtttest.Subject{CommonName: "middle"}).Server()
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		for trust, code := range map[string]exit.Code{"--cafile=" + l.CAFile: exit.OK, "--insecure": exit.OK, "--tls": exit.Unreachable} {
			e2e.Parallel(t, tls.VersionName(version)+trust[:5], func(t *testing.T) {
				config := serverConfig(certificate)
				config.MaxVersion = version
				config.NextProtos = []string{"mqtt"}
				sh := e2e.NewShell(t, tlsFrontend(t, l.Addr, config))
				var report struct {
					TLS struct {
						Version, Cipher, ALPN string
						Verified              bool
						Chain                 []struct {
							Subject, SHA256 string
							NotAfter        time.Time `json:"not_after"`
						}
					}
				}
				e2e.Must(t, json.Unmarshal([]byte(sh.Inspect(trust, "--tls-alpn", "mqtt").Exits(code).Stdout.String()), &report))
				got := report.TLS
				if len(got.Chain) != 2 || !strings.HasPrefix(got.Cipher, "TLS_") {
					t.Fatalf("got %+v", got)
				}
				e2e.Equal(t, "TLS", []string{got.Version, got.ALPN, got.Chain[0].SHA256, got.Chain[1].Subject},
					[]string{tls.VersionName(version), "mqtt", fmt.Sprintf("%x", sha256.Sum256(certificate.Leaf.Raw)), "CN=middle"})
				e2e.Equal(t, "verified", got.Verified, strings.HasPrefix(trust, "--cafile"))
				e2e.Equal(t, "the expiry", got.Chain[0].NotAfter, certificate.Leaf.NotAfter)
				if code != exit.OK {
					sh.Mqtk("inspect", trust).Exits(code).Stdout.Await(`(?s)version +TLS 1\..*cipher +TLS_.*verified +no.*CN=broker.*localhost.*expires.*2 of 2`)
				}
			})
		}
	}
}
