package load

import (
	"math"
	"slices"

	"mqtk/bench/result"
)

// countDeliveries works out two sums over all streams. owed is the deliveries that this
// shard's messages owe to the subscribers of every shard. expected is the deliveries that
// the messages of every shard owe to this shard's subscribers, which is known only if the
// other shards follow a schedule or a count. Call it once the sending is over.
func (r *run) countDeliveries() (owed, expected int64, known bool) {
	routes := newRoutes(r.plan)
	known = true
	for i, ph := range r.measured {
		g := &r.plan.Groups[i]
		for s := range g.Streams() {
			copies := routes.copiesOf(g.topicOf(s, r.plan.RunID))
			if m := r.byGroup[i][s%g.Clients]; m != nil {
				sent := m.publisher.streams[s/g.Clients].sent
				owed += sent * copies.all
				expected += sent * copies.here
				continue
			}

			// The stream belongs to another shard, so only the plan says what it sent.
			switch {
			case ph.schedule != nil:
				expected += g.streamShare(s, ph.schedule.total) * copies.here
			case ph.end == 0:
				expected += g.streamShare(s, ph.count) * copies.here
			default:
				known = false
			}
		}
	}
	return owed, expected, known
}

// sharesAcrossShards reports an audience whose messages may go to another shard in any number.
func (r *run) sharesAcrossShards(a ownAudience) bool { return a.shared && r.plan.Shard.Of > 1 }

// expected is the deliveries that this shard's subscribers are owed, if that can be known.
func (r *run) expected() (n int64, known bool) {
	_, n, known = r.countDeliveries()
	return n, known && !slices.ContainsFunc(r.audiences, r.sharesAcrossShards)
}

// leastExpected is the fewest deliveries that were owed, going by the highest sequence numbers that arrived.
func (r *run) leastExpected() (n int64) {
	for _, a := range r.audiences {
		if !r.sharesAcrossShards(a) {
			n += a.leastSent()
		}
	}
	return n
}

// fillExpected fills in how many deliveries were expected.
func (r *run) fillExpected(cutShort bool) {
	res := &r.result
	if slices.ContainsFunc(r.audiences, r.sharesAcrossShards) {
		r.warn(result.UnseenShare)
	}
	switch r.plan.Mode {
	case result.Conn:
		res.Expected = res.Sent
	case result.Sub:
		res.Part.Copies = int64(len(r.audiences))
		res.Expected = r.leastExpected()
		if r.plan.Count > 0 && (len(r.audiences) == 0 || !r.sharesAcrossShards(r.audiences[0])) {
			res.Expected = max(res.Expected, r.plan.Count*res.Part.Copies)
		} else if res.Received > 0 {
			r.warn(result.UnseenTail)
		}
	default:
		owed, _, _ := r.countDeliveries()
		expected, known := r.expected()
		res.Expected = expected
		if r.plan.Shard.Of > 1 && (!known || cutShort) {
			res.Expected = r.leastExpected()
		}
		if res.Part != nil {
			res.Part.Owed = owed
		}
	}
}

// fillTimes fills in the times over which the rates are taken, and the target rate.
func (r *run) fillTimes(cutShort bool) {
	res, m := &r.result, r.meter
	planned, length, paced := r.plannedLoad()
	// A flood lasts until the broker has confirmed it, since the buffers on the way take a lot at once.
	res.SendingSeconds = m.secondsUntil(max(m.lastSent, r.lastConfirmed))
	res.ReceivingSeconds = m.secondsUntil(m.lastArrival)
	if paced {
		res.SendingSeconds = m.secondsUntil(m.lastSent)
		res.Rate.Target = math.Round(float64(planned)/length*1000) / 1000
	}
	if paced && !cutShort {
		res.SendingSeconds = max(res.SendingSeconds, length)
		res.ReceivingSeconds = max(res.ReceivingSeconds, length)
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

// plannedLoad returns how many messages or attempts this shard has, and the seconds
// for them. paced is false unless every group follows a schedule.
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
