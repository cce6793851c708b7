package mosquitto_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/net/websocket"

	"mqtk/internal/e2e"
	"mqtk/internal/mqtttest"
)

// frontend opens another way in to the proxy. It returns its port or path, and a
// function that says how the client arrived.
type frontend func(sh *e2e.Shell, proxy *mqtttest.Proxy) (place string, arrival func() string)

// forwardOne passes one connection on to the proxy, once greet has taken off the outer layer.
func forwardOne(listener net.Listener, proxy *mqtttest.Proxy, greet func(net.Conn) (inner net.Conn, arrival string, err error)) func() string {
	arrived := make(chan string, 1)
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		inner, arrival, err := greet(conn)
		arrived <- arrival
		if err == nil {
			joinProxy(inner, proxy)
		}
	}()
	return func() string { return <-arrived }
}

// joinProxy drops its errors: the recording shows what got through.
func joinProxy(client net.Conn, proxy *mqtttest.Proxy) {
	upstream := proxy.Pipe()
	defer upstream.Close()
	go func() {
		_, _ = io.Copy(client, upstream)
		client.Close()
	}()
	_, _ = io.Copy(upstream, client)
}

func unixFrontend(sh *e2e.Shell, proxy *mqtttest.Proxy) (string, func() string) {
	dir, err := os.MkdirTemp("", "mqtk") // a test's own directory is too long a path for a socket
	e2e.Must(sh.T, err)
	listener, err := net.Listen("unix", filepath.Join(dir, "socket"))
	e2e.Must(sh.T, err)
	sh.T.Cleanup(func() { listener.Close(); os.RemoveAll(dir) })
	return listener.Addr().String(), forwardOne(listener, proxy, func(conn net.Conn) (net.Conn, string, error) { return conn, "by the socket", nil })
}

func sourceAddressFrontend(sh *e2e.Shell, proxy *mqtttest.Proxy) (string, func() string) {
	if runtime.GOOS != "linux" {
		sh.T.Skip("only Linux has further loopback addresses")
	}
	listener := e2e.Listen(sh.T)
	return e2e.PortOf(sh.T, listener.Addr().String()), forwardOne(listener, proxy, func(conn net.Conn) (net.Conn, string, error) {
		return conn, "from " + conn.RemoteAddr().(*net.TCPAddr).IP.String(), nil
	})
}

// socksFrontend takes any login, and leads to the proxy whatever the target.
func socksFrontend(sh *e2e.Shell, proxy *mqtttest.Proxy) (string, func() string) {
	listener := e2e.Listen(sh.T)
	return e2e.PortOf(sh.T, listener.Addr().String()), forwardOne(listener, proxy, func(conn net.Conn) (_ net.Conn, _ string, err error) {
		read := func(n byte) []byte {
			b := make([]byte, n)
			if err == nil {
				_, err = io.ReadFull(conn, b)
			}
			return b
		}
		reply := func(b ...byte) {
			if err == nil {
				_, err = conn.Write(b)
			}
		}
		read(read(2)[1]) // the methods on offer
		reply(5, 2)
		user := read(read(2)[1])
		password := read(read(1)[0])
		reply(1, 0)
		host := read(read(5)[4])
		read(2) // the port
		reply(5, 0, 0, 1, 127, 0, 0, 1, 0, 1)
		return conn, fmt.Sprintf("as %q with %q to %q", user, password, host), err
	})
}

// webSocketFrontend serves the path /mqtt alone.
func webSocketFrontend(sh *e2e.Shell, proxy *mqtttest.Proxy) (string, func() string) {
	paths := http.NewServeMux()
	paths.Handle("/mqtt", websocket.Server{Handler: func(conn *websocket.Conn) {
		conn.PayloadType = websocket.BinaryFrame
		joinProxy(conn, proxy)
	}})
	server := httptest.NewServer(paths)
	sh.T.Cleanup(server.Close)
	return e2e.PortOf(sh.T, server.Listener.Addr().String()), func() string { return "by WebSocket" }
}

// writeCredentials leaves ca.pem, roots/, client.pem and client.key in the home directory.
func writeCredentials(sh *e2e.Shell) *mqtttest.Authority {
	ca := mqtttest.NewAuthority()
	client := ca.Issue(mqtttest.Subject{CommonName: "sensor"})
	sh.WriteFiles(map[string]string{
		"ca.pem":           string(ca.PEM()),
		"roots/25bdb37c.0": string(ca.PEM()), // OpenSSL looks a root up by the hash of its name
		"client.pem":       string(mqtttest.ChainPEM(client)),
		"client.key":       string(mqtttest.KeyPEM(client)),
	})
	return ca
}

// tlsFrontend has a certificate for 127.0.0.1 alone, from the authority of [writeCredentials].
func tlsFrontend(sh *e2e.Shell, proxy *mqtttest.Proxy) (string, func() string) {
	ca := writeCredentials(sh)
	listener := e2e.Listen(sh.T)
	return e2e.PortOf(sh.T, listener.Addr().String()), forwardOne(listener, proxy, func(conn net.Conn) (net.Conn, string, error) {
		inner := tls.Server(conn, &tls.Config{
			Certificates: []tls.Certificate{ca.Issue(mqtttest.Subject{CommonName: "broker", Hosts: []string{"127.0.0.1"}})},
			ClientAuth:   tls.VerifyClientCertIfGiven, ClientCAs: ca.Pool(), NextProtos: []string{"mqtt"},
		})
		err := inner.Handshake()
		state := inner.ConnectionState()
		arrival := fmt.Sprintf("by %s with ALPN %q", tls.VersionName(state.Version), state.NegotiatedProtocol)
		if len(state.PeerCertificates) > 0 {
			arrival += " as " + state.PeerCertificates[0].Subject.CommonName
		}
		return inner, arrival, err
	})
}

// trustedTLSFrontend is tlsFrontend with its authority among the system's roots.
func trustedTLSFrontend(sh *e2e.Shell, proxy *mqtttest.Proxy) (string, func() string) {
	if runtime.GOOS != "linux" {
		sh.T.Skip("only on Linux does a variable name the system's roots")
	}
	sh.Env = append(sh.Env, "SSL_CERT_FILE="+filepath.Join(sh.Home, "ca.pem"))
	return tlsFrontend(sh, proxy)
}
