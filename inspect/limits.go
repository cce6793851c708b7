package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

// highestQueue bounds --max-queue.
const highestQueue = 200_000

var (
	askPayload = question{"broker.payload_limit", "a payload that is too large is refused, not dropped", rule{"§3.3.4", "§3.2.2.3.6"},
		"publishers are told that all is well; keep payloads within this, or raise the limit (message_size_limit in mosquitto)"}
	askQueueLimit = question{"broker.queue_limit", "no acknowledged message is dropped from a queue", inAllVersions("§4.1"), queueLimitHint}
)

// largestFitting searches for the largest size up to most that fits. It grows the size
// until one fails, and then halves the gap. A size of 1 is known to fit.
func largestFitting(most int, fits func(size int) (bool, error)) (int, error) {
	good, bad := 1, most+1
	for good+1 < bad {
		size := (good + bad) / 2
		if bad > most { // so that nothing much larger than the limit is ever sent
			size = min(most, max(1024, 4*good))
		}
		ok, err := fits(size)
		if err != nil {
			return 0, err
		}
		if ok {
			good = size
		} else {
			bad = size
		}
	}
	return good, nil
}

func (l *inspector) findLargestPayload() (answer, error) {
	if err := l.requireQoS(0); err != nil {
		return answer{}, err
	}
	topic := l.topic("size")
	qos := min(1, l.messageRoute().qos)
	var silent bool
	var refusal error
	largest, err := largestFitting(l.maxPayload, func(size int) (bool, error) {
		l.streams.Progress("trying a payload of " + output.Count(size, "byte"))
		defer l.closeSince(len(l.closers))
		in, err := l.listen(cleanIdentity(), qos, topic)
		if err != nil {
			return false, err
		}
		// The message after it shows when to stop waiting for one that was dropped.
		err = l.publish(message(topic, qos, strings.Repeat("x", size)), message(topic, qos, "."))
		if isUnreachable(err) || errors.Is(err, errTimeout) || l.ctx.Err() != nil {
			return false, err
		} else if err != nil {
			silent, refusal = false, err
			return false, nil
		}
		got, err := in.collect(l.waitFor(size), func(got []received) bool { return count(got, ".") > 0 })
		came := slices.ContainsFunc(got, func(m received) bool { return m.size == size })
		if !came && count(got, ".") == 0 {
			return false, cmp.Or(err, fmt.Errorf("after a payload of %d bytes, %w", size, errTimeout))
		}
		silent = silent || !came
		return came, err
	})
	if err != nil {
		return answer{}, err
	}
	l.report.Limits.Payload = &bound{largest, largest == l.maxPayload}
	switch _, announced := errors.AsType[*state.LimitError](refusal); {
	case largest == l.maxPayload:
		return skip.because("no limit was reached at %d bytes", largest).withHint("--max-payload looks further"), nil
	case silent:
		return warn.because("above %d bytes, a message is acknowledged and dropped", largest), nil
	case announced:
		return pass.because("%d bytes fit into the Maximum Packet Size of %d", largest, l.limits.MaxPacket), nil
	case l.limits.MaxPacket < packet.MaxSize:
		return warn.because("above %d bytes it refuses, though its Maximum Packet Size is %d", largest, l.limits.MaxPacket).withHint("keep payloads within this"), nil
	}
	return pass.because("above %d bytes, the broker refuses or hangs up", largest), nil
}

func (l *inspector) findQueueLimit() (answer, error) {
	d, err := l.queue(1, l.maxQueue)
	if err != nil {
		return answer{}, err
	}
	l.report.Limits.Queue = &bound{d.distinct, d.distinct == d.sent}
	if d.distinct == d.sent {
		return pass.because("all %d came back", d.sent), nil
	}
	kept := fmt.Sprint(d.distinct)
	if d.kept() != "" {
		kept = "the " + d.kept() + " " + kept
	}
	return warn.because("it acknowledged %d, kept %s, and dropped the rest silently", d.sent, kept), nil
}
