// Package certs reads certificates and keys, in the forms that people are given them.
package certs

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"

	"mqtk/internal/exit"
	"mqtk/internal/textfile"
)

// largestFile is far above a bundle of every public authority.
const largestFile = 16 << 20

// file is a file's PEM blocks, or if it has none, its bytes.
type file struct {
	path   string
	blocks []*pem.Block
	raw    []byte
}

func read(path string) (*file, error) {
	raw, err := textfile.ReadFile(path, largestFile)
	if err != nil {
		return nil, exit.Unreadable(path, err)
	}
	f := &file{path: path, raw: raw}
	text, _ := textfile.Decode(raw) // what is not text may be DER
	// Pasting indents lines, and joining files leaves byte-order marks between them.
	var tidy []byte
	for line := range bytes.Lines(bytes.ReplaceAll(text, []byte("\uFEFF"), []byte("\n"))) {
		tidy = append(append(tidy, bytes.TrimSpace(line)...), '\n')
	}
	tidy = bytes.ReplaceAll(tidy, []byte("----------BEGIN"), []byte("-----\n-----BEGIN"))
	for block, rest := pem.Decode(tidy); block != nil; block, rest = pem.Decode(rest) {
		f.blocks = append(f.blocks, block)
	}
	if bytes.Count(tidy, []byte("-----BEGIN ")) > len(f.blocks) {
		return nil, exit.Usage.Errorf("%s has a PEM block that is damaged or cut short", path)
	}
	return f, nil
}

func (f *file) certificates() (found []*x509.Certificate, unreadable error) {
	if len(f.blocks) == 0 {
		found, _ = x509.ParseCertificates(f.raw)
	}
	for _, block := range f.blocks {
		der, usable := certificateIn(block)
		if !usable {
			continue
		}
		if c, err := x509.ParseCertificate(der); err == nil {
			found = append(found, c)
		} else {
			unreadable = exit.Usage.Errorf("%s has a certificate that cannot be read: %w", f.path, err)
		}
	}
	return found, unreadable
}

// Roots returns the authorities in a file and in a directory, either of which may be "".
func Roots(caFile, caPath string) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	add := func(path string) (bool, error) {
		f, err := read(path)
		if err != nil {
			return false, err
		}
		found, err := f.certificates()
		for _, c := range found {
			pool.AddCert(c)
		}
		return len(found) > 0, err
	}
	// One odd certificate in a bundle, or one odd file in a directory, does not spoil the rest.
	if caFile != "" {
		if added, err := add(caFile); !added && err != nil {
			return nil, err
		} else if !added {
			return nil, exit.Usage.Errorf("%s holds no certificate, in PEM or DER", caFile)
		}
	}
	if caPath == "" {
		return pool, nil
	}
	entries, err := os.ReadDir(caPath)
	if err != nil {
		return nil, exit.Unreadable(caPath, err)
	}
	some := false
	for _, entry := range entries {
		path := filepath.Join(caPath, entry.Name())
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			added, _ := add(path)
			some = some || added
		}
	}
	if !some {
		return nil, exit.Usage.Errorf("no file in %s holds a certificate", caPath)
	}
	return pool, nil
}
