package transport_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"mqtk/internal/mqtttest"
	"mqtk/internal/transport"
)

func inTLSVersions(t *testing.T, test func(t *testing.T, version uint16)) {
	t.Parallel()
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		t.Run(tls.VersionName(version), func(t *testing.T) { test(t, version) })
	}
}

// tap lets a test decide how a server's records go onto the wire.
type tap struct {
	net.Conn
	held *bytes.Buffer // if not nil, takes the writes
}

func (c *tap) Write(p []byte) (int, error) {
	if c.held != nil {
		return c.held.Write(p)
	}
	return c.Conn.Write(p)
}

// connectTLS returns a client, the socket of its server, and a function that seals each text in a record.
func connectTLS(t *testing.T, version uint16) (near, wire net.Conn, seal func(texts ...string) string) {
	t.Helper()
	authority := mqtttest.NewAuthority()
	socket := new(tap)
	ready := make(chan *tls.Conn, 1)
	addr := mqtttest.Serve(t, func(conn net.Conn) {
		socket.Conn = conn
		far := tls.Server(socket, &tls.Config{Certificates: []tls.Certificate{authority.Server()}, MaxVersion: version})
		_ = far.Handshake() // the client fails too
		ready <- far
		<-t.Context().Done()
	})
	near = connect(t, transport.Way{TLS: &tls.Config{RootCAs: authority.Pool()}}, "mqtts://"+addr)
	far := <-ready
	return near, socket.Conn, func(texts ...string) string {
		socket.held = new(bytes.Buffer)
		for _, text := range texts {
			send(t, far, text)
		}
		return socket.held.String()
	}
}

func TestOneReadTakesAllRecordsAndWaitsForNoMore(t *testing.T) {
	inTLSVersions(t, func(t *testing.T, version uint16) {
		near, wire, seal := connectTLS(t, version)
		send(t, wire, seal("a", "b", "c", "d", "e", "f"))
		wantTextInOneRead(t, near, "abcdef")
		for cut := 1; cut < 24; cut++ { // in the head, the text and the tag
			whole, split := seal("1", "2"), seal("three")
			send(t, wire, whole+split[:cut])
			wantTextInOneRead(t, near, "12")
			send(t, wire, split[cut:])
			wantTextInOneRead(t, near, "three")
		}
	})
}

func TestTLSCarriesOnAfterADeadline(t *testing.T) {
	inTLSVersions(t, func(t *testing.T, version uint16) {
		near, wire, seal := connectTLS(t, version)
		for _, text := range []string{"first", "second"} {
			wantTimeout(t, near)
			record := seal(text)
			send(t, wire, record[:9])
			wantTimeout(t, near)
			send(t, wire, record[9:])
			wantTextInOneRead(t, near, text)
		}
	})
}

func TestTLSGivesAllDataBeforeTheEnd(t *testing.T) {
	inTLSVersions(t, func(t *testing.T, version uint16) {
		near, wire, seal := connectTLS(t, version)
		text := noise(2 << 20)
		records := seal(text)
		go func() {
			_, _ = io.WriteString(wire, records) // a failure shows in what is received
			wire.Close()
		}()
		wantText(t, near, text)
		wantEOF(t, near)
	})
}

func TestTLSReportsADamagedRecordAfterTheGoodOnes(t *testing.T) {
	inTLSVersions(t, func(t *testing.T, version uint16) {
		near, wire, seal := connectTLS(t, version)
		records := []byte(seal("good", "bad"))
		records[len(records)-1]++
		send(t, wire, string(records))
		wantTextInOneRead(t, near, "good")
		if _, err := near.Read(make([]byte, 9)); err == nil || !strings.Contains(err.Error(), "bad record MAC") {
			t.Fatalf("got %v", err)
		}
	})
}

// Some servers, such as those behind a load balancer, close without the alert that would say why.
func TestHangUpInTheHandshakeIsNotTakenForPlainText(t *testing.T) {
	t.Parallel()
	authority := mqtttest.NewAuthority()
	addr := mqtttest.Serve(t, func(conn net.Conn) {
		_ = tls.Server(conn, &tls.Config{
			Certificates: []tls.Certificate{authority.Server()}, MaxVersion: tls.VersionTLS12, ClientAuth: tls.RequestClientCert,
			VerifyConnection: func(tls.ConnectionState) error { return errors.Join(conn.Close(), io.EOF) },
		}).Handshake()
	})
	_, err := dial(t, transport.Way{TLS: &tls.Config{RootCAs: authority.Pool()}}, "mqtts://"+addr)
	wantError(t, err, transport.TLS, `asked for a client certificate.*--cert`)
}

func TestChainFaults(t *testing.T) {
	t.Parallel()
	root, here := mqtttest.NewAuthority(), mqtttest.Subject{CommonName: "here", Hosts: []string{"127.0.0.1"}}
	old := root.Intermediate(mqtttest.Subject{CommonName: "old", From: time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)})
	alone := root.Intermediate(mqtttest.Subject{CommonName: "middle"}).Issue(here)
	alone.Certificate = alone.Certificate[:1]
	for want, certificate := range map[string]tls.Certificate{
		`its authority "CN=old" expired on 2020-02-01`:    old.Issue(here),
		`unknown authority, "CN=middle"; .*intermediates`: alone,
		`self-signed.*"CN=here"; give that certificate`:   mqtttest.SelfSigned(here),
		`not valid before .*; check this machine's clock`: root.Issue(mqtttest.Subject{Hosts: here.Hosts, From: time.Now().Add(time.Hour)}),
		`is for a, b, .*, j, and more, not for`:           root.Issue(mqtttest.Subject{Hosts: strings.Split("abcdefghijkl", "")}),
	} {
		addr := mqtttest.Serve(t, func(conn net.Conn) {
			echo(tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{certificate}}))
		})
		_, err := dial(t, transport.Way{TLS: &tls.Config{RootCAs: root.Pool()}}, "mqtts://"+addr)
		wantError(t, err, transport.TLS, want)
	}
}
