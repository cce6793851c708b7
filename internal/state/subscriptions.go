package state

import (
	"errors"
	"slices"

	"mqtk/internal/packet"
)

// Subscription is a subscription that the client wants, and what the broker said to it.
type Subscription struct {
	packet.Subscription
	Confirmed bool
	Granted   byte // the QoS, once confirmed
	// Established is one from an earlier run, which a refusal that may pass must not remove.
	Established bool
}

// Subscriptions brings the broker's subscriptions in line with those wanted.
// Its requests take their packet ids and limits from an [Outbound].
type Subscriptions struct {
	Wanted []Subscription
	// Unwanted has the filters whose removal the broker has not confirmed.
	Unwanted                         []string
	SubscribeProps, UnsubscribeProps packet.Properties

	unanswered map[uint16]request
	refusals   map[string]*RefusedError // of the latest request for a filter
}

// Connect appends the requests that a connection with verdict v needs.
func (s *Subscriptions) Connect(dst []byte, v Verdict, out *Outbound) ([]byte, error) {
	for id := range s.unanswered {
		s.forget(id, out)
	}
	var asking []packet.Subscription
	for i := range s.Wanted {
		wanted := &s.Wanted[i]
		wanted.Confirmed = wanted.Confirmed && v.MayContinue()
		switch {
		case !wanted.Confirmed:
			asking = append(asking, wanted.Subscription)
		case v == Unknown:
			asking = append(asking, wanted.withoutRepeats())
		}
	}

	if err := s.check(asking, out); err != nil {
		if limit, ok := errors.AsType[*LimitError](err); ok {
			s.giveUp(limit.Topic)
		}
		return dst, err
	}
	dst = s.appendSubscribe(dst, asking, out)
	return s.appendUnsubscribe(dst, s.Unwanted, out), nil
}

// Subscribe adds to the wanted subscriptions, and appends the request if out is
// connected. It asks even for one that is in place, which brings its retained messages again.
func (s *Subscriptions) Subscribe(dst []byte, asking []packet.Subscription, out *Outbound) ([]byte, error) {
	if err := s.check(asking, out); err != nil {
		return dst, err
	}
	for _, subscription := range asking {
		delete(s.refusals, subscription.Filter)
		s.Unwanted = without(s.Unwanted, subscription.Filter)
		wanted := s.find(subscription.Filter)
		if wanted == nil {
			s.Wanted = append(s.Wanted, Subscription{Subscription: subscription})
		} else {
			wanted.Subscription = subscription
			wanted.Confirmed = false
		}
	}
	return s.appendSubscribe(dst, asking, out), nil
}

// Unsubscribe makes filters unwanted, and appends the request if out is connected.
func (s *Subscriptions) Unsubscribe(dst []byte, filters []string, out *Outbound) []byte {
	for _, filter := range filters {
		delete(s.refusals, filter)
		s.remove(filter)
		if !slices.Contains(s.Unwanted, filter) {
			s.Unwanted = append(s.Unwanted, filter)
		}
	}
	return s.appendUnsubscribe(dst, filters, out)
}

// Answer returns what the broker said to the latest request for a filter:
// the QoS that it granted, or a [*RefusedError].
func (s *Subscriptions) Answer(filter string) (granted byte, err error) {
	if refusal := s.refusals[filter]; refusal != nil {
		return 0, refusal
	}
	if wanted := s.find(filter); wanted != nil {
		return wanted.Granted, nil
	}
	return 0, nil
}

// Acknowledge applies a SUBACK or UNSUBACK. A new filter that was refused is
// given up, and the first refusal is returned as a [*RefusedError].
func (s *Subscriptions) Acknowledge(ack *packet.Suback, out *Outbound) error {
	asked := s.unanswered[ack.ID]
	hasCodes := len(ack.Reasons) > 0 // an UNSUBACK of 3.x has none
	switch {
	case asked.answer != ack.Kind:
		return packet.Errorf(packet.ProtocolError, "it sent a %v with id %d, which answers no request", ack.Kind, ack.ID)
	case hasCodes && len(ack.Reasons) != len(asked.filters):
		return packet.Errorf(packet.ProtocolError, "its %v has %d codes for %d filters", ack.Kind, len(ack.Reasons), len(asked.filters))
	}
	s.forget(ack.ID, out)
	if asked.replaced {
		return nil
	}

	var firstRefusal error
	for i, filter := range asked.filters {
		reason := packet.Success
		if hasCodes {
			reason = ack.Reasons[i]
		}
		if ack.Kind == packet.SUBACK {
			s.applyGrant(filter, reason)
		} else {
			s.Unwanted = without(s.Unwanted, filter)
		}
		if !reason.Failed() {
			continue
		}
		refusal := &RefusedError{ack.Kind, filter, reason, ack.Props.Text(packet.ReasonString)}
		if s.refusals == nil {
			s.refusals = map[string]*RefusedError{}
		}
		s.refusals[filter] = refusal
		if firstRefusal == nil {
			firstRefusal = refusal
		}
	}
	return firstRefusal
}

func (s *Subscriptions) applyGrant(filter string, reason packet.Reason) {
	if reason.Failed() {
		s.giveUp(filter)
	}
	if wanted := s.find(filter); wanted != nil {
		wanted.Confirmed = !reason.Failed()
		if wanted.Confirmed {
			wanted.Granted = byte(reason)
		}
	}
}

// giveUp removes a subscription that cannot be had, unless an earlier run had it.
func (s *Subscriptions) giveUp(filter string) {
	if wanted := s.find(filter); wanted != nil && !wanted.Established {
		s.remove(filter)
	}
}

func (s *Subscriptions) index(filter string) int {
	for i := range s.Wanted {
		if s.Wanted[i].Filter == filter {
			return i
		}
	}
	return -1
}

func (s *Subscriptions) find(filter string) *Subscription {
	if i := s.index(filter); i >= 0 {
		return &s.Wanted[i]
	}
	return nil
}

func (s *Subscriptions) remove(filter string) {
	if i := s.index(filter); i >= 0 {
		s.Wanted = slices.Delete(s.Wanted, i, i+1)
	}
}

func without(filters []string, filter string) []string {
	if i := slices.Index(filters, filter); i >= 0 {
		return slices.Delete(filters, i, i+1)
	}
	return filters
}
