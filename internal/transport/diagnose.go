package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

const (
	useTLSHint       = "add --tls, or --cafile FILE for a private authority"
	useWebSocketHint = "MQTT goes to an HTTP port by WebSocket: use ws://HOST:PORT/PATH, or wss:// with TLS"
	probeTimeout     = 500 * time.Millisecond
)

var (
	errSpeaksTLS  = MQTT.errorf(useTLSHint, "this port speaks TLS, and the connection was in plain text")
	errSpeaksHTTP = MQTT.errorf(useWebSocketHint, "this port speaks HTTP, not MQTT")
)

// Recognise returns an [*Error] if the first bytes from a port are those of another protocol.
func Recognise(first []byte) error {
	// A TLS record starts with its type and the major version.
	const tlsAlert, tlsHandshake = "\x15\x03", "\x16\x03"
	startsWith := func(prefix string) bool { return bytes.HasPrefix(first, []byte(prefix)) }
	switch {
	case startsWith("HTTP/"), startsWith("<!DOC"), startsWith("<html"):
		return errSpeaksHTTP
	case startsWith(tlsAlert), startsWith(tlsHandshake):
		return errSpeaksTLS
	case startsWith("SSH-"):
		return MQTT.errorf("to go through it, use --proxy-command 'ssh -W %h:%p HOST'", "this port speaks SSH, not MQTT")
	}
	return nil
}

// Diagnose is for a port that has closed on a CONNECT, or said nothing to it. It
// returns an [*Error] if the port answers TLS or HTTP instead. Those probes are
// made once, and carry no credentials.
func Diagnose(ctx context.Context, b Broker) error {
	e, ok := b.(*endpoint)
	if !ok || e.way.Command != "" {
		return nil
	}
	e.diagnosed.Do(func() { e.diagnosis = e.findOtherProtocol(ctx) })
	return e.diagnosis
}

// findOtherProtocol probes, side by side, for the protocols that the address does not already use.
func (e *endpoint) findOtherProtocol(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(WithTrail(ctx, nil), probeTimeout)
	defer cancel()

	var foundTLS, foundHTTP bool
	var probes sync.WaitGroup
	if !e.TLS {
		probes.Go(func() { foundTLS = e.probe(ctx, speaksTLS) })
	}
	if !e.WebSocket {
		probes.Go(func() { foundHTTP = e.probe(ctx, e.speaksHTTP) })
	}
	probes.Wait()

	switch {
	case foundTLS: // this comes first, since a TLS port may answer plain HTTP with an error page
		return errSpeaksTLS
	case foundHTTP:
		return errSpeaksHTTP
	}
	return nil
}

// SpeaksMQTT notes that a CONNACK has come from b, which thus needs no diagnosis.
func SpeaksMQTT(b Broker) {
	if e, ok := b.(*endpoint); ok {
		e.diagnosed.Do(func() {})
	}
}

// probe opens a new connection to the port, without WebSocket, and returns what speaks finds on it.
func (e *endpoint) probe(ctx context.Context, speaks func(net.Conn) bool) bool {
	bare := e.Address
	bare.Port = e.PortInUse()
	bare.WebSocket = false
	conn, err := e.way.To(bare).Dial(ctx)
	if err != nil {
		return false
	}
	defer conn.Close()

	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()
	return speaks(conn)
}

// speaksTLS goes no further than the server's first answer, whose certificate it does not trust.
func speaksTLS(conn net.Conn) bool {
	probe := tls.Client(conn, &tls.Config{ServerName: "probe.invalid", RootCAs: x509.NewCertPool()})
	err := probe.Handshake()
	_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
	return unverified || remoteAlert(err) != ""
}

func (e *endpoint) speaksHTTP(conn net.Conn) bool {
	first := make([]byte, len("HTTP/"))
	// If the write fails, the read does too.
	_, _ = fmt.Fprintf(conn, "HEAD / HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n\r\n", e.hostHeader())
	_, err := io.ReadFull(conn, first)
	return err == nil && string(first) == "HTTP/"
}
