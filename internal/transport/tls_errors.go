package transport

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"strconv"
	"strings"
	"time"
)

// remoteAlert is the text of the alert with which the peer ended the connection, or "".
func remoteAlert(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
		return strings.TrimPrefix(op.Err.Error(), "tls: ")
	}
	return ""
}

func (c *tlsConn) explainHandshake(err error, serverName string) error {
	if _, staged := errors.AsType[*Error](err); staged {
		return err
	}
	if unverified, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return explainCertificate(unverified, serverName)
	}
	if rejection := c.explainRejection(err); rejection != nil {
		return rejection
	}

	const plainHint = "TLS is usually on port 8883; for plain text, leave out the TLS flags and mqtts:// or wss://"
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case notTLS:
		return TLS.errorf(plainHint, "this port answers in plain text, not TLS")
	case hungUp(err) && c.certAsked:
		return TLS.errorf("it may need one that it trusts, given with --cert and --key; see its log",
			"the broker asked for a client certificate, and then closed the connection")
	case hungUp(err):
		return TLS.errorf(plainHint, "the port closed during the handshake, as one that speaks plain text does")
	}

	alert := remoteAlert(err)
	switch alert {
	case "":
		return TLS.errorf("", "%s", strings.TrimPrefix(Cause(err), "tls: "))
	case "protocol version not supported":
		return TLS.errorf("see --tls-version", "the broker has no TLS version in common with ours")
	case "no application protocol":
		return TLS.errorf("see --tls-alpn", "the broker does not know the ALPN protocol")
	case "unrecognized name":
		return TLS.errorf("see --tls-server-name", "the broker does not serve the name %q", serverName)
	default:
		return TLS.errorf("it may have no cipher in common with ours, or want a pre-shared key; see its log", "the broker ended the handshake: %s", alert)
	}
}

// explainRejection returns nil unless the client certificate, or the lack of one, ended the connection.
func (c *tlsConn) explainRejection(err error) error {
	alert := remoteAlert(err)
	switch {
	case !c.certAsked || alert == "":
		return nil
	case !c.certOffered:
		return TLS.errorf("give one with --cert and --key", "the broker requires a client certificate")
	default:
		return TLS.errorf("it must be current, and from an authority that the broker trusts; --cert may need the intermediates too",
			"the broker rejected the client certificate: %s", alert)
	}
}

func explainCertificate(e *tls.CertificateVerificationError, serverName string) *Error {
	leaf := e.UnverifiedCertificates[0]
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](e.Err); ok && invalid.Reason == x509.Expired {
		return explainValidity(invalid.Cert, leaf)
	}

	_, wrongName := errors.AsType[x509.HostnameError](e.Err)
	_, unknown := errors.AsType[x509.UnknownAuthorityError](e.Err)
	_, noSystemRoots := errors.AsType[x509.SystemRootsError](e.Err)
	names := Names(leaf)
	switch {
	case wrongName && len(names) == 0:
		return TLS.errorf("issue it again with a subjectAltName, or use --insecure, which checks nothing",
			"the broker's certificate has only a common name, %q, and no subject alternative name", leaf.Subject.CommonName)
	case wrongName:
		const shown = 10
		if len(names) > shown {
			names = append(names[:shown], "and more")
		}
		return TLS.errorf("connect by one of those names, or give it with --tls-server-name",
			"the broker's certificate is for %s, not for the host name %s", strings.Join(names, ", "), serverName)
	case (unknown || noSystemRoots) && bytes.Equal(leaf.RawIssuer, leaf.RawSubject):
		return TLS.errorf("give that certificate itself with --cafile", "the broker's certificate is self-signed, by an unknown authority, %q", leaf.Issuer)
	case unknown || noSystemRoots:
		return TLS.errorf("give that authority's certificate with --cafile; the broker must send any intermediates",
			"the broker's certificate is signed by an unknown authority, %q", e.UnverifiedCertificates[len(e.UnverifiedCertificates)-1].Issuer)
	}
	return TLS.errorf("mqtk inspect shows the chain", "the broker's certificate is not valid: %s", strings.TrimPrefix(e.Err.Error(), "x509: "))
}

// explainValidity is for a certificate of leaf's chain that is not valid at this time.
func explainValidity(invalid, leaf *x509.Certificate) *Error {
	whose := "the broker's certificate"
	if !invalid.Equal(leaf) {
		whose = "the certificate of its authority " + strconv.Quote(invalid.Subject.String())
	}
	if time.Now().Before(invalid.NotBefore) {
		return TLS.errorf("check this machine's clock", "%s is not valid before %s", whose, formatTime(invalid.NotBefore))
	}
	return TLS.errorf("renew it, or check this machine's clock", "%s expired on %s", whose, formatTime(invalid.NotAfter))
}

func formatTime(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }

// Names returns the host names and addresses that a certificate is for.
func Names(c *x509.Certificate) []string {
	names := append([]string(nil), c.DNSNames...)
	for _, ip := range c.IPAddresses {
		names = append(names, ip.String())
	}
	return names
}
