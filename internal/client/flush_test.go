package client

import (
	"errors"
	"testing"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// When a DISCONNECT comes with the refusal, Flush may get the lock before the
// reader has ended the client. No broker can force that order, so it is set up here.
func TestFlushSeesARefusalBeforeTheClientHasEnded(t *testing.T) {
	c, err := newClient(Options{})
	if err != nil {
		t.Fatal(err)
	}
	c.outbound.Connect(state.Negotiate(&packet.Connect{Version: packet.V5}, &packet.Connack{}, 0))
	if err := c.Publish(&packet.Message{Topic: []byte("t"), QoS: 1}); err != nil {
		t.Fatal(err)
	}
	c.outbound.Send(nil, time.Now())
	if _, _, err := c.outbound.Acknowledge(nil, &packet.Ack{Kind: packet.PUBACK, ID: 1, Reason: packet.NotAuthorized}); err != nil {
		t.Fatal(err)
	}
	err = c.Flush(t.Context())
	if _, refused := errors.AsType[*state.RefusedError](err); !refused {
		t.Errorf("Flush returned %v, want the refusal", err)
	}
}
