package inspect

import (
	"fmt"
	"strconv"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

var askOverflow = question{"session.overflow", "the session's queue has room", rule{"§4.1", "§4.1.1"}, queueLimitHint}

// overflow looks for signs that messages were dropped, since MQTT does not tell.
func (l *inspector) overflow(waiting int) (answer, error) {
	if waiting == 0 {
		return pass.because("nothing is waiting"), nil
	}
	dropped, _ := strconv.Atoi(l.sysValue("$SYS/broker/publish/messages/dropped"))
	counted := "the broker counts " + output.Count(dropped, "dropped message") + " over all its clients"
	room, err := l.findRoom(waiting)
	switch {
	case room == isFull && dropped > 0:
		return warn.because("very likely it overflowed: its %d messages are just the broker's limit, and %s", waiting, counted), nil
	case room == isFull:
		return warn.because("likely it overflowed: its %d messages are just the broker's limit", waiting), nil
	case room == hasRoom:
		return pass.because("a queue here holds more than its %s", output.Count(waiting, "message")), nil
	case dropped > 0:
		return warn.because("possibly it overflowed: %s, and the length of this queue or its limit is not known", counted), nil
	case err != nil:
		return answer{}, fmt.Errorf("the queue's limit is not known: %w", err)
	}
	return skip.because("only the start of this queue can be counted, and the broker tells of no dropped message"), nil
}

type queueRoom int

const (
	roomUnknown queueRoom = iota
	hasRoom
	isFull
)

// usualWindow is how many messages a broker mostly sends unacknowledged under MQTT 3.x.
const usualWindow = 20

// findRoom gives a throwaway session one message more than n, and counts them as the stored session's were counted.
func (l *inspector) findRoom(n int) (queueRoom, error) {
	if n >= highestQueue {
		return roomUnknown, fmt.Errorf("%d messages are too many to try", n)
	}
	who, err := l.leaveBacklog("room", 1, n+1)
	if err != nil {
		return roomUnknown, err
	}
	p, err := l.connectRaw(who)
	if err != nil {
		return roomUnknown, err
	}
	came, err := l.countWaiting(p, new(state.IDSet))
	switch {
	case err != nil:
		return roomUnknown, err
	case came > n:
		return hasRoom, nil
	case came == 0:
		return roomUnknown, exit.Refused.Errorf("no message gets through").WithHint(prefixHint)
	case n >= usualWindow && p.Sent.Version != packet.V5:
		return roomUnknown, nil
	}

	// Only taking them all tells a limit from a window.
	d, err := l.queue(1, n+1)
	if err == nil && d.distinct <= n && d.kept() != "" {
		return isFull, nil
	}
	return roomUnknown, err
}
