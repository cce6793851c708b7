package check

import (
	"bytes"
	"context"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/topic"
	"mqtk/internal/transport"
)

// partingTime is how long a check that has its result waits for the connection to close.
const partingTime = 500 * time.Millisecond

// probe is one run. It hands each stage's result to its caller, who may stop waiting at any time.
type probe struct {
	*options
	own      string // the topic of the round trip, if there is one
	result   result
	progress chan result
	arrivals chan arrival
}

type arrival struct {
	message packet.Message
	at      time.Time
}

// measure returns within the time limit, whatever the probe is waiting for.
func (o *options) measure(ctx context.Context, call *cli.Call, connection connect.Throwaway) result {
	ctx, cancel := context.WithTimeout(ctx, o.timeout)
	defer cancel()
	p := &probe{options: o, progress: make(chan result, 8), arrivals: make(chan arrival, 1)}
	if len(o.filters) == 0 {
		p.own = o.prefix + "/" + connect.RandomID()
	}
	parted := make(chan struct{})
	go func() {
		defer close(parted)
		p.run(ctx, call, connection)
	}()

	latest := result{awaited: "no connection was made"}
	for latest.awaited != "" {
		select {
		case next := <-p.progress:
			latest = next
		case <-ctx.Done():
			for len(p.progress) > 0 {
				latest = <-p.progress
			}
			if latest.awaited != "" {
				latest.fail(o.overdue(ctx, latest))
			}
			return latest
		}
	}
	select {
	case <-parted:
	case <-ctx.Done():
	case <-time.After(partingTime):
	}
	return latest
}

func (o *options) overdue(ctx context.Context, r result) error {
	if cause := context.Cause(ctx); exit.BySignal(cause) {
		return cause
	}
	code := exit.TimedOut
	if !r.Connected {
		code = exit.Unreachable
	}
	return code.Errorf("%s within %s", r.awaited, output.Span(o.timeout))
}

func (p *probe) await(what string) {
	p.result.awaited = what
	p.progress <- p.result
}

func (p *probe) run(ctx context.Context, call *cli.Call, connection connect.Throwaway) {
	c, err := p.connect(ctx, call, connection)
	if err == nil {
		defer c.Close()
		err = p.exchange(ctx, c)
	}
	if err != nil && ctx.Err() != nil {
		return // the caller knows what was awaited
	}
	if err != nil {
		p.result.fail(explain.Failure(err))
	}
	p.await("")
}

func (p *probe) connect(ctx context.Context, call *cli.Call, connection connect.Throwaway) (*client.Client, error) {
	o, err := connection.Options(call, call.Streams, 0)
	if err != nil {
		return nil, err
	}
	p.result.Broker = o.Broker.String()
	p.await("no CONNACK came from " + p.result.Broker)
	o.Handler = p
	o.Lower = true
	o.Policy.Reconnect = 0 // a lost connection is a result
	for _, filter := range p.watched() {
		o.Subscriptions.Wanted = append(o.Subscriptions.Wanted, state.Subscription{Subscription: packet.Subscription{Filter: filter, QoS: p.qos}})
	}

	trail := new(transport.Trail)
	start := time.Now()
	c, err := client.Connect(transport.WithTrail(ctx, trail), o)
	if err != nil {
		return nil, err
	}
	p.result.Connected = true
	p.result.Connect = new(time.Since(start).Seconds())
	p.judgeCertificate(trail.TLS)
	return c, nil
}

func (p *probe) watched() []string {
	if len(p.filters) > 0 {
		return p.filters
	}
	return []string{p.own}
}

func (p *probe) exchange(ctx context.Context, c *client.Client) error {
	p.await("the subscription was not answered")
	if err := c.Flush(ctx); err != nil {
		return err
	}
	sent := time.Now()
	switch {
	case p.noRetained:
		p.await("no live message came on " + output.Or(p.filters))
	case p.own == "":
		p.await("no message came on " + output.Or(p.filters))
	default:
		p.await("the message on " + p.own + " did not come back")
		if err := c.Publish(&packet.Message{Topic: []byte(p.own), Payload: []byte(p.own), QoS: p.qos}); err != nil {
			return err
		}
		if err := c.Flush(ctx); err != nil {
			return err
		}
	}

	var got arrival
	select {
	case got = <-p.arrivals:
	case <-c.Done():
		return c.Close()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if p.own != "" {
		p.judgeRoundTrip(got.at.Sub(sent))
		return nil
	}
	p.await("the expression did not finish")
	return p.judgeMessage(ctx, got)
}

// Message keeps the first that counts.
func (p *probe) Message(m *packet.Publish) (full bool, err error) {
	counts := bytes.Equal(m.Payload, []byte(p.own)) && string(m.Topic) == p.own
	if p.own == "" {
		counts = (!m.Retain || !p.noRetained) && topic.MatchAny(p.filters, m.Topic)
	}
	if counts && len(p.arrivals) == 0 {
		p.arrivals <- arrival{m.Clone(), time.Now()}
	}
	return false, nil
}

func (p *probe) Flush() error { return nil }
