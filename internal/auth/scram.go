package auth

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/xdg-go/scram"

	"mqtk/internal/client"
)

// mostIterations takes about a second. The work cannot be cancelled, so a broker must not ask for hours of it.
const mostIterations = 2_000_000

// scramMethod is RFC 5802.
type scramMethod struct {
	name  string
	hash  scram.HashGeneratorFcn
	nonce scram.NonceGeneratorFcn // nil for a random one

	// The client is kept while the credentials stay the same, since it remembers the keys that took the iterations.
	mu                 sync.Mutex
	client             *scram.Client
	username, password string
}

func (m *scramMethod) Method() string { return m.name }

func (m *scramMethod) Start(username string, password []byte) (client.Exchange, []byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.client == nil || username != m.username || string(password) != m.password {
		fresh, err := m.hash.NewClient(username, string(password), "")
		if err != nil { // whose text has the password
			return nil, nil, errors.New("the user name or the password has a character that SCRAM forbids")
		}
		if m.nonce != nil {
			fresh = fresh.WithNonceGenerator(m.nonce)
		}
		m.client = fresh
		m.username = username
		m.password = string(password)
	}

	exchange := &scramExchange{conversation: m.client.NewConversation()}
	first, err := exchange.conversation.Step("")
	return exchange, []byte(first), err
}

type scramExchange struct {
	conversation *scram.ClientConversation
	proved       bool // our proof has been sent
}

func (e *scramExchange) Respond(challenge []byte) ([]byte, error) {
	if e.proved { // some brokers send their signature in an AUTH of its own, and want an empty answer
		return nil, e.Finish(challenge)
	}
	if err := checkIterations(string(challenge)); err != nil {
		return nil, err
	}
	proof, err := e.conversation.Step(string(challenge))
	if err != nil {
		return nil, fmt.Errorf("the broker's challenge is not valid: %w", err)
	}
	e.proved = true
	return []byte(proof), nil
}

func checkIterations(challenge string) error {
	for field := range strings.SplitSeq(challenge, ",") {
		digits, isCount := strings.CutPrefix(field, "i=")
		if count, _ := strconv.ParseInt(digits, 10, 64); isCount && count > mostIterations {
			return fmt.Errorf("the broker asks for %.20s iterations, and the limit is %d", digits, mostIterations)
		}
	}
	return nil
}

func (e *scramExchange) Finish(signature []byte) error {
	switch {
	case e.conversation.Valid():
		return nil
	case !e.proved || len(signature) == 0:
		return errors.New("the broker's signature is missing")
	}
	if _, err := e.conversation.Step(string(signature)); err != nil || !e.conversation.Valid() {
		return errors.New("the broker's signature is wrong")
	}
	return nil
}
