package client

import (
	"context"
	"errors"
	"slices"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// After so many messages, a broker's queue for this client may have been full.
const flood = 100

// Grant is the broker's answer to one subscription.
type Grant struct {
	QoS byte
	// Refusal is nil, or a [*state.RefusedError] that the policy outlasts.
	Refusal error
}

// Subscribe returns the broker's answer to each subscription. They join those
// that the client wants, so a new session gets them again. A filter that is
// already in place is asked for once more, which brings its retained messages again.
func (c *Client) Subscribe(ctx context.Context, subscriptions ...packet.Subscription) ([]Grant, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return nil, c.err
	}
	request, err := c.subs.Subscribe(nil, subscriptions, &c.outbound)
	if err != nil {
		return nil, err
	}
	if err := c.ask(ctx, request); err != nil {
		return nil, err
	}

	grants := make([]Grant, len(subscriptions))
	for i, s := range subscriptions {
		grants[i].QoS, grants[i].Refusal = c.subs.Answer(s.Filter)
	}
	return grants, nil
}

// Unsubscribe returns once the broker has answered, with its first refusal if there is one.
func (c *Client) Unsubscribe(ctx context.Context, filters ...string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return c.err
	}
	if err := c.ask(ctx, c.subs.Unsubscribe(nil, filters, &c.outbound)); err != nil {
		return err
	}

	for _, filter := range filters {
		if _, refusal := c.subs.Answer(filter); refusal != nil {
			return refusal
		}
	}
	return nil
}

// ask sends a request about subscriptions, and waits until none is unanswered.
// Between connections there is nothing to send: the next one asks. The caller holds the lock.
func (c *Client) ask(ctx context.Context, request []byte) error {
	c.noteStanding()
	if c.link != nil {
		c.link.pending = append(c.link.pending, request...)
		c.send()
	}
	answered := func() bool { return c.link != nil && c.subs.Settled() }
	c.await(ctx, func() bool { return c.err != nil || answered() })
	switch {
	case c.err != nil:
		return c.err
	case !answered():
		return context.Cause(ctx)
	}
	return nil
}

// Subscriptions returns those that the client wants, and what the broker said to each.
func (c *Client) Subscriptions() []state.Subscription {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.subs.Wanted)
}

// applySuback returns an error that ends the client. The caller holds the lock.
func (c *Client) applySuback(suback *packet.Suback) error {
	c.link.answeredRequest = true
	err := c.subs.Acknowledge(suback, &c.outbound)
	_, refused := errors.AsType[*state.RefusedError](err)
	outlasted := refused && c.opts.Policy.outlastsRefusals()
	if err != nil && !outlasted {
		return err
	}
	c.belief.Unsure = c.belief.Unsure && !c.subs.Settled()
	c.noteStanding()
	c.announceSubscribed()
	return nil
}

func (c *Client) announceSubscribed() {
	if c.subs.Settled() {
		c.events.post(Subscribed{slices.Clone(c.subs.Wanted)})
	}
}

// chaseIfDue starts [Client.chaseRequests] when a flood has come in place of an answer. The caller holds the lock.
func (c *Client) chaseIfDue(l *link) {
	if !l.chasing && l.answeredRequest && l.received >= flood && !c.subs.Settled() {
		l.chasing = true
		go c.chaseRequests(l)
	}
}

// chaseRequests asks again for what a later ping has overtaken. mosquitto drops a
// SUBACK when the retained messages of an earlier SUBSCRIBE have filled its queue.
func (c *Client) chaseRequests(l *link) {
	select {
	case <-time.After(pingAgainAfter):
	case <-l.written:
		return
	}
	c.mu.Lock()
	oldest := c.subs.Oldest()
	c.mu.Unlock()
	err := c.Ping(context.Background())

	c.mu.Lock()
	defer c.mu.Unlock()
	l.chasing = false
	if err == nil && c.link == l && oldest != 0 && oldest == c.subs.Oldest() {
		l.received = 0
		l.pending = c.subs.AskAgain(l.pending, &c.outbound)
		c.send()
	}
}
