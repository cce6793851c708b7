//go:build linux

package main

import (
	"math/rand/v2"
	"time"
)

type fault int

const (
	cut fault = iota
	freeze
	halfOpen   // until the keep-alive finds out
	kill       // SIGKILL
	killUnseen // SIGKILL that the broker is not told of, as when a machine dies
	beginLife  // SIGTERM, which makes way for a long-lived process
	endLife    // SIGTERM for that one
	faultKinds
)

var faultNames = [faultKinds]string{"cut", "frozen", "half-open", "killed", "killed unseen", "terminated young", "terminated old"}

const (
	// burst messages are let go for each step, so that it always comes mid-stream.
	burst = 32
	// After so many packets a client has acted on an answer, as mosquitto's window is 20.
	// Without that, faults in a row would look like a broker that hangs up on one message.
	progressPackets = 2*20 + 1

	longLifeShare   = 0.3 // of the duration
	leastLifeFaults = 12
	lifeFaultEvery  = 2 * time.Second
)

// step is one fault for one side.
type step struct {
	fault   fault
	at      time.Duration // from the start, or as soon after as the steps before allow
	packets int           // how many pass after that time, before the fault
	eager   bool          // count packets that the client has yet to answer too, which catches sub in a write
	delay   time.Duration // after the last packet, to reach the moments between packets
	frozen  time.Duration
	queue   bool // the pub that comes next has --queue
}

type plan struct{ pub, sub []step }

func (p plan) burstMessages() int { return burst * (len(p.pub) + len(p.sub)) }

// newPlan staggers the long lives, so that each sees the other end being killed.
func newPlan(seed uint64, duration time.Duration, kills int) plan {
	schedule := func(stream uint64, firstLife, secondLife float64) []step {
		p := planner{random: rand.New(rand.NewPCG(seed, stream)), duration: duration}
		p.addKills(0, firstLife, kills/3)
		p.addLongLife(firstLife, false)
		p.addKills(firstLife+longLifeShare, secondLife, kills/3)
		p.addLongLife(secondLife, true)
		p.addKills(secondLife+longLifeShare, 1, kills-kills/3*2)
		p.steps[len(p.steps)-1].queue = false // only then does pub's exit 0 mean that all is confirmed
		return p.steps
	}
	return plan{pub: schedule(1, 0.1, 0.53), sub: schedule(2, 0.17, 0.6)}
}

// planner makes the steps of one side. Its times are shares of the duration.
type planner struct {
	random   *rand.Rand
	duration time.Duration
	deck     []fault
	steps    []step
}

// addKills spreads kills, and some network faults, between two times.
func (p *planner) addKills(from, to float64, kills int) {
	for i := range kills {
		at := from + (to-from)*(float64(i)+p.random.Float64())/float64(kills)
		if p.random.IntN(3) == 0 {
			p.add(p.networkFault(), at, false)
		}
		p.add([]fault{kill, kill, kill, killUnseen}[p.random.IntN(4)], at, p.random.IntN(2) == 0)
		p.hurrySometimes()
	}
}

func (p *planner) addLongLife(from float64, queue bool) {
	p.add(beginLife, from, queue)
	faults := max(leastLifeFaults, int(p.time(longLifeShare)/lifeFaultEvery))
	for i := range faults {
		p.add(p.networkFault(), from+longLifeShare*(float64(i)+p.random.Float64())/float64(faults), false)
		p.hurrySometimes()
	}
	p.add(endLife, from+longLifeShare, false)
}

// networkFault deals from a deck, so that even a short run has every kind.
func (p *planner) networkFault() fault {
	if len(p.deck) == 0 {
		p.deck = []fault{cut, cut, cut, cut, cut, cut, cut, freeze, freeze, halfOpen}
		p.random.Shuffle(len(p.deck), func(i, j int) { p.deck[i], p.deck[j] = p.deck[j], p.deck[i] })
	}
	f := p.deck[0]
	p.deck = p.deck[1:]
	return f
}

func (p *planner) add(f fault, at float64, queue bool) {
	s := step{fault: f, at: p.time(at), packets: progressPackets + p.random.IntN(3*burst-progressPackets), queue: queue}
	if p.random.IntN(2) == 0 {
		s.delay = time.Duration(p.random.Int64N(int64(2 * time.Millisecond)))
	}
	s.eager = (f == kill || f == killUnseen) && p.random.IntN(2) == 0
	if f == freeze {
		// Some outlast the keep-alive, if the run has time for that.
		s.frozen = time.Duration(p.random.Float64() * float64(min(2*keepAlive, p.time(0.02))))
	}
	p.steps = append(p.steps, s)
}

// hurrySometimes has the last step come during the recovery from the one before, but never three in a row.
func (p *planner) hurrySometimes() {
	if last := len(p.steps) - 1; last%3 != 0 && p.random.IntN(3) == 0 {
		s := &p.steps[last]
		s.at = p.steps[last-1].at
		s.packets = 1 + p.random.IntN(progressPackets)
		s.eager = true
	}
}

func (p *planner) time(share float64) time.Duration {
	return time.Duration(share * float64(p.duration))
}
