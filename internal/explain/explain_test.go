package explain_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

func TestEachFailureHasItsCodeAndHint(t *testing.T) {
	rejected := func(kind packet.Type, reason packet.Reason) error {
		return &client.RejectedError{Packet: kind, Reason: reason}
	}
	for _, c := range []struct {
		err  error
		code exit.Code
		hint string
	}{
		{errors.New("other"), exit.Failure, ""},
		{exit.Store.Errorf("full").WithHint("make room"), exit.Store, "make room"},
		{packet.Errorf(packet.MalformedPacket, "bad"), exit.Protocol, "-d prints every packet"},
		{packet.Errorf(packet.PacketTooLarge, "large"), exit.Protocol, "--max-packet"},
		{&state.LimitError{Limit: packet.RetainNotSupported}, exit.Refused, "leave out -r"},
		{&state.RefusedError{Answer: packet.PUBACK, Reason: packet.NotAuthorized}, exit.Refused, "access rules"},
		{rejected(packet.CONNACK, packet.BadCredentials), exit.Rejected, "the password"},
		{rejected(packet.CONNACK, packet.QoSNotSupported), exit.Rejected, "--will-qos"},
		{&client.LostError{Err: rejected(packet.DISCONNECT, packet.QoSNotSupported)}, exit.Refused, "lower -q"},
		{&client.LostError{Err: rejected(packet.DISCONNECT, packet.SessionTakenOver)}, exit.Lost, "same client id"},
		{&client.LostError{Err: io.EOF, AtQoS2: true}, exit.Lost, "try -q 1"},
		{&client.LostError{Err: client.ErrHopeless}, exit.Lost, explain.HangUpHint},
		{&client.UnreachableError{Err: &client.TimeoutError{}}, exit.Unreachable, "firewall"},
		{&client.UnreachableError{Err: &client.TimeoutError{Stage: transport.TLS}}, exit.Unreachable, "not plain MQTT"},
	} {
		failure := explain.Failure(fmt.Errorf("on line 3: %w", c.err))
		if failure.Code != c.code || !strings.Contains(failure.Hint, c.hint) || !strings.Contains(failure.Error(), "on line 3") {
			t.Errorf("%v: code %d, hint %q; want %d and %q", failure, failure.Code, failure.Hint, c.code, c.hint)
		}
	}
}

// wantNarration wants one line on stderr for each part, in that order.
func wantNarration(t *testing.T, n explain.Narrator, events []client.Event, parts ...string) {
	t.Helper()
	var stderr strings.Builder
	n.Streams = &output.Streams{Err: output.Stream{Writer: &stderr}}
	for _, e := range events {
		n.Notify(e)
	}
	lines := strings.FieldsFunc(stderr.String(), func(r rune) bool { return r == '\n' })
	if len(lines) != len(parts) {
		t.Fatalf("want %d lines, got:\n%s", len(parts), &stderr)
	}
	for i, part := range parts {
		if !strings.Contains(lines[i], part) {
			t.Errorf("line %d lacks %q: %s", i+1, part, lines[i])
		}
	}
}

func TestAReconnectSaysWhatItCost(t *testing.T) {
	for want, again := range map[string]client.Connected{
		"the session is intact":            {Again: true, Verdict: state.Resumed},
		"MQTT 3.1 does not say":            {Again: true, Verdict: state.Unknown},
		"published in between are missing": {Again: true, Verdict: state.New, Subscriptions: 1},
		"2 unconfirmed messages again":     {Again: true, Verdict: state.New, Republished: 2},
		"the broker has lost the session":  {Again: true, Verdict: state.Lost, Action: state.Continue},
	} {
		events := []client.Event{client.Connected{}, client.Interrupted{Cause: io.EOF, Doubtful: 3}, again}
		wantNarration(t, explain.Narrator{}, events, "3 messages sent at QoS 0 may not have arrived; reconnecting", want)
	}
}

func TestFlappingIsSaidOnce(t *testing.T) {
	var events []client.Event
	for range 5 {
		events = append(events, client.Interrupted{Cause: io.EOF, Flapping: true}, client.Connected{Again: true, Verdict: state.Resumed})
	}
	wantNarration(t, explain.Narrator{}, events, "takeover")
}

func TestALowerGrantIsSaidOnceForEachFilter(t *testing.T) {
	grant := client.Subscribed{Subscriptions: []state.Subscription{
		{Subscription: packet.Subscription{Filter: "low", QoS: 2}, Granted: 1},
		{Subscription: packet.Subscription{Filter: "fine", QoS: 1}, Granted: 1},
	}}
	wantNarration(t, explain.Narrator{}, []client.Event{grant, grant}, `granted QoS 1 for "low", not QoS 2`)
}

func TestACutExpiryIsSaidForAStoredSession(t *testing.T) {
	events := []client.Event{client.Connected{Limits: state.Limits{Expiry: 60}}}
	wantNarration(t, explain.Narrator{Session: "s", Expiry: 3600}, events, "cut the session expiry")
	wantNarration(t, explain.Narrator{Session: "s", Expiry: 60}, events)
}
