package inspect

import (
	"context"
	"fmt"
	"time"

	"mqtk/internal/packet"
)

// publish sends the messages as a client of its own, and waits until they are confirmed.
func (l *inspector) publish(messages ...packet.Message) error {
	return l.publishAs(cleanIdentity(), messages...)
}

func (l *inspector) publishAs(who identity, messages ...packet.Message) error {
	c, err := l.connectClient(l.optionsFor(who))
	if err != nil {
		return err
	}
	defer c.Close()
	done := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < len(messages) && err == nil; i++ {
			err = c.Publish(&messages[i])
		}
		if err == nil {
			err = c.Flush(context.Background()) // Close ends it
		}
		done <- err
	}()

	// A slow broker may take any time, as long as it keeps confirming messages.
	within := l.waitFor(len(messages[0].Payload))
	for confirmed := int64(0); ; {
		select {
		case err := <-done:
			return err
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		case <-time.After(within):
		}
		before := confirmed
		confirmed = c.Tally().Confirmed
		if confirmed == before {
			return fmt.Errorf("the broker did not confirm a QoS %d message: %w within %v", messages[0].QoS, errTimeout, within.Round(time.Second))
		}
	}
}

// waitFor is how long to wait for a payload of a size, which takes its time on a slow link.
func (l *inspector) waitFor(size int) time.Duration {
	const bytesPerSecond = 100_000
	return l.wait + time.Duration(size)*time.Second/bytesPerSecond
}

func message(topic string, qos byte, text string) packet.Message {
	return packet.Message{Topic: []byte(topic), QoS: qos, Payload: []byte(text)}
}

const retainedText = "kept"

// retain publishes a retained message that is removed at the end.
func (l *inspector) retain(who identity, topic string) error {
	m := message(topic, min(1, l.messageRoute().qos), retainedText)
	m.Retain = true
	if l.client.Connect.Version == packet.V5 {
		m.Props = m.Props.WithNumber(packet.MessageExpiry, leftoverExpiry)
	}
	err := l.publishAs(who, m)
	l.retained = append(l.retained, leftover{topic, err == nil || l.ctx.Err() != nil})
	return err
}
