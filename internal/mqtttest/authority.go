package mqtttest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"time"
)

// Authority is a certificate authority whose key exists only in memory.
// Its functions panic on a [Subject] that no certificate can have.
type Authority struct{ own tls.Certificate }

// Subject is whom a certificate is for. It serves a server and a client alike.
type Subject struct {
	CommonName string
	Hosts      []string  // names and IP addresses
	From       time.Time // an hour ago if zero
	Until      time.Time // a month after From if zero
}

// NewAuthority returns a new root, "CN=mqtk test root".
func NewAuthority() *Authority {
	return &Authority{sign(Subject{CommonName: "mqtk test root"}, true, tls.Certificate{})}
}

// Intermediate returns an authority below a, whose certificates come with its own.
func (a *Authority) Intermediate(s Subject) *Authority { return &Authority{sign(s, true, a.own)} }

// Issue returns a certificate with a new key.
func (a *Authority) Issue(s Subject) tls.Certificate { return sign(s, false, a.own) }

// Server returns a certificate for 127.0.0.1, ::1 and localhost.
func (a *Authority) Server() tls.Certificate {
	return a.Issue(Subject{CommonName: "broker", Hosts: []string{"localhost", "127.0.0.1", "::1"}})
}

// SelfSigned returns a certificate that no authority stands behind.
func SelfSigned(s Subject) tls.Certificate { return sign(s, false, tls.Certificate{}) }

// PEM returns the authority's certificate.
func (a *Authority) PEM() []byte { return ChainPEM(a.own) }

// WritePEM writes the authority's certificate, as --cafile takes it.
func (a *Authority) WritePEM(path string) error { return os.WriteFile(path, a.PEM(), 0o600) }

// Pool returns a pool that trusts a alone.
func (a *Authority) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.own.Leaf)
	return pool
}

// ChainPEM returns a certificate and its intermediates.
func ChainPEM(c tls.Certificate) (text []byte) {
	for _, der := range c.Certificate {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	return text
}

// KeyPEM returns a certificate's key as PKCS#8.
func KeyPEM(c tls.Certificate) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: orPanic(x509.MarshalPKCS8PrivateKey(c.PrivateKey))})
}

func sign(s Subject, isAuthority bool, issuer tls.Certificate) tls.Certificate {
	if s.From.IsZero() {
		s.From = time.Now().Add(-time.Hour)
	}
	if s.Until.IsZero() {
		s.Until = s.From.AddDate(0, 1, 0)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: s.CommonName}, NotBefore: s.From, NotAfter: s.Until,
		IsCA: isAuthority, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature,
	}
	if isAuthority {
		template.KeyUsage = x509.KeyUsageCertSign
	}
	for _, host := range s.Hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	key := orPanic(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	if issuer.Leaf == nil {
		issuer = tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der := orPanic(x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey))
	chain := [][]byte{der}
	if string(issuer.Leaf.RawIssuer) != string(issuer.Leaf.RawSubject) { // a root is not sent
		chain = append(chain, issuer.Certificate...)
	}
	return tls.Certificate{Certificate: chain, PrivateKey: key, Leaf: orPanic(x509.ParseCertificate(der))}
}

func orPanic[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
