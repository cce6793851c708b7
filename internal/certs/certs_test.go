package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func saved(t *testing.T, parts ...[]byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, slices.Concat(parts...), 0o600))
	return path
}

// openssl runs words, split at spaces, and then more, and returns the file that this writes.
func openssl(t *testing.T, words string, more ...string) string {
	t.Helper()
	path := saved(t)
	if out, err := exec.Command(mqtttest.Tool(t, "openssl"), slices.Concat(strings.Fields(words), more, []string{"-out", path})...).CombinedOutput(); err != nil {
		t.Fatalf("openssl %s: %v\n%s", words, err, out)
	}
	return path
}

func typing(password string) Password {
	return func(string) ([]byte, error) { return []byte(password), nil }
}

func unasked(path string) ([]byte, error) {
	return nil, exit.Failure.Errorf("asked for the password of %s", path)
}

// refused wants a usage error whose "message; hint" matches the pattern.
func refused(t *testing.T, err error, pattern string) {
	t.Helper()
	if err == nil {
		t.Fatalf("got no error, want %#q", pattern)
	}
	if e := exit.From(err); e.Code != exit.Usage || !regexp.MustCompile(pattern).MatchString(e.Error()+"; "+e.Hint) {
		t.Errorf("got code %d, %v; %s\nwant %#q", e.Code, e, e.Hint, pattern)
	}
}

// loads wants the files to give the chain and the key of want.
func loads(t *testing.T, want tls.Certificate, certPath, keyPath string, password Password) {
	t.Helper()
	got, err := Identity(certPath, keyPath, password)
	must(t, err)
	if !slices.EqualFunc(got.Certificate, want.Certificate, bytes.Equal) || !bytes.Equal(mqtttest.KeyPEM(*got), mqtttest.KeyPEM(want)) {
		t.Errorf("got %v in a chain of %d, or another key", got.Leaf.Subject, len(got.Certificate))
	}
}

func device() tls.Certificate {
	return mqtttest.NewAuthority().Intermediate(mqtttest.Subject{CommonName: "middle"}).Issue(mqtttest.Subject{CommonName: "device"})
}

func asUTF16(order binary.AppendByteOrder) func([]byte) []byte {
	return func(ascii []byte) []byte {
		wide := order.AppendUint16(nil, 0xFEFF)
		for _, c := range ascii {
			wide = order.AppendUint16(wide, uint16(c))
		}
		return wide
	}
}

func TestPEMAsPeopleSaveIt(t *testing.T) {
	t.Parallel()
	newline := func(as string) func([]byte) []byte {
		return func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("\n"), []byte(as)) }
	}
	for name, save := range map[string]func([]byte) []byte{
		"clean": slices.Clone[[]byte], "CRLF": newline("\r\n"), "indented": newline(" \n\t "), "no last newline": bytes.TrimSpace,
		"UTF-16 LE": asUTF16(binary.LittleEndian), "UTF-16 BE": asUTF16(binary.BigEndian),
		"byte-order mark": func(b []byte) []byte { return append([]byte("\uFEFF"), b...) },
		"Latin-1 comment": func(b []byte) []byte { return append([]byte("subject=M\xFCller\n"), b...) },
	} {
		t.Run(name, func(t *testing.T) {
			c, authority := device(), mqtttest.NewAuthority()
			chain, key := save(mqtttest.ChainPEM(c)), save(mqtttest.KeyPEM(c))
			loads(t, c, saved(t, chain), saved(t, key), unasked)
			loads(t, c, saved(t, chain, key), "", unasked)
			loads(t, c, saved(t, key, chain), "", unasked)
			pool, err := Roots(saved(t, save(authority.PEM())), "")
			if err != nil || !pool.Equal(authority.Pool()) {
				t.Errorf("the authority is not read: %v", err)
			}
		})
	}
}

func TestTheKeysCertificateGoesFirst(t *testing.T) {
	c := device()
	backwards := tls.Certificate{Certificate: [][]byte{c.Certificate[1], c.Certificate[0]}}
	loads(t, c, saved(t, mqtttest.ChainPEM(backwards), mqtttest.KeyPEM(c)), "", unasked)
}

func TestFormsThatOpenSSLWrites(t *testing.T) {
	t.Parallel()
	c := device()
	cert, key := mqtttest.WriteIdentity(t, c)
	loads(t, c, saved(t, c.Certificate...), openssl(t, "pkcs8 -topk8 -nocrypt -outform DER -in", key), unasked)
	loads(t, c, cert, openssl(t, "ec -outform DER -in", key), unasked)
	loads(t, c, cert, openssl(t, "ec -in", key), unasked)
	loads(t, c, openssl(t, "pkcs12 -export -passout pass: -in", cert, "-inkey", key), "", unasked)

	const password = "pass wörd"
	for _, form := range []string{
		"pkcs8 -topk8", "pkcs8 -topk8 -v2 des3", "pkcs8 -topk8 -scrypt", "pkcs8 -topk8 -outform DER", "ec -aes256", "ec -des3",
		"pkcs12 -export", "pkcs12 -export -legacy",
	} {
		t.Run(form, func(t *testing.T) {
			certPath, keyPath := cert, ""
			if strings.HasPrefix(form, "pkcs12") {
				certPath = openssl(t, form, "-passout", "pass:"+password, "-in", cert, "-inkey", key)
			} else {
				keyPath = openssl(t, form, "-passout", "pass:"+password, "-in", key)
			}
			loads(t, c, certPath, keyPath, typing(password))
			for _, wrong := range []string{"wrong", ""} {
				_, err := Identity(certPath, keyPath, typing(wrong))
				refused(t, err, `the password is wrong; check --key-password-file`)
			}
		})
	}
	_, err := Identity(cert, openssl(t, "pkcs8 -topk8 -v1 PBE-SHA1-3DES -passout pass:p -in", key), typing("p"))
	refused(t, err, `encrypt it again`)
}

func TestKindsOfKey(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"genrsa -traditional", "genpkey -algorithm ed25519", "ecparam -genkey -name secp384r1"} {
		key := openssl(t, kind)
		cert := openssl(t, "req -x509 -subj /CN=device -key", key)
		want, err := tls.LoadX509KeyPair(cert, key)
		must(t, err)
		loads(t, want, cert, key, unasked)
	}
}

func TestUnusableIdentities(t *testing.T) {
	t.Parallel()
	c := device()
	cert, key := mqtttest.WriteIdentity(t, c)
	chain := mqtttest.ChainPEM(c)
	for _, bad := range []struct{ cert, key, want string }{
		{cert, saved(t, mqtttest.KeyPEM(device())), `does not match the certificate`},
		{key, cert, `holds no certificate; --cert takes`},
		{cert, "", `holds no private key.*--key`},
		{cert, saved(t), `holds no private key`},
		{saved(t), key, `is no certificate`},
		{saved(t, chain[:len(chain)-40]), key, `damaged or cut short`},
		{cert + ".missing", key, `cannot read .*missing`},
		{t.TempDir(), key, `cannot read`},
	} {
		_, err := Identity(bad.cert, bad.key, unasked)
		refused(t, err, bad.want)
	}
}

func TestRoots(t *testing.T) {
	t.Parallel()
	inFile, inDir := mqtttest.NewAuthority(), mqtttest.NewAuthority()
	dir := filepath.Dir(saved(t, []byte("no certificate")))
	_, err := Roots("", dir)
	refused(t, err, `no file in .* holds a certificate`)
	_, err = Roots(saved(t, mqtttest.KeyPEM(device())), "")
	refused(t, err, `holds no certificate`)
	_, err = Roots("", filepath.Join(dir, "missing"))
	refused(t, err, `cannot read`)

	must(t, inDir.WritePEM(filepath.Join(dir, "any name")))
	pool, err := Roots(openssl(t, "x509 -outform DER -in", saved(t, inFile.PEM())), dir)
	must(t, err)
	for authority, trusted := range map[*mqtttest.Authority]bool{inFile: true, inDir: true, mqtttest.NewAuthority(): false} {
		if _, err := authority.Server().Leaf.Verify(x509.VerifyOptions{Roots: pool}); (err == nil) != trusted {
			t.Errorf("verifying gives %v, and trusted should be %v", err, trusted)
		}
	}
}
