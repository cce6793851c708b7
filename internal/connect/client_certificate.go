package connect

import (
	"context"
	"crypto/tls"
	"os"
	"sync"
	"time"

	"mqtk/internal/certs"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// clientCertificate is read again for a connection after its file has changed.
type clientCertificate struct {
	certFile, keyFile string
	password          func(path string) ([]byte, error)

	mu       sync.Mutex
	current  *tls.Certificate
	modified time.Time // of certFile, when current was read
}

func (c *Flags) loadCertificate(ctx context.Context, streams *output.Streams) (*clientCertificate, error) {
	certificate := &clientCertificate{
		certFile: c.tls.cert,
		keyFile:  c.tls.key,
		password: func(path string) ([]byte, error) { return c.keyPassword(ctx, streams, path) },
	}
	if err := certificate.read(); err != nil {
		return nil, err
	}
	if expiry := certificate.current.Leaf.NotAfter; time.Now().After(expiry) {
		streams.Warn("the client certificate in "+c.tls.cert+" expired on "+expiry.Format(time.DateOnly), "renew it")
	}
	return certificate, nil
}

// Certificate reads a certificate other than that of --cert, with the same key password.
func (c *Flags) Certificate(ctx context.Context, streams *output.Streams, certFile, keyFile string) (*tls.Certificate, error) {
	return certs.Identity(certFile, keyFile, func(path string) ([]byte, error) { return c.keyPassword(ctx, streams, path) })
}

// keyPassword returns the password of an encrypted file, and asks for it if none was given.
func (c *Flags) keyPassword(ctx context.Context, streams *output.Streams, path string) ([]byte, error) {
	password := &c.tls.keyPassword
	if !password.given() {
		if !streams.Err.Terminal {
			return nil, exit.Usage.Errorf("%s is encrypted", path).
				WithHint("give its password with " + c.long("key-password-file") + " or " + c.variable("key-password"))
		}
		if err := password.ask(ctx, streams, "Password of "+path); err != nil {
			return nil, err
		}
	}
	return password.read()
}

func (c *clientCertificate) read() error {
	modified := modificationTime(c.certFile)
	identity, err := certs.Identity(c.certFile, c.keyFile, c.password)
	if err != nil {
		return err
	}
	c.current = identity
	c.modified = modified
	return nil
}

func (c *clientCertificate) get(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !modificationTime(c.certFile).Equal(c.modified) {
		_ = c.read() // in the middle of a renewal the two files may not match, and the old pair serves until they do
	}
	return c.current, nil
}

// modificationTime is zero for anything but a regular file, so that a pipe is not read twice.
func modificationTime(path string) time.Time {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return time.Time{}
	}
	return info.ModTime()
}
