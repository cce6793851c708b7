package load

import (
	"mqtk/bench/result"
	"mqtk/internal/prometheus"
)

// bucketBounds are in microseconds.
var bucketBounds = []int64{100, 250, 500, 1e3, 2500, 5e3, 1e4, 25e3, 5e4, 1e5, 25e4, 5e5, 1e6, 25e5, 5e6, 1e7, 3e7, 6e7}

// Metrics returns the figures of the run at this moment, in Prometheus's text format. Any goroutine may call it.
func (p Progress) Metrics() string {
	var text prometheus.Text
	connections := 0
	m := newMeter(false)
	countsOnly := false
	if r := p.run; r != nil {
		m = r.meter
		countsOnly = r.unstamped.Load() != nil
		for _, member := range r.members {
			if member.joined.Load() && member.client.Outage() == nil {
				connections++
			}
		}
	}
	text.Gauge("bench_connections", "Clients that are connected.", float64(connections))

	m.mu.Lock()
	defer m.mu.Unlock()
	text.Counter("bench_sent_total", "Messages sent; in bench conn, attempts to connect.", m.Sent)
	text.Counter("bench_acked_total", "Messages that the broker has acknowledged.", m.Acked)
	text.Counter("bench_received_total", "Distinct deliveries; in bench conn, connections accepted.", m.Received)
	if !countsOnly {
		text.Counter("bench_duplicated_total", "Further copies of a delivery.", m.Duplicated)
		text.Counter("bench_reordered_total", "Deliveries that came after a later message of their stream.", m.Reordered)
	}
	text.Counter("bench_reconnects_total", "Connections that were regained.", m.reconnect.Count())
	text.Counter("bench_sessions_lost_total", "Reconnects at which the broker no longer had the session.", m.sessionsLost)
	addHistogram(&text, "bench_latency_seconds", "From when a message was due until its delivery; in bench conn, until the CONNACK.", m.latency, m.latencySum)
	addHistogram(&text, "bench_ack_latency_seconds", "From when a message was due until its acknowledgement.", m.ack, m.ackSum)
	return text.String()
}

func addHistogram(text *prometheus.Text, name, help string, h result.Histogram, sumMicros float64) {
	var buckets []prometheus.Bucket
	for i, count := range h.CountsUpTo(bucketBounds) {
		buckets = append(buckets, prometheus.Bucket{Bound: float64(bucketBounds[i]) / 1e6, Count: count})
	}
	text.Histogram(name, help, buckets, h.Count(), sumMicros/1e6)
}
