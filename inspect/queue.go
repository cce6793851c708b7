package inspect

import (
	"fmt"
	"slices"
	"strconv"

	"mqtk/internal/packet"
)

// queueSample is long enough for a broker that reorders or drops under load to do it.
const queueSample = 300

// delivery is what came back of the messages numbered 0 to sent-1.
type delivery struct {
	sent, distinct, repeated, outOfOrder int
	first, last                          int // the lowest and highest number
}

func countDelivery(sent int, got []received) delivery {
	d := delivery{sent: sent, first: sent, last: -1}
	seen := make([]bool, sent)
	for _, m := range got {
		switch n, err := strconv.Atoi(m.text); {
		case err != nil || n < 0 || n >= sent:
		case seen[n]:
			d.repeated++
		default:
			seen[n] = true
			if n < d.last {
				d.outOfOrder++
			}
			d.distinct++
			d.first = min(d.first, n)
			d.last = max(d.last, n)
		}
	}
	return d
}

// kept is "oldest" or "newest" if just that end of the queue came back, whole,
// as it does under a queue limit. Otherwise it is empty.
func (d delivery) kept() string {
	switch {
	case d.distinct == 0 || d.distinct == d.sent || d.last-d.first+1 != d.distinct:
		return ""
	case d.first == 0:
		return "oldest"
	case d.last == d.sent-1:
		return "newest"
	}
	return ""
}

func numbered(topic string, qos byte, n int) []packet.Message {
	messages := make([]packet.Message, n)
	for i := range messages {
		messages[i] = message(topic, qos, strconv.Itoa(i))
	}
	return messages
}

// queue publishes n messages for an absent client, and counts what that client gets when it returns.
func (l *inspector) queue(qos byte, n int) (delivery, error) {
	topic := l.topic(fmt.Sprintf("queue/%d/%d", qos, n))
	who, err := l.createSession(topic, qos)
	if err == nil {
		err = l.publish(numbered(topic, qos, n)...)
	}
	if err != nil {
		return delivery{}, err
	}
	in, err := l.resume(who)
	if err != nil {
		return delivery{}, err
	}
	return in.drain(n)
}

// drain collects n numbered messages, for as long as new ones come.
func (in *inbox) drain(n int) (delivery, error) {
	var got []received
	awaited := make(map[string]bool, n)
	for i := range n {
		awaited[strconv.Itoa(i)] = true
	}
	hasNew := func(messages []received) bool {
		return slices.ContainsFunc(messages, func(m received) bool { return awaited[m.text] })
	}
	for moved := true; moved && len(awaited) > 0 && len(got) < maxReceived; {
		more, err := in.collect(in.inspector.wait, hasNew)
		if err != nil {
			return delivery{}, err
		}
		got, moved = append(got, more...), hasNew(more)
		for _, m := range more {
			delete(awaited, m.text)
		}
	}
	more, err := in.collectLate()
	return countDelivery(n, append(got, more...)), err
}

const queueLimitHint = "a client that is away for long loses messages, and nobody is told; " +
	"raise the broker's queue limit (max_queued_messages in mosquitto)"

func (l *inspector) checkQueue(qos byte) {
	complete := question{fmt.Sprint("session.queue_qos", qos), fmt.Sprintf("all QoS %d messages queue for an absent client", qos),
		rule{"MQTT-3.1.2-5", "MQTT-4.5.0-1"}, "this broker loses messages that it has acknowledged; look for a queue or in-flight limit, or use another"}
	ordered := question{fmt.Sprint("session.order_qos", qos), fmt.Sprintf("queued QoS %d messages keep their order", qos),
		rule{"MQTT-4.6.0-6", "MQTT-4.6.0-5"}, "put a sequence number into each message, or use another broker"}

	var d delivery
	l.askWithSessions(complete, qos, func() (a answer, err error) {
		d, err = l.queue(qos, queueSample)
		if err != nil {
			return a, err
		}
		return l.judgeQueue(qos, d)
	})
	l.askWithSessions(ordered, qos, func() (answer, error) {
		switch {
		case d.distinct < 2:
			return skip.because("too few messages came back to tell"), nil
		case d.outOfOrder > 0:
			return fail.because("%d of %d came after a later one", d.outOfOrder, d.distinct), nil
		}
		return pass.because("%d came in order", d.distinct), nil
	})
}

func (l *inspector) judgeQueue(qos byte, d delivery) (answer, error) {
	switch {
	case qos == 2 && d.repeated > 0:
		return fail.because("%d of %d came twice", d.repeated, d.sent).withHint("QoS 2 is not exactly once here; have subscribers drop repeats"), nil
	case d.distinct == d.sent:
		return pass.because("%d of %d came back", d.distinct, d.sent), nil
	case d.kept() == "oldest", d.kept() == "newest" && d.distinct > 1:
		// A queue limit is the operator's right, but it is a limit only if that many messages do fit.
		// If the newest alone came back, the broker overwrites each message with the next.
		again, err := l.queue(qos, d.distinct)
		if err != nil {
			return answer{}, err
		} else if again.distinct == again.sent {
			l.report.session().QueueLimit = &d.distinct
			return warn.because("the queue holds %d; of %[3]d, the %[2]s %[1]d came back", d.distinct, d.kept(), d.sent).withHint(queueLimitHint), nil
		}
	}
	return fail.because("%d of %d came back", d.distinct, d.sent), nil
}

// findQueuedQoS0 is no check, since a broker may do either.
func (l *inspector) findQueuedQoS0() {
	if l.requireSessions(1) != nil {
		return
	}
	defer l.closeSince(len(l.closers))
	topic := l.topic("queue/0")
	who, err := l.createSession(topic, 1)
	if err != nil || l.publish(message(topic, 0, "at most once"), message(topic, 1, "end")) != nil {
		return
	}
	if in, err := l.resume(who); err == nil {
		if got, err := in.collectPast("end"); err == nil {
			l.report.session().QueuesQoS0 = new(count(got, "at most once") > 0)
		}
	}
}
