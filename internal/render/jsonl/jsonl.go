// Package jsonl writes a message as one line of JSON, and reads it back:
//
//	{"time":"2026-03-01T09:30:00.123456Z","topic":"plant/line","qos":1,"retain":false,"encoding":"json","payload":{"temp":21.5}}
package jsonl

import (
	"time"

	"mqtk/internal/packet"
)

// Line is what one line holds: a message, and the time at which it was received.
type Line struct {
	packet.Message
	Time time.Time // zero when the line has none
}

// Encoding is the way in which a line holds its payload.
type Encoding byte

// The encodings.
const (
	Auto   Encoding = iota // the first of the others that fits the payload
	JSON                   // embedded as it is, less its white space
	Text                   // a string
	Base64                 // a string of standard, padded base64
)

var encodingNames = [...]string{"auto", "json", "text", "base64"}

func (e Encoding) String() string { return encodingNames[e] }

// EncodingNamed is the inverse of [Encoding.String].
func EncodingNamed(name string) (Encoding, bool) {
	for e := range encodingNames {
		if encodingNames[e] == name {
			return Encoding(e), true
		}
	}
	return Auto, false
}

// The properties that may repeat are gathered in lists, under these names.
const (
	userProperties  = "user_properties"
	subscriptionIDs = "subscription_identifiers"
)
