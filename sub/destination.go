package sub

import (
	"context"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/render"
	"mqtk/internal/store"
)

// destination is where the messages go.
type destination struct {
	client.Handler
	out    output.Stream // stdout, if that is where
	settle func()        // before the client is closed; may be nil
	close  func()        // after that; may be nil
}

func (o *options) destination(ctx context.Context, stop context.CancelCauseFunc, streams *output.Streams, session *store.Session) (destination, error) {
	if o.command != "" {
		o.formats.NoNewline = o.formats.NoNewline && o.formats.Chosen() // a bare payload has none anyway
		j := &jobs{ctx: ctx, command: o.command, streams: streams, renderer: o.renderer(ctx, output.Stream{}, streams), bare: !o.formats.Chosen()}
		return destination{Handler: j, out: streams.Out, settle: j.wait}, nil
	}
	if o.rate {
		c := &counter{renderer: o.renderer(ctx, output.Stream{}, streams)}
		go func() { stop(c.report(ctx, streams.Out)) }()
		return destination{Handler: c, out: streams.Out}, nil
	}
	p := &printer{stdout: streams.Out, started: o.formats.NoNewline, mayWiden: o.subscribing.QoS == 0 && o.client.Connect.Clean && !o.removeRetained}
	d := destination{Handler: p, out: streams.Out}
	if o.file != "" {
		var err error
		if p.file, err = openOutput(ctx, o.file, session, streams); err != nil {
			return d, err
		}
		d.out, d.close = output.Stream{}, func() { _ = p.file.Close() } // every write was synced
	}
	o.formats.OneRow = o.watch
	p.renderer = o.renderer(ctx, d.out, streams)
	if o.watch {
		p.rows = render.Rows{}
	}
	return d, nil
}

// openOutput does not wait beyond ctx for a named pipe to get a reader.
func openOutput(ctx context.Context, path string, session *store.Session, streams *output.Streams) (*store.Output, error) {
	var file *store.Output
	opened := make(chan error, 1)
	go func() {
		var err error
		file, err = store.OpenOutput(path, session, streams.Warn)
		opened <- err
	}()
	select {
	case err := <-opened:
		return file, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}
