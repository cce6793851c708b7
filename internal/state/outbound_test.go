package state

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"mqtk/internal/packet"
)

func connected(window int, props packet.Properties) *Outbound {
	var o Outbound
	o.Connect(Negotiate(&packet.Connect{Version: packet.V5}, &packet.Connack{Props: props}, window))
	return &o
}

func add(t testing.TB, o *Outbound, qos byte) (sent []byte) {
	t.Helper()
	sent, err := o.Add(nil, &packet.Message{Topic: []byte("t"), QoS: qos}, Origin{})
	if err != nil {
		t.Fatal(err)
	}
	return o.Send(sent, time.Time{})
}

func acknowledge(t *testing.T, o *Outbound, kind packet.Type, id uint16) []byte {
	t.Helper()
	reply, _, err := o.Acknowledge(nil, &packet.Ack{Kind: kind, ID: id})
	if err != nil {
		t.Fatal(err)
	}
	return o.Send(reply, time.Time{})
}

func describe(t *testing.T, raw []byte) string {
	t.Helper()
	var lines []string
	for decoder := (packet.Decoder{Version: packet.V5}); len(raw) > 0; {
		p, size, err := decoder.Decode(raw)
		if p == nil {
			t.Fatalf("cannot decode % x: %v", raw, err)
		}
		lines, raw = append(lines, strings.Replace(p.String(), ` topic="t" payload=""`, "", 1)), raw[size:]
	}
	return strings.Join(lines, "; ")
}

func wantPackets(t *testing.T, raw []byte, want string) {
	t.Helper()
	if got := describe(t, raw); got != want {
		t.Fatalf("sent %q, want %q", got, want)
	}
}

func TestEveryStepWithEveryAck(t *testing.T) {
	const breach = "breach"
	outcomes := map[Step][3]string{ // of PUBACK, PUBREC and PUBCOMP
		Queued:       {"queued:", "queued:PUBREL id=1 Packet identifier not found (0x92)", "queued:"},
		AwaitPuback:  {"done:", breach, breach},
		AwaitPubrec:  {"done: and halted", "awaiting PUBCOMP:PUBREL id=1", breach},
		AwaitPubcomp: {"done: and halted", "awaiting PUBCOMP:PUBREL id=1", "done:"},
		Done:         {"done:", "done:PUBREL id=1 Packet identifier not found (0x92)", "done:"},
	}
	for step, want := range outcomes {
		for i, kind := range []packet.Type{packet.PUBACK, packet.PUBREC, packet.PUBCOMP} {
			o, qos := connected(0, nil), byte(2)
			switch step {
			case AwaitPuback:
				qos = 1
			case Queued:
				o.Disconnect()
			}
			add(t, o, qos)
			flow, _ := o.byID.get(1)
			if step >= AwaitPubcomp {
				acknowledge(t, o, packet.PUBREC, 1)
			}
			if step == Done {
				acknowledge(t, o, packet.PUBCOMP, 1)
			}
			reply, _, err := o.Acknowledge(nil, &packet.Ack{Kind: kind, ID: 1})
			got := fmt.Sprintf("%v:%s", flow.Step, describe(t, reply))
			if err != nil {
				got = breach
			} else if _, broke := errors.AsType[*packet.Error](o.Halted()); broke {
				got += " and halted"
			}
			if got != want[i] {
				t.Errorf("%v, then %v: got %q, want %q", step, kind, got, want[i])
			}
		}
	}
}

func TestIDsWrapAroundThoseInUseAndResendKeepsOrder(t *testing.T) {
	o := connected(0, nil)
	add(t, o, 1)
	o.SkipIDs(65534)
	add(t, o, 1)
	wantPackets(t, add(t, o, 1), "PUBLISH id=2 qos=1")
	o.Disconnect()
	o.Connect(o.limits)
	wantPackets(t, o.Send(nil, time.Time{}), "PUBLISH id=1 dup qos=1; PUBLISH id=65535 dup qos=1; PUBLISH id=2 dup qos=1")
}

func TestAckThatOvertakesItsResend(t *testing.T) {
	o := connected(3, nil)
	add(t, o, 2)
	add(t, o, 2)
	o.Disconnect()
	o.Connect(connected(1, nil).limits)
	wantPackets(t, o.Send(nil, time.Time{}), "PUBLISH id=1 dup qos=2")
	// A PUBREL is not held back by the window, and the PUBLISH must not go again.
	wantPackets(t, acknowledge(t, o, packet.PUBREC, 2), "PUBREL id=2")
}

func TestLowerQoSDoesNotOvertake(t *testing.T) {
	o := connected(0, nil)
	add(t, o, 2)
	wantPackets(t, add(t, o, 0), "")
	wantPackets(t, add(t, o, 1), "")
	wantPackets(t, acknowledge(t, o, packet.PUBREC, 1), "PUBREL id=1; PUBLISH qos=0; PUBLISH id=2 qos=1")
}

func TestAPongConfirmsOnlyWhatWentBeforeItsPing(t *testing.T) {
	o := connected(0, nil)
	add(t, o, 0)
	o.Ping(nil)
	add(t, o, 0)
	add(t, o, 0)
	o.Ping(nil)
	o.Pong()
	o.Disconnect()
	if want := (Tally{Accepted: 3, Confirmed: 1, Doubtful: 2}); o.Tally != want {
		t.Fatalf("%+v", o.Tally)
	}
}

func TestAliasesStartAfreshOnEachConnection(t *testing.T) {
	o := connected(0, packet.Properties{}.WithNumber(packet.TopicAliasMaximum, 1))
	m := &packet.Message{Topic: []byte("t"), QoS: 1, Props: packet.Properties{}.WithNumber(packet.TopicAlias, 1)}
	for range 2 {
		if _, err := o.Add(nil, m, Origin{}); err != nil {
			t.Fatal(err)
		}
	}
	wantPackets(t, o.Send(nil, time.Time{}), `PUBLISH id=1 qos=1 topic_alias=1; PUBLISH id=2 qos=1 topic="" payload="" topic_alias=1`)
	acknowledge(t, o, packet.PUBACK, 1)
	o.Disconnect()
	o.Connect(o.limits)
	wantPackets(t, o.Send(nil, time.Time{}), "PUBLISH id=2 dup qos=1 topic_alias=1")
}

func TestSteadyFlowsAllocateNothing(t *testing.T) {
	o := connected(0, nil)
	in := &Inbound{}
	buf := make([]byte, 0, 256)
	p := &packet.Publish{Message: packet.Message{Topic: []byte("t"), Payload: make([]byte, 75), QoS: 2}, ID: 1}
	allocations := testing.AllocsPerRun(100_000, func() {
		_, _ = o.Add(buf, &p.Message, Origin{})
		o.Send(buf, time.Time{})
		_, _, _ = o.Acknowledge(buf, &packet.Ack{Kind: packet.PUBREC, ID: o.lastID})
		_, _, _ = o.Acknowledge(buf, &packet.Ack{Kind: packet.PUBCOMP, ID: o.lastID})
		_, _ = in.Receive(p)
		in.Release(in.Accept(buf, p, true), p.ID)
	})
	if allocations != 0 || o.Tally.Confirmed != 100_001 {
		t.Fatalf("%v allocations for each of %d messages", allocations, o.Tally.Confirmed)
	}
}

func TestAnswersTrickleOnlyIntoAFullWindowWithMoreToSend(t *testing.T) {
	for _, c := range []struct {
		window, messages, answers int
		lean, want                bool
	}{
		{window: 20, messages: 21, answers: 1, want: true},
		{window: 20, messages: 21, answers: 5, want: true},
		{window: 20, messages: 21, answers: 6},
		{window: 20, messages: 21, answers: 0},
		{window: 20, messages: 20, answers: 1},
		{window: 20, messages: 21, answers: 1, lean: true},
		{window: 3, messages: 21, answers: 1},
	} {
		o := connected(c.window, nil)
		o.Lean = c.lean
		for range c.messages {
			add(t, o, 1)
		}
		if got := o.Trickling(c.answers); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
