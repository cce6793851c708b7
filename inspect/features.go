package inspect

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

var (
	askVersions = question{"broker.versions", "each protocol version is accepted, or refused with a CONNACK", rule{"MQTT-3.1.2-2", "§3.1.2.2"},
		"a client that tries this version sees only a closed connection; set its version, or let it fall back"}
	askQoS = question{"broker.qos", "every QoS that the broker offers gets through", rule{"MQTT-3.8.4-6", "MQTT-3.8.4-8"},
		"use a lower QoS with this broker"}
	askRetain         = question{"broker.retain", "a new subscriber gets the retained message", rule{"MQTT-3.3.1-6", "MQTT-3.3.1-9"}, "do not rely on retained messages with this broker"}
	askRetainWildcard = question{"broker.retain_wildcard", "a filter with a wildcard gets the retained messages too", rule{"MQTT-3.3.1-6", "MQTT-3.3.1-9"},
		"subscribe to each retained topic in full; a list or a copy of all retained messages cannot be made here"}
	askWildcards = question{"broker.wildcards", "+ and # match", inAllVersions("§4.7.1"), "subscribe to each topic in full"}
	askShared    = question{"broker.shared", "a shared subscription gives each message to one member", rule{"", "§4.8.2"}, "do not rely on shared subscriptions with this broker"}
)

// surveyBroker is mqtk inspect broker.
func (l *inspector) surveyBroker() error {
	if _, err := l.connectFirst(); err != nil {
		return err
	}
	l.closeSince(0)
	f := &features{Protocols: []string{}}
	l.report.Features = f
	l.ask(askVersions, func() (answer, error) { return l.tryVersions(f) })
	l.ask(askQoS, func() (answer, error) { return l.judgeQoS(f) })
	l.askFeature(askRetain, &f.Retain, l.limits.Retain, l.tryRetain)
	l.askFeature(askWildcards, &f.Wildcards, l.limits.Wildcards, l.tryWildcards)
	l.ask(askRetainWildcard, func() (answer, error) { return l.tryRetainWildcard(f) })
	l.askFeature(askShared, &f.Shared, l.limits.Shared, l.tryShared)
	f.SysVersion = l.sysValue("$SYS/broker/version", "$SYS/brokers/+/version")
	if l.searchLimits {
		l.report.Limits = new(limitFacts)
		l.ask(askPayload, l.findLargestPayload)
		l.askWithSessions(askQueueLimit, 1, l.findQueueLimit)
	}
	return nil
}

func (l *inspector) tryVersions(f *features) (answer, error) {
	var unanswered []string
	for v := packet.V31; v <= packet.V5; v++ {
		o := l.optionsFor(cleanIdentity())
		o.Connect.Version = v
		_, err := accepted(l.dialRaw(l.ctx, o))
		switch {
		case err == nil:
			f.Protocols = append(f.Protocols, v.String())
		case v == l.client.Connect.Version: // this version worked before, so a refusal now is not about versions
			f.Protocols = append(f.Protocols, v.String())
			return answer{}, err
		case errors.Is(err, client.ErrNoConnack):
			unanswered = append(unanswered, v.String())
		case !isRefusal(err):
			return answer{}, fmt.Errorf("under MQTT %v, %w", v, err)
		}
	}
	if len(unanswered) > 0 {
		return warn.because("it closes on MQTT %s without a CONNACK", output.And(unanswered)), nil
	}
	return pass.because("it speaks MQTT %s", output.And(f.Protocols)), nil
}

func (l *inspector) judgeQoS(f *features) (answer, error) {
	r := l.messageRoute()
	if r.noTopics != nil {
		return answer{}, r.noTopics
	}
	f.MaxQoS = &r.qos
	if offered := min(r.granted, l.limits.MaxQoS); r.qos < offered {
		return fail.because("it grants QoS %d, but %v", offered, r.above), nil
	}
	return pass.because("messages get through up to QoS %d", r.qos), nil
}

// unsupportedError is a feature that the broker turned down, as it may.
type unsupportedError struct{ error }

// askFeature tries a feature, and sets *works if the answer is known. The check
// fails only if the broker accepts the feature and then gets it wrong.
func (l *inspector) askFeature(q question, works **bool, announced bool, try func() (answer, error)) {
	l.ask(q, func() (answer, error) {
		if !announced {
			*works = new(false)
			return skip.because("the CONNACK says that the broker lacks this"), nil
		}
		if err := l.requireQoS(0); err != nil {
			return answer{}, err
		}
		a, err := try()
		if _, lacking := errors.AsType[unsupportedError](err); err == nil || lacking {
			*works = new(err == nil && a.status == pass)
		}
		return a, err
	})
}

// asUnsupported marks the errors by which a broker refuses a feature; under 3.x, it can only hang up.
func asUnsupported(err error) error {
	if err == nil || errors.Is(err, errTimeout) || isUnreachable(err) {
		return err
	}
	return unsupportedError{err}
}

func (l *inspector) tryRetain() (answer, error) {
	topic := l.topic("retain")
	if err := l.retain(cleanIdentity(), topic); err != nil {
		return answer{}, asUnsupported(err)
	}
	if kept, err := l.isRetained(topic); !kept {
		return fail.because("the broker took it, and a new subscriber got nothing"), err
	}
	return pass.because("a new subscriber got it"), nil
}

// tryRetainWildcard asks for the message that [inspector.tryRetain] has left.
func (l *inspector) tryRetainWildcard(f *features) (answer, error) {
	if f.Retain == nil || !*f.Retain || f.Wildcards == nil || !*f.Wildcards {
		return skip.because("it needs retained messages and wildcards"), nil
	}
	for _, wildcard := range []string{"#", "+"} {
		if kept, err := l.isRetained(l.topic(wildcard)); !kept {
			return fail.because("the topic in full gets it, and a filter with %s does not", wildcard), err
		}
	}
	return pass.because("# and + got it"), nil
}

func (l *inspector) tryWildcards() (answer, error) {
	in, err := l.listen(cleanIdentity(), 0, l.topic("one/+"), l.topic("many/#"))
	if err != nil {
		return answer{}, asUnsupported(err)
	}
	if err := l.publish(message(l.topic("one/a/b"), 0, "deeper"), message(l.topic("one/a"), 0, "+"), message(l.topic("many/a/b"), 0, "#")); err != nil {
		return answer{}, err
	}
	both := func(got []received) bool { return count(got, "+") > 0 && count(got, "#") > 0 }
	got, err := in.collect(l.wait, both)
	switch {
	case !both(got):
		return fail.because("the filters were granted, and matched %d of 2 messages", min(1, count(got, "+")+count(got, "#"))), err
	case count(got, "deeper") > 0:
		return fail.because("+ matched two levels"), nil
	}
	return pass.because("both matched"), nil
}

func (l *inspector) tryShared() (answer, error) {
	const sample = 6
	topic := l.topic("shared")
	qos := min(1, l.messageRoute().qos)
	var members [2]*inbox
	for i := range members {
		var err error
		members[i], err = l.listen(cleanIdentity(), qos, "$share/"+l.runID+"/"+topic)
		if err != nil {
			return answer{}, asUnsupported(err)
		}
	}
	if err := l.publish(numbered(topic, qos, sample)...); err != nil {
		return answer{}, err
	}
	var got []received
	for deadline := time.Now().Add(l.wait); countDelivery(sample, got).distinct < sample && time.Now().Before(deadline); {
		for _, member := range members {
			more, err := member.collectLate()
			got = append(got, more...)
			if err != nil {
				return answer{}, err
			}
		}
	}
	switch d := countDelivery(sample, got); {
	case d.distinct == sample && d.repeated == 0:
		return pass.because("each of %d went to one of two members", sample), nil
	case l.client.Connect.Version != packet.V5:
		return answer{}, unsupportedError{errors.New("$share is an ordinary topic here, as MQTT 3.x allows")}
	default:
		return fail.because("of %d messages, %d arrived, and %d of those twice", sample, d.distinct, d.repeated), nil
	}
}

// sysValue returns the first value under any of the filters. It is empty for a broker that tells nothing, or not to this user.
func (l *inspector) sysValue(filters ...string) string {
	defer l.closeSince(len(l.closers))
	for _, filter := range filters {
		if in, err := l.listen(cleanIdentity(), 0, filter); err == nil {
			got, _ := in.collect(2*l.grace(), func(got []received) bool { return len(got) > 0 })
			if i := slices.IndexFunc(got, func(m received) bool { return m.text != "" }); i >= 0 {
				return got[i].text
			}
		}
	}
	return ""
}
