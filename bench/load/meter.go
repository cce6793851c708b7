package load

import (
	"sync"
	"time"

	"mqtk/bench/result"
)

// clock gives Unix microseconds that advance evenly, even if the system's time is set.
type clock struct{ base time.Time }

func (c clock) at(t time.Time) int64 { return c.base.UnixMicro() + t.Sub(c.base).Microseconds() }
func (c clock) now() int64           { return c.base.UnixMicro() + time.Since(c.base).Microseconds() }

const microsPerSecond = int64(time.Second / time.Microsecond)

// Counts is how far a run has got.
type Counts struct {
	Sent, Acked, Received, Duplicated, Reordered int64
}

// meter gathers what all clients measure. They report once for each batch.
type meter struct {
	// acksInSeries puts the times of acknowledgements into the series, for a run without subscribers.
	acksInSeries bool

	mu sync.Mutex
	Counts
	epoch                 int64 // the start of the series; 0 until it is known
	lastSent, lastArrival int64
	maxLag                int64
	fromFuture            int64 // messages that arrived before they were due
	latency, ack, recent  result.Histogram
	latencySum, ackSum    float64         // in microseconds
	series                []result.Second // the last entry is still open, and recent holds its latencies
	outages
}

func newMeter(acksInSeries bool) *meter {
	return &meter{
		acksInSeries: acksInSeries,
		latency:      result.NewHistogram(result.RunDigits), ack: result.NewHistogram(result.RunDigits), recent: result.NewHistogram(result.SecondDigits),
		outages: outages{reconnect: result.NewHistogram(result.RunDigits)},
	}
}

func (m *meter) start(epoch int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.epoch = epoch
}

// currentSecond extends the series up to now, and returns its last entry.
func (m *meter) currentSecond(now int64) *result.Second {
	if m.epoch == 0 {
		m.epoch = now
	}
	for len(m.series) == 0 || now-m.epoch >= int64(len(m.series))*microsPerSecond {
		m.closeSecond()
		m.series = append(m.series, result.Second{Second: len(m.series)})
	}
	return &m.series[len(m.series)-1]
}

func (m *meter) closeSecond() {
	if last := len(m.series) - 1; last >= 0 {
		m.series[last].Latency, m.series[last].Histogram = m.recent.Summary()
		m.recent.Reset()
	}
}

// addSent counts n messages, of which the first was due at due.
func (m *meter) addSent(n, due, now int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.Sent += n
	m.lastSent = max(m.lastSent, now)
	m.maxLag = max(m.maxLag, now-due)
	m.currentSecond(now).Sent += n
}

// addAcks takes the times at which the messages were due. That of a warm-up's is 0.
func (m *meter) addAcks(dues []int64, now int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for len(dues) > 0 {
		due, n := dues[0], int64(1)
		for n < int64(len(dues)) && dues[n] == due {
			n++
		}
		dues = dues[n:]
		if due == 0 {
			continue
		}
		m.Acked += n
		m.currentSecond(now).Acked += n
		m.ack.Record(now-due, n)
		m.ackSum += float64((now - due) * n)
		m.noteBacklog(due, now)
		if m.acksInSeries {
			m.recent.Record(now-due, n)
		}
	}
}

// noteBacklog takes a message that was delivered or acknowledged. It is of the backlog of each
// outage that had not ended when it was due. The caller holds the lock.
func (m *meter) noteBacklog(due, now int64) {
	if due > m.allBack {
		return
	}
	for _, o := range m.events {
		if now > o.at && (o.away > 0 || due <= o.back) {
			o.drained = max(o.drained, now)
		}
	}
}

// arrivals is a batch of deliveries. Those that were due together share an entry.
type arrivals struct {
	at                    int64
	fresh                 []sameDue
	duplicated, reordered int64
	unstamped             int64 // of which nothing is known but that they came
}

// sameDue is n deliveries whose messages were due at one moment.
type sameDue struct{ due, n int64 }

func (a *arrivals) add(due int64) {
	if last := len(a.fresh) - 1; last >= 0 && a.fresh[last].due == due {
		a.fresh[last].n++
	} else {
		a.fresh = append(a.fresh, sameDue{due, 1})
	}
}

func (m *meter) addArrivals(a *arrivals) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.Duplicated += a.duplicated
	m.Reordered += a.reordered
	if a.unstamped > 0 {
		m.Received += a.unstamped
		m.lastArrival = max(m.lastArrival, a.at)
		m.currentSecond(a.at).Received += a.unstamped
	}
	for _, same := range a.fresh {
		m.Received += same.n
		m.lastArrival = max(m.lastArrival, a.at)
		m.currentSecond(a.at).Received += same.n
		m.latency.Record(a.at-same.due, same.n)
		m.recent.Record(a.at-same.due, same.n)
		m.latencySum += float64(max(0, a.at-same.due) * same.n)
		m.noteBacklog(same.due, a.at)
		if a.at < same.due {
			m.fromFuture += same.n
		}
	}
}

// Progress is a run that is under way.
type Progress struct {
	Phase     string
	Elapsed   time.Duration
	Connected int64
	Counts
	Last result.Second // the latest second that is over
	// Away counts the clients that are regaining their connections.
	Away int

	run *run
}

func (m *meter) progress(now int64) (p Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p.Counts = m.Counts
	p.Away = m.away
	if m.epoch > 0 && now > m.epoch {
		p.Elapsed = time.Duration(now-m.epoch) * time.Microsecond
		m.currentSecond(now)
		if len(m.series) > 1 {
			p.Last = m.series[len(m.series)-2]
		}
	}
	return p
}

func (m *meter) counts() Counts {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.Counts
}

// secondsUntil is the time from the epoch, or 0 for a moment that never came.
func (m *meter) secondsUntil(moment int64) float64 {
	if m.epoch == 0 {
		return 0
	}
	return float64(max(0, moment-m.epoch)) / float64(microsPerSecond)
}

// fill copies the measurements into a result. Call it once every client has ended.
func (m *meter) fill(r *result.Result) {
	m.closeSecond()
	r.Sent = m.Sent
	r.Acked = m.Acked
	r.Received = m.Received
	r.Duplicated = m.Duplicated
	r.Reordered = m.Reordered
	r.Latency, r.Histograms.Latency = m.latency.Summary()
	r.AckLatency, r.Histograms.AckLatency = m.ack.Summary()
	m.fillOutages(r)
	r.Series = m.series
	r.Generator.MaxLag = float64(m.maxLag) / 1000

	// The wait for messages that never came is not part of the run.
	for len(r.Series) > 0 {
		last := r.Series[len(r.Series)-1]
		if last.Sent+last.Acked+last.Received > 0 {
			break
		}
		r.Series = r.Series[:len(r.Series)-1]
	}
	if m.epoch > 0 {
		r.Started = time.UnixMicro(m.epoch).UTC()
	}
}
