package sub

import (
	"fmt"
	"hash/maphash"
	"slices"

	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

const (
	// retainedSafe is how many messages a broker is trusted to send at QoS 0 without a drop.
	// mosquitto queues 1,000 for a client by default, and 100 before version 2.
	retainedSafe   = 100
	retainedRounds = 8
	retainedWindow = 1000
)

// retainedKey stands for a topic, so that memory does not grow with names.
type retainedKey [2]uint64

type retainedMark struct {
	round   int8 // the latest in which it came; 0 if it has not
	live    bool // it has had a live message, so it may come or go between rounds
	expires bool // so it may go
}

// retainedCensus finds the retained messages on some filters, each once.
//
// A broker sends them all at once, and drops without a word what its queue cannot
// hold, at any QoS. So a large set is asked for again, until a round brings just
// what is known. Rounds that were all cut off at the same point would agree too,
// so each also asks for one known topic last, as a sentinel.
type retainedCensus struct {
	spool    retainedSpool
	count    int
	exact    int  // how many, from the start of the spool, came at their own QoS
	granted  byte // the lowest QoS granted in the first round
	doubtful bool // no round has confirmed it
	limits   state.Limits

	seeds     [2]maphash.Seed
	marks     map[retainedKey]retainedMark
	round     int8
	surprises int // topics of this round that the ones before should have had
	sentinel  string
	sentinels []string // all that were subscribed to
	copies    int      // of the sentinel, in this round
	first     string   // topic of this round
}

func newRetainedCensus() *retainedCensus {
	return &retainedCensus{seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, marks: map[retainedKey]retainedMark{}}
}

func (c *retainedCensus) close() { c.spool.close() }

func (c *retainedCensus) key(name []byte) retainedKey {
	return retainedKey{maphash.Bytes(c.seeds[0], name), maphash.Bytes(c.seeds[1], name)}
}

func (c *retainedCensus) has(name []byte) bool { return c.marks[c.key(name)].round > 0 }

func (c *retainedCensus) take(m *packet.Message) (err error) {
	key := c.key(m.Topic)
	mark := c.marks[key]
	mark.live, mark.expires = mark.live || !m.Retain, mark.expires || m.Props.Number(packet.MessageExpiry, 0) > 0
	if m.Retain {
		if mark.round == 0 {
			c.count++
			if err = c.spool.add(m); !mark.live {
				c.surprises++
			}
		}
		if mark.round = c.round; c.first == "" {
			c.first = string(m.Topic)
		}
		if string(m.Topic) == c.sentinel {
			c.copies++
		}
	}
	c.marks[key] = mark
	return err
}

// run takes the census. Only the first round is at qos, since brokers queue least at QoS 0.
func (c *retainedCensus) run(l *retainedLink, filters []string, qos byte) error {
	c.limits, c.round, c.granted = l.limits, 1, qos
	l.listen(c.take)
	defer l.listen(nil)
	for asking := filters; ; qos = 0 {
		suback, err := l.ask(asking, qos, func() bool { return false })
		if err != nil {
			return err
		}
		for i, reason := range suback.Reasons[:len(filters)] {
			if reason.Failed() {
				return &state.RefusedError{Answer: packet.SUBACK, Topic: filters[i], Reason: reason, Text: suback.Props.Text(packet.ReasonString)}
			} else if qos > 0 {
				c.granted = min(c.granted, byte(reason))
			}
		}
		l.mu.Lock()
		done := c.endRound(filters, suback.Reasons[len(asking)-1].Failed())
		asking = append(slices.Clip(filters), c.sentinel)
		l.mu.Unlock()
		if done {
			return nil
		}
	}
}

// endRound reports whether the census is over, and otherwise starts the next round.
func (c *retainedCensus) endRound(filters []string, sentinelRefused bool) (done bool) {
	if c.round == 1 {
		// Each filter that matches a topic may bring a copy of it.
		c.exact, c.doubtful = c.count, c.count*len(filters) >= retainedSafe || c.granted > 0 && c.count > 0
	} else {
		for _, filter := range filters {
			if topic.Match(filter, []byte(c.sentinel)) {
				c.copies--
			}
		}
		mark := c.marks[c.key([]byte(c.sentinel))]
		allGone := c.first == "" && (mark.live || mark.expires)
		c.doubtful = c.surprises > 0 || c.copies <= 0 && !sentinelRefused && !allGone || c.missesAny()
	}
	if !c.doubtful || c.round == retainedRounds {
		return true
	}
	if c.first != "" && c.first != c.sentinel {
		c.sentinel, c.sentinels = c.first, append(c.sentinels, c.first)
	}
	c.round, c.surprises, c.copies, c.first = c.round+1, 0, 0, ""
	return false
}

func (c *retainedCensus) missesAny() bool {
	for _, mark := range c.marks {
		if mark.round != c.round && !mark.live && !mark.expires {
			return true
		}
	}
	return false
}

func (c *retainedCensus) doubt() (text, hint string) {
	return fmt.Sprintf("some retained messages may be missing: the broker was asked %d times, and left some out without a word", c.round),
		"name narrower filters, one at a time, or raise the broker's queue limit (max_queued_messages in mosquitto)"
}
