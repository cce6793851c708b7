package browse

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/state"
	"mqtk/internal/topictree"
)

const pingEvery = 10 * time.Second

// live is the connection to a broker. It is the client's handler, and the model's [broker].
type live struct {
	*options
	ctx      context.Context
	world    *world
	streams  *output.Streams
	narrator explain.Narrator
	guard    func() // deferred by whatever runs beside the screen
	c        *client.Client

	// catchingUp counts the subscriptions whose retained messages may still be coming.
	catchingUp atomic.Int64
	ready      chan struct{} // closed once c is set
}

func (l *live) connect() (err error) {
	opts := l.client
	opts.Handler = l
	opts.Notify = l.notify
	opts.Policy.OutlastRefusals = true
	opts.Connect.Props = opts.Connect.Props.Without(packet.ReceiveMaximum).WithNumber(packet.ReceiveMaximum, math.MaxUint16)
	l.ready = make(chan struct{})
	defer close(l.ready)
	l.c, err = client.Connect(l.ctx, opts)
	return err
}

// start subscribes to the user's filters, and then measures the ping for as long as the client lasts.
func (l *live) start() {
	l.subscribeTo(l.filters)
	for {
		start := time.Now()
		if l.c.Outage() == nil && l.c.Ping(l.ctx) == nil {
			l.world.update(func(s *status) { s.ping = time.Since(start) })
		}
		select {
		case <-time.After(pingEvery):
		case <-l.c.Done():
			return
		}
	}
}

func (l *live) Message(p *packet.Publish) (full bool, err error) {
	defer l.guard()
	if err := l.world.add(time.Now(), &p.Message, !p.Retain || l.catchingUp.Load() == 0); err != nil {
		l.streams.WarnCounted("--decode", render.Failure("--decode", p.Topic, err), "")
	}
	return false, nil
}

func (l *live) Flush() error { return nil }

func (l *live) notify(event client.Event) {
	l.narrator.Notify(event)
	switch e := event.(type) {
	case client.Interrupted:
		l.world.update(func(s *status) { s.lost = true })
	case client.Connected:
		l.world.update(func(s *status) {
			s.lost = false
			s.protocol = e.Limits.Version.String()
			s.present = e.Present
		})
		if e.Again {
			l.catchingUp.Add(1)
			go l.catchUp()
		}
	}
}

// catchUp waits until the retained messages of a subscription have come.
func (l *live) catchUp() {
	<-l.ready
	_ = l.c.Ping(l.ctx) // after a failure, none are coming
	l.catchingUp.Add(-1)
}

// subscribeTo asks for QoS 2 where it can raise the broker's window. Under 3.x, a broker would drop most of many retained messages then.
func (l *live) subscribeTo(filters []string) {
	limits := l.c.Connection().Limits
	wanted := packet.Subscription{QoS: l.qos, RetainAsPublished: limits.Version == packet.V5}
	if !l.qosChosen && limits.Version == packet.V5 {
		wanted.QoS = limits.MaxQoS
	}
	var subscriptions []packet.Subscription
	for _, filter := range filters {
		wanted.Filter = filter
		subscriptions = append(subscriptions, wanted)
	}

	l.catchingUp.Add(1)
	defer l.catchUp()
	grants, err := l.c.Subscribe(l.ctx, subscriptions...)
	for _, grant := range grants {
		err = cmp.Or(err, grant.Refusal)
	}
	l.report("", err)
}

func (l *live) subscribe(filter string) {
	go func() {
		if !slices.ContainsFunc(l.c.Subscriptions(), func(s state.Subscription) bool { return s.Filter == filter }) {
			l.report("subscribing to "+filter, nil)
			l.subscribeTo([]string{filter})
		}
	}()
}

// report shows a failure, or else the text if there is one.
func (l *live) report(text string, err error) {
	if errors.Is(err, client.ErrClosed) { // the user has quit, and [live.close] says what is left
		return
	}
	if err != nil {
		failure := explain.Failure(err)
		l.streams.Warn(failure.Error(), failure.Hint)
	} else if text != "" {
		l.world.update(func(s *status) { s.say(text, false) })
	}
}

// send returns nil once the broker has confirmed the messages.
func (l *live) send(messages []packet.Message) error {
	// Sent later, a message could replace or clear one that the user has never seen.
	if l.c.Outage() != nil {
		return exit.Lost.Errorf("nothing was sent, since there is no connection").WithHint("try again once it is back")
	}
	before := l.c.Tally()
	if err := l.c.PublishBatch(client.All(messages)); err != nil {
		return err
	}
	err := l.c.Flush(l.ctx)
	if l.c.Tally().Confirmed-before.Confirmed >= int64(len(messages)) {
		return nil // Flush also remembers an earlier refusal
	}
	return err
}

func (l *live) publish(m packet.Message) {
	go func() { l.report("published to "+string(m.Topic), l.send([]packet.Message{m})) }()
}

// clear goes by what the broker sends back, since one under 3.x confirms a removal that it denies.
func (l *live) clear(topics []*topictree.Node) {
	removals := make([]packet.Message, len(topics))
	for i, n := range topics {
		removals[i] = packet.Message{Topic: []byte(n.Path()), Retain: true}
	}
	go func() {
		qos := min(1, l.c.Connection().Limits.MaxQoS)
		for i := range removals {
			removals[i].QoS = qos
		}
		l.report("clearing "+output.Count(len(topics), "retained message"), nil)
		err := l.send(removals)
		if err == nil {
			err = l.awaitCleared(topics)
		}
		l.report("cleared "+output.Count(len(topics), "retained message"), err)
	}()
}

func (l *live) awaitCleared(topics []*topictree.Node) error {
	const looks, between = 10, 200 * time.Millisecond
	total := len(topics)
	left := slices.Clone(topics)
	for range looks {
		if err := l.c.Ping(l.ctx); err != nil {
			return err
		}
		l.world.Lock()
		left = slices.DeleteFunc(left, func(n *topictree.Node) bool { return n.Own().Retained == 0 })
		l.world.Unlock()
		if len(left) == 0 {
			return nil
		}
		time.Sleep(between)
	}
	return exit.Refused.Errorf("the broker did not pass on %d of %d removals, so it may have denied them", len(left), total).
		WithHint("mqtk retained list shows what is there")
}

// close fails if something that the user has published is still unconfirmed.
func (l *live) close() error {
	grace, cancel := context.WithTimeout(context.WithoutCancel(l.ctx), time.Second)
	defer cancel()
	if l.c.Tally().Unconfirmed() > 0 {
		_ = l.c.Flush(grace) // the tally tells
	}
	if err := l.c.Close(); err != nil {
		return explain.Failure(err)
	}
	if left := l.c.Tally().Unconfirmed(); left > 0 {
		return exit.Lost.Errorf("the broker has not confirmed %s, published or cleared", output.Count(left, "message"))
	}
	return nil
}
