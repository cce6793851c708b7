package auth

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"hash"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"mqtk/internal/client"
)

const (
	fewestIterations = 4096
	// mostIterations takes about a second. The work cannot be cancelled, so a broker must not ask for hours of it.
	mostIterations = 2_000_000
)

// scramMethod is RFC 5802. It is not a library's, whose tables would slow the start of every command.
type scramMethod struct {
	name  string
	hash  func() hash.Hash
	nonce func() string

	// The last key is kept, since many clients may share a password.
	mu     sync.Mutex
	recipe keyRecipe
	key    []byte
}

type keyRecipe struct {
	password, salt string
	iterations     int
}

func newSCRAM(name string, h func() hash.Hash) *scramMethod {
	return &scramMethod{name: name, hash: h, nonce: rand.Text}
}

func (m *scramMethod) Method() string { return m.name }

func (m *scramMethod) Start(username string, password []byte) (client.Exchange, []byte, error) {
	e := &scramExchange{method: m, password: prepare(string(password)), nonce: m.nonce()}
	username = prepare(username)
	if strings.ContainsFunc(username+e.password, unicode.IsControl) {
		return nil, nil, errors.New("the user name or the password has a control character, which SCRAM forbids")
	}
	e.first = "n=" + strings.NewReplacer("=", "=3D", ",", "=2C").Replace(username) + ",r=" + e.nonce
	return e, []byte("n,," + e.first), nil
}

// prepare maps and normalises text as SASLprep does (RFC 4013).
func prepare(text string) string {
	return norm.NFKC.String(strings.Map(func(r rune) rune {
		switch {
		case strings.ContainsRune("\u00AD\u034F\u1806\u180B\u180C\u180D\u200B\u200C\u200D\u2060\uFEFF", r), r >= 0xFE00 && r <= 0xFE0F:
			return -1
		case unicode.Is(unicode.Zs, r):
			return ' '
		}
		return r
	}, text))
}

func (m *scramMethod) saltedKey(recipe keyRecipe) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if recipe != m.recipe {
		key, err := pbkdf2.Key(m.hash, recipe.password, []byte(recipe.salt), recipe.iterations, m.hash().Size())
		if err != nil {
			return nil, err
		}
		m.recipe = recipe
		m.key = key
	}
	return m.key, nil
}

func (m *scramMethod) mac(key []byte, text string) []byte {
	mac := hmac.New(m.hash, key)
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

type scramExchange struct {
	method                 *scramMethod
	password, nonce, first string
	signature              string // that the broker must give, once our proof is sent
	verified               bool
}

var errBadChallenge = errors.New("the broker's challenge is not valid")

// readChallenge reads r=NONCES,s=SALT,i=COUNT.
func (e *scramExchange) readChallenge(challenge string) (nonces string, recipe keyRecipe, err error) {
	fields := strings.Split(challenge, ",")
	if len(fields) < 3 || !strings.HasPrefix(fields[0], "r="+e.nonce) || !strings.HasPrefix(fields[1], "s=") || !strings.HasPrefix(fields[2], "i=") {
		return "", recipe, errBadChallenge
	}
	salt, err := base64.StdEncoding.DecodeString(fields[1][len("s="):])
	digits := fields[2][len("i="):]
	count, _ := strconv.Atoi(digits) // too many digits give the greatest number, and anything else 0
	switch {
	case err != nil:
		return "", recipe, errBadChallenge
	case count > mostIterations:
		return "", recipe, fmt.Errorf("the broker asks for %.20s iterations, and the limit is %d", digits, mostIterations)
	case count < fewestIterations:
		return "", recipe, fmt.Errorf("%w: it asks for fewer than %d iterations", errBadChallenge, fewestIterations)
	}
	return fields[0], keyRecipe{e.password, string(salt), count}, nil
}

func (e *scramExchange) Respond(challenge []byte) ([]byte, error) {
	if e.signature != "" { // some brokers send their signature in an AUTH of its own, and want an empty answer
		return nil, e.Finish(challenge)
	}
	m := e.method
	nonces, recipe, err := e.readChallenge(string(challenge))
	if err != nil {
		return nil, err
	}
	key, err := m.saltedKey(recipe)
	if err != nil {
		return nil, err
	}

	final := "c=biws," + nonces // no channel binding
	transcript := e.first + "," + string(challenge) + "," + final
	proof := m.mac(key, "Client Key")
	storedKey := m.hash()
	storedKey.Write(proof)
	subtle.XORBytes(proof, proof, m.mac(storedKey.Sum(nil), transcript))
	e.signature = "v=" + base64.StdEncoding.EncodeToString(m.mac(m.mac(key, "Server Key"), transcript))
	return []byte(final + ",p=" + base64.StdEncoding.EncodeToString(proof)), nil
}

func (e *scramExchange) Finish(data []byte) error {
	given, _, _ := strings.Cut(string(data), ",")
	switch {
	case e.verified:
		return nil
	case e.signature == "" || given == "":
		return errors.New("the broker's signature is missing")
	case !hmac.Equal([]byte(given), []byte(e.signature)):
		return errors.New("the broker's signature is wrong")
	}
	e.verified = true
	return nil
}
