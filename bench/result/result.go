// Package result is what a benchmark run found: its JSON form, how results
// merge, and how they are judged and shown.
package result

import (
	"math"
	"time"
)

// Format is the newest version of the JSON form. A result has version 2 only if a reader
// of version 1 would misread it, because it has reconnects or figures that were not measured.
const Format = 2

// Mode is the kind of a run.
type Mode string

// The modes.
const (
	PubSub   Mode = "pubsub"
	Pub      Mode = "pub"
	Sub      Mode = "sub"
	Conn     Mode = "conn"
	Scenario Mode = "run"
)

// Result is one run, one part of a run, or parts merged. Warm-up is in none of its figures.
//
// In mode Conn, Sent and Expected count the attempts, Connected and Received
// those accepted, Lost the rest, and Latency is the time to the CONNACK.
type Result struct {
	Format   int       `json:"mqtk_bench"`
	Mode     Mode      `json:"mode"`
	Broker   string    `json:"broker"`
	Protocol string    `json:"protocol,omitempty"`
	RunID    string    `json:"run_id"`
	Settings Settings  `json:"settings"`
	Part     *Part     `json:"part,omitempty"`
	Started  time.Time `json:"started"` // the start of the series
	// SendingSeconds and ReceivingSeconds, both from Started, are what the rates are taken over.
	SendingSeconds   float64 `json:"sending_s"`
	ReceivingSeconds float64 `json:"receiving_s"`

	Connected  int64 `json:"connected"`
	Sent       int64 `json:"sent"`
	Acked      int64 `json:"acked"` // QoS 0 has no acknowledgements
	Expected   int64 `json:"expected"`
	Received   int64 `json:"received"` // distinct deliveries
	Lost       int64 `json:"lost"`
	Duplicated int64 `json:"duplicated"`
	Reordered  int64 `json:"reordered"`
	Dropped    int64 `json:"dropped"` // connections that ended before their time
	Reconnects int64 `json:"reconnects"`
	// SessionsLost counts the reconnects at which the broker no longer had a persistent client's session.
	SessionsLost int64 `json:"sessions_lost"`
	// Unmeasured names the fields that the run could not measure. They are 0 here, and null or absent in JSON.
	Unmeasured []string `json:"unmeasured,omitempty"`
	// Errors counts refusals, failed attempts and drops by their reason.
	Errors map[string]int64 `json:"errors"`

	Rate       Rate         `json:"rate"`
	Latency    *Percentiles `json:"latency_ms,omitempty"`
	AckLatency *Percentiles `json:"ack_latency_ms,omitempty"`
	// ReconnectTime is from a drop until the client is connected and subscribed again.
	ReconnectTime *Percentiles `json:"reconnect_ms,omitempty"`
	Events        []Event      `json:"events,omitempty"`
	Generator     Generator    `json:"generator"`

	Warnings []string `json:"warnings,omitempty"`
	Error    string   `json:"error,omitempty"` // why the run ended early, so that it is partial
	Checks   []Check  `json:"checks,omitempty"`
	Search   *Search  `json:"find_max,omitempty"`

	Series     []Second   `json:"series"`
	Histograms Histograms `json:"histograms"`
}

// Settings is what was asked for, of all shards together.
type Settings struct {
	Scenario    string  `json:"scenario,omitempty"` // its name
	Publishers  int     `json:"pubs"`
	Subscribers int     `json:"subs"`
	Clients     int     `json:"clients,omitempty"` // of mode Conn
	Topics      int     `json:"topics,omitempty"`
	Size        int     `json:"size,omitempty"`
	QoS         byte    `json:"qos"`  // the highest, in a scenario
	Rate        float64 `json:"rate"` // 0 is as fast as possible; a scenario has none
	Count       int64   `json:"count,omitempty"`
	Duration    float64 `json:"duration_s,omitempty"`
	Warmup      float64 `json:"warmup_s,omitempty"`
	Shared      bool    `json:"shared,omitempty"`
	Persistent  bool    `json:"persistent,omitempty"`
	Embedded    bool    `json:"embedded,omitempty"`
	Churn       float64 `json:"churn,omitempty"`
	Reconnect   bool    `json:"reconnect,omitempty"`
	// Digest stands for the groups of a scenario, and Scale is what --find-max has multiplied their rates by.
	Digest string  `json:"digest,omitempty"`
	Scale  float64 `json:"scale,omitempty"`
}

// Part is what merging needs to know of a shard, or of a half (mode Pub or Sub).
// Alone, such a part can only estimate Expected, since others do the sending.
type Part struct {
	Shards []int `json:"shards"` // those that it holds, from 1 to Of
	Of     int   `json:"of"`
	// Owed is the deliveries that its messages owe to the subscribers of all shards, in modes PubSub and Scenario.
	Owed int64 `json:"owed"`
	// Copies is how often its own subscribers get each message, in mode Sub. With
	// Settings.Shared it is 1, and all parts of the run share that one copy.
	Copies int64 `json:"copies"`

	// The rest is set by merging, for merging again.

	// SubShards and SubOf are of the Sub half, once that has joined the Pub half.
	SubShards []int `json:"sub_shards,omitempty"`
	SubOf     int   `json:"sub_of,omitempty"`
	// SubMarks has one mark for each unsharded Sub half that it holds.
	SubMarks []string `json:"sub_marks,omitempty"`
	// SendingAfter and ReceivingAfter are how long after Started the two spans begin.
	SendingAfter   float64 `json:"sending_after_s,omitempty"`
	ReceivingAfter float64 `json:"receiving_after_s,omitempty"`
}

// Rate is in messages a second. Target is this part's mean, and 0 without one.
type Rate struct {
	Target   float64 `json:"target"`
	Sent     float64 `json:"sent"`
	Received float64 `json:"received"`
}

// Generator says whether the figures are the broker's or mqtk's own.
type Generator struct {
	KeptUp bool `json:"kept_up"` // with the target rate, and with its own schedule
	// Limited means that mqtk or its machine was the bottleneck, not the broker.
	Limited    bool    `json:"limited"`
	CPUPercent float64 `json:"cpu_percent"` // of one core
	MaxLag     float64 `json:"max_lag_ms"`  // from when a message was due until it was handed over
	Unsent     int64   `json:"unsent"`      // due, but given up when the time was over
}

// Second is what happened in one second of the run.
type Second struct {
	Second   int   `json:"second"`
	Sent     int64 `json:"sent"`
	Acked    int64 `json:"acked"`
	Received int64 `json:"received"`
	// Latency is of the messages that arrived in it, or in mode Pub of the acknowledgements.
	Latency   *Percentiles `json:"latency_ms,omitempty"`
	Histogram Encoded      `json:"histogram,omitempty"`
}

// Histograms are the whole run's.
type Histograms struct {
	Latency    Encoded `json:"latency,omitempty"`
	AckLatency Encoded `json:"ack_latency,omitempty"`
	Reconnect  Encoded `json:"reconnect,omitempty"`
}

// Check is a threshold and how the run did against it.
type Check struct {
	ID       string `json:"id"`
	Status   string `json:"status"` // pass or fail
	Expected string `json:"expected"`
	Observed string `json:"observed"`
}

// Search is a --find-max. The rest of the result is its best step, or else its last.
type Search struct {
	MaxRate float64 `json:"max_rate"` // 0 if no step passed
	Steps   []Step  `json:"steps"`
}

// Step is one run of a search.
type Step struct {
	Rate    Rate         `json:"rate"`
	Latency *Percentiles `json:"latency_ms,omitempty"`
	Lost    int64        `json:"lost"`
	Passed  bool         `json:"passed"`
	Reason  string       `json:"reason,omitempty"` // why not
}

// Derive works out the figures that follow from the others.
func (r *Result) Derive() {
	r.Format = 1
	if r.Reconnects > 0 || len(r.Events) > 0 || len(r.Unmeasured) > 0 {
		r.Format = Format
	}
	r.Lost = 0
	if r.Measured(LostField) {
		r.Expected = max(r.Expected, r.Received)
		r.Lost = r.Expected - r.Received
	}
	r.Rate.Sent = perSecond(r.Sent, r.SendingSeconds)
	r.Rate.Received = perSecond(r.Received, r.ReceivingSeconds)
	if r.Errors == nil {
		r.Errors = map[string]int64{}
	}
	if r.Series == nil {
		r.Series = []Second{}
	}
}

func perSecond(n int64, seconds float64) float64 {
	if seconds < 1e-6 {
		return 0
	}
	return math.Round(float64(n)/seconds*10) / 10
}
