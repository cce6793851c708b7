package inspect

import (
	"context"
	"errors"
	"fmt"

	"mqtk/internal/client"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// cleanUp removes every session and retained message, also after Ctrl-C.
func (l *inspector) cleanUp() {
	l.streams.Progress("cleaning up")
	l.closeSince(0)
	l.ctx = context.WithoutCancel(l.ctx)
	var left []string
	var cause error
	remove := func(what string, how func() error) {
		// With the broker gone, each further try would only take as long to fail.
		if isUnreachable(cause) {
			left = append(left, what)
		} else if err := how(); err != nil {
			left, cause = append(left, what), err
		}
	}
	for _, r := range l.retained {
		remove("the retained message on "+r.topic, func() error {
			err := l.publish(packet.Message{Topic: []byte(r.topic), Retain: true, QoS: min(1, l.messageRoute().qos)})
			if !r.likely {
				return nil // the broker refused the message, so a refusal to clear it is no surprise
			}
			return err
		})
	}
	for _, id := range l.sessions {
		remove("the session of "+id, func() error {
			err := client.Discard(l.ctx, l.optionsFor(identity{id: id}))
			_, breach := errors.AsType[*packet.Error](err)
			// A CONNACK with wrong flags still accepts, and an id that is not admitted has no session.
			if breach || isRefusal(err) && !client.MayHeal(err) {
				return nil
			}
			return err
		})
	}
	if len(left) > 0 {
		l.streams.Warn(fmt.Sprintf("could not remove %s: %v", output.And(left), explain.Failure(cause)),
			"mqtk sub -i ID -t x -E removes a session, and mqtk pub -r -n -t TOPIC a retained message; under MQTT 5, both go after an hour")
	}
}

// leftoverExpiry is the expiry, in seconds, of what a check leaves with an MQTT 5 broker.
// It makes sessions and retained messages go away even if the process is killed.
const leftoverExpiry = 3600

// leftover is a topic that the broker may hold a message for.
type leftover struct {
	topic  string
	likely bool // the publish did not fail
}
