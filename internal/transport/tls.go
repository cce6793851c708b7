package transport

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"
)

// tlsConn is a TLS stream whose Read takes all the records that have arrived.
// Go's own takes one, which with most brokers would end a batch at every message.
type tlsConn struct {
	*tls.Conn
	socket  *readAheadConn
	failure error // it came after the bytes of the last Read, and is due at the next

	certAsked   bool        // the broker asked for a client certificate
	certOffered bool        // we had one to give
	answered    atomic.Bool // the broker has sent data, so it did not reject the certificate
}

func (e *endpoint) startTLS(conn net.Conn, trail *Trail) (net.Conn, error) {
	config := new(tls.Config)
	if e.way.TLS != nil {
		config = e.way.TLS.Clone()
	}
	config.ServerName = cmp.Or(config.ServerName, e.Host, "localhost")
	config.DynamicRecordSizingDisabled = true
	if e.certificate != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return e.certificate, nil }
	}

	c := &tlsConn{socket: &readAheadConn{Conn: conn}}
	verified := false
	if !config.InsecureSkipVerify {
		config.InsecureSkipVerify = true // VerifyConnection does it all
		config.VerifyConnection = func(state tls.ConnectionState) error {
			err := e.way.Trust.verify(state.PeerCertificates, config.RootCAs, config.ServerName)
			verified = err == nil
			return err
		}
	}
	c.watchCertificateRequest(config)
	c.Conn = tls.Client(c.socket, config)

	err := c.Handshake()
	trail.TLS = securityOf(c.ConnectionState(), verified, err)
	if err != nil {
		return nil, c.explainHandshake(err, config.ServerName)
	}
	return c, nil
}

// watchCertificateRequest notes whether the broker asks for a client certificate, to explain a rejection later.
func (c *tlsConn) watchCertificateRequest(config *tls.Config) {
	getCertificate := config.GetClientCertificate
	config.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		c.certAsked = true
		if getCertificate == nil {
			return new(tls.Certificate), nil
		}
		c.certOffered = true
		return getCertificate(request)
	}
}

// securityOf returns what a handshake agreed on, even one that failed. It is nil if there was no agreement on a cipher.
func securityOf(state tls.ConnectionState, verified bool, handshakeErr error) *Security {
	if state.CipherSuite == 0 {
		return nil
	}
	security := &Security{
		Version:  state.Version,
		Cipher:   state.CipherSuite,
		ALPN:     state.NegotiatedProtocol,
		Chain:    state.PeerCertificates,
		Verified: verified,
	}
	if unverified, ok := errors.AsType[*tls.CertificateVerificationError](handshakeErr); ok {
		security.Chain = unverified.UnverifiedCertificates
	}
	return security
}

func (c *tlsConn) Read(p []byte) (int, error) {
	if c.failure != nil {
		return 0, takeFailure(&c.failure)
	}

	n, err := c.Conn.Read(p)
	if n == 0 && !c.answered.Load() {
		// Under TLS 1.3, only now does the client learn that its certificate was not good enough.
		return 0, cmp.Or(c.explainRejection(err), err)
	}
	c.answered.Store(true)

	// Add the records that have arrived too, without waiting for more.
	c.socket.onlyBuffered = true
	for err == nil && n < len(p) {
		var more int
		more, err = c.Conn.Read(p[n:])
		n += more
	}
	c.socket.onlyBuffered = false

	if err != errWouldBlock { //nolint:errorlint // crypto/tls hands the very value back
		c.failure = err
	}
	if n > 0 {
		return n, nil
	}
	return 0, takeFailure(&c.failure)
}

// Close closes the socket at once. The Close of crypto/tls sends an alert first, and so waits on a connection that is stuck.
func (c *tlsConn) Close() error { return c.socket.Close() }

// WithCertificate returns the same broker, for a client with a certificate of its own.
func WithCertificate(b Broker, certificate *tls.Certificate) Broker {
	switch b := b.(type) {
	case *failover:
		f := new(failover)
		for _, e := range b.endpoints {
			f.endpoints = append(f.endpoints, WithCertificate(e, certificate))
		}
		return f
	case *endpoint:
		return &endpoint{Address: b.Address, way: b.way, certificate: certificate}
	}
	return b
}
