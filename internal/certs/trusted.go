package certs

import (
	"encoding/asn1"
	"encoding/pem"
	"slices"
)

// trustSettings is the start of what OpenSSL puts behind the certificate in a TRUSTED CERTIFICATE block.
type trustSettings struct {
	Trusted  []asn1.ObjectIdentifier `asn1:"optional"`
	Rejected []asn1.ObjectIdentifier `asn1:"optional,tag:0"`
}

func coversServers(use asn1.ObjectIdentifier) bool {
	const serverAuth, anyUse = "1.3.6.1.5.5.7.3.1", "2.5.29.37.0"
	return use.String() == serverAuth || use.String() == anyUse
}

// certificateIn returns a block's certificate, unless it has none or one that is not to be trusted for servers.
func certificateIn(block *pem.Block) (der []byte, usable bool) {
	if block.Type != "TRUSTED CERTIFICATE" {
		return block.Bytes, block.Type == "CERTIFICATE"
	}
	var certificate asn1.RawValue
	rest, err := asn1.Unmarshal(block.Bytes, &certificate)
	if err != nil || len(rest) == 0 {
		return block.Bytes, true // parsing it says what is wrong
	}

	var settings trustSettings
	if _, err := asn1.Unmarshal(rest, &settings); err != nil {
		return nil, false
	}
	trusted := len(settings.Trusted) == 0 || slices.ContainsFunc(settings.Trusted, coversServers)
	return certificate.FullBytes, trusted && !slices.ContainsFunc(settings.Rejected, coversServers)
}
