package mqtttest

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
)

// WriteIdentity writes a certificate and its key as PEM files that last as long as the test.
func WriteIdentity(t testing.TB, c tls.Certificate) (certFile, keyFile string) {
	t.Helper()
	return tempFile(t, "cert.pem", string(ChainPEM(c))), tempFile(t, "key.pem", string(KeyPEM(c)))
}

// Listeners is a mosquitto that listens in every way, on loopback. Each address is HOST:PORT.
type Listeners struct {
	*Mosquitto
	TLS, MutualTLS, WebSocket, SecureWebSocket string
	IPv6                                       string // "" on a machine without ::1
	Socket                                     string // a path

	Authority *Authority // of the broker's certificate, and of those that MutualTLS wants
	CAFile    string
}

// StartListeners is [StartMosquitto] with more listeners. The config is for them all.
func StartListeners(t testing.TB, config ...string) *Listeners {
	t.Helper()
	Tool(t, "mosquitto")
	dir, err := os.MkdirTemp("", "mqtk-") // a test's own directory may be too long for a socket's path
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	l, err := LaunchListeners(dir, config...)
	must(t, err)
	l.t = t
	t.Cleanup(l.Close)
	l.killAfter(t)
	return l
}

// LaunchListeners is [StartListeners] outside a test. Its files go into dir.
func LaunchListeners(dir string, config ...string) (*Listeners, error) {
	l := &Listeners{Authority: NewAuthority(), Socket: filepath.Join(dir, "socket"), CAFile: filepath.Join(dir, "ca.pem")}
	server := l.Authority.Server()
	certFile, keyFile := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	err := errors.Join(l.Authority.WritePEM(l.CAFile), os.WriteFile(certFile, ChainPEM(server), 0o600), os.WriteFile(keyFile, KeyPEM(server), 0o600))
	if err != nil {
		return nil, err
	}
	secure := []string{"certfile " + certFile, "keyfile " + keyFile}
	// Without socket_domain, the WebSocket library listens on every interface.
	const webSocket = "protocol websockets\nsocket_domain ipv4"

	return l, onFreePorts(5, func(ports []int) error {
		lines := append([]string{}, config...)
		listen := func(host string, settings ...string) string {
			port := ports[0]
			ports = ports[1:]
			lines = append(lines, fmt.Sprintf("listener %d %s", port, host))
			lines = append(lines, settings...)
			return net.JoinHostPort(host, fmt.Sprint(port))
		}
		l.TLS = listen("127.0.0.1", secure...)
		l.MutualTLS = listen("127.0.0.1", append(secure, "cafile "+l.CAFile, "require_certificate true")...)
		l.WebSocket = listen("127.0.0.1", webSocket)
		l.SecureWebSocket = listen("127.0.0.1", append(secure, webSocket)...)
		if hasIPv6() {
			l.IPv6 = listen("::1")
		}
		process, err := LaunchMosquitto(append(lines, "listener 0 "+l.Socket)...)
		l.Mosquitto = &Mosquitto{MosquittoProcess: process}
		return err
	})
}

// Signal sends the broker a signal, such as SIGSTOP, which silences every listener.
func (l *Listeners) Signal(s os.Signal) error { return l.process.Signal(s) }

func hasIPv6() bool {
	listener, err := net.Listen("tcp", "[::1]:0")
	return err == nil && listener.Close() == nil
}
