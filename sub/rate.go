package sub

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"mqtk/internal/packet"
)

// counter is --message-rate.
type counter struct {
	renderer // only --jq matters, for the messages that it drops
	scratch  []byte
	messages atomic.Int64
}

func (c *counter) Message(m *packet.Publish) (full bool, err error) {
	if c.Selects() {
		c.scratch, err = c.render(c.scratch[:0], time.Now(), m)
	}
	if err == nil {
		c.messages.Add(1)
	}
	return false, err
}

func (c *counter) Flush() error { return nil }

// report returns when ctx ends or a write fails.
func (c *counter) report(ctx context.Context, to io.Writer) error {
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		if _, err := fmt.Fprintf(to, "%d msgs/s\n", c.messages.Swap(0)); err != nil {
			return writeFailure(err)
		}
	}
}
