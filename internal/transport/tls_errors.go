package transport

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	cipherHint  = "--ciphers turns on old suites, such as AES128-GCM-SHA256"
	versionHint = "see --tls-version; versions below 1.2 need --proxy-command"
	anyNameHint = "--tls-any-name verifies the chain alone"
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
		failure := explainCertificate(unverified, serverName)
		failure.Hint += "; --tls-pin " + FingerprintOf(unverified.UnverifiedCertificates[0]).String() + " trusts just this certificate"
		return failure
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
	case strings.Contains(err.Error(), "unsupported protocol version"):
		return TLS.errorf(versionHint, "the broker has no TLS version in common with ours")
	case hungUp(err):
		return TLS.errorf(plainHint+"; a device may also hang up for want of a common cipher suite or TLS version, and "+cipherHint, "the port closed during the handshake, as one that speaks plain text does")
	}

	alert := remoteAlert(err)
	switch alert {
	case "":
		return TLS.errorf("", "%s", strings.TrimPrefix(Cause(err), "tls: "))
	case "protocol version not supported":
		return TLS.errorf(versionHint, "the broker has no TLS version in common with ours")
	case "no application protocol":
		return TLS.errorf("see --tls-alpn", "the broker does not know the ALPN protocol")
	case "unrecognized name":
		return TLS.errorf("see --tls-server-name", "the broker does not serve the name %q", serverName)
	default:
		return TLS.errorf("it may have no cipher suite or TLS version in common with ours, or want a pre-shared key; "+cipherHint, "the broker ended the handshake: %s", alert)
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
	case errors.Is(e.Err, errNotPinned):
		return TLS.errorf("someone may be posing as the broker; if it has a new one", "the broker's certificate is not the one that --tls-pin names")
	case unknown && slices.ContainsFunc(e.UnverifiedCertificates, isSignedWithSHA1):
		return TLS.errorf("issue it again with SHA-256", "the broker's certificate chain has a SHA-1 signature, which can be forged and is not accepted")
	case wrongName && len(names) == 0:
		return TLS.errorf("with --cafile, give that name with --tls-server-name; "+anyNameHint,
			"the broker's certificate has only a common name, %q, and no subject alternative name for %s", leaf.Subject.CommonName, serverName)
	case wrongName:
		const shown = 10
		if len(names) > shown {
			names = append(names[:shown], "and more")
		}
		return TLS.errorf("connect by one of those names, or give it with --tls-server-name; "+anyNameHint,
			"the broker's certificate is for %s, not for the host name %s", strings.Join(names, ", "), serverName)
	case (unknown || noSystemRoots) && bytes.Equal(leaf.RawIssuer, leaf.RawSubject):
		return TLS.errorf("give that certificate itself with --cafile", "the broker's certificate is self-signed, by an unknown authority, %q", leaf.Issuer)
	case unknown || noSystemRoots:
		return TLS.errorf("give that authority's certificate with --cafile; the broker must send any intermediates",
			"the broker's certificate is signed by an unknown authority, %q", e.UnverifiedCertificates[len(e.UnverifiedCertificates)-1].Issuer)
	}
	return TLS.errorf("mqtk inspect shows the chain", "the broker's certificate is not valid: %s", strings.TrimPrefix(e.Err.Error(), "x509: "))
}

// isSignedWithSHA1 passes over a root, whose own signature does not count.
func isSignedWithSHA1(c *x509.Certificate) bool {
	withSHA1 := []x509.SignatureAlgorithm{x509.SHA1WithRSA, x509.ECDSAWithSHA1, x509.DSAWithSHA1}
	return slices.Contains(withSHA1, c.SignatureAlgorithm) && !bytes.Equal(c.RawIssuer, c.RawSubject)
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
