package sub

import (
	"context"
	"errors"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
)

type renderer struct{ *render.Renderer }

func (o *options) renderer(ctx context.Context, out output.Stream, streams *output.Streams) renderer {
	o.rendered = o.formats.Renderer(ctx, out, streams)
	return renderer{o.rendered}
}

// render appends a message, or else nothing and says why.
func (r *renderer) render(dst []byte, at time.Time, m *packet.Publish) ([]byte, error) {
	dst, err := r.Append(dst, at, m)
	if errors.Is(err, render.ErrStopped) {
		return dst, client.ErrEnough
	}
	return dst, err
}
