package mosquitto_test

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

// TestSameAsMosquitto runs each line through both tools, and compares the exit
// code, stdout and every packet sent. A line that names no version runs as it
// is, and again under 3.1.1 unless it needs 5 or the run is -short.
func TestSameAsMosquitto(t *testing.T) {
	t.Parallel()
	for i, tr := range differentialTrials() {
		name := fmt.Sprintf("%s%03d", tr.line[:3], i)
		e2e.Parallel(t, name, tr.compare)

		needsMQTT5 := tr.has("-D", "--property", "-x")
		namesVersion := tr.has("-V", "--protocol-version")
		if !needsMQTT5 && !namesVersion && !testing.Short() {
			tr.line += " -V 311"
			e2e.Parallel(t, name+"_V311", tr.compare)
		}
	}
}

func (tr trial) compare(t *testing.T) {
	t.Log(tr.line)
	var theirs, ours outcome
	var both sync.WaitGroup
	both.Go(func() { t.Run("mosquitto", func(t *testing.T) { theirs = tr.run(t, startMosquittoInMQTT5) }) })
	both.Go(func() { t.Run("mqtk", func(t *testing.T) { ours = tr.run(t, startMqtk) }) })
	both.Wait()
	if theirs.packets == nil || ours.packets == nil {
		t.Skip("one of the two did not run to its end, and says why")
	}

	for _, o := range []*outcome{&theirs, &ours} {
		for _, setAside := range deliberateDifferences() {
			setAside(tr, o)
		}
	}

	if ours.wire() != theirs.wire() {
		t.Errorf("mqtk sent\n%smosquitto sent\n%s", ours.wire(), theirs.wire())
	}
	if ours.arrival != theirs.arrival {
		t.Errorf("mqtk arrived %s, mosquitto %s", ours.arrival, theirs.arrival)
	}
	if ours.stdout != theirs.stdout {
		t.Errorf("mqtk printed\n%q\nmosquitto printed\n%q", ours.stdout, theirs.stdout)
	}
}

// The rest of this file is all that the comparison overlooks. docs/messages/mosquitto.md has the reasons.

// startMosquittoInMQTT5 matches the default of -V auto. A -V in the line comes later, and wins.
func startMosquittoInMQTT5(sh *e2e.Shell, command string, args []string) *e2e.Process {
	return startMosquittoClient(sh, command, append([]string{"-V", "5"}, args...))
}

func deliberateDifferences() []func(trial, *outcome) {
	return []func(trial, *outcome){
		madeUpClientID, announcedLimits, spellingOfSessionExpiry, closingPing, willAtATimeout, oneUnsubscribe,
		madeUpCorrelationData, disconnectOfReq, packetIDs, timingOfAcknowledgements, clockReadings, jsonOfMosquitto20,
	}
}

func (o *outcome) connect() *packet.Connect { return o.packets[0].(*packet.Connect) }

func madeUpClientID(tr trial, o *outcome) {
	switch connect := o.connect(); {
	case tr.has("-I", "--id-prefix"):
		connect.ClientID = strings.Replace(connect.ClientID, strconv.Itoa(o.pid), "PID", 1)
	case !tr.has("-i", "--id"):
		connect.ClientID = ""
	}
}

// announcedLimits are each tool's own choice, unless -D sets them. So is their place in the CONNECT.
func announcedLimits(tr trial, o *outcome) {
	connect := o.connect()
	for _, id := range []packet.PropertyID{packet.ReceiveMaximum, packet.TopicAliasMaximum} {
		limit, found := connect.Props.Find(id)
		connect.Props = connect.Props.Without(id)
		if found && tr.has(strings.ReplaceAll(id.String(), "_", "-")) {
			connect.Props = connect.Props.With(limit)
		}
	}
}

// spellingOfSessionExpiry is its place among the properties, and whether the default of 0 is written out.
func spellingOfSessionExpiry(_ trial, o *outcome) {
	connect := o.connect()
	seconds := connect.Props.Number(packet.SessionExpiry, 0)
	connect.Props = connect.Props.Without(packet.SessionExpiry)
	if seconds > 0 {
		connect.Props = connect.Props.WithNumber(packet.SessionExpiry, seconds)
	}
}

// willAtATimeout is what mosquitto_sub asks for under MQTT 5. mqtk leaves in the same way under every version.
func willAtATimeout(tr trial, o *outcome) {
	if disconnect, ok := o.packets[len(o.packets)-1].(*packet.Disconnect); ok && tr.exit == exit.TimedOut {
		disconnect.Reason = packet.Success
	}
}

// oneUnsubscribe holds all of mqtk's -U filters, where mosquitto_sub sends one for each.
func oneUnsubscribe(_ trial, o *outcome) {
	var first *packet.Unsubscribe
	o.packets = slices.DeleteFunc(o.packets, func(p packet.Packet) bool {
		further, ok := p.(*packet.Unsubscribe)
		if ok && first != nil {
			first.Filters = append(first.Filters, further.Filters...)
			return true
		}
		if ok {
			first = further
		}
		return false
	})
}

// disconnectOfReq is the DISCONNECT that mosquitto_rr leaves out after an answer.
func disconnectOfReq(tr trial, o *outcome) {
	if last := len(o.packets) - 1; tr.has("req") && o.packets[last].Type() == packet.DISCONNECT {
		o.packets = o.packets[:last]
	}
}

// closingPing is how mqtk learns that the broker has read what was sent at QoS 0.
func closingPing(_ trial, o *outcome) {
	if last := len(o.packets) - 2; o.packets[last].Type() == packet.PINGREQ {
		o.packets = slices.Delete(o.packets, last, last+1)
	}
}

func packetIDs(_ trial, o *outcome) {
	for _, p := range o.packets {
		switch p := p.(type) {
		case *packet.Publish:
			p.ID = 0
		case *packet.Subscribe:
			p.ID = 0
		case *packet.Unsubscribe:
			p.ID = 0
		case *packet.Ack:
			p.ID = 0
		}
	}
}

// timingOfAcknowledgements moves them to the end: where they fall among the other packets is a race.
func timingOfAcknowledgements(_ trial, o *outcome) {
	rank := func(p packet.Packet) packet.Type {
		if ack, ok := p.(*packet.Ack); ok {
			return ack.Kind
		}
		return 0
	}
	slices.SortStableFunc(o.packets, func(a, b packet.Packet) int { return cmp.Compare(rank(a), rank(b)) })
}

// madeUpCorrelationData is how req tells its answer from others.
func madeUpCorrelationData(tr trial, o *outcome) {
	for _, p := range o.packets {
		if request, ok := p.(*packet.Publish); ok && tr.has("req") && !tr.has("correlation-data") {
			request.Props = request.Props.Without(packet.CorrelationData)
		}
	}
}

// clockReadings keeps the shape of a time, but not its digits.
func clockReadings(_ trial, o *outcome) {
	digit := regexp.MustCompile(`\d`)
	o.stdout = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+|\d{10}\.\d{9}`).ReplaceAllStringFunc(o.stdout, func(reading string) string {
		return digit.ReplaceAllString(reading, "0")
	})
}

// jsonOfMosquitto20 rewrites the %j and %J of 2.0 as those of 2.1, which mqtk follows.
func jsonOfMosquitto20(_ trial, o *outcome) {
	o.stdout = strings.NewReplacer(
		`"retain":0`, `"retain":false`, `"retain":1`, `"retain":true`, "\"retain\":\t0", "\"retain\":\tfalse", "\"retain\":\t1", "\"retain\":\ttrue",
		".000000Z", ".000000",
	).Replace(o.stdout)
}
