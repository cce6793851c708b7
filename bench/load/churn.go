package load

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

const (
	// longestPause keeps the time until all are back a figure of the broker, and not of our back-off.
	longestPause = time.Second
	// comeBackLimit is the least that a run waits for the next client to come back.
	comeBackLimit = 10 * time.Second
)

// follow is the listener of a member's client.
func (r *run) follow(m *member, event client.Event) {
	switch e := event.(type) {
	case client.Interrupted:
		r.meter.noteLoss(&m.presence, r.clock.now())
		r.countError(e.Cause)
	case client.Unreached:
		if m.joined.Load() {
			r.meter.noteLoss(&m.presence, r.clock.now())
			r.countError(e.Cause)
		}
	case client.Connected:
		sessionLost := r.meter.noteConnack(&m.presence, &e)
		if sessionLost && m.subscriber != nil {
			r.queueLost.Store(true)
		}
	case client.Subscribed:
		r.meter.noteSubscribed(&m.presence, r.clock.now())
		if m.publisher != nil {
			m.publisher.cameBack()
		}
	}
}

// drop passes over a member of another shard, which is nil, and one that is not connected.
func (r *run) drop(m *member, storm *outage) {
	if m == nil || !m.joined.Load() || m.hasEnded() {
		return
	}
	if r.meter.noteDrop(&m.presence, storm, r.clock.now()) {
		m.client.Drop()
	}
}

// startChurn drops connections from start until the sending is stopped.
func (r *run) startChurn(start int64) *sync.WaitGroup {
	churning := new(sync.WaitGroup)
	if r.plan.Churn > 0 {
		churning.Go(func() { r.churn(start, r.plan.Churn, slices.Concat(r.byGroup...)) })
	}
	for i, g := range r.plan.Groups {
		if g.Churn > 0 {
			churning.Go(func() { r.churn(start, g.Churn, r.byGroup[i]) })
		}
	}
	return churning
}

// churn takes the members in turn. Every shard follows the same schedule, and drops only its own.
func (r *run) churn(start int64, rate float64, members []*member) {
	ph := &phase{start: start, schedule: newSchedule(Steady(rate, 0, MaxMessages), 0)}
	ph.start += ph.schedule.at(1).Microseconds() / 2 // so that the first drop meets a load that is running
	count := int64(len(members))
	r.pacer.pace(ph, func(from, to int64) {
		for n := from; n < min(to, from+count); n++ {
			r.drop(members[n%count], nil)
		}
	})
}

// storms drops all of a group's connections at each of its times.
func (r *run) storms(epoch int64, group int) {
	g := &r.plan.Groups[group]
	for _, at := range g.Storms {
		if !r.pacer.sleepUntil(epoch + at.Microseconds()) {
			return
		}
		storm := r.meter.beginStorm(g.Name, r.clock.now())
		for _, m := range r.byGroup[group] {
			r.drop(m, storm)
		}
	}
}

// comeBackPatience is how long the run waits for the next client to come back, once its time is over.
func (r *run) comeBackPatience() time.Duration {
	if r.plan.Reconnect != client.Forever {
		return max(r.plan.Drain, comeBackLimit, r.plan.Reconnect)
	}
	return max(r.plan.Drain, comeBackLimit)
}

func (r *run) isAway(m *member) bool {
	return !m.finished && r.meter.isAway(&m.presence) && !m.hasEnded()
}

func (r *run) countAway() (n int) {
	for _, m := range r.members {
		if r.isAway(m) {
			n++
		}
	}
	return n
}

// awaitComebacks returns once no client is away, or gives up on those that stay away.
func (r *run) awaitComebacks(ctx context.Context) error {
	fewest, lastComeback := len(r.members)+1, time.Now()
	away := 0
	err := r.waitUntil(ctx, "waiting for clients to come back", func() bool {
		away = r.countAway()
		if away < fewest {
			fewest, lastComeback = away, time.Now()
		}
		return away == 0 || time.Since(lastComeback) >= r.comeBackPatience()
	})
	if err != nil || away == 0 {
		return err
	}
	return r.giveUpOnAway()
}

// giveUpOnAway counts the clients that are away as dropped.
func (r *run) giveUpOnAway() error {
	away := 0
	r.closeAll(func(m *member) bool {
		if !r.isAway(m) {
			return false
		}
		away++
		return true
	})
	r.result.Dropped += int64(away)
	return exit.Lost.Errorf("%s did not come back within %v", output.Count(away, "client"), r.comeBackPatience()).WithHint("--drain waits longer")
}

func (r *run) warnOfLostSessions(sessions string) {
	if r.queueLost.Load() {
		r.warn("the broker lost " + sessions + ", with any messages that waited there; if it restarted, check its persistence with: mqtk inspect session --restart")
		return
	}
	r.warn("the broker did not resume " + sessions + ", all of clients that only publish; some brokers resume a session only if it has a subscription")
}

// explainReconnects says what the reconnects mean for the figures. Call it once every client has ended.
func (r *run) explainReconnects() {
	m, res := r.meter, &r.result
	if m.inherited > 0 {
		r.warn(fmt.Sprintf("the broker already had a session for %s, which the run took over and removed", output.Count(m.inherited, "client")))
	}
	if m.sessionsLost > 0 {
		r.warnOfLostSessions(output.Count(m.sessionsLost, "session"))
	}
	if m.sessionsLost > 0 && m.unsure > 0 {
		r.warn(fmt.Sprintf("%s more may be lost: a CONNECT went unanswered, and may have made the session that the next one found", output.Count(m.unsure, "session")))
	}
	if len(res.Events) == 0 && m.missedDrops*10 > res.Reconnects {
		r.warn(fmt.Sprintf("the churn fell short by %s, whose clients were not back from the drop before; use more clients", output.Count(m.missedDrops, "drop")))
	}
	if res.Reconnects == 0 {
		return
	}

	const slowStorm = 3000 // milliseconds
	queued := func(e result.Event) bool { return e.Kind == result.Storm && e.Back != nil && *e.Back > slowStorm }
	if r.crowd != nil && slices.ContainsFunc(res.Events, queued) {
		r.warn(fmt.Sprintf("after a storm, at most %d clients of one process connect at once, which on a slow link sets the time until all are back; --shard lifts that", client.MostHandshakes))
	}

	var doubtful int64
	forgetful := false
	for _, member := range r.members {
		if member.client != nil {
			doubtful += member.client.Tally().Doubtful
			forgetful = forgetful || member.subscriber != nil && (r.isClean(member.group) || member.group.QoS == 0)
		}
	}
	if res.Lost > 0 && forgetful {
		r.warn("a broker keeps messages for a subscriber that is away only with a persistent session and QoS 1 or 2, so some loss is to be expected")
	}
	if doubtful > 0 && res.OnlyPublishes() {
		r.warn(fmt.Sprintf("up to %s at QoS 0 may have gone down with a connection", output.Count(doubtful, "message")))
	}
}
