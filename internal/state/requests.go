package state

import (
	"fmt"
	"maps"
	"slices"

	"mqtk/internal/packet"
)

const (
	// mostFilters go into one SUBSCRIBE or UNSUBSCRIBE. AWS IoT hangs up on more.
	mostFilters = 8
	// mostRequests may be unanswered. The other packet ids are left to messages.
	mostRequests = 1 << 15
)

// request is a SUBSCRIBE or UNSUBSCRIBE that awaits its answer.
type request struct {
	answer   packet.Type
	filters  []string
	replaced bool // by [Subscriptions.AskAgain], so its answer does not matter
}

// check returns a [*LimitError] for subscriptions that cannot be asked for.
func (s *Subscriptions) check(asking []packet.Subscription, out *Outbound) error {
	for _, subscription := range asking {
		if err := out.limits.CheckSubscribe(subscription, s.SubscribeProps); err != nil {
			return err
		}
	}
	if len(s.unanswered)+len(s.subscribePackets(asking, out)) > mostRequests {
		detail := fmt.Sprintf("%d filters at once need more packet ids than there are", len(asking))
		return &LimitError{packet.SUBSCRIBE, asking[len(asking)-1].Filter, packet.PacketIDInUse, detail}
	}
	return nil
}

// split cuts items into runs that each fit a packet.
func split[T any](items []T, limits *Limits, pack func([]T) packet.Packet) (runs [][]T) {
	for len(items) > 0 {
		n := min(len(items), mostFilters)
		for n > 1 && len(pack(items[:n]).Append(nil, limits.Version)) > limits.MaxPacket {
			n--
		}
		runs = append(runs, items[:n])
		items = items[n:]
	}
	return runs
}

func (s *Subscriptions) subscribePackets(asking []packet.Subscription, out *Outbound) [][]packet.Subscription {
	return split(asking, &out.limits, func(run []packet.Subscription) packet.Packet {
		return &packet.Subscribe{Props: s.SubscribeProps, Subscriptions: run}
	})
}

func (s *Subscriptions) appendSubscribe(dst []byte, asking []packet.Subscription, out *Outbound) []byte {
	if !out.connected {
		return dst
	}
	for _, run := range s.subscribePackets(asking, out) {
		filters := make([]string, len(run))
		for i, subscription := range run {
			filters[i] = subscription.Filter
		}
		id := s.await(request{answer: packet.SUBACK, filters: filters}, out)
		subscribe := packet.Subscribe{ID: id, Props: s.SubscribeProps, Subscriptions: run}
		dst = subscribe.Append(dst, out.limits.Version)
	}
	return dst
}

func (s *Subscriptions) appendUnsubscribe(dst []byte, filters []string, out *Outbound) []byte {
	if !out.connected {
		return dst
	}
	runs := split(filters, &out.limits, func(run []string) packet.Packet {
		return &packet.Unsubscribe{Props: s.UnsubscribeProps, Filters: run}
	})
	for _, run := range runs {
		id := s.await(request{answer: packet.UNSUBACK, filters: slices.Clone(run)}, out)
		unsubscribe := packet.Unsubscribe{ID: id, Props: s.UnsubscribeProps, Filters: run}
		dst = unsubscribe.Append(dst, out.limits.Version)
	}
	return dst
}

// AskAgain repeats the requests that have no answer, for a broker that has dropped those answers.
func (s *Subscriptions) AskAgain(dst []byte, out *Outbound) []byte {
	if 2*len(s.unanswered) > mostRequests {
		return dst
	}
	var asking []packet.Subscription
	var leaving []string
	for _, id := range slices.Sorted(maps.Keys(s.unanswered)) {
		r := s.unanswered[id]
		if r.replaced {
			continue
		}
		r.replaced = true
		s.unanswered[id] = r

		for _, filter := range r.filters {
			wanted := s.find(filter)
			switch {
			case r.answer == packet.SUBACK && wanted != nil:
				asking = append(asking, wanted.withoutRepeats())
			case r.answer == packet.UNSUBACK && wanted == nil:
				leaving = append(leaving, filter)
			}
		}
	}
	dst = s.appendSubscribe(dst, asking, out)
	return s.appendUnsubscribe(dst, leaving, out)
}

// withoutRepeats asks for a subscription that may be in place. The usual way would repeat its retained messages.
func (s *Subscription) withoutRepeats() packet.Subscription {
	again := s.Subscription
	again.RetainHandling = max(again.RetainHandling, packet.RetainIfNew)
	return again
}

// await gives a request its packet id.
func (s *Subscriptions) await(r request, out *Outbound) uint16 {
	if s.unanswered == nil {
		s.unanswered = map[uint16]request{}
	}
	id := out.takeID(nil)
	s.unanswered[id] = r
	return id
}

func (s *Subscriptions) forget(id uint16, out *Outbound) {
	out.byID.remove(id)
	delete(s.unanswered, id)
}

// Oldest returns the lowest id of a request that awaits its answer, or 0.
func (s *Subscriptions) Oldest() (oldest uint16) {
	for id, r := range s.unanswered {
		if !r.replaced && (oldest == 0 || id < oldest) {
			oldest = id
		}
	}
	return oldest
}

// Settled reports that the broker has answered every request.
func (s *Subscriptions) Settled() bool { return len(s.unanswered) == 0 || s.Oldest() == 0 }
