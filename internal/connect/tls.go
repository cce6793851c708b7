package connect

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"mqtk/internal/certs"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// tlsSettings is what the TLS flags set.
type tlsSettings struct {
	on, off, insecure, systemRoots bool
	caFile, caPath, cert, key      string
	keyPassword                    secret
	ciphers                        []uint16
	version                        uint16
	alpn, serverName, keyLog       string
}

func (c *Flags) tlsFlags() []*cli.Flag {
	t := &c.tls
	flags := []*cli.Flag{
		{Name: "tls", Set: cli.Switch(&t.on), Help: "use TLS, as the flags below and port 8883 imply"},
		{Name: "cafile", Arg: "FILE", Set: cli.NotEmpty(&t.caFile), Path: true, Help: "trust these authorities, in place of the system's"},
		{Name: "capath", Arg: "DIR", Set: cli.NotEmpty(&t.caPath), Path: true, Rare: true, Help: "trust those in this directory"},
		{Name: "tls-use-os-certs", Set: cli.Switch(&t.systemRoots), Rare: true, Help: "trust the system's too"},
		{Name: "cert", Arg: "FILE", Set: cli.NotEmpty(&t.cert), Path: true, Help: "client certificate, or a PKCS#12 bundle"},
		{Name: "key", Arg: "FILE", Set: cli.NotEmpty(&t.key), Path: true, Help: "its key, which may be encrypted"},
		{Name: "key-password", Arg: "TEXT", Set: t.keyPassword.set, Secret: true, Rare: true,
			Help: "the password of the key or bundle; better as " + c.variable("key-password")},
		{Name: "key-password-file", Arg: "FILE", Set: t.keyPassword.setFile, Path: true, Rare: true, Help: "a file that holds it"},
		{Name: "insecure", Set: cli.Switch(&t.insecure), Help: "do not verify the broker's certificate"},
		{Name: "tls-version", Arg: "V", Set: t.setVersion, Rare: true, Help: "the lowest version, tlsv1.2 or tlsv1.3 (tlsv1.2)"},
		{Name: "tls-alpn", Arg: "NAME", Set: cli.Text(&t.alpn), Rare: true, Help: "the ALPN protocol, or several with commas"},
		{Name: "tls-server-name", Arg: "NAME", Set: cli.Text(&t.serverName), Rare: true, Help: "the name to ask for and verify (the host)"},
		{Name: "no-tls", Set: cli.Switch(&t.off), Rare: true, Help: "plain text, whatever the other flags and the port"},
	}
	for _, f := range flags {
		f.Remember = !f.Secret
	}

	// A session does not remember this one, which gives the traffic away.
	keyLog := &cli.Flag{Name: "tls-keylog", Arg: "FILE", Set: cli.NotEmpty(&t.keyLog), Path: true, Rare: true,
		Help: "append the secrets to this file, for Wireshark ($SSLKEYLOGFILE)"}
	return append(flags, keyLog)
}

func (t *tlsSettings) setVersion(value string) error {
	word := strings.TrimPrefix(strings.ToLower(value), "tls")
	word = strings.TrimPrefix(word, "v")
	versions := []cli.Option[uint16]{{Word: "1.2", Value: tls.VersionTLS12}, {Word: "1.3", Value: tls.VersionTLS13}}
	return cli.Choice(&t.version, versions...)(word)
}

func (t *tlsSettings) setCiphers(value string) error {
	t.ciphers = nil
	isSeparator := func(r rune) bool { return strings.ContainsRune(":, ", r) }
	for name := range strings.FieldsFuncSeq(value, isSeparator) {
		id, found := cipherSuiteNamed(name)
		if !found {
			return fmt.Errorf("%q is not supported: name each suite, as in ECDHE-RSA-AES128-GCM-SHA256", name)
		}
		t.ciphers = append(t.ciphers, id)
	}
	return nil
}

func cipherSuiteNamed(name string) (id uint16, found bool) {
	// OpenSSL's names are IANA's with other punctuation, less what OpenSSL takes for granted.
	essence := strings.NewReplacer("TLS_", "", "WITH_", "", "CBC_", "", "POLY1305_SHA256", "POLY1305", "_", "", "-", "")
	wanted := essence.Replace(strings.ToUpper(name))
	for _, suite := range tls.CipherSuites() {
		if essence.Replace(suite.Name) == wanted {
			return suite.ID, true
		}
	}
	return 0, false
}

// implied reports whether any flag was given that makes sense only with TLS.
func (t *tlsSettings) implied() bool {
	hasText := cmp.Or(t.caFile, t.caPath, t.cert, t.key, t.alpn, t.serverName, t.keyLog) != ""
	return hasText || t.on || t.insecure || t.systemRoots || t.version != 0 || t.ciphers != nil
}

func (c *Flags) tlsConfig(ctx context.Context, streams *output.Streams) (config *tls.Config, err error) {
	t := &c.tls
	config = &tls.Config{MinVersion: t.version, CipherSuites: t.ciphers, ServerName: t.serverName, InsecureSkipVerify: t.insecure}
	for protocol := range strings.FieldsFuncSeq(t.alpn, func(r rune) bool { return r == ',' || r == ' ' }) {
		config.NextProtos = append(config.NextProtos, protocol)
	}

	if t.caFile != "" || t.caPath != "" {
		config.RootCAs, err = certs.Roots(t.caFile, t.caPath, t.systemRoots)
		if err != nil {
			return nil, err
		}
	}

	if t.cert != "" {
		certificate, err := c.loadCertificate(ctx, streams)
		if err != nil {
			return nil, err
		}
		config.GetClientCertificate = certificate.get
	} else if t.key != "" {
		return nil, exit.Usage.Errorf("%s needs %s", c.long("key"), c.long("cert"))
	}

	if path := cmp.Or(t.keyLog, os.Getenv("SSLKEYLOGFILE")); path != "" {
		config.KeyLogWriter, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err != nil {
			return nil, exit.Usage.Errorf("cannot write the TLS key log: %w", err)
		}
		streams.Warn("the TLS secrets go to "+path+"; whoever reads that can decrypt the traffic", "")
	}

	if t.insecure {
		streams.Warn(c.long("insecure")+": the broker's certificate is not verified, so anyone on the way can pose as it",
			"give its authority with "+c.long("cafile"))
	}
	return config, nil
}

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
