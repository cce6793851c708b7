package inspect

import (
	"crypto/tls"
	"fmt"
	"strings"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/transport"
)

// renewSoon is how near its end a certificate is pointed out.
const renewSoon = 14 * 24 * time.Hour

type tlsFacts struct {
	Version  string        `json:"version"`
	Cipher   string        `json:"cipher"`
	ALPN     string        `json:"alpn"`
	Verified bool          `json:"verified"`
	Chain    []certificate `json:"chain"` // as the broker sent it, its own first
}

type certificate struct {
	Subject   string    `json:"subject"`
	Issuer    string    `json:"issuer"`
	Names     []string  `json:"names,omitempty"`
	NotBefore time.Time `json:"not_before"`
	NotAfter  time.Time `json:"not_after"`
	SHA256    string    `json:"sha256"`
}

func tlsFactsOf(s *transport.Security) *tlsFacts {
	if s == nil {
		return nil
	}
	f := &tlsFacts{tls.VersionName(s.Version), tls.CipherSuiteName(s.Cipher), s.ALPN, s.Verified, []certificate{}}
	for _, c := range s.Chain {
		f.Chain = append(f.Chain, certificate{c.Subject.String(), c.Issuer.String(), transport.Names(c), c.NotBefore, c.NotAfter, transport.FingerprintOf(c).String()})
	}
	return f
}

func (r *report) addTLS(text *output.Report, now time.Time) {
	f := r.TLS
	if f == nil {
		return
	}
	verified := output.Cell{Text: "yes", Style: output.Green}
	alpn := "none"
	if !f.Verified {
		verified = output.Cell{Text: "no", Style: output.Red}
	}
	if f.ALPN != "" {
		alpn = f.ALPN
	}
	text.Heading("TLS", "")
	text.Table(2, output.TextField("version", f.Version), output.TextField("cipher", f.Cipher), output.TextField("ALPN", alpn), output.Field("verified", verified))
	for i, c := range f.Chain {
		rows := [][]output.Cell{output.TextField("subject", c.Subject)}
		if len(c.Names) > 0 {
			rows = append(rows, output.TextField("names", strings.Join(c.Names, ", ")))
		}
		text.Heading("Certificate", fmt.Sprintf("%d of %d", i+1, len(f.Chain)))
		text.Table(2, append(rows, output.TextField("issuer", c.Issuer), c.validity(now), output.TextField("SHA-256", c.SHA256))...)
	}
}

func (c *certificate) validity(now time.Time) []output.Cell {
	switch end := output.When(c.NotAfter, now); {
	case now.Before(c.NotBefore):
		return output.Field("starts", output.Cell{Text: output.When(c.NotBefore, now), Style: output.Red})
	case now.After(c.NotAfter):
		return output.Field("expired", output.Cell{Text: end, Style: output.Red})
	case c.NotAfter.Sub(now) < renewSoon:
		return output.Field("expires", output.Cell{Text: end, Style: output.Yellow})
	default:
		return output.TextField("expires", end)
	}
}
