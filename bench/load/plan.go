// Package load puts a planned load on a broker, and measures what comes of it.
package load

import (
	"crypto/tls"
	"math"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/packet"
)

// MaxStreams is how many pairs of publisher and topic a run can tell apart.
const MaxStreams = 1 << 20

// MaxMessages is the highest sequence number that a stamp holds.
const MaxMessages int64 = 1<<36 - 1

// LongestRunID is in bytes.
const LongestRunID = 100

// Plan is a whole run. The plans of a run's shards differ only in Shard.
type Plan struct {
	Mode     result.Mode
	Settings result.Settings
	RunID    string
	Groups   []Group
	Warmup   time.Duration
	// Drain is how long nothing may arrive before what is missing counts as lost.
	Drain   time.Duration
	Shard   Shard
	StartAt time.Time // zero for as soon as every client is ready
	// Count and Duration end a run of mode Sub, whose publishers are elsewhere; either
	// may be 0. In mode Conn, Duration is how long the connections are held.
	Count    int64
	Duration time.Duration
	// Churn is how many connections are dropped and regained each second, of all groups together.
	Churn float64
	// Reconnect is how long a client tries to regain a connection that the broker has dropped.
	Reconnect time.Duration
	// Certificate reads the files that a row of credentials names.
	Certificate func(certFile, keyFile string) (*tls.Certificate, error)
}

// Shard says which clients of each group this process runs: number Index, and every Of after it.
type Shard struct{ Index, Of int }

func (s Shard) has(client int) bool { return client%s.Of == s.Index }

// Group is clients that do the same. They publish, subscribe, or both.
type Group struct {
	Name       string
	Clients    int
	QoS        byte
	Persistent bool
	Publish    *Publishing
	Filters    []Template
	// Shared has the group's clients share each message, where otherwise each gets it.
	Shared bool

	Identity
	Will      *Will
	KeepAlive *uint16 // in seconds
	// ConnectRate is how many clients connect each second; 0 is as fast as possible.
	ConnectRate float64
	// Churn is how many of its connections are dropped and regained each second.
	Churn float64
	// Storms are the times, from the end of the warm-up, at which all of its connections are dropped.
	Storms []time.Duration
}

// Will is what the broker publishes for a client that drops.
type Will struct {
	Topic, Payload Template
	QoS            byte
	Retain         bool
}

// Payload describes the messages' bytes: a template, or if Template is nil, a stamp that is padded to Size.
type Payload struct {
	Template Template
	Size     int
	// Encode, if set, appends the payload of m in another format, which Encoding names. Several goroutines call it.
	Encode   func(dst []byte, m *packet.Message) ([]byte, error)
	Encoding string
	// HidesStamp means that a subscriber cannot find a stamp in what Encode makes.
	HidesStamp bool
}

// carriesStamp is false if the stamp must travel beside the payload.
func (p *Payload) carriesStamp() bool {
	return p.Template == nil || p.Template.Has(StampField) && !p.HidesStamp
}

// Publishing is what the clients of a group send, all together.
type Publishing struct {
	Topic Template
	// Topics is how many values {topic} takes: for each client if each has its own topic, and otherwise for all together.
	Topics  int
	Payload Payload
	Retain  bool
	// Stages pace the messages. Without any, they go as fast as the broker takes them.
	Stages []Stage
	// Count ends the sending, if not 0, and so does Duration where there are no stages.
	Count    int64
	Duration time.Duration
}

// Stage is a time in which the rate, in messages a second, goes evenly from one value to another.
type Stage struct {
	Duration time.Duration
	From, To float64
}

// Streams counts a group's pairs of publisher and topic. Each pair has sequence
// numbers of its own, since a broker owes an order only within such a pair.
func (g *Group) Streams() int {
	switch {
	case g.Publish == nil:
		return 0
	case g.Publish.Topic.PerClient():
		return g.Clients * g.Publish.Topics
	}
	return max(g.Clients, g.Publish.Topics)
}

// topicOf is the topic of a stream of the group, which belongs to client stream%Clients.
func (g *Group) topicOf(stream int, run string) string {
	v := g.ValuesOf(stream%g.Clients, run)
	v.Topic = g.topicIndex(stream)
	return g.Publish.Topic.Text(v)
}

func (g *Group) topicIndex(stream int) int {
	if g.Publish.Topic.PerClient() {
		return stream / g.Clients
	}
	return stream % g.Publish.Topics
}

// streamShare is how many of the group's first n messages go to one stream.
// The clients take turns, and so do the streams of each client.
func (g *Group) streamShare(stream int, n int64) int64 {
	client := stream % g.Clients
	clientStreams := int(shareOf(int64(g.Streams()), client, g.Clients))
	return shareOf(shareOf(n, client, g.Clients), stream/g.Clients, clientStreams)
}

// Steady returns the stages for one rate. They last for the duration, or if
// that is 0, until count messages are sent. A rate of 0 has no stages.
func Steady(rate float64, duration time.Duration, count int64) []Stage {
	if rate == 0 {
		return nil
	}
	if duration == 0 {
		const century = float64(100 * 365 * 24 * time.Hour)
		duration = time.Duration(min(century, math.Ceil(float64(count)/rate*float64(time.Second))))
	}
	return []Stage{{duration, rate, rate}}
}
