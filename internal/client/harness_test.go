package client_test

import (
	"errors"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// rig is a client, its handler and its broker, in virtual time.
type rig struct {
	*testing.T
	broker *mqtttest.Script
	opts   client.Options
	client *client.Client

	mu       sync.Mutex
	batch    []string
	flushed  []string
	events   []client.Event
	limit    int
	flushErr error
	gate     chan struct{} // if set, Flush waits for it
}

func scripted(t *testing.T, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, broker: mqtttest.NewScript(t)}
		r.opts = client.Options{
			Broker: r.broker, Connect: packet.Connect{Version: packet.V5, ClientID: "c", Clean: true},
			Timeout: 10 * time.Second, Policy: client.Policy{Reconnect: 30 * time.Second}, Handler: r, Notify: r.notify,
		}
		test(r)
	})
}

func (r *rig) persistent() {
	r.opts.Connect.Clean = false
	r.opts.Connect.Props = number(packet.SessionExpiry, packet.NeverExpires)
}

func (r *rig) subscribeTo(filter string, qos byte) {
	wanted := state.Subscription{Subscription: packet.Subscription{Filter: filter, QoS: qos}}
	r.opts.Subscriptions.Wanted = append(r.opts.Subscriptions.Wanted, wanted)
}

func (r *rig) Message(p *packet.Publish) (bool, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.limit > 0 && len(r.flushed)+len(r.batch) == r.limit {
		return false, client.ErrEnough
	}
	r.batch = append(r.batch, string(p.Topic)+" "+string(p.Payload))
	return false, nil
}

func (r *rig) Flush() error {
	if r.gate != nil {
		<-r.gate
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.flushErr == nil {
		r.flushed, r.batch = append(r.flushed, r.batch...), nil
	}
	return r.flushErr
}

func (r *rig) notify(e client.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, e)
}

// background runs f meanwhile, and returns a function that waits for its result.
func background(f func() error) (wait func() error) {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return func() error { return <-result }
}

func (r *rig) startConnect() (wait func() error) {
	return background(func() (err error) {
		r.client, err = client.Connect(r.Context(), r.opts)
		if err == nil {
			c := r.client
			r.Cleanup(func() { _ = c.Close() })
		}
		return err
	})
}

func (r *rig) connect(connack *packet.Connack) *mqtttest.Peer {
	r.Helper()
	connected := r.startConnect()
	peer := r.accept(connack)
	r.noError(connected())
	return peer
}

func (r *rig) accept(connack *packet.Connack) *mqtttest.Peer {
	r.Helper()
	peer := r.broker.Accept()
	peer.Send(connack)
	return peer
}

// publish sends one message for each QoS, with the payloads 1, 2, 3 and so on.
func (r *rig) publish(qos ...byte) {
	r.Helper()
	for _, q := range qos {
		n := strconv.FormatInt(r.client.Tally().Accepted+1, 10)
		r.noError(r.client.Publish(&packet.Message{Topic: []byte("t"), Payload: []byte(n), QoS: q}))
	}
	r.noError(r.client.Send())
}

func (r *rig) startFlush() (wait func() error) {
	wait = background(func() error { return r.client.Flush(r.Context()) })
	synctest.Wait()
	return wait
}

// ended waits for the client to end by itself, and returns why it did.
func (r *rig) ended() error {
	<-r.client.Done()
	return r.client.Close()
}

func (r *rig) noError(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) wantError(err error, text string) {
	r.Helper()
	if err == nil || err.Error() != text {
		r.Fatalf("error: %v\n want: %s", err, text)
	}
}

func (r *rig) wantDelivered(want ...string) {
	r.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.flushed, want) {
		r.Fatalf("delivered %q, want %q", r.flushed, want)
	}
}

func (r *rig) wantTally(want state.Tally) {
	r.Helper()
	if got := r.client.Tally(); got != want {
		r.Fatalf("tally %+v, want %+v", got, want)
	}
}

func (r *rig) wantElapsed(since time.Time, want time.Duration) {
	r.Helper()
	if got := time.Since(since); got != want {
		r.Fatalf("took %v, want %v", got, want)
	}
}

func lastEvent[E client.Event](r *rig) (event E) {
	r.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range slices.Backward(r.events) {
		if event, ok := e.(E); ok {
			return event
		}
	}
	r.Fatalf("no %T among %v", event, r.events)
	return event
}

func wantType[E error](r *rig, err error) E {
	r.Helper()
	typed, ok := errors.AsType[E](err)
	if !ok {
		r.Fatalf("error %v is no %T", err, typed)
	}
	return typed
}

var (
	accepted = &packet.Connack{}
	resumed  = &packet.Connack{Flags: packet.FlagSessionPresent}
)

func number(id packet.PropertyID, n uint32) packet.Properties {
	return packet.Properties{}.WithNumber(id, n)
}

func ack(kind packet.Type, id uint16) *packet.Ack { return &packet.Ack{Kind: kind, ID: id} }

func suback(id uint16, reasons ...packet.Reason) *packet.Suback {
	return &packet.Suback{Kind: packet.SUBACK, ID: id, Reasons: reasons}
}

func message(qos byte, id uint16, payload string) *packet.Publish {
	return &packet.Publish{Message: packet.Message{Topic: []byte("t"), Payload: []byte(payload), QoS: qos}, ID: id}
}
