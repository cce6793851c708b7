package client

import (
	"math"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// Forever is the [Policy.Reconnect] of a client that never gives up.
const Forever = time.Duration(math.MaxInt64)

// Policy says which failures are tried again, and for how long.
type Policy struct {
	// Connect is how long to keep trying for the first connection, and Reconnect for a later one.
	Connect, Reconnect time.Duration
}

// Broker is a way to reach a broker, and its name in messages.
type Broker = transport.Broker

// Login gives the password of each connection. Several goroutines may use it.
type Login interface {
	// Password returns nil if there is none.
	Password() ([]byte, error)
	// Answered is told whether the broker refused the credentials, and says whether to try again at once.
	Answered(refused bool) (again bool, err error)
}

// Options says how to connect, and what to do once connected.
type Options struct {
	Broker Broker
	// Connect is the first CONNECT. With Version 0, MQTT 5 is tried and then 3.1.1.
	Connect packet.Connect
	// Login, if set, takes the place of its password.
	Login Login
	// Farewell is the properties of the DISCONNECT.
	Farewell packet.Properties
	// Timeout bounds each attempt, from dialling to the CONNACK.
	Timeout time.Duration
	// MaxPacket is the largest packet accepted; 0 is the protocol's limit.
	MaxPacket int
	// Trace, if set, sees every packet. Several goroutines call it.
	Trace func(sent bool, p packet.Packet)

	Policy Policy
	// Window caps the QoS 1 and 2 messages in flight; 0 leaves it to the broker.
	Window int
	// Confirmed, if set, is given each QoS 1 and 2 message when the broker has
	// confirmed it. It must not call the client. Since it serves to measure,
	// the client then reads ahead no further than its window needs.
	Confirmed func(m *packet.Message, at time.Time)
	// Subscriptions are asked for on each connection that needs it.
	Subscriptions state.Subscriptions
	// Store, if set, keeps the session. Its subscriptions replace those above.
	Store Store
	// OnMismatch is what to do when Session Present is not as expected. Without
	// a store, a session that the broker already has is never unexpected.
	OnMismatch state.Policy
	// Handler takes the incoming messages. Without one, they stay with the broker.
	Handler Handler
	// Notify, if set, is told of each event. It must not call the client.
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

// Event is a [Connected], [Subscribed], [Arriving] or [Interrupted].
type Event interface{ event() }

// Connected reports a connection that the broker accepted.
type Connected struct {
	At      time.Time
	Again   bool // it replaces one that was lost
	Present bool // the CONNACK's Session Present flag
	Limits  state.Limits
	Verdict state.Verdict
	Before  state.Belief
	// Subscriptions counts those that the client wants.
	Subscriptions int
	Action        state.Policy // taken on a mismatch, and otherwise empty
	// Republished counts the messages that are sent as new ones although the
	// broker may have had them, because their session is gone.
	Republished int
}

// Subscribed reports that the broker has answered every request about subscriptions.
type Subscribed struct {
	Subscriptions []state.Subscription
}

// Arriving reports that more of a message has come, but not all. The next read
// that ends between messages is reported with false.
type Arriving bool

// Interrupted reports a lost connection that the client is trying to regain.
type Interrupted struct {
	Cause error
	// Flapping means that connections keep closing soon after they open.
	Flapping bool
	// Repeated means that the connection before ended on the same message.
	Repeated bool
	// Doubtful counts the QoS 0 messages that may have been lost with it.
	Doubtful int64
}

func (Connected) event()   {}
func (Subscribed) event()  {}
func (Arriving) event()    {}
func (Interrupted) event() {}
