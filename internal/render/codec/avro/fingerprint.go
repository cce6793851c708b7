package avro

import (
	"fmt"

	"mqtk/internal/render/jsonl"
)

// fingerprint is the 64-bit Rabin fingerprint of the schema's Parsing Canonical Form.
func (s *Schema) fingerprint() uint64 {
	const empty = 0xC15D213AA4D7A795
	sum := uint64(empty)
	for _, b := range s.appendCanonical(nil, map[*Schema]bool{}) {
		sum ^= uint64(b)
		for range 8 {
			sum = sum>>1 ^ empty&-(sum&1)
		}
	}
	return sum
}

func (s *Schema) appendCanonical(dst []byte, defined map[*Schema]bool) []byte {
	if defined[s] {
		return fmt.Appendf(dst, "%q", s.name)
	}
	if s.name != "" {
		defined[s] = true
		dst = fmt.Appendf(dst, `{"name":%q,"type":%q,`, s.name, s.kind)
	}

	switch s.kind {
	case "record":
		dst = append(dst, `"fields":[`...)
		for _, f := range s.fields {
			dst = fmt.Appendf(jsonl.AppendComma(dst), `{"name":%q,"type":`, f.name)
			dst = append(f.schema.appendCanonical(dst, defined), '}')
		}
		return append(dst, "]}"...)
	case "enum":
		dst = append(dst, `"symbols":[`...)
		for _, symbol := range s.symbols {
			dst = fmt.Appendf(jsonl.AppendComma(dst), "%q", symbol)
		}
		return append(dst, "]}"...)
	case "fixed":
		return fmt.Appendf(dst, `"size":%d}`, s.size)
	case "array":
		return append(s.item.appendCanonical(append(dst, `{"type":"array","items":`...), defined), '}')
	case "map":
		return append(s.item.appendCanonical(append(dst, `{"type":"map","values":`...), defined), '}')
	case "union":
		dst = append(dst, '[')
		for _, branch := range s.branches {
			dst = branch.appendCanonical(jsonl.AppendComma(dst), defined)
		}
		return append(dst, ']')
	}
	return fmt.Appendf(dst, "%q", s.kind)
}
