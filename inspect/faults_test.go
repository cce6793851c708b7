package inspect

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// A fault returns what travels in a packet's place. Faults run one at a time.
type fault func(w *wire, d mqtttest.Direction, p packet.Packet) []packet.Packet

type packets = []packet.Packet

const (
	up   = mqtttest.ToBroker
	down = mqtttest.ToClient
	// injectedID marks a request that a fault makes in the client's name.
	injectedID = 0xFFFF
)

// hangUp, sent up, makes the sandbox close the connection.
var hangUp = packets{&packet.Pingresp{}}

func replace[T packet.Packet](way mqtttest.Direction, f func(*wire, T) packets) fault {
	return func(w *wire, d mqtttest.Direction, p packet.Packet) packets {
		if match, ok := p.(T); ok && d == way {
			return f(w, match)
		}
		return packets{p}
	}
}

func edit[T packet.Packet](way mqtttest.Direction, f func(*wire, T)) fault {
	return replace(way, func(w *wire, p T) packets {
		f(w, p)
		return packets{p}
	})
}

func drop[T packet.Packet](way mqtttest.Direction, when func(*wire, T) bool) fault {
	return replace(way, func(w *wire, p T) packets {
		if when(w, p) {
			return nil
		}
		return packets{p}
	})
}

func always[T packet.Packet](*wire, T) bool { return true }

var hideInjected = drop(down, func(_ *wire, p *packet.Suback) bool { return p.ID == injectedID })

func announce(id packet.PropertyID, n uint32) fault {
	return edit(down, func(_ *wire, p *packet.Connack) { p.Props = p.Props.WithNumber(id, n) })
}

func claimSession(when func(*wire) bool) fault {
	return edit(down, func(w *wire, p *packet.Connack) {
		if when(w) {
			p.Flags |= packet.FlagSessionPresent
		}
	})
}

func denySession(when func(*wire) bool) fault {
	return edit(down, func(w *wire, p *packet.Connack) {
		if when(w) {
			p.Flags = 0
		}
	})
}

// repeatBefore sends a finished message again, ahead of the last sending of a later one.
func repeatBefore(later, finished string, qos byte) fault {
	return replace(down, func(w *wire, p *packet.Publish) packets {
		isUnread := strings.HasPrefix(later, "part") && len(w.earlier) != 2
		if string(p.Payload) != later || p.QoS != qos || isUnread {
			return packets{p}
		}
		return packets{&packet.Publish{Message: message(string(p.Topic), qos, finished), ID: injectedID}, p}
	})
}

// onVisit picks a row of the matrix, and spares the first connection of the run.
func onVisit(n int) func(*wire) bool {
	return func(w *wire) bool { return w.number > 1 && len(w.earlier) == n-1 }
}

// refuse turns down the connections, which leave nothing on the sandbox.
func refuse(old, modern packet.Reason, when func(*wire) bool) []fault {
	return []fault{
		edit(up, func(w *wire, p *packet.Connect) {
			if when(w) {
				p.ClientID = "refused"
				p.Clean = true
				p.Props = nil
				p.Will = nil
			}
		}),
		edit(down, func(w *wire, p *packet.Connack) {
			if when(w) && w.connect.Version == packet.V5 {
				p.Code = modern
			} else if when(w) {
				p.Code = old
			}
		}),
	}
}

func denyLogin(when func(*wire) bool) []fault {
	return refuse(packet.RefusedNotAuthorized, packet.NotAuthorized, when)
}

func everyone(*wire) bool { return true }

// enforceKeepAlive has the sandbox close the client under test after 1.5 times k seconds.
func enforceKeepAlive(k uint16) fault {
	return edit(up, func(_ *wire, p *packet.Connect) {
		if p.Will != nil {
			p.KeepAlive = k
		}
	})
}

// enforceExpiry stretches the expiry of the sessions that are meant to run out.
func enforceExpiry(seconds uint32) fault {
	return edit(up, func(_ *wire, p *packet.Connect) {
		if p.Props.Number(packet.SessionExpiry, 0) == uint32(shortExpiry/time.Second) {
			p.Props = packet.Properties{}.WithNumber(packet.SessionExpiry, seconds)
		}
	})
}

var keepNoSessions = edit(up, func(_ *wire, p *packet.Connect) { p.Clean, p.Props = true, nil })

func (w *wire) earlierFilters() (filters []string) {
	for _, request := range sentOn[*packet.Subscribe](w.earlier...) {
		filters = append(filters, request.Subscriptions[0].Filter)
	}
	return filters
}

var forgetSubscriptions = []fault{hideInjected, replace(up, func(w *wire, p *packet.Connect) packets {
	if filters := w.earlierFilters(); filters != nil {
		return packets{p, &packet.Unsubscribe{ID: injectedID, Filters: filters}}
	}
	return packets{p}
})}

// ignoreCleanStart resumes the session of the check that looks for just that, and denies it.
var ignoreCleanStart = []fault{
	edit(up, func(w *wire, p *packet.Connect) {
		if len(w.earlier) == 1 && slices.ContainsFunc(w.earlierFilters(), func(f string) bool { return strings.HasSuffix(f, "/old") }) {
			p.Clean = false
		}
	}),
	edit(down, func(w *wire, p *packet.Connack) {
		if w.connect.Clean {
			p.Flags = 0
		}
	}),
}

var retainWithSession = replace(up, func(w *wire, p *packet.Connect) packets {
	out := packets{p}
	for _, m := range sentOn[*packet.Publish](w.earlier...) {
		if m.Retain && p.Clean {
			out = append(out, &packet.Publish{Message: packet.Message{Topic: m.Topic, Retain: true}})
		}
	}
	return out
})

var noTakeover = edit(up, func(w *wire, p *packet.Connect) {
	if len(w.earlier) == 1 && w.earlier[0].connect.Clean && p.Clean {
		p.ClientID += "twin"
	}
})

func (w *wire) isQueued(p *packet.Publish, qos byte) bool {
	return w.resumed && p.QoS == qos && numberOf(p) >= 0
}

// loseQueued is told a message's number, and how many were published.
func loseQueued(qos byte, lost func(n, of int) bool) fault {
	return drop(down, func(w *wire, p *packet.Publish) bool {
		if !w.isQueued(p, qos) {
			return false
		}
		publisher := w.rig.wires[w.number-1]
		return lost(numberOf(p), len(sentOn[*packet.Publish](publisher)))
	})
}

func swapQueued(qos byte) fault {
	return replace(down, func(w *wire, p *packet.Publish) packets {
		switch {
		case w.isQueued(p, qos) && numberOf(p) == 250:
			w.held = packets{p}
			return nil
		case w.isQueued(p, qos) && numberOf(p) == 251:
			return append(packets{p}, w.held...)
		}
		return packets{p}
	})
}

func doubleQueued(qos byte) fault {
	return replace(down, func(w *wire, p *packet.Publish) packets {
		if w.isQueued(p, qos) && numberOf(p) == queueSample-1 {
			return packets{p, &packet.Publish{Message: p.Message, ID: injectedID}}
		}
		return packets{p}
	})
}

func onResend(qos byte, f func(*packet.Publish) packets) fault {
	return replace(down, func(_ *wire, p *packet.Publish) packets {
		if p.Dup && p.QoS == qos {
			return f(p)
		}
		return packets{p}
	})
}

func onResentRelease(f func(*wire, *packet.Ack) packets) fault {
	return replace(down, func(w *wire, p *packet.Ack) packets {
		if p.Kind == packet.PUBREL && len(sentOn[*packet.Ack](w)) == 0 {
			return f(w, p)
		}
		return packets{p}
	})
}

func editFilters(f func(string) string) fault {
	return edit(up, func(_ *wire, p *packet.Subscribe) {
		for i := range p.Subscriptions {
			p.Subscriptions[i].Filter = f(p.Subscriptions[i].Filter)
		}
	})
}

// unshared is a filter less its $share/GROUP/.
func unshared(filter string) string {
	if strings.HasPrefix(filter, "$share/") {
		return strings.SplitN(filter, "/", 3)[2]
	}
	return filter
}

func loseMessages(text string) fault {
	return drop(down, func(_ *wire, p *packet.Publish) bool { return bytes.Equal(p.Payload, []byte(text)) })
}

func dropAbove(size int) fault {
	return drop(down, func(_ *wire, p *packet.Publish) bool { return len(p.Payload) > size })
}

func hangUpOn(when func(*packet.Publish) bool) fault {
	return replace(up, func(_ *wire, p *packet.Publish) packets {
		if when(p) {
			return hangUp
		}
		return packets{p}
	})
}

func hangUpAbove(size int) fault {
	return hangUpOn(func(p *packet.Publish) bool { return len(p.Payload) > size })
}

// onPong is told which of a connection's PINGRESPs this is, from 1.
func onPong(f func(w *wire, n int) (lost bool)) fault {
	return drop(down, func(w *wire, p *packet.Pingresp) bool {
		w.held = append(w.held, p)
		return f(w, len(w.held))
	})
}
