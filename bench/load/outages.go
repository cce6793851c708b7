package load

import (
	"math"

	"mqtk/bench/result"
	"mqtk/internal/client"
	"mqtk/internal/state"
)

const (
	// sameOutage is how soon, in microseconds, a client must drop after the last was back to belong to the same outage.
	sameOutage = microsPerSecond
	// mostEvents bounds a report against a broker that keeps dropping. The last event then takes all that follow.
	mostEvents = 200
)

// outages is the part of the meter that follows clients as they leave and come back.
type outages struct {
	events []*outage
	// allBack is when the latest outage ended, or the end of time while one lasts.
	allBack int64

	away        int   // clients
	comebacks   int64 // after an outage, and not after churn
	missedDrops int64 // of churn, since the client was still away
	reconnect   result.Histogram

	resumptions  int64 // reconnects of persistent clients
	sessionsLost int64
	unsure       int64 // resumed sessions that an unanswered CONNECT may have made anew
	inherited    int64 // sessions that were there before the run
}

// outage is a storm, or a time in which the broker dropped clients. Its times are Unix microseconds.
type outage struct {
	kind              result.EventKind
	group             string
	at, back, drained int64
	clients, away     int
}

// presence is what the meter knows of one client.
type presence struct {
	awaySince int64   // 0 while it is connected and subscribed
	connected bool    // it has had its CONNACK since then
	outage    *outage // nil for churn
}

func (m *meter) beginStorm(group string, now int64) *outage {
	m.mu.Lock()
	defer m.mu.Unlock()
	o := &outage{kind: result.Storm, group: group, at: now, back: now}
	m.events = append(m.events, o)
	m.allBack = max(m.allBack, now)
	return o
}

// noteDrop reports whether the client was there to be dropped. storm is nil for churn.
func (m *meter) noteDrop(p *presence, storm *outage, now int64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	wasThere := p.awaySince == 0
	m.leave(p, now)
	if storm == nil && !wasThere {
		m.missedDrops++
	}
	if storm != nil && p.outage == nil {
		m.join(p, storm)
	}
	return wasThere
}

// noteLoss takes a client that the broker has dropped, or that cannot reach it.
func (m *meter) noteLoss(p *presence, now int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.leave(p, now)
	p.connected = false
	if p.outage == nil {
		m.join(p, m.currentOutage(p.awaySince))
	}
}

func (m *meter) leave(p *presence, now int64) {
	if p.awaySince == 0 {
		*p = presence{awaySince: now}
		m.away++
	}
}

func (m *meter) join(p *presence, o *outage) {
	p.outage = o
	o.clients++
	o.away++
	m.allBack = math.MaxInt64
}

func (m *meter) currentOutage(now int64) *outage {
	for i := len(m.events) - 1; i >= 0; i-- {
		o := m.events[i]
		if o.kind == result.Outage && (o.away > 0 || now-o.back < sameOutage || len(m.events) >= mostEvents) {
			return o
		}
	}
	m.events = append(m.events, &outage{kind: result.Outage, at: now})
	return m.events[len(m.events)-1]
}

// noteConnack checks the Session Present flag of a client that should have a session.
func (m *meter) noteConnack(p *presence, e *client.Connected) (sessionLost bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p.connected = e.Again
	if e.Before.Held {
		m.resumptions++
	}
	switch {
	case e.Verdict == state.Lost, e.Verdict == state.Expired:
		m.sessionsLost++
		return true
	case e.Verdict == state.Unexpected:
		m.inherited++
	case e.Verdict == state.Resumed && e.Before.Unsure:
		m.unsure++
	}
	return false
}

// noteSubscribed takes a client that has its subscriptions, and so is back if it was away.
func (m *meter) noteSubscribed(p *presence, now int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p.awaySince == 0 || !p.connected {
		return
	}
	m.away--
	m.reconnect.Record(now-p.awaySince, 1)
	if o := p.outage; o != nil {
		m.comebacks++
		o.away--
		o.back = now
		if o.away == 0 {
			m.settleAllBack()
		}
	}
	*p = presence{}
}

func (m *meter) settleAllBack() {
	m.allBack = 0
	for _, o := range m.events {
		m.allBack = max(m.allBack, o.back)
		if o.away > 0 {
			m.allBack = math.MaxInt64
		}
	}
}

func (m *meter) isAway(p *presence) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return p.awaySince != 0
}

// outagesEnd is when the last client came back from a storm or an outage. lasting means that one has yet to.
func (m *meter) outagesEnd() (moment int64, lasting bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.allBack, m.allBack == math.MaxInt64
}

func (m *meter) absence() (away int, comebacks int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.away, m.comebacks
}

func (m *meter) fillOutages(r *result.Result) {
	r.Reconnects = m.reconnect.Count()
	r.SessionsLost = m.sessionsLost
	r.ReconnectTime, r.Histograms.Reconnect = m.reconnect.Summary()
	timesMessages := r.Mode != result.Conn && m.latency.Count()+m.ack.Count() > 0
	for _, o := range m.events {
		e := result.Event{Kind: o.kind, Group: o.group, At: m.secondsUntil(o.at), Clients: int64(o.clients)}
		if o.away == 0 {
			e.Back = new(float64(o.back-o.at) / 1000)
		}
		if o.away == 0 && timesMessages {
			e.Drained = new(float64(max(o.back, o.drained)-o.at) / 1000)
		}
		r.Events = append(r.Events, e)
	}
}
