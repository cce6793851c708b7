package client

import (
	"context"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// Broker is a way to reach a broker, and its name in messages.
type Broker = transport.Broker

// Login gives the password of each connection. Several goroutines may use it.
type Login interface {
	// Password returns nil if there is none.
	Password(ctx context.Context) ([]byte, error)
	// Answered is told whether the broker refused the credentials, and says whether to try again at once.
	Answered(refused bool) (again bool, err error)
	// Renews reports that the next password may be another, as with a token that is replaced when it expires.
	Renews() bool
}

// Options says how to connect, and what to do once connected.
type Options struct {
	Broker Broker
	// Connect is the first CONNECT. With Version 0, MQTT 5 is tried and then 3.1.1.
	Connect packet.Connect
	// Login, if set, takes the place of its password.
	Login Login
	// Auth, if set, proves the password by enhanced authentication, and the CONNECT does not carry it.
	Auth Authenticator
	// Reauth, if set, is how often that is done again on a live connection.
	Reauth time.Duration
	// Tolerate, if set, passes over the broker's lapses. Several goroutines call it.
	Tolerate packet.Tolerance
	// Farewell is the properties of the DISCONNECT.
	Farewell packet.Properties
	// Timeout bounds each attempt, from dialling to the CONNACK.
	Timeout time.Duration
	// MaxPacket is the largest packet accepted; 0 is the protocol's limit.
	MaxPacket int
	// Trace, if set, sees every packet. Several goroutines call it.
	Trace func(sent bool, p packet.Packet)

	Policy Policy
	// Lower takes from a message what the broker cannot take: QoS, the retain flag, properties. It may change what it is given.
	Lower bool
	// Window caps the QoS 1 and 2 messages in flight; 0 leaves it to the broker.
	Window int
	// Confirmed, if set, is given the [state.Origin.Tag] of QoS 1 and 2 messages when the
	// broker has confirmed them. It must not call the client. Since it serves
	// to measure, the client then reads ahead no further than its window needs.
	Confirmed func(tags []int64, at time.Time)
	// Crowd, if set, is shared with many other clients.
	Crowd *Crowd
	// Subscriptions are asked for on each connection that needs it.
	Subscriptions state.Subscriptions
	// Store, if set, keeps the session. Its subscriptions replace those above.
	Store Store
	// OnMismatch is what to do when Session Present is not as expected. Without
	// a store, a session that the broker already has is never unexpected.
	OnMismatch state.Policy
	// Handler takes the incoming messages. Without one, they stay with the broker.
	Handler Handler
	// Notify, if set, is told of each event, in order, on a goroutine of its own. It
	// may call the client. The handler may get a message before an earlier event is told.
	Notify func(Event)

	beforeConnect func() error // once there is a stream to send it on
}

// Handler takes incoming messages in batches, on one goroutine. While it
// blocks, nothing is read from the broker, and pings go on.
type Handler interface {
	// Message takes p, which is valid only during the call. After an error, p
	// and all later messages stay unacknowledged; any but [ErrEnough] also ends
	// the client. full ends the batch after p.
	Message(p *packet.Publish) (full bool, err error)
	// Flush makes the batch safe. It is acknowledged only if Flush returns nil.
	Flush() error
}

// Relay is a [Handler] whose messages become safe only later, elsewhere. Reading goes on meanwhile.
// It cannot go with a [Store], which takes a flushed batch for a safe one.
type Relay interface {
	Handler
	// AcknowledgeLater is given the acknowledgement of each batch, to call in order once that is safe.
	AcknowledgeLater(acknowledge func())
}

// FixedPassword is a [Login] whose password never changes.
type FixedPassword []byte

// Password implements [Login].
func (p FixedPassword) Password(context.Context) ([]byte, error) { return p, nil }

// Answered implements [Login].
func (FixedPassword) Answered(bool) (again bool, err error) { return false, nil }

// Renews implements [Login].
func (FixedPassword) Renews() bool { return false }

// RunHandler is a [Handler] that needs only the payloads of plain messages, and so can take many at once.
type RunHandler interface {
	Handler
	// Run is like [Handler.Message]. It returns nil if it has taken any of them, and may drop the rest.
	Run(run packet.Run) (full bool, err error)
}
