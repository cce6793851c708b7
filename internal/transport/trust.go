package transport

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"errors"
	"net"
	"slices"
	"strings"
)

// Fingerprint is the SHA-256 of a certificate.
type Fingerprint [sha256.Size]byte

// FingerprintOf returns that of c.
func FingerprintOf(c *x509.Certificate) Fingerprint { return sha256.Sum256(c.Raw) }

func (f Fingerprint) String() string { return hex.EncodeToString(f[:]) }

// ParseFingerprint reads plain hex, or what openssl x509 -fingerprint -sha256 prints.
func ParseFingerprint(text string) (f Fingerprint, err error) {
	digits := text[strings.LastIndex(text, "=")+1:]
	sum, err := hex.DecodeString(strings.ReplaceAll(strings.TrimSpace(digits), ":", ""))
	if err != nil || len(sum) != len(f) {
		return f, errors.New("it must be a SHA-256 fingerprint, which has 64 hex digits")
	}
	return Fingerprint(sum), nil
}

// Trust adds to a [tls.Config], whose RootCAs are the authorities that the user has named.
// Without those, the system's are trusted.
type Trust struct {
	// SystemToo trusts the system's authorities beside the named ones.
	SystemToo bool
	// AnyName verifies the chain alone.
	AnyName bool
	// Pins, if there are any, are the only certificates that are trusted, whatever their chain, name and dates.
	Pins []Fingerprint
}

var (
	errNotPinned      = errors.New("it is not pinned")
	errNegativeSerial = errors.New("it has a negative serial number")
)

// verify takes the place of the check in crypto/tls, which has no way to accept what OpenSSL does.
func (t *Trust) verify(chain []*x509.Certificate, named *x509.CertPool, serverName string) error {
	var err error
	switch {
	case len(t.Pins) > 0:
		if !slices.Contains(t.Pins, FingerprintOf(chain[0])) {
			err = errNotPinned
		}
	case named == nil:
		err = t.verifyPublic(chain, serverName)
	default:
		err = t.verifyPrivate(chain, named, serverName)
		if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown && t.SystemToo {
			err = t.verifyPublic(chain, serverName)
		}
	}
	if err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: chain, Err: err}
	}
	return nil
}

// verifyChain uses the system's authorities if roots is nil.
func verifyChain(chain []*x509.Certificate, roots *x509.CertPool) ([][]*x509.Certificate, error) {
	intermediates := x509.NewCertPool()
	for _, c := range chain[1:] {
		intermediates.AddCert(c)
	}
	return chain[0].Verify(x509.VerifyOptions{Roots: roots, Intermediates: intermediates})
}

// verifyPublic is as strict as Go is by default.
func (t *Trust) verifyPublic(chain []*x509.Certificate, serverName string) error {
	if _, err := verifyChain(chain, nil); err != nil {
		return err
	}
	// go.mod has the parser let these through, for the sake of private authorities.
	if slices.ContainsFunc(chain, func(c *x509.Certificate) bool { return c.SerialNumber.Sign() < 0 }) {
		return errNegativeSerial
	}
	if t.AnyName {
		return nil
	}
	return chain[0].VerifyHostname(serverName)
}

// verifyPrivate also accepts a name in the places where the makers of devices put it.
func (t *Trust) verifyPrivate(chain []*x509.Certificate, roots *x509.CertPool, serverName string) error {
	paths, err := verifyChain(chain, roots)
	if err != nil || t.AnyName {
		return err
	}
	err = chain[0].VerifyHostname(serverName)
	// Name constraints were checked only against names in their proper places.
	if err != nil && !slices.ContainsFunc(paths[0], constrainsNames) && hasMisplacedName(chain[0], serverName) {
		return nil
	}
	return err
}

var (
	oidSubjectAltName  = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidNameConstraints = asn1.ObjectIdentifier{2, 5, 29, 30}
)

func hasExtension(c *x509.Certificate, id asn1.ObjectIdentifier) bool {
	return slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(id) })
}

func constrainsNames(c *x509.Certificate) bool { return hasExtension(c, oidNameConstraints) }

// hasMisplacedName looks for an address among the DNS names, and at the common name if there is no subjectAltName.
func hasMisplacedName(leaf *x509.Certificate, serverName string) bool {
	names := leaf.DNSNames
	if !hasExtension(leaf, oidSubjectAltName) {
		names = []string{leaf.Subject.CommonName}
	}
	proper := x509.Certificate{DNSNames: names}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			proper.IPAddresses = append(proper.IPAddresses, ip)
		}
	}
	return proper.VerifyHostname(serverName) == nil
}
