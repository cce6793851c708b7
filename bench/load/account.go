package load

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/output"
)

// countDeliveries adds up, over all streams, what this shard's messages owe to every
// subscriber, and what every shard's owe to this one's. The latter is known only
// if the others follow a schedule or a count. Call it once the sending is over.
func (r *run) countDeliveries() (owed, expected int64, known bool) {
	routes, known := newRoutes(r.plan), true
	for i, ph := range r.measured {
		g := &r.plan.Groups[i]
		for s := range g.Streams() {
			number, turn := s%g.Clients, s/g.Clients
			c, turns := routes.copiesOf(g.topicOf(s, r.plan.RunID)), int(shareOf(int64(g.Streams()), number, g.Clients))
			switch p := r.publishers[i][number]; {
			case p != nil:
				owed, expected = owed+p.streams[turn].sent*c.all, expected+p.streams[turn].sent*c.here
			case ph.schedule != nil:
				expected += shareOf(shareOf(ph.schedule.total, number, g.Clients), turn, turns) * c.here
			case ph.end == 0:
				expected += shareOf(shareOf(ph.count, number, g.Clients), turn, turns) * c.here
			default:
				known = false
			}
		}
	}
	return owed, expected, known
}

// sharesAcrossShards reports subscribers of whose messages another shard may get any part.
func (r *run) sharesAcrossShards(h ownAudience) bool { return h.shared && r.plan.Shard.Of > 1 }

// expected is the deliveries that this shard's subscribers are owed, if that can be known.
func (r *run) expected() (n int64, known bool) {
	_, n, known = r.countDeliveries()
	for _, h := range r.audiences {
		known = known && !r.sharesAcrossShards(h)
	}
	return n, known
}

// leastExpected is the least that was owed, going by the highest numbers that arrived.
func (r *run) leastExpected() (n int64) {
	for _, h := range r.audiences {
		if !r.sharesAcrossShards(h) {
			n += h.leastSent()
		}
	}
	return n
}

// account fills in what was expected, and over which times.
func (r *run) account(cutShort bool) {
	res, m := &r.result, r.meter
	if slices.ContainsFunc(r.audiences, r.sharesAcrossShards) {
		r.warn(result.UnseenShare)
	}
	switch r.plan.Mode {
	case result.Conn:
		res.Expected = res.Sent
	case result.Sub:
		res.Part.Copies, res.Expected = int64(len(r.audiences)), r.leastExpected()
		if r.plan.Count > 0 && (len(r.audiences) == 0 || !r.sharesAcrossShards(r.audiences[0])) {
			res.Expected = max(res.Expected, r.plan.Count*res.Part.Copies)
		} else if res.Received > 0 {
			r.warn(result.UnseenTail)
		}
	default:
		owed, _, _ := r.countDeliveries()
		expected, known := r.expected()
		if res.Expected = expected; r.plan.Shard.Of > 1 && (!known || cutShort) {
			res.Expected = r.leastExpected()
		}
		if res.Part != nil {
			res.Part.Owed = owed
		}
	}

	planned, length, paced := r.plannedLoad()
	// A flood is as fast as the broker confirms it, since the buffers on the way take a lot at once.
	res.SendingSeconds = m.secondsUntil(max(m.lastSent, r.lastConfirmed))
	if res.ReceivingSeconds = m.secondsUntil(m.lastArrival); paced {
		res.SendingSeconds, res.Rate.Target = m.secondsUntil(m.lastSent), math.Round(float64(planned)/length*1000)/1000
	}
	if paced && !cutShort {
		res.SendingSeconds, res.ReceivingSeconds = max(res.SendingSeconds, length), max(res.ReceivingSeconds, length)
		res.Generator.Unsent = planned - res.Sent
	}
}

// explainSilence names the likely cause when nothing at all arrived, and nothing failed.
func (r *run) explainSilence() {
	switch res := &r.result; {
	case res.Received > 0 || res.Error != "" || len(res.Errors) > 0 || len(r.audiences) == 0:
	case r.plan.Mode == result.Sub:
		r.warn("no message of this run arrived; bench pub must start after bench sub, with the same --run-id and -t")
	case res.Expected > 0 && r.plan.Settings.Shared:
		r.warn("no message arrived; a broker without shared subscriptions takes $share for an ordinary topic, so check with: mqtk inspect broker")
	case res.Expected > 0:
		r.warn("no message arrived; a broker's access rules can drop messages without a word, so check that they allow the topic")
	}
}

// plannedLoad is this shard's messages or attempts, and the seconds for them, if all follow a schedule.
func (r *run) plannedLoad() (total int64, seconds float64, paced bool) {
	for i, ph := range r.measured {
		if ph == nil {
			continue
		} else if ph.schedule == nil {
			return 0, 0, false
		}
		clients := r.plan.Groups[i].Clients
		for number := r.plan.Shard.Index; number < clients; number += r.plan.Shard.Of {
			total += shareOf(ph.schedule.total, number, clients)
		}
		seconds = max(seconds, ph.schedule.length.Seconds())
	}
	return total, seconds, seconds > 0
}

// cpuUsage is the process's use of the processor over a time.
type cpuUsage struct {
	run   *run
	since time.Time
	used  time.Duration
}

func (r *run) startCPUUsage() cpuUsage { return cpuUsage{r, time.Now(), processorTime()} }

func (u cpuUsage) stop() {
	u.run.busyFor = max(time.Since(u.since), time.Microsecond)
	u.run.result.Generator.CPUPercent = math.Round(100 * float64(processorTime()-u.used) / float64(u.run.busyFor))
}

// minCPUSample is a time in which the use of the processor says nothing.
const minCPUSample = 200 * time.Millisecond

// judgeGenerator says whether the load was as planned, and if not, whose fault that was.
func (r *run) judgeGenerator() {
	res, publishers := &r.result, 0
	for _, m := range r.members {
		if m.publisher != nil {
			publishers++
		}
	}
	g, overslept := &res.Generator, time.Duration(r.overslept.Load())*time.Microsecond
	behind := res.FellBehind()
	saturated := r.busyFor > minCPUSample && g.CPUPercent > 85*float64(runtime.GOMAXPROCS(0))
	heldBack := r.waited > r.busyFor*time.Duration(publishers)/4
	starved := overslept > r.busyFor/100
	g.KeptUp = !behind && !starved && res.Error == ""
	g.Limited = saturated || starved || !heldBack && (behind || publishers > 0 && res.Rate.Target == 0 && r.busyFor > minCPUSample)

	const cure = "give it more cores, or split the run with --shard"
	missed := fmt.Sprintf("could not keep up with the target rate: it sent %s of %s", result.PerSecond(res.Rate.Sent), result.PerSecond(res.Rate.Target))
	switch {
	case behind && g.Limited:
		r.warn("the generator itself " + missed + "; " + cure)
	case behind:
		r.warn("the generator " + missed + ", because the broker took no more")
	case starved:
		r.warn("the generator itself could not keep up: it was without a processor for " + output.Brief(overslept) + ", which counts as latency; " + cure)
	case g.Limited && r.plan.Settings.Embedded:
		r.warn("the generator and the embedded broker share this process, so the figures are of both together")
	case g.Limited:
		r.warn("the generator itself was the limit, so the broker may be faster than this; " + cure)
	}
}
