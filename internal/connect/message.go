package connect

import (
	"math"

	"mqtk/internal/cli"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// The flags about messages that several commands share.

// QoS returns the -q flag.
func QoS(target *byte, help string) *cli.Flag {
	return &cli.Flag{Name: "qos", Short: "q", Arg: "N", Set: cli.Number(target, 0, 2), Setting: true, Help: help}
}

// Inflight returns the -M flag.
func Inflight(target *int, help string) *cli.Flag {
	return &cli.Flag{Name: "inflight", Short: "M", Arg: "N", Set: cli.Number(target, 1, math.MaxUint16), Setting: true, Help: help}
}

// Subscribing is the flags that give subscriptions their options.
type Subscribing struct {
	packet.Subscription // all but its filter
	HideRetained        bool
}

// Flags returns the flags but for -q, which set s.
func (s *Subscribing) Flags() []*cli.Flag {
	handlings := []cli.Option[packet.RetainHandling]{
		{Word: "always", Value: packet.RetainAlways},
		{Word: "new", Value: packet.RetainIfNew},
		{Word: "never", Value: packet.RetainNever},
	}
	return []*cli.Flag{
		{Name: "no-retained", Short: "R", Set: cli.Switch(&s.HideRetained), Help: "hide retained messages"},
		{Name: "retain-as-published", Set: cli.Switch(&s.RetainAsPublished), Help: "live messages keep their publisher's retain flag (MQTT 5)"},
		{Name: "retain-handling", Arg: "WHEN", Set: cli.Choice(&s.RetainHandling, handlings...),
			Help: "send retained messages always, for a new subscription, or never (always; MQTT 5)"},
	}
}

// To returns the subscription to a filter.
func (s *Subscribing) To(filter string) packet.Subscription {
	subscription := s.Subscription
	subscription.Filter = filter
	if s.HideRetained {
		subscription.RetainHandling = packet.RetainNever // which saves the broker sending them, where it can
	}
	return subscription
}

// Require rules out the fall-back to 3.1.1 for an option that only MQTT 5 has.
func (s *Subscribing) Require(connect *packet.Connect, streams *output.Streams) {
	if !s.RetainAsPublished && s.RetainHandling == packet.RetainAlways {
		return
	}
	if !insistOnV5(connect) {
		streams.Warn("--retain-as-published and --retain-handling have no effect under MQTT "+connect.Version.String(), "use -V 5")
	}
}
