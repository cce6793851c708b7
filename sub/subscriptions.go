package sub

import (
	"fmt"
	"slices"

	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
	"mqtk/internal/topic"
)

// The Receive Maximum is how many QoS 1 and 2 messages the broker may have in
// flight to us, and so the size of a batch. Unasked, mosquitto keeps to 20.
const (
	usualWindow = 1024
	// loggingWindow is for QoS 2 into a session's file, where a window of any size costs three syncs.
	// It would not suit QoS 1, where a crash repeats all that was written and not yet acknowledged.
	loggingWindow = 4096
)

func isTo(filter string) func(state.Subscription) bool {
	return func(s state.Subscription) bool { return s.Filter == filter }
}

func isShared(s state.Subscription) bool {
	_, _, shared := topic.Shared(s.Filter)
	return shared
}

func isBelowQoS2(s state.Subscription) bool { return s.QoS < 2 }

// subscriptions applies the flags to those that a session has. An option that
// was typed changes the filters that are named, or all if none is.
func (o *options) subscriptions(wanted []state.Subscription, unwanted []string) ([]state.Subscription, []string) {
	wanted = slices.DeleteFunc(wanted, func(s state.Subscription) bool { return slices.Contains(o.unsubscribe, s.Filter) })
	for i, s := range wanted {
		changed := s.Subscription
		if o.qosChosen {
			changed.QoS = o.subscribing.QoS
		}
		if o.asPublishedChosen {
			changed.RetainAsPublished = o.subscribing.RetainAsPublished
		}
		if o.handlingChosen {
			changed.RetainHandling = o.subscribing.RetainHandling
		}
		if changed != s.Subscription && (len(o.filters) == 0 || slices.Contains(o.filters, s.Filter)) {
			wanted[i].Subscription = changed
			wanted[i].Confirmed = false
		}
	}
	for _, filter := range o.filters {
		if !slices.ContainsFunc(wanted, isTo(filter)) {
			wanted = append(wanted, state.Subscription{Subscription: o.subscribing.To(filter)})
		}
	}
	unwanted = slices.DeleteFunc(unwanted, func(f string) bool { return slices.Contains(o.filters, f) || slices.Contains(o.unsubscribe, f) })
	return wanted, append(unwanted, o.unsubscribe...)
}

func (o *options) editSession(s *store.Session, streams *output.Streams) {
	for _, filter := range o.unsubscribe {
		if !slices.ContainsFunc(s.Wanted, isTo(filter)) && !slices.Contains(s.Unwanted, filter) {
			streams.Warn(fmt.Sprintf("session %q has no subscription to %q", s.Name, filter), "mqtk session show "+s.Name+" lists those that it has")
		}
	}
	s.Wanted, s.Unwanted = o.subscriptions(s.Wanted, s.Unwanted)
	// Only a session that was taken over may have subscriptions that are not on record.
	if len(s.Wanted)+len(o.unsubscribe) == 0 && len(s.History) > 0 && s.History[0].Verdict == state.New {
		streams.Warn(fmt.Sprintf("session %q has no subscriptions", s.Name), "add one with -t")
	}
	o.stored = slices.Clone(s.Wanted)
}

// complete passes the options on to the client's.
func (o *options) complete(connection *connect.Flags, streams *output.Streams) error {
	request := &o.client.Connect
	subs := &o.client.Subscriptions
	if len(o.filters) == 0 && len(o.unsubscribe) == 0 && request.Clean {
		return exit.Usage.Errorf("nothing to subscribe to").WithHint("name a filter, as in: mqtk sub -t 'plant/#'")
	}
	subs.Wanted, subs.Unwanted = o.subscriptions(nil, nil)
	subs.SubscribeProps = connection.Properties(packet.SUBSCRIBE)
	subs.UnsubscribeProps = connection.Properties(packet.UNSUBSCRIBE)
	o.subscribing.Require(request, streams)
	o.client.Window = o.window

	if _, given := request.Props.Find(packet.ReceiveMaximum); !given {
		request.Props = request.Props.WithNumber(packet.ReceiveMaximum, o.receiveMaximum())
	}
	return nil
}

func (o *options) receiveMaximum() uint32 {
	shares := slices.ContainsFunc(o.stored, isShared) || slices.ContainsFunc(o.client.Subscriptions.Wanted, isShared)
	// A worker that shares a subscription must not hoard jobs that another could start.
	if o.subscribeOnly || o.command != "" && shares {
		return 1
	}

	window := int64(usualWindow)
	if o.file != "" && len(o.stored) > 0 && !shares && !slices.ContainsFunc(o.stored, isBelowQoS2) {
		window = loggingWindow
	}
	if o.count > 0 {
		window = min(window, o.count)
	}
	return uint32(window)
}
