package retained

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"

	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

const (
	// safeCount is how many messages a broker is trusted to send at QoS 0 without a drop.
	// mosquitto queues 1,000 for a client by default, and 100 before version 2.
	safeCount  = 100
	mostRounds = 8
)

// topicKey stands for a topic, so that memory does not grow with names.
type topicKey [2]uint64

// sighting is what is known of a topic.
type sighting struct {
	round   int8 // the latest in which its retained message came; 0 if it has not
	live    bool // it has had a live message, so it may come or go between rounds
	expires bool // so it may go
}

// listing finds the retained messages on some filters, each once.
//
// A broker sends them all at once, and drops without a word what its queue cannot
// hold, at any QoS. So a large set is asked for again, until a round brings just
// what is known. Rounds that were all cut off at the same point would agree too,
// so each also asks for one known topic last, as a sentinel.
type listing struct {
	spool    spool
	count    int
	exact    int  // how many, from the start of the spool, came at their own QoS
	granted  byte // the lowest QoS granted in the first round
	doubtful bool // no round has confirmed it

	seeds     [2]maphash.Seed
	topics    map[topicKey]sighting
	sentinel  string
	sentinels []string // all that were subscribed to
	round     round
}

// round is one time of asking.
type round struct {
	number    int8
	first     string // the topic that came first
	surprises int    // topics that the rounds before should have had
	sentinels int    // copies of the sentinel
}

func newListing() *listing {
	return &listing{
		seeds:  [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		topics: map[topicKey]sighting{},
		round:  round{number: 1},
	}
}

func (l *listing) close() { l.spool.close() }

func (l *listing) key(name []byte) topicKey {
	return topicKey{maphash.Bytes(l.seeds[0], name), maphash.Bytes(l.seeds[1], name)}
}

func (l *listing) has(name []byte) bool { return l.topics[l.key(name)].round > 0 }

// take never finds a round complete, since only quiet can show that.
func (l *listing) take(m *packet.Message) (complete bool, err error) {
	key := l.key(m.Topic)
	seen := l.topics[key]
	seen.live = seen.live || !m.Retain
	seen.expires = seen.expires || m.Props.Number(packet.MessageExpiry, 0) > 0
	isNew := m.Retain && seen.round == 0
	if m.Retain {
		seen.round = l.round.number
		if l.round.first == "" {
			l.round.first = string(m.Topic)
		}
		if string(m.Topic) == l.sentinel {
			l.round.sentinels++
		}
	}
	l.topics[key] = seen
	if !isNew {
		return false, nil
	}

	l.count++
	if !seen.live {
		l.round.surprises++
	}
	return false, l.spool.add(m)
}

// fill asks until the listing is complete. Only the first round is at qos, since brokers queue least at QoS 0.
func (l *listing) fill(ctx context.Context, f *fetcher, filters []string, qos byte) error {
	l.granted = qos
	asking := query{filters: filters, qos: qos, take: l.take}
	for {
		grants, err := f.fetch(ctx, asking)
		if err != nil {
			return err
		}
		for _, grant := range grants[:len(filters)] {
			if grant.Refusal != nil {
				return grant.Refusal
			}
			if l.round.number == 1 {
				l.granted = min(l.granted, grant.QoS)
			}
		}

		sentinelRefused := grants[len(grants)-1].Refusal != nil
		if l.endRound(filters, sentinelRefused) {
			return nil
		}
		asking.filters = append(slices.Clip(filters), l.sentinel)
		asking.qos = 0
	}
}

// endRound reports whether the listing is over, and otherwise starts the next round.
func (l *listing) endRound(filters []string, sentinelRefused bool) (over bool) {
	if l.round.number == 1 {
		l.exact = l.count
		// Each filter that matches a topic may bring a copy of it.
		l.doubtful = l.count*len(filters) >= safeCount || l.granted > 0 && l.count > 0
	} else {
		cutShort := !sentinelRefused && l.missesSentinel(filters)
		l.doubtful = l.round.surprises > 0 || cutShort || l.missesAny()
	}
	if !l.doubtful || l.round.number == mostRounds {
		return true
	}

	if first := l.round.first; first != "" && first != l.sentinel {
		l.sentinel = first
		l.sentinels = append(l.sentinels, first)
	}
	l.round = round{number: l.round.number + 1}
	return false
}

// missesSentinel reports that the sentinel came no more often than the filters alone would bring it.
func (l *listing) missesSentinel(filters []string) bool {
	copies := l.round.sentinels
	for _, filter := range filters {
		if topic.Match(filter, []byte(l.sentinel)) {
			copies--
		}
	}
	seen := l.topics[l.key([]byte(l.sentinel))]
	allGone := l.round.first == "" && (seen.live || seen.expires)
	return copies <= 0 && !allGone
}

func (l *listing) missesAny() bool {
	for _, seen := range l.topics {
		if seen.round != l.round.number && !seen.live && !seen.expires {
			return true
		}
	}
	return false
}

func (l *listing) doubt() (text, hint string) {
	text = fmt.Sprintf("some retained messages may be missing: the broker was asked %d times, and left some out without a word", l.round.number)
	return text, "name narrower filters, one at a time, or raise the broker's queue limit (max_queued_messages in mosquitto)"
}
