package load

import (
	"cmp"
	"fmt"
	"math"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// sessionExpiry, in seconds, makes a session go away even if the process is killed.
const sessionExpiry = 3600

func (r *run) isClean(g *Group) bool { return !g.Persistent && r.base.Connect.Clean }

// loginOf returns the options with which a member is let in. They are made anew each time, to save memory.
func (r *run) loginOf(m *member) client.Options {
	o, g := r.base, m.group
	o.Connect.Version = cmp.Or(packet.Version(r.version.Load()), o.Connect.Version)
	// A letter names the group. After z the letters start again, with higher numbers.
	madeUp := fmt.Sprintf("%s%c%d", o.Connect.ClientID, 'a'+m.groupIndex%26, m.groupIndex/26*MaxStreams+m.number)
	o.Connect.ClientID = cmp.Or(g.clientIDOf(m.number, r.plan.RunID), madeUp)
	if username := g.usernameOf(m.number, r.plan.RunID); username != "" {
		o.Connect.Username = username
		o.Connect.HasUsername = true
	}
	if password := g.passwordOf(m.number); password != "" {
		o.Login = client.FixedPassword(password)
	}
	if m.certificate != nil {
		o.Broker = transport.WithCertificate(o.Broker, m.certificate)
	}
	return o
}

// optionsOf returns the options of a member's client.
func (r *run) optionsOf(m *member) client.Options {
	o, g := r.loginOf(m), m.group
	o.Policy = client.Policy{ // with no Quota, since a refusal is a result
		Connect:      o.Policy.Connect,
		Reconnect:    r.plan.Reconnect,
		LongestPause: longestPause,
		OutlastDoubt: r.reconnects(),
	}
	o.Crowd = r.crowd
	o.Notify = func(e client.Event) { r.follow(m, e) }
	o.Connect.Will = r.willOf(m)
	if g.KeepAlive != nil {
		o.Connect.KeepAlive = *g.KeepAlive
	}
	if !r.isClean(g) {
		expiry := o.Connect.Props.Number(packet.SessionExpiry, packet.NeverExpires)
		if expiry == packet.NeverExpires {
			expiry = sessionExpiry
		}
		o.Connect.Clean = false
		o.Connect.Props = o.Connect.Props.Without(packet.SessionExpiry).WithNumber(packet.SessionExpiry, expiry)
	}
	if m.publisher != nil {
		o.Confirmed = r.confirmed
	}
	if m.subscriber != nil {
		o.Handler = m.subscriber
		o.Subscriptions.Wanted = r.subscriptionsOf(m)
		o.Connect.Props = o.Connect.Props.Without(packet.ReceiveMaximum).WithNumber(packet.ReceiveMaximum, math.MaxUint16)
	}
	return o
}

// reconnects reports whether any client may have more than one connection.
func (r *run) reconnects() bool {
	for _, g := range r.plan.Groups {
		if g.Churn > 0 || len(g.Storms) > 0 {
			return true
		}
	}
	return r.plan.Churn > 0 || r.plan.Reconnect > 0
}

func (r *run) willOf(m *member) *packet.Message {
	w := m.group.Will
	if w == nil {
		return r.base.Connect.Will
	}
	v := m.group.ValuesOf(m.number, r.plan.RunID)
	v.stamp.due = r.clock.now()
	return &packet.Message{Topic: w.Topic.append(nil, &v), Payload: w.Payload.append(nil, &v), QoS: w.QoS, Retain: w.Retain}
}

func (r *run) subscriptionsOf(m *member) (wanted []state.Subscription) {
	g := m.group
	prefix := ""
	if g.Shared {
		prefix = "$share/" + r.plan.RunID + "-" + g.Name + "/"
	}
	for _, template := range g.Filters {
		filter := prefix + template.Text(g.ValuesOf(m.number, r.plan.RunID))
		wanted = append(wanted, state.Subscription{Subscription: packet.Subscription{Filter: filter, QoS: g.QoS}})
	}
	return wanted
}
