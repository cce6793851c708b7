package codec

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

// nearlyJSON is JSON as firmware prints it.
type nearlyJSON struct{}

func (nearlyJSON) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	if compact, err := jsonl.AppendCompact(dst, m.Payload); err == nil {
		return compact, nil
	}
	text := bytes.TrimPrefix(m.Payload, []byte("\uFEFF"))
	text = bytes.TrimRight(text, "\x00 \t\r\n")
	return jsonl.AppendCompact(dst, withoutNaN(fromLatin1(text)))
}

func (nearlyJSON) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	compact, err := jsonl.AppendCompact(dst, m.Payload)
	if err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	return compact, nil
}

// fromLatin1 reads each byte that is no part of a UTF-8 character as Latin-1.
func fromLatin1(text []byte) (converted []byte) {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		if size == 1 {
			r = rune(text[0])
		}
		converted = utf8.AppendRune(converted, r)
		text = text[size:]
	}
	return converted
}

// withoutNaN puts null for each nan, inf and infinity outside the strings, whatever its sign and case.
func withoutNaN(text []byte) (mended []byte) {
	for len(text) > 0 {
		n := tokenLength(text)
		word := bytes.ToLower(bytes.TrimLeft(text[:min(n, len("+infinity+"))], "+-"))
		switch string(word) {
		case "nan", "nan(ind)", "inf", "infinity":
			mended = append(mended, "null"...)
		default:
			mended = append(mended, text[:n]...)
		}
		text = text[n:]
	}
	return mended
}

// tokenLength measures the string, word or punctuation mark that text starts with.
func tokenLength(text []byte) int {
	if text[0] != '"' {
		end := bytes.IndexAny(text, "\"{}[],: \t\r\n")
		if end < 0 {
			return len(text)
		}
		return max(end, 1)
	}
	for i := 1; i < len(text); i++ {
		if text[i] == '"' {
			return i + 1
		}
		if text[i] == '\\' {
			i++
		}
	}
	return len(text)
}
