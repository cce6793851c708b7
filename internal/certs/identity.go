package certs

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"slices"
	"strings"

	"github.com/youmark/pkcs8"
	"software.sslmate.com/src/go-pkcs12"

	"mqtk/internal/exit"
)

// Password gives the password of a file, and is called only if that is encrypted.
type Password func(path string) ([]byte, error)

// Identity reads a client certificate and its key. With no key file, the key is
// in the certificate's file, which may be a PKCS#12 bundle.
func Identity(certPath, keyPath string, password Password) (*tls.Certificate, error) {
	certFile, err := read(certPath)
	if err != nil {
		return nil, err
	}
	chain, err := certFile.certificates()
	if err != nil {
		return nil, err
	}
	if len(chain) == 0 && len(certFile.blocks) == 0 {
		return certFile.bundle(password)
	} else if len(chain) == 0 {
		return nil, exit.Usage.Errorf("%s holds no certificate", certPath).WithHint("--cert takes the certificate, and --key the key")
	}
	keyFile := certFile
	if keyPath != "" {
		keyFile, err = read(keyPath)
		if err != nil {
			return nil, err
		}
	}
	key, err := keyFile.key(password)
	if err != nil {
		return nil, err
	}
	return pair(chain, key, certPath, keyFile.path)
}

// pair puts the key's own certificate first, wherever the file has it.
func pair(chain []*x509.Certificate, key crypto.PrivateKey, certPath, keyPath string) (*tls.Certificate, error) {
	signer, _ := key.(crypto.Signer)
	leaf := slices.IndexFunc(chain, func(c *x509.Certificate) bool {
		public, comparable := c.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
		return comparable && signer != nil && public.Equal(signer.Public())
	})
	if leaf < 0 {
		return nil, exit.Usage.Errorf("the key in %s does not match the certificate in %s", keyPath, certPath).
			WithHint("use the key that this certificate was issued for")
	}
	identity := &tls.Certificate{PrivateKey: key, Leaf: chain[leaf], Certificate: [][]byte{chain[leaf].Raw}}
	for _, c := range slices.Delete(chain, leaf, leaf+1) {
		identity.Certificate = append(identity.Certificate, c.Raw)
	}
	return identity, nil
}

func wrongPassword(path string) error {
	return exit.Usage.Errorf("cannot decrypt %s: the password is wrong", path).WithHint("check --key-password-file or MQTK_KEY_PASSWORD")
}

func (f *file) bundle(password Password) (*tls.Certificate, error) {
	key, leaf, rest, err := pkcs12.DecodeChain(f.raw, "")
	if errors.Is(err, pkcs12.ErrIncorrectPassword) {
		secret, passwordErr := password(f.path)
		if passwordErr != nil {
			return nil, passwordErr
		}
		key, leaf, rest, err = pkcs12.DecodeChain(f.raw, string(secret))
	}
	switch _, unsupported := errors.AsType[pkcs12.NotImplementedError](err); {
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return nil, wrongPassword(f.path)
	case unsupported:
		return nil, exit.Usage.Errorf("cannot read %s: %w", f.path, err).WithHint("convert it to PEM with openssl pkcs12")
	case err != nil:
		return nil, exit.Usage.Errorf("%s is no certificate in PEM or DER, and no PKCS#12 bundle with a key", f.path)
	}
	return pair(append([]*x509.Certificate{leaf}, rest...), key, f.path, f.path)
}

func (f *file) key(password Password) (crypto.PrivateKey, error) {
	block := &pem.Block{Bytes: f.raw}
	if i := slices.IndexFunc(f.blocks, func(b *pem.Block) bool { return strings.HasSuffix(b.Type, "PRIVATE KEY") }); i >= 0 {
		block = f.blocks[i]
	}
	if _, legacy := block.Headers["DEK-Info"]; legacy || isEncryptedPKCS8(block.Bytes) {
		secret, err := password(f.path)
		if err != nil {
			return nil, err
		}
		return f.decrypt(block, secret, legacy)
	}
	if key := parseKey(block.Bytes); key != nil {
		return key, nil
	}
	return nil, exit.Usage.Errorf("%s holds no private key that can be used", f.path).WithHint("give an RSA, ECDSA or Ed25519 key with --key")
}

// isEncryptedPKCS8 goes by the structure, since DER has no label.
func isEncryptedPKCS8(der []byte) bool {
	_, err := asn1.Unmarshal(der, new(struct {
		Scheme pkix.AlgorithmIdentifier
		Sealed []byte
	}))
	return err == nil
}

func (f *file) decrypt(block *pem.Block, secret []byte, legacy bool) (key crypto.PrivateKey, err error) {
	defer func() {
		if recover() != nil { // the decryption does not check the lengths that a file gives it
			key = nil
			err = exit.Usage.Errorf("the encrypted key in %s is damaged", f.path)
		}
	}()
	if legacy {
		der, _ := x509.DecryptPEMBlock(block, secret) //nolint:staticcheck // a weak format, but one that OpenSSL long wrote
		key = parseKey(der)
	} else {
		key, err = pkcs8.ParsePKCS8PrivateKey(block.Bytes, secret)
	}
	if err != nil && strings.Contains(err.Error(), "supported") {
		return nil, exit.Usage.Errorf("cannot decrypt %s: %w", f.path, err).WithHint("encrypt it again with: openssl pkcs8 -topk8 -v2 aes256")
	}
	if key == nil || err != nil {
		return nil, wrongPassword(f.path)
	}
	return key, nil
}

func parseKey(der []byte) crypto.PrivateKey {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	return nil
}
