//go:build linux

package main

import (
	"sync"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// faultProxy stands between one side and the broker, and keeps track of what passes.
type faultProxy struct {
	*mqtttest.Proxy

	mu        sync.Mutex
	highest   int           // the highest serial that has passed
	retired   int           // the connections up to this one have had their fault
	silenced  int           // and those up to this one carry nothing more
	replaced  chan struct{} // closed once the broker accepts a connection after the silenced ones
	counting  bool
	countdown int
	reached   chan struct{}
}

func newFaultProxy(brokerAddr string) (*faultProxy, error) {
	proxy, err := mqtttest.LaunchProxy(brokerAddr)
	if err != nil {
		return nil, err
	}
	fp := &faultProxy{Proxy: proxy}
	proxy.SetHook(func(conn int, d mqtttest.Direction) mqtttest.Hook {
		return func(p packet.Packet) []packet.Packet {
			silent, until := fp.observe(conn, d, p)
			if !silent {
				return []packet.Packet{p}
			}
			if until != nil {
				<-until // Blocking keeps either side's close from the other, too.
			}
			return nil
		}
	})
	return fp, nil
}

func (fp *faultProxy) observe(conn int, d mqtttest.Direction, p packet.Packet) (silent bool, until <-chan struct{}) {
	fp.mu.Lock()
	defer fp.mu.Unlock()
	if m, ok := p.(*packet.Publish); ok {
		fp.highest = max(fp.highest, serialOf(m.Payload))
	}
	if conn <= fp.silenced {
		return true, fp.replaced
	}
	switch p.Type() {
	case packet.CONNACK:
		fp.release()
	case packet.PUBLISH, packet.PUBREC, packet.PUBREL, packet.PUBCOMP:
		if conn > fp.retired && (fp.counting || d == mqtttest.ToBroker) {
			fp.counting = true
			fp.countdown--
			if fp.countdown == 0 {
				close(fp.reached)
			}
		}
	}
	return false, nil
}

func (fp *faultProxy) highestSerial() int {
	fp.mu.Lock()
	defer fp.mu.Unlock()
	return fp.highest
}

// after is closed when so many more packets of QoS 2 flows have come.
// Unless eager, it counts from the next that the client sends.
func (fp *faultProxy) after(packets int, eager bool) <-chan struct{} {
	fp.mu.Lock()
	defer fp.mu.Unlock()
	fp.counting = eager
	fp.countdown = packets
	fp.reached = make(chan struct{})
	return fp.reached
}

// retire keeps the last packets of the connections so far from counting for the next step.
func (fp *faultProxy) retire() {
	latest := fp.Connections()
	fp.mu.Lock()
	defer fp.mu.Unlock()
	fp.retired = latest
}

// silence leaves the connections so far half-open. The channel is closed when a new one has taken over.
func (fp *faultProxy) silence() <-chan struct{} {
	latest := fp.Connections()
	fp.mu.Lock()
	defer fp.mu.Unlock()
	fp.release()
	fp.silenced = latest
	fp.replaced = make(chan struct{})
	return fp.replaced
}

// release lets the hooks of silenced connections return. The caller holds the lock.
func (fp *faultProxy) release() {
	if fp.replaced != nil {
		close(fp.replaced)
		fp.replaced = nil
	}
}

func (fp *faultProxy) close() {
	fp.mu.Lock()
	fp.release()
	fp.mu.Unlock()
	fp.Close()
}
