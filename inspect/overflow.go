package inspect

import (
	"fmt"
	"strconv"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

var askOverflow = question{"session.overflow", "the session's queue has room", rule{"§4.1", "§4.1.1"}, queueLimitHint}

// overflow looks for signs that messages were dropped, since MQTT does not tell.
func (l *inspector) overflow(waiting int) (answer, error) {
	if waiting == 0 {
		return pass.because("nothing is waiting"), nil
	}
	dropped, _ := strconv.Atoi(l.sysValue("$SYS/broker/publish/messages/dropped"))
	counted := "the broker counts " + output.Count(dropped, "dropped message") + " over all its clients"
	isFull, err := l.isQueueLimit(waiting)
	mayHoldMore := waiting >= smallestWindow && l.client.Connect.Version != packet.V5
	switch {
	case isFull && dropped > 0:
		return warn.because("very likely it overflowed: its %d messages are just the broker's limit, and %s", waiting, counted), nil
	case isFull:
		return warn.because("likely it overflowed: its %d messages are just the broker's limit", waiting), nil
	case dropped > 0 && (err != nil || mayHoldMore):
		return warn.because("possibly it overflowed: %s, and the length of this queue or its limit is not known", counted), nil
	case err != nil:
		return answer{}, fmt.Errorf("the queue's limit is not known: %w", err)
	case mayHoldMore:
		return skip.because("under MQTT 3.x only the start of a queue can be counted, and the broker tells of no dropped message"), nil
	}
	return pass.because("a queue here holds more than its %s", output.Count(waiting, "message")), nil
}

// isQueueLimit gives a throwaway session one message more than n.
func (l *inspector) isQueueLimit(n int) (bool, error) {
	if n >= highestQueue {
		return false, fmt.Errorf("%d messages are too many to try", n)
	}
	if err := l.requireQoS(1); err != nil {
		return false, err
	}
	d, err := l.queue(1, n+1)
	return err == nil && d.distinct <= n && d.kept() != "", err
}
