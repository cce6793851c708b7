// Package auth has the methods of MQTT 5's enhanced authentication.
package auth

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"hash"
	"strings"

	"mqtk/internal/client"
)

// ByName returns a method. Any that is not SCRAM sends the password as its data.
func ByName(method string) client.Authenticator {
	if h := scramHash(method); h != nil {
		return newSCRAM(method, h)
	}
	return token(method)
}

// IsSCRAM reports a method that needs a user name and a password.
func IsSCRAM(method string) bool { return scramHash(method) != nil }

// ResemblesSCRAM reports a name that is not one of the SCRAM methods here, and must
// not be taken for a token's either, since that would send the password as it is.
func ResemblesSCRAM(method string) bool {
	return !IsSCRAM(method) && strings.HasPrefix(strings.ToUpper(strings.TrimSpace(method)), "SCRAM")
}

func scramHash(method string) func() hash.Hash {
	switch method {
	case "SCRAM-SHA-1":
		return sha1.New
	case "SCRAM-SHA-256":
		return sha256.New
	case "SCRAM-SHA-512":
		return sha512.New
	}
	return nil
}

// token is a method of one step, such as OAUTH2-JWT.
type token string

func (t token) Method() string { return string(t) }

func (t token) Start(_ string, password []byte) (client.Exchange, []byte, error) {
	return t, password, nil
}

func (token) Respond([]byte) ([]byte, error) { return nil, client.ErrNoFurtherStep }

func (token) Finish([]byte) error { return nil }
