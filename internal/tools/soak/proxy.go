//go:build linux

package main

import (
	"sync"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// wire is the proxy of one end, and what it has seen.
type wire struct {
	*mqtttest.Proxy

	mu        sync.Mutex
	highest   int           // serial
	retired   int           // the connections up to this one have been struck
	silenced  int           // and those up to this one carry nothing more
	replaced  chan struct{} // closed once the broker accepts a connection after the silenced ones
	counting  bool
	countdown int
	reached   chan struct{}
}

func newWire(brokerAddr string) (*wire, error) {
	proxy, err := mqtttest.LaunchProxy(brokerAddr)
	if err != nil {
		return nil, err
	}
	w := &wire{Proxy: proxy}
	proxy.SetHook(func(conn int, d mqtttest.Direction) mqtttest.Hook {
		return func(p packet.Packet) []packet.Packet {
			silent, until := w.observe(conn, d, p)
			if !silent {
				return []packet.Packet{p}
			}
			if until != nil {
				<-until // Blocking keeps either side's close from the other, too.
			}
			return nil
		}
	})
	return w, nil
}

func (w *wire) observe(conn int, d mqtttest.Direction, p packet.Packet) (silent bool, until <-chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if m, ok := p.(*packet.Publish); ok {
		w.highest = max(w.highest, serialOf(m.Payload))
	}
	if conn <= w.silenced {
		return true, w.replaced
	}
	switch p.Type() {
	case packet.CONNACK:
		w.release()
	case packet.PUBLISH, packet.PUBREC, packet.PUBREL, packet.PUBCOMP:
		if conn > w.retired && (w.counting || d == mqtttest.ToBroker) {
			w.counting = true
			if w.countdown--; w.countdown == 0 {
				close(w.reached)
			}
		}
	}
	return false, nil
}

func (w *wire) highestSerial() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.highest
}

// after is closed when so many more packets of QoS 2 flows have come.
// Unless eager, it counts from the next that the client sends.
func (w *wire) after(packets int, eager bool) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.counting, w.countdown, w.reached = eager, packets, make(chan struct{})
	return w.reached
}

// retire keeps the last packets of the connections so far from counting for the next step.
func (w *wire) retire() {
	latest := w.Connections()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.retired = latest
}

// silence leaves the connections so far half-open. The channel is closed when a new one has taken over.
func (w *wire) silence() <-chan struct{} {
	latest := w.Connections()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.release()
	w.silenced, w.replaced = latest, make(chan struct{})
	return w.replaced
}

// release lets the hooks of silenced connections return. The caller holds the lock.
func (w *wire) release() {
	if w.replaced != nil {
		close(w.replaced)
		w.replaced = nil
	}
}

func (w *wire) close() {
	w.mu.Lock()
	w.release()
	w.mu.Unlock()
	w.Close()
}
