package render

import (
	"context"
	"fmt"
	"time"

	"mqtk/internal/packet"
	"mqtk/internal/render/jq"
	"mqtk/internal/render/jsonl"
)

// View is what --decode and --jq make of a message. It is valid until the next one is asked for.
// Its bytes are a publisher's, so the caller escapes them for a terminal.
type View struct {
	// Message has the decoded payload if Decoded is set, and else the payload as it came.
	Message *packet.Message
	Decoded bool

	// Selected is set if --jq gave a result. Results then holds them all.
	Selected bool
	Results  []byte

	// DecodeErr and JQErr are the failures of the two steps, which the caller reports.
	DecodeErr, JQErr error
}

// Value is the results of --jq if there are any, and else the payload.
func (v View) Value() []byte {
	if v.Selected {
		return v.Results
	}
	return v.Message.Payload
}

// Viewer decodes and selects, for a command that lays messages out itself. It serves one goroutine.
type Viewer struct {
	ctx      context.Context
	decoding decoding
	jq       *jq.Runner // nil without --jq
	results  []byte
}

// Viewer returns a viewer that puts a space between the results of --jq.
func (o *Options) Viewer(ctx context.Context) *Viewer {
	return o.viewer(ctx, jq.Options{Raw: o.raw, End: ' '})
}

// JSONViewer returns a viewer whose results are the inside of a JSON array, whatever --raw-output says.
func (o *Options) JSONViewer(ctx context.Context) *Viewer {
	return o.viewer(ctx, jq.Options{End: ','})
}

func (o *Options) viewer(ctx context.Context, results jq.Options) *Viewer {
	v := &Viewer{ctx: ctx, decoding: o.decoding()}
	if o.jq != nil {
		v.jq = o.jq.Runner(ctx, results)
	}
	return v
}

// View looks at a message that arrived at the given time. The error is [ErrNoResult]
// or [ErrStopped]. The view is filled in even then, as it may hold a failure.
func (v *Viewer) View(at time.Time, m *packet.Message) (View, error) {
	var view View
	view.Message, view.DecodeErr = v.decoding.message(m)
	view.Decoded = view.Message != m
	if v.jq == nil {
		return view, nil
	}

	v.results, view.JQErr = v.jq.Append(v.results[:0], at, view.Message, jsonl.Auto)
	if view.JQErr != nil {
		if hint := DecodeHint(view.Message); hint != "" {
			view.JQErr = fmt.Errorf("%w; %s", view.JQErr, hint)
		}
	}
	switch {
	case v.ctx.Err() != nil:
		return view, ErrStopped
	case len(v.results) == 0:
		return view, ErrNoResult
	}

	view.Selected = true
	view.Results = v.results[:len(v.results)-1] // without the separator after the last
	return view, nil
}
