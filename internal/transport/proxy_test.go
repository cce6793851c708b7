package transport_test

import (
	"net/url"
	"strings"
	"testing"

	"mqtk/internal/mqtttest"
	"mqtk/internal/transport"
)

func through(t *testing.T, proxy string) transport.Way {
	t.Helper()
	u, err := transport.ParseProxy(proxy)
	must(t, err)
	return transport.Way{Proxy: u}
}

func TestParseProxy(t *testing.T) {
	for text, want := range map[string]string{
		"socks5://p": "socks5://p:1080", "SOCKS5H://[::1]/": "socks5h://[::1]:1080/", "http://u:a%2Fb@p": "http://u:a%2Fb@p:80",
	} {
		if u, err := transport.ParseProxy(text); err != nil || u.String() != want {
			t.Errorf("%q gives %v, %v; want %s", text, u, err, want)
		}
	}
	for _, text := range []string{
		"p:1080", "https://p", "http://", "http://p/path", "http://p:0", "http://p:65536",
		"u:hush@p", "http://u:hush%@p", "http://u:1/hush@p", "http://u:#hush@p", "http://u:1?hush@p",
	} {
		if u, err := transport.ParseProxy(text); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("%q gives %v, %v; want an error without the password", text, u, err)
		}
	}
}

func TestProxies(t *testing.T) {
	t.Parallel()
	upstream := mqtttest.Serve(t, echo)
	for scheme, start := range map[string]func(mqtttest.Tunnel, testing.TB) string{
		"socks5": mqtttest.Tunnel.StartSOCKS, "socks5h": mqtttest.Tunnel.StartSOCKS, "http": mqtttest.Tunnel.StartHTTP,
	} {
		t.Run(scheme, func(t *testing.T) {
			carries := func(proxy, target string) {
				conn := connect(t, through(t, scheme+"://"+proxy), target)
				send(t, conn, "there and back")
				transport.CloseWrite(conn)
				wantText(t, conn, "there and back")
				wantEOF(t, conn)
			}
			for _, target := range []string{"broker.invalid:1883", upstream, "[::1]:9"} {
				carries(start(mqtttest.Tunnel{Target: target, Upstream: upstream}, t), target)
			}
			locked := start(mqtttest.Tunnel{Target: upstream, Upstream: upstream, Login: "ann:p@s:/ü"}, t)
			login := url.UserPassword("ann", "p@s:/ü").String() + "@"
			carries(login+locked, upstream)
			for _, wrong := range []string{"", "ann@", "ann:wrong@"} {
				_, err := dial(t, through(t, scheme+"://"+wrong+locked), upstream)
				wantError(t, err, transport.Proxy, `; give the user name and password`)
			}
			_, err := dial(t, through(t, scheme+"://"+login+locked), "other.invalid")
			wantError(t, err, transport.Proxy, `HTTP 403 Forbidden; many proxies|not allowed by ruleset; check that the proxy`)
		})
	}
}

func TestBytesRightBehindTheProxysAnswerAreKept(t *testing.T) {
	t.Parallel()
	proxy := mqtttest.Serve(t, answering("HTTP/1.0 200 OK\r\nVia: test\r\n\r\n\r\nearly"))
	wantText(t, connect(t, through(t, "http://"+proxy), "broker.invalid"), "\r\nearly")
}

func TestProxyOfTheOtherKind(t *testing.T) {
	t.Parallel()
	_, err := dial(t, through(t, "http://"+mqtttest.Tunnel{}.StartSOCKS(t)), "broker.invalid")
	wantError(t, err, transport.Proxy, `does not answer as an HTTP proxy.*use socks5h://`)
	_, err = dial(t, through(t, "socks5://"+mqtttest.Serve(t, answering("HTTP/1.1 400 Bad Request\r\n\r\n"))), "broker.invalid")
	wantError(t, err, transport.Proxy, `does not answer as a SOCKS5 proxy.*use http://`)
}
