package client

import (
	"context"
	"errors"
	"slices"
	"time"

	"mqtk/internal/packet"
)

// mostChallenges bounds an exchange. No known method needs more than two.
const mostChallenges = 16

// Authenticator is a method of MQTT 5's enhanced authentication. Several goroutines may use it.
type Authenticator interface {
	Method() string
	// Start begins an exchange, and returns the data that opens it.
	Start(username string, password []byte) (Exchange, []byte, error)
}

// Exchange is one run of an [Authenticator].
type Exchange interface {
	// Respond returns the answer to the broker's challenge.
	Respond(challenge []byte) ([]byte, error)
	// Finish is given the data with which the broker has accepted, and says whether to believe it.
	Finish(data []byte) error
}

// ErrNoFurtherStep is how an [Exchange] of one step answers a challenge.
// On a live connection, such a challenge means that the broker wants another try later.
var ErrNoFurtherStep = errors.New("the broker asks for a further step, and mqtk only sends the password with this method")

// AuthError is an exchange that has failed on our side.
type AuthError struct {
	Method string
	Err    error
}

func (e *AuthError) Error() string {
	return "authentication by " + e.Method + " failed: " + e.Err.Error()
}

func (e *AuthError) Unwrap() error { return e.Err }

// Challenge is the sizes of the data in an AUTH from the broker, and in the answer.
type Challenge struct{ Bytes, AnswerBytes int }

// authentication is an [Exchange] in terms of packets.
type authentication struct {
	method     string
	exchange   Exchange
	challenges []Challenge
}

// startAuthentication also returns the properties that open the exchange.
func startAuthentication(a Authenticator, username string, password []byte) (*authentication, packet.Properties, error) {
	exchange, data, err := a.Start(username, password)
	auth := &authentication{method: a.Method(), exchange: exchange}
	if err != nil {
		return nil, nil, &AuthError{auth.method, err}
	}
	props, err := auth.carry(data)
	return auth, props, err
}

func (a *authentication) carry(data []byte) (packet.Properties, error) {
	if len(data) > packet.MaxField {
		return nil, &AuthError{a.method, errors.New("its data is longer than MQTT allows")}
	}
	props := packet.Properties{}.WithText(packet.AuthMethod, a.method)
	if data != nil {
		props = props.With(packet.Property{ID: packet.AuthData, Value: data})
	}
	return props, nil
}

// respond answers a challenge. a is nil if no exchange is under way.
func (a *authentication) respond(challenge *packet.Auth) (*packet.Auth, error) {
	switch method := challenge.Props.Text(packet.AuthMethod); {
	case a == nil:
		return nil, errUnaskedAuth
	case challenge.Reason != packet.ContinueAuth:
		return nil, packet.Errorf(packet.ProtocolError, "it sent AUTH with %s in the middle of the exchange", challenge.Reason.Describe(packet.AUTH))
	case method != a.method:
		return nil, packet.Errorf(packet.ProtocolError, "it sent AUTH for the method %q, not %q", method, a.method)
	case len(a.challenges) == mostChallenges:
		return nil, &AuthError{a.method, errors.New("the broker's challenges do not end")}
	}

	data := []byte(challenge.Props.Text(packet.AuthData))
	answer, err := a.exchange.Respond(data)
	if err != nil {
		return nil, &AuthError{a.method, err}
	}
	a.challenges = append(a.challenges, Challenge{len(data), len(answer)})
	props, err := a.carry(answer)
	return &packet.Auth{Reason: packet.ContinueAuth, Props: props}, err
}

var errUnaskedAuth = packet.Errorf(packet.BadAuthMethod, "it sent AUTH, though no exchange was under way")

// finish judges the properties with which the broker has accepted.
func (a *authentication) finish(props packet.Properties) error {
	if err := a.exchange.Finish([]byte(props.Text(packet.AuthData))); err != nil {
		return &AuthError{a.method, err}
	}
	return nil
}

// keepAuthenticating authenticates again every so often, for as long as the connection lasts.
func (c *Client) keepAuthenticating(l *link) {
	for {
		select {
		case <-time.After(c.opts.Reauth):
		case <-l.written:
			return
		}
		password, err := fetchPassword(context.Background(), c.opts.Login, c.opts.Timeout)
		if err == nil {
			err = c.reauthenticate(l, password)
			if err != nil && !errors.Is(err, ErrNoFurtherStep) {
				c.mu.Lock()
				c.end(err)
				c.mu.Unlock()
				return
			}
		}
		if err != nil { // the connection is as good as it was
			c.events.post(ReauthPutOff{err})
		}
	}
}

// reauthenticate returns nil if the connection ends first.
func (c *Client) reauthenticate(l *link, password []byte) error {
	auth, props, err := startAuthentication(c.opts.Auth, l.Sent.Username, password)
	next := &packet.Auth{Reason: packet.Reauthenticate, Props: props}
	for err == nil {
		c.sendAuth(l, next)
		select {
		case answer := <-l.auths:
			if answer.Reason == packet.Success {
				return auth.finish(answer.Props)
			}
			next, err = auth.respond(answer)
		case <-l.written:
			return nil
		}
	}
	return err
}

func (c *Client) sendAuth(l *link, p *packet.Auth) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !l.sealed {
		l.authDue.Store(true)
		l.pending = p.Append(l.pending, packet.V5)
		l.push()
	}
}

// takeAuth passes an AUTH from the reading goroutine to [Client.reauthenticate].
func (l *link) takeAuth(p *packet.Auth) error {
	if !l.authDue.Swap(false) {
		return errUnaskedAuth
	}
	l.auths <- &packet.Auth{Reason: p.Reason, Props: slices.Clone(p.Props)}
	return nil
}
