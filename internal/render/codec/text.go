package codec

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"mqtk/internal/packet"
)

// hexText is bytes as people and tools write them: 00ff, 00 FF, 00:ff or 0x00, 0xff.
type hexText struct{}

func (hexText) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	return hex.AppendEncode(dst, m.Payload), nil
}

func (hexText) Encode(dst []byte, m *packet.Message) (_ []byte, err error) {
	isSeparator := func(r rune) bool { return strings.ContainsRune(" \t\r\n:,-", r) }
	for group := range bytes.FieldsFuncSeq(m.Payload, isSeparator) {
		digits := bytes.TrimPrefix(bytes.TrimPrefix(group, []byte("0x")), []byte("0X"))
		dst, err = hex.AppendDecode(dst, digits)
		if err != nil {
			return nil, fmt.Errorf("%.20q is not hex, which has two digits for each byte", group)
		}
	}
	return dst, nil
}

// base64Text takes either alphabet, with or without padding.
type base64Text struct{}

func (base64Text) Decode(dst []byte, m *packet.Message) ([]byte, error) {
	return base64.StdEncoding.AppendEncode(dst, m.Payload), nil
}

func (base64Text) Encode(dst []byte, m *packet.Message) ([]byte, error) {
	text := bytes.TrimRight(bytes.Join(bytes.Fields(m.Payload), nil), "=")
	alphabet := base64.RawStdEncoding
	if bytes.ContainsAny(text, "-_") {
		alphabet = base64.RawURLEncoding
	}
	dst, err := alphabet.AppendDecode(dst, text)
	if err != nil {
		return nil, errors.New("it is not base64")
	}
	return dst, nil
}
