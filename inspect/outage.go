package inspect

import (
	"errors"

	"mqtk/internal/client"
	"mqtk/internal/exit"
)

func (l *inspector) noteAttempt(err error) {
	l.unreached = nil
	if isUnreachable(err) {
		l.unreached = err
	}
}

// suggestsOutage reports an error that a broker gives when it has died, and also when it dislikes a probe.
func suggestsOutage(err error) bool {
	_, closed := errors.AsType[*closedError](err)
	_, lost := errors.AsType[*client.LostError](err)
	return closed || lost || isUnreachable(err) || errors.Is(err, errTimeout)
}

// stopIfBrokerIsGone ends the run if not even a plain connection gets an answer.
// A report of skipped checks must not pass for a finished one.
func (l *inspector) stopIfBrokerIsGone(cause error) {
	if l.ctx.Err() != nil {
		return
	}
	// A real client's id is not used more than was announced, and the broker may hang up on any other.
	gone := isUnreachable(cause) && !errors.Is(cause, client.ErrNoConnack)
	if !l.ownID {
		open := len(l.closers)
		_, cause = l.connectRaw(cleanIdentity())
		l.closeSince(open)
		gone = isUnreachable(cause)
	}
	if gone {
		l.stop(exit.Lost.Errorf("the broker went away during the checks: %w", cause).
			WithHint("the report has what was found until then; see the broker's log"))
	}
}
