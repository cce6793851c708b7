package sub

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/render"
)

// counter is --message-rate.
type counter struct {
	renderer *render.Renderer // only --jq matters, for the messages that it drops
	scratch  []byte
	messages atomic.Int64
}

func (c *counter) Message(m *packet.Publish) (full bool, err error) {
	if c.renderer.Selects() {
		c.scratch, err = c.renderer.Append(c.scratch[:0], time.Now(), m)
	}
	if err == nil {
		c.messages.Add(1)
	}
	return false, err
}

func (c *counter) Flush() error { return nil }

// report returns when ctx ends or a write fails.
func (c *counter) report(ctx context.Context, to io.Writer) error {
	tick := time.Tick(time.Second)
	for {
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
