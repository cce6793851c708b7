package connect

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"slices"
	"strings"

	"mqtk/internal/certs"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/transport"
)

// tlsSettings is what the TLS flags set.
type tlsSettings struct {
	on, off, insecure         bool
	trust                     transport.Trust
	lackingCiphers            []string
	caFile, caPath, cert, key string
	keyPassword               secret
	ciphers                   []uint16
	version                   uint16
	alpn, serverName, keyLog  string
}

func (c *Flags) tlsFlags() []*cli.Flag {
	t := &c.tls
	flags := []*cli.Flag{
		{Name: "tls", Set: cli.Switch(&t.on), Help: "use TLS, as the flags below and port 8883 imply"},
		{Name: "cafile", Arg: "FILE", Set: cli.NotEmpty(&t.caFile), Path: true, Help: "trust these authorities, in place of the system's"},
		{Name: "capath", Arg: "DIR", Set: cli.NotEmpty(&t.caPath), Path: true, Help: "trust those in this directory"},
		{Name: "tls-use-os-certs", Set: cli.Switch(&t.trust.SystemToo), Help: "trust the system's too"},
		{Name: "cert", Arg: "FILE", Set: cli.NotEmpty(&t.cert), Path: true, Help: "client certificate, or a PKCS#12 bundle"},
		{Name: "key", Arg: "FILE", Set: cli.NotEmpty(&t.key), Path: true, Help: "its key, which may be encrypted"},
		{Name: "key-password", Arg: "TEXT", Set: t.keyPassword.set, Secret: true,
			Help: "the password of the key or bundle; better as " + c.variable("key-password")},
		{Name: "key-password-file", Arg: "FILE", Set: t.keyPassword.setFile, Path: true, Help: "a file that holds it"},
		{Name: "tls-any-name", Set: cli.Switch(&t.trust.AnyName), Help: "verify the certificate's chain, and not its name"},
		{Name: "tls-pin", Arg: "SHA256", Set: t.addPin, Repeats: true, Help: "trust just the certificate with this fingerprint; may be repeated"},
		{Name: "insecure", Set: cli.Switch(&t.insecure), Help: "do not verify the broker's certificate"},
		{Name: "tls-version", Arg: "V", Set: t.setVersion, Help: "the lowest version, tlsv1.2 or tlsv1.3 (tlsv1.2)"},
		{Name: "tls-alpn", Arg: "NAME", Set: cli.Text(&t.alpn), Help: "the ALPN protocol, or several with commas"},
		{Name: "tls-server-name", Arg: "NAME", Set: cli.Text(&t.serverName), Help: "the name to ask for and verify (the host)"},
		{Name: "no-tls", Set: cli.Switch(&t.off), Help: "plain text, whatever the other flags and the port"},
	}
	for _, f := range flags {
		f.Remember = !f.Secret
	}

	// A session does not remember this one, which gives the traffic away.
	keyLog := &cli.Flag{Name: "tls-keylog", Arg: "FILE", Set: cli.NotEmpty(&t.keyLog), Path: true,
		Help: "append the secrets to this file, for Wireshark ($SSLKEYLOGFILE)"}
	return append(flags, keyLog)
}

func (t *tlsSettings) setVersion(value string) error {
	word := strings.TrimPrefix(strings.ToLower(value), "tls")
	word = strings.TrimPrefix(word, "v")
	versions := []cli.Option[uint16]{{Word: "1.2", Value: tls.VersionTLS12}, {Word: "1.3", Value: tls.VersionTLS13}}
	return cli.Choice(&t.version, versions...)(word)
}

func (t *tlsSettings) addPin(value string) error {
	pin, err := transport.ParseFingerprint(value)
	t.trust.Pins = append(t.trust.Pins, pin)
	return err
}

// setCiphers passes over a suite that Go lacks, as OpenSSL does, if another is left.
func (t *tlsSettings) setCiphers(value string) error {
	t.ciphers = nil
	t.lackingCiphers = nil
	isSeparator := func(r rune) bool { return strings.ContainsRune(":, ", r) }
	for name := range strings.FieldsFuncSeq(value, isSeparator) {
		if id, found := cipherSuiteNamed(name); found {
			t.ciphers = append(t.ciphers, id)
		} else {
			t.lackingCiphers = append(t.lackingCiphers, name)
		}
	}
	if len(t.ciphers) == 0 && len(t.lackingCiphers) > 0 {
		return fmt.Errorf("%q is not supported: name each suite, as in ECDHE-RSA-AES128-GCM-SHA256", t.lackingCiphers[0])
	}
	return nil
}

func cipherSuiteNamed(name string) (id uint16, found bool) {
	// OpenSSL's names are IANA's with other punctuation, less what OpenSSL takes for granted.
	essence := strings.NewReplacer("TLS_", "", "WITH_", "", "CBC_", "", "POLY1305_SHA256", "POLY1305",
		"DES-CBC3", "3DESEDE", "RC4_128", "RC4", "_", "", "-", "")
	wanted := essence.Replace(strings.ToUpper(name))
	for _, suite := range slices.Concat(tls.CipherSuites(), tls.InsecureCipherSuites()) {
		if own := essence.Replace(suite.Name); own == "RSA"+wanted || own == wanted && !isOnlyFor13(suite) || suite.Name == strings.ToUpper(name) {
			return suite.ID, true
		}
	}
	return 0, false
}

// isOnlyFor13 reports a suite whose name, without its TLS_, OpenSSL gives to one with RSA key exchange.
func isOnlyFor13(suite *tls.CipherSuite) bool { return suite.SupportedVersions[0] == tls.VersionTLS13 }

// implied reports whether any flag was given that makes sense only with TLS.
func (t *tlsSettings) implied() bool {
	hasText := cmp.Or(t.caFile, t.caPath, t.cert, t.key, t.alpn, t.serverName, t.keyLog) != ""
	hasTrust := t.insecure || t.trust.SystemToo || t.trust.AnyName || len(t.trust.Pins) > 0
	return hasText || hasTrust || t.on || t.version != 0 || t.ciphers != nil
}

func (c *Flags) tlsConfig(ctx context.Context, streams *output.Streams) (config *tls.Config, err error) {
	t := &c.tls
	config = &tls.Config{MinVersion: t.version, CipherSuites: t.ciphers, ServerName: t.serverName, InsecureSkipVerify: t.insecure}
	for protocol := range strings.FieldsFuncSeq(t.alpn, func(r rune) bool { return r == ',' || r == ' ' }) {
		config.NextProtos = append(config.NextProtos, protocol)
	}

	if t.caFile != "" || t.caPath != "" {
		config.RootCAs, err = certs.Roots(t.caFile, t.caPath)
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

	if len(t.lackingCiphers) > 0 {
		streams.Warn(c.long("ciphers")+" leaves out what Go's TLS lacks: "+strings.Join(t.lackingCiphers, ", "), "")
	}
	return config, c.checkTrust(streams)
}

// checkTrust speaks up when the flags verify less than they may seem to.
func (c *Flags) checkTrust(streams *output.Streams) error {
	t := &c.tls
	authorities := cmp.Or(t.caFile, t.caPath)
	pinned := len(t.trust.Pins) > 0
	unverified := c.long("insecure") + ": the broker's certificate is not verified, so anyone on the way can pose as it"
	switch {
	case t.insecure && pinned:
		return exit.Usage.Errorf("%s and %s rule each other out", c.long("insecure"), c.long("tls-pin")).
			WithHint("where a session or profile has the first, add " + c.long("insecure") + "=false")
	case t.insecure && authorities != "":
		streams.Warn(unverified+", and "+authorities+" is unused", c.long("tls-any-name")+" in its place verifies the chain, and not the name")
	case t.insecure:
		streams.Warn(unverified, "give its authority with "+c.long("cafile")+", or its fingerprint with "+c.long("tls-pin"))
	case t.trust.AnyName && !pinned && (authorities == "" || t.trust.SystemToo):
		streams.Warn(c.long("tls-any-name")+" with the system's authorities lets anyone with a public certificate pose as the broker",
			"name its own authority with "+c.long("cafile")+", or use "+c.long("tls-pin"))
	}
	return nil
}
