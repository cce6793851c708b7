package inspect

import (
	"encoding/json"
	"slices"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// report is what a run found. Parts that were not measured are left out.
type report struct {
	Broker    string          `json:"broker"`
	Protocol  string          `json:"protocol,omitempty"`
	Error     string          `json:"error,omitempty"` // why the run ended early
	Timing    timing          `json:"timing_ms,omitempty"`
	TLS       *tlsFacts       `json:"tls,omitempty"`
	Connect   *connectFacts   `json:"connect,omitempty"`
	Auth      *authFacts      `json:"auth,omitempty"`
	Connack   *connackFacts   `json:"connack,omitempty"`
	KeepAlive *keepAliveFacts `json:"keepalive,omitempty"`
	Session   *sessionFacts   `json:"session,omitempty"`
	Features  *features       `json:"features,omitempty"`
	Limits    *limitFacts     `json:"limits,omitempty"`
	Access    []access        `json:"acl,omitempty"`
	Checks    []check         `json:"checks"`

	remote   string
	fellBack bool
}

// timing is the stages of connecting, in order. In JSON it is an object.
type timing []transport.Step

func (t timing) MarshalJSON() ([]byte, error) {
	byStage := map[transport.Stage]float64{}
	for _, step := range t {
		byStage[step.Stage] = output.Milliseconds(step.Took)
	}
	return json.Marshal(byStage)
}

type connectFacts struct {
	Flags    byte   `json:"flags"`
	ClientID string `json:"client_id"`
}

type connackFacts struct {
	Flags          byte          `json:"flags"`
	SessionPresent bool          `json:"session_present"`
	Code           packet.Reason `json:"code"`
	Reason         string        `json:"reason"`
	// Properties has those that the broker sent, and Defaults what holds for the others.
	Properties json.RawMessage `json:"properties,omitempty"`
	Defaults   json.RawMessage `json:"defaults,omitempty"`

	sent, defaults packet.Properties
}

func connackFactsOf(sent *packet.Connect, got *packet.Connack) *connackFacts {
	f := &connackFacts{Flags: got.Flags, SessionPresent: got.SessionPresent(), Code: got.Code, Reason: got.Code.Words(packet.CONNACK)}
	if sent.Version != packet.V5 {
		return f
	}
	f.sent = got.Props.Without(packet.AuthData)
	f.Properties = jsonl.AppendProperties(nil, f.sent)
	if got.Code != packet.Success {
		return f
	}
	for _, p := range []packet.Property{
		{ID: packet.SessionExpiry, Number: sent.Props.Number(packet.SessionExpiry, 0)},
		{ID: packet.ServerKeepAlive, Number: uint32(sent.KeepAlive)},
		{ID: packet.ReceiveMaximum, Number: 65535},
		{ID: packet.MaximumPacketSize, Number: packet.MaxSize},
		{ID: packet.MaximumQoS, Number: 2},
		{ID: packet.TopicAliasMaximum},
		{ID: packet.RetainAvailable, Number: 1},
		{ID: packet.WildcardsAvailable, Number: 1},
		{ID: packet.SubscriptionIDAvailable, Number: 1},
		{ID: packet.SharedAvailable, Number: 1},
	} {
		if _, given := got.Props.Find(p.ID); !given {
			f.defaults = f.defaults.With(p)
		}
	}
	f.Defaults = jsonl.AppendProperties(nil, f.defaults)
	return f
}

type keepAliveFacts struct {
	Requested   uint16     `json:"requested_s"`
	Negotiated  uint16     `json:"negotiated_s"`
	Sent        int        `json:"pings_sent"`
	Answered    int        `json:"pings_answered"`
	Ping        *pingTimes `json:"ping_ms,omitempty"`
	ClosedAfter *float64   `json:"closed_after_s,omitempty"` // of silence
	WillAfter   *float64   `json:"will_after_s,omitempty"`

	trips    []time.Duration
	timeline *timeline
}

type pingTimes struct {
	Min    float64 `json:"min"`
	Median float64 `json:"median"`
	Max    float64 `json:"max"`

	min, median, max time.Duration
}

func (k *keepAliveFacts) addPing(trip time.Duration, answered bool) {
	k.Sent++
	if !answered {
		return
	}
	k.Answered++
	at, _ := slices.BinarySearch(k.trips, trip)
	k.trips = slices.Insert(k.trips, at, trip)
	least := k.trips[0]
	median := k.trips[len(k.trips)/2]
	most := k.trips[len(k.trips)-1]
	k.Ping = &pingTimes{output.Milliseconds(least), output.Milliseconds(median), output.Milliseconds(most), least, median, most}
}

func seconds(d time.Duration) *float64 {
	s := float64(d.Round(time.Millisecond).Milliseconds()) / 1000
	return &s
}

type sessionFacts struct {
	Name    string        `json:"name,omitempty"`
	Verdict state.Verdict `json:"verdict,omitempty"`
	Cause   string        `json:"cause,omitempty"`
	Matrix  []matrixRow   `json:"matrix,omitempty"`

	LastSeen time.Time `json:"last_seen,omitzero"`
	// Waiting is what the broker sent without an acknowledgement. It may hold more.
	Waiting     *int   `json:"waiting,omitempty"`
	MayHoldMore bool   `json:"may_hold_more,omitempty"`
	Unsent      *int64 `json:"unsent,omitempty"`

	QueuesQoS0 *bool `json:"queues_qos0,omitempty"`
	QueueLimit *int  `json:"queue_limit,omitempty"`
}

type matrixRow struct {
	Step     string `json:"step"`
	Clean    bool   `json:"clean"`
	Expected bool   `json:"expected"`
	Present  bool   `json:"session_present"`
}

func (r *report) session() *sessionFacts {
	if r.Session == nil {
		r.Session = new(sessionFacts)
	}
	return r.Session
}

// features are nil where they could not be tried.
type features struct {
	Protocols  []string `json:"protocols"`
	MaxQoS     *byte    `json:"max_qos,omitempty"`
	Retain     *bool    `json:"retain,omitempty"`
	Wildcards  *bool    `json:"wildcards,omitempty"`
	Shared     *bool    `json:"shared_subscriptions,omitempty"`
	SysVersion string   `json:"sys_version,omitempty"`
}

type limitFacts struct {
	Payload *bound `json:"payload_bytes,omitempty"`
	Queue   *bound `json:"queued_messages,omitempty"`
}

// bound is the result of a search, which may have ended at its own limit.
type bound struct {
	Value   int  `json:"value"`
	AtLeast bool `json:"at_least"`
}

func (r *report) count(s status) (n int) {
	for _, c := range r.Checks {
		if c.Status == s {
			n++
		}
	}
	return n
}
