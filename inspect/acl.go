package inspect

import (
	"errors"
	"fmt"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

type permission string

const (
	allowed      permission = "allowed"
	denied       permission = "denied"
	undetermined permission = "unknown"
)

// access is what one user may do with one topic.
type access struct {
	Topic         string     `json:"topic"`
	Read          permission `json:"read"`
	Write         permission `json:"write"`
	ReadEvidence  string     `json:"read_evidence"`
	WriteEvidence string     `json:"write_evidence"`
}

func (a *access) read(p permission, evidence string) {
	a.Read = p
	a.ReadEvidence = evidence
}

func (a *access) write(p permission, evidence string) {
	a.Write = p
	a.WriteEvidence = evidence
}

// surveyAccess is mqtk inspect acl. Each topic has connections of its own, since a broker may hang up on a denial.
func (l *inspector) surveyAccess(topics []string) error {
	if _, err := l.connectFirst(); err != nil {
		return err
	}
	l.closeSince(0)
	if l.ownID && (l.report.Connack.SessionPresent || l.client.Connect.Version == packet.V31) {
		return exit.Usage.Errorf("trying topics as %q could change or discard its session", l.client.Connect.ClientID).
			WithHint("leave -i out, if the rules go by the user name")
	}
	for _, name := range topics {
		l.streams.Progress("checking " + name)
		a := access{Topic: name}
		err := l.findAccess(&a)
		l.closeSince(0)
		if err != nil {
			return err
		}
		l.report.Access = append(l.report.Access, a)
	}
	return nil
}

func (l *inspector) findAccess(a *access) error {
	reader, denial, err := l.trySubscribing(l.asUser(), a.Topic)
	if err != nil {
		return err
	}
	a.read(undetermined, "the subscription was granted, which some brokers do for all, and no message came")
	if denial != "" {
		a.read(denied, denial)
	}
	witness, err := l.subscribeWitness(a.Topic)
	if err != nil {
		return err
	}

	switch _, _, shared := topic.Shared(a.Topic); {
	case topic.HasWildcard(a.Topic) || shared:
		a.write(undetermined, "only a topic without wildcards can be published to")
	case !l.mayPublish:
		a.write(undetermined, "not tried without --publish")
	default:
		return l.tryWriting(a, reader, witness)
	}
	isRetained := func(m *packet.Publish) bool { return m.Retain }
	switch {
	case l.gets(reader, l.silence(), func(*packet.Publish) bool { return true }):
		a.read(allowed, "a message came")
	case reader != nil && l.gets(witness, l.grace(), isRetained):
		a.read(denied, "the witness got a retained message, and this user did not")
	}
	return l.ctx.Err()
}

// silence is how long a message may take before it counts as held back.
func (l *inspector) silence() time.Duration { return min(l.wait, time.Second+l.grace()) }

// gets reports whether a subscriber, which may be nil, gets a matching message in time.
func (l *inspector) gets(p *rawConn, within time.Duration, match func(*packet.Publish) bool) bool {
	if p == nil {
		return false
	}
	_, err := p.await(within, func(got packet.Packet) bool {
		m, ok := got.(*packet.Publish)
		return ok && match(m)
	})
	return err == nil
}

// denialIn returns the words for an error by which the broker denies. Any other error stays one.
func (l *inspector) denialIn(cause error, request packet.Type) (denial string, err error) {
	if refusal, ok := errors.AsType[*state.RefusedError](cause); ok && (refusal.Reason == packet.NotAuthorized || refusal.Reason == packet.UnspecifiedError) {
		return "the broker answered " + refusal.Reason.Describe(refusal.Answer), nil
	}
	if rejection, ok := errors.AsType[*client.RejectedError](cause); ok && rejection.Reason != packet.NotAuthorized {
		return "", cause
	}
	if _, closed := errors.AsType[*closedError](cause); !closed {
		return "", cause
	}
	if _, err := accepted(l.dialRaw(l.ctx, l.asUser())); err != nil { // then it was no denial, but an outage
		return "", err
	}
	return fmt.Sprintf("the broker hung up on the %v", request), nil
}

// trySubscribing returns the connection, or how the broker denied.
func (l *inspector) trySubscribing(who client.Options, filter string) (p *rawConn, denial string, err error) {
	p, err = accepted(l.dialRaw(l.ctx, who))
	if err != nil {
		return nil, "", err
	}
	if err := p.subscribe(filter, 0); err != nil {
		denial, err = l.denialIn(err, packet.SUBSCRIBE)
		return nil, denial, err
	}
	return p, "", nil
}

// asUser keeps the id of -i, since rules may go by it.
func (l *inspector) asUser() client.Options {
	if l.ownID {
		return l.optionsFor(identity{id: l.client.Connect.ClientID})
	}
	return l.optionsFor(cleanIdentity())
}

func (l *inspector) asWitness() client.Options {
	o := *l.witness
	o.Connect.ClientID = cleanIdentity().id
	return o
}

// subscribeWitness returns nil if there is none, or it may not subscribe.
func (l *inspector) subscribeWitness(filter string) (*rawConn, error) {
	if l.witness == nil {
		return nil, nil
	}
	p, denial, err := l.trySubscribing(l.asWitness(), filter)
	if err != nil {
		return nil, (&explain.Narrator{End: connect.TwinEnd("witness", "witness")}).Failure(err)
	}
	if denial != "" {
		l.streams.Warn(fmt.Sprintf("the witness may not read %q: %s", filter, denial), "")
	}
	return p, nil
}

// tryPublishing returns how the broker denied, if it did so aloud. isProof means that it could not have done so in silence.
func (l *inspector) tryPublishing(p *rawConn, name, text string) (denial string, isProof bool, err error) {
	if p.limits.MaxQoS == 0 {
		p.send(&packet.Publish{Message: message(name, 0, text)})
		_, err = p.ping()
	} else {
		p.send(&packet.Publish{Message: message(name, 1, text), ID: 1})
		var ack *packet.Ack
		ack, err = expect[*packet.Ack](p, packet.PUBACK)
		if err == nil && ack.Reason.Failed() {
			err = &state.RefusedError{Answer: packet.PUBACK, Topic: name, Reason: ack.Reason}
		}
		isProof = p.Sent.Version == packet.V5
	}
	if errors.Is(err, errTimeout) {
		return "", false, nil
	} else if err != nil {
		denial, err = l.denialIn(err, packet.PUBLISH)
	}
	return denial, isProof, err
}

func hasText(text string) func(*packet.Publish) bool {
	return func(m *packet.Publish) bool { return string(m.Payload) == text }
}

func (l *inspector) tryWriting(a *access, reader, witness *rawConn) error {
	text := "mqtk inspect acl " + l.runID
	writer := reader
	if reader == nil {
		var err error
		writer, err = accepted(l.dialRaw(l.ctx, l.asUser()))
		if err != nil {
			return err
		}
	}
	denial, isProof, err := l.tryPublishing(writer, a.Topic, text)
	if err == nil && reader != nil && !reader.isOpen() {
		reader, _, err = l.trySubscribing(l.asUser(), a.Topic)
	}
	witnessed := false
	switch {
	case err != nil:
		return err
	case denial != "":
		a.write(denied, denial)
	case l.gets(witness, l.silence(), hasText(text)):
		witnessed = true
		a.write(allowed, "the witness got the message")
	case l.gets(reader, l.silence(), hasText(text)):
		a.write(allowed, "the message came back")
		a.read(allowed, "its own message came back")
		return nil
	case isProof:
		a.write(allowed, "the broker accepted the message, and under MQTT 5 it has a code for a denial")
	default:
		a.write(undetermined, "the broker may have dropped the message in silence; --witness can tell")
	}

	witnessWorks := false
	if witness != nil {
		control := text + " witness"
		if _, _, err := l.tryPublishing(witness, a.Topic, control); err != nil {
			return err
		}
		witnessWorks = l.gets(witness, l.wait, hasText(control))
		switch {
		case !witnessWorks:
			l.streams.Warn(fmt.Sprintf("the witness does not get its own message on %q, so it proves no denial", a.Topic), "")
		case denial != "", witnessed:
		case l.gets(witness, l.grace(), hasText(text)):
			a.write(allowed, "the witness got the message")
		default:
			a.write(denied, "the witness got its own message, and not this user's")
		}
	}
	if l.gets(reader, l.silence(), func(*packet.Publish) bool { return true }) {
		a.read(allowed, "a message came")
	} else if witnessWorks && reader != nil {
		a.read(denied, "the witness got its own message, and this user did not")
	}
	return l.ctx.Err()
}

func (r *report) addAccess(text *output.Report) {
	styles := map[permission]output.Style{allowed: output.Green, denied: output.Red, undetermined: output.Yellow}
	row := func(label string, p permission, evidence string) []output.Cell {
		return []output.Cell{{Text: label, Style: output.Faint}, {Text: string(p), Style: styles[p]}, {Text: evidence}}
	}
	for _, a := range r.Access {
		text.Heading(a.Topic, "")
		text.Table(2, row("read", a.Read, a.ReadEvidence), row("write", a.Write, a.WriteEvidence))
	}
}
