package sub

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/render"
	"mqtk/internal/store"
)

// destination is where the messages go.
type destination struct {
	client.Handler
	renderer *render.Renderer
	out      output.Stream // stdout, if that is where
	settle   func()        // before the client is closed; may be nil
	close    func()        // after that; may be nil
}

func (o *options) openDestination(ctx context.Context, stop context.CancelCauseFunc, streams *output.Streams, session *store.Session) (destination, error) {
	switch {
	case o.command != "":
		o.formats.NoNewline = o.formats.NoNewline && o.formats.Chosen() // a bare payload has none anyway
		renderer := o.formats.Renderer(ctx, output.Stream{}, streams)
		j := &jobs{ctx: ctx, command: o.command, streams: streams, renderer: renderer, bare: !o.formats.Chosen()}
		return destination{Handler: j, renderer: renderer, out: streams.Out, settle: j.wait}, nil
	case o.rate:
		c := &counter{renderer: o.formats.Renderer(ctx, output.Stream{}, streams)}
		go func() { stop(c.report(ctx, streams.Out)) }()
		return destination{Handler: c, renderer: c.renderer, out: streams.Out}, nil
	}

	p := &printer{
		stdout:   streams.Out,
		started:  o.formats.NoNewline,
		mayWiden: o.subscribing.QoS == 0 && o.client.Connect.Clean && !o.removeRetained,
	}
	d := destination{Handler: p, out: streams.Out}
	if o.file != "" {
		file, err := openOutput(ctx, o.file, session, streams)
		if err != nil {
			return d, err
		}
		p.file = file
		d.out = output.Stream{Terminal: output.IsTerminal(file.File())}
		stopReopening := reopenOnHangUp(file, stop)
		d.close = func() {
			stopReopening()
			_ = file.Close() // every write was synced
		}
	}
	o.formats.OneRow = o.watch
	if o.watch {
		p.rows = render.Rows{}
	}
	p.renderer = o.formats.Renderer(ctx, d.out, streams)
	d.renderer = p.renderer
	return d, nil
}

// reopenOnHangUp answers the SIGHUP that logrotate sends. Where the output
// is no regular file, the signal keeps its meaning that the terminal has gone.
func reopenOnHangUp(file *store.Output, fail context.CancelCauseFunc) (stop func()) {
	if !file.IsRegular() {
		return func() {}
	}
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP) // for good, since a late one must not end the process
	stopping := make(chan struct{})
	go func() {
		for {
			select {
			case <-stopping:
				return
			case <-hangUps:
			}
			if err := file.Reopen(); err != nil {
				fail(err)
			}
		}
	}()
	return func() { close(stopping) }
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
