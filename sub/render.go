package sub

import (
	"context"
	"errors"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// errNoResult is a handler's word that --jq has dropped a message, which then counts as a hidden one.
var errNoResult = errors.New("no result")

// renderer is the format that the flags ask for.
type renderer struct {
	format output.Format
	// queryStopped is set for --jq, and says that it may have stopped part of the way.
	queryStopped func() error
}

func (o *options) renderer(ctx context.Context, out output.Stream, streams *output.Streams) renderer {
	r := renderer{format: o.formats.For(ctx, out, streams)}
	if o.formats.Queries() {
		r.queryStopped = ctx.Err
	}
	return r
}

// render appends a message, or else nothing and says why.
func (r *renderer) render(dst []byte, at time.Time, m *packet.Publish) ([]byte, error) {
	start := len(dst)
	switch dst = r.format(dst, at, m); {
	case r.queryStopped == nil:
	case r.queryStopped() != nil:
		return dst[:start], client.ErrEnough
	case len(dst) == start:
		return dst, errNoResult
	}
	return dst, nil
}
