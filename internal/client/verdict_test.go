package client_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// verdictRow is a row of the verdict table.
type verdictRow struct {
	verdict   state.Verdict
	version   packet.Version
	held      bool
	expiry    uint32 // the session was last seen an hour ago
	connack   *packet.Connack
	byDefault state.Policy // empty where there is no mismatch

	// When the client goes on:
	wire        []string
	republished int
	// Of a resent and a first sending under id 9, which a held session has open.
	delivered []string
}

var (
	resent = []string{
		`PUBLISH id=7 dup qos=1 topic="t" payload="1"`, "PUBREL id=65535", `PUBLISH id=2 dup qos=2 topic="t" payload="3"`,
	}
	begunAnew = []string{
		`SUBSCRIBE id=3 "a" qos=2`, `PUBLISH id=7 qos=1 topic="t" payload="1"`,
		`PUBLISH id=65535 qos=2 topic="t" payload="2"`, `PUBLISH id=2 qos=2 topic="t" payload="3"`,
	}
	verdictRows = []verdictRow{
		{state.New, packet.V5, false, 0, accepted, "", []string{`SUBSCRIBE id=1 "a" qos=2`}, 0, []string{"t resent"}},
		{state.Resumed, packet.V5, true, packet.NeverExpires, resumed, "", resent, 0, nil},
		{state.Resumed, packet.V5, true, 60, resumed, "", resent, 0, nil},
		{state.Resumed, packet.V311, true, packet.NeverExpires, resumed, "", resent, 0, nil},
		{state.Lost, packet.V5, true, 3601, accepted, state.Continue, begunAnew, 3, []string{"t resent"}},
		{state.Lost, packet.V311, true, packet.NeverExpires, accepted, state.Continue, begunAnew, 3, []string{"t resent"}},
		{state.Expired, packet.V5, true, 3600, accepted, state.Continue, begunAnew, 3, []string{"t resent"}},
		{state.Unexpected, packet.V5, false, 0, resumed, state.Fail, []string{"SUBSCRIBE ..."}, 0, []string{"t resent"}},
		{state.Unknown, packet.V31, false, 0, accepted, "", []string{`SUBSCRIBE id=1 "a" qos=2`}, 0, []string{"t resent", "t first"}},
		{state.Unknown, packet.V31, true, packet.NeverExpires, accepted, "", append(begunAnew[:1:1], resent...), 0, []string{"t first"}},
	}
)

// verdictRig is a client whose stored session is that of a row.
type verdictRig struct {
	*rig
	verdictRow
	disk    *disk
	session *store.Session
}

func withRow(t *testing.T, row verdictRow, test func(r *verdictRig)) {
	scripted(t, func(r *rig) {
		r.persistent()
		r.opts.Connect.Version = row.version
		test(&verdictRig{rig: r, verdictRow: row, disk: newDisk(r.T, func(s *store.Session) {
			s.Wanted = []state.Subscription{{Subscription: packet.Subscription{Filter: "a", QoS: 2}, Confirmed: row.held}}
			if row.held {
				s.Belief = state.Belief{Held: true, LastSeen: time.Now().Add(-time.Hour), Expiry: row.expiry}
				s.Inbound.Held.Add(9)
				enqueue(r.T, s, 1, "1")
				enqueue(r.T, s, 2, "2")
				enqueue(r.T, s, 2, "3")
				s.Flows = []store.Flow{
					{Key: 1, ID: 7, Step: state.AwaitPuback}, {Key: 2, ID: 65535, Step: state.AwaitPubcomp}, {Key: 3, ID: 2, Step: state.AwaitPubrec},
				}
			}
			enqueue(r.T, s, 2, "outbox")
		})})
	})
}

// start begins a run with nothing but what is on disk, and accepts its connection.
func (r *verdictRig) start(policy state.Policy) (peer *mqtttest.Peer, connected func() error) {
	r.Helper()
	if r.session != nil {
		r.noError(r.session.Close())
	}
	r.session = r.disk.open()
	r.opts.Store, r.opts.OnMismatch = r.session, policy
	connected = r.startConnect()
	return r.acceptClean(false), connected
}

func (r *verdictRig) acceptClean(clean bool) *mqtttest.Peer {
	r.Helper()
	peer := r.broker.Accept()
	if c := &peer.Connect; c.Clean != clean || clean && c.Props.Number(packet.SessionExpiry, 0) != 0 {
		r.Fatalf("got %v, want clean=%v", c, clean)
	}
	return peer
}

// wantRefusal offers the client a message and a PUBREL, and wants it to leave without a word.
func wantRefusal(peer *mqtttest.Peer, connack *packet.Connack) {
	peer.Send(connack, message(1, 5, "early"), message(2, 6, "early"), ack(packet.PUBREL, 9))
	peer.Want("DISCONNECT")
	peer.WantEnd()
}

func (r *verdictRig) wantFail(policy state.Policy, connack *packet.Connack) {
	r.Helper()
	before := r.disk.committed()
	peer, connected := r.start(policy)
	wantRefusal(peer, connack)
	if e := wantType[*client.MismatchError](r.rig, connected()); e.Verdict != r.verdict {
		r.Fatalf("verdict %s", e.Verdict)
	}
	r.wantDelivered()
	after := r.disk.committed()
	if after.Belief.Unsettled != r.verdict || !after.Belief.LastSeen.Equal(before.Belief.LastSeen) || !slices.Equal(after.Flows, before.Flows) ||
		!slices.Equal(after.Wanted, before.Wanted) || after.Inbound.Held.Len() != before.Inbound.Held.Len() {
		r.Fatalf("the session was\n%+v\nand is\n%+v", before, after)
	}
}

// wantContinue and wantReset return the connection that the client goes on with.
func (r *verdictRig) wantContinue(policy state.Policy, connack *packet.Connack) *mqtttest.Peer {
	r.Helper()
	peer, connected := r.start(policy)
	peer.Send(connack)
	r.noError(connected())
	peer.Want(r.wire...)
	return peer
}

func (r *verdictRig) wantReset(connack *packet.Connack) *mqtttest.Peer {
	r.Helper()
	peer, connected := r.start(state.Reset)
	wantRefusal(peer, connack)
	wantRefusal(r.acceptClean(true), accepted)
	peer = r.acceptClean(false)
	peer.Send(accepted)
	r.noError(connected())
	peer.Want(r.wire...)
	return peer
}

// wantSettled checks the rest of a run that went on, and that the next finds no mismatch.
func (r *verdictRig) wantSettled(peer *mqtttest.Peer, action state.Policy) {
	r.Helper()
	peer.WantNothing(time.Second)
	r.mu.Lock()
	e := r.events[0].(client.Connected)
	r.mu.Unlock()
	if e.Verdict != r.verdict || e.Action != action || e.Republished != r.republished {
		r.Fatalf("reported %+v", e)
	}

	r.noError(r.session.Outbox().Visit(r.client.PublishWith))
	r.noError(r.client.Send())
	if p := peer.Want("PUBLISH ...").(*packet.Publish); string(p.Payload) != "outbox" || p.Dup {
		r.Fatalf("got %v", p)
	}
	again := message(2, 9, "resent")
	again.Dup = true
	peer.Send(again, message(2, 9, "first"))
	peer.Want("PUBREC id=9", "PUBREC id=9")
	r.wantDelivered(r.delivered...)
	r.noError(r.client.Close())

	peer, connected := r.start(state.Fail)
	peer.Send(resumed)
	r.noError(connected())
}

func (r *verdictRig) wantHistory(want ...string) {
	r.Helper()
	var got []string
	for _, c := range r.disk.committed().History {
		got = append(got, entry(c.Verdict, c.Action))
	}
	if !slices.Equal(got, want) {
		r.Fatalf("history %q, want %q", got, want)
	}
}

func entry(v state.Verdict, action state.Policy) string { return string(v) + " " + string(action) }

func (row verdictRow) String() string {
	return fmt.Sprintf("%s MQTT %v held %v expiry %d", row.verdict, row.version, row.held, row.expiry)
}

func TestEveryVerdictUnderEveryPolicy(t *testing.T) {
	t.Parallel()
	for _, row := range verdictRows {
		for _, policy := range []state.Policy{"", state.Continue, state.Fail, state.Reset} {
			t.Run(fmt.Sprintf("%v/%s", row, cmp.Or(policy, "default")), func(t *testing.T) {
				t.Parallel()
				action, next := row.byDefault, entry(state.Resumed, "")
				if action != "" {
					action = cmp.Or(policy, action)
				}
				if row.version == packet.V31 {
					next = entry(state.Unknown, "")
				}
				withRow(t, row, func(r *verdictRig) {
					switch first := entry(row.verdict, action); action {
					case state.Fail:
						r.wantFail(policy, row.connack)
						r.wantHistory(first)
					case state.Reset:
						r.wantSettled(r.wantReset(row.connack), action)
						r.wantHistory(first, entry(state.New, ""), next)
					default:
						r.wantSettled(r.wantContinue(policy, row.connack), action)
						r.wantHistory(first, next)
					}
				})
			})
		}
	}
}

// The connection that found the mismatch made a session, so every later CONNACK says present.
func TestMismatchStaysOnRecordUntilSettled(t *testing.T) {
	t.Parallel()
	for _, row := range verdictRows {
		if row.byDefault == "" {
			continue
		}
		for _, policy := range []state.Policy{state.Continue, state.Reset} {
			t.Run(fmt.Sprintf("%v/%s", row, policy), func(t *testing.T) {
				t.Parallel()
				withRow(t, row, func(r *verdictRig) {
					r.wantFail(state.Fail, row.connack)
					peer, connected := r.start(policy)
					peer.Drop() // an attempt with no answer settles nothing
					_ = wantType[*client.UnreachableError](r.rig, connected())
					r.wantFail(state.Fail, resumed)
					if policy == state.Reset {
						r.wantSettled(r.wantReset(resumed), policy)
					} else {
						r.wantSettled(r.wantContinue(policy, resumed), policy)
					}
				})
			})
		}
	}
}

func TestOwnUnansweredConnectIsNotUnexpected(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		answer   []packet.Packet
		mismatch bool
	}{
		"no answer": {nil, false},
		"refused":   {[]packet.Packet{&packet.Connack{Code: packet.NotAuthorized}}, true}, // so it made no session
	} {
		t.Run(name, func(t *testing.T) {
			withRow(t, verdictRow{version: packet.V5}, func(r *verdictRig) {
				peer, connected := r.start("")
				peer.Send(c.answer...)
				peer.Drop()
				if connected() == nil {
					r.Fatal("it connected")
				}
				peer, connected = r.start("")
				peer.Send(resumed)
				if c.mismatch {
					r.wantError(connected(), "the session is unexpected")
				} else {
					r.noError(connected())
					peer.Want(`SUBSCRIBE id=1 "a" qos=2`)
				}
			})
		})
	}
}

func TestLossOnReconnectingFailsToo(t *testing.T) {
	t.Parallel()
	withRow(t, verdictRows[1], func(r *verdictRig) {
		r.wantContinue(state.Fail, resumed).Drop()
		wantRefusal(r.acceptClean(false), accepted)
		r.wantError(r.ended(), "the session is lost")
		synctest.Wait()
		r.verdict = state.Lost
		r.wantFail(state.Fail, resumed)
	})
}
