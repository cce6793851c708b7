package browse

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/gdamore/tcell/v2"

	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
)

const (
	refreshEvery = 250 * time.Millisecond
	// softMemory, beside the history, is where the collector starts to work harder.
	softMemory = 200 << 20
	wheelLines = 3
)

func run(ctx context.Context, o *options, streams *output.Streams) error {
	debug.SetMemoryLimit(int64(softMemory + o.history))
	w := &world{history: history{budget: o.history}, viewer: o.payloads.Viewer(ctx)}
	m := newModel(w)
	m.readOnly = o.readOnly
	m.undoers = o.payloads.Undoers()
	t := &terminal{streams: streams}
	if o.recording != "" {
		w.status.source = o.recording
		if err := o.load(ctx, w, streams); err != nil {
			return err
		}
		return t.show(ctx, m, nil)
	}

	w.status.source = o.client.Broker.String()
	l := &live{options: o, ctx: ctx, world: w, streams: streams, narrator: explain.Narrator{Streams: streams, AlwaysClean: true}, guard: t.restoreOnPanic}
	if err := l.connect(); err != nil {
		return explain.Failure(err)
	}
	m.broker = l
	t.started = l.start
	err := t.show(ctx, m, l.c.Done())
	return cmp.Or(err, l.close())
}

// terminal has the screen while the browser runs.
type terminal struct {
	streams *output.Streams
	started func() // runs beside the screen; may be nil
	screen  atomic.Pointer[tcell.Screen]
}

// restoreOnPanic is deferred on other goroutines, whose panic would end the process with the screen still taken.
func (t *terminal) restoreOnPanic() {
	if cause := recover(); cause != nil {
		if screen := t.screen.Load(); screen != nil {
			(*screen).Fini()
		}
		panic(cause)
	}
}

// show returns when the user quits, a signal comes, or the source ends.
func (t *terminal) show(ctx context.Context, m *model, sourceEnded <-chan struct{}) error {
	screen, err := tcell.NewScreen()
	if err == nil {
		err = screen.Init()
	}
	if err != nil {
		return exit.Usage.Errorf("cannot use this terminal: %w", err).WithHint("check TERM, or use mqtk inspect topics")
	}
	defer screen.Fini()
	t.screen.Store(&screen)
	screen.EnableMouse(tcell.MouseButtonEvents)
	screen.EnablePaste()
	defer t.streams.Divert(func(text string) { m.world.update(func(s *status) { s.say(text, true) }) })()
	if t.started != nil {
		go t.started()
	}

	// The library's own way to the clipboard is limited to the terminals that it knows to have one.
	m.copy = func(text []byte) {
		fmt.Fprintf(t.streams.Out, "\x1b]52;c;%s\a", base64.StdEncoding.EncodeToString(text))
	}
	events := make(chan tcell.Event, 64)
	go screen.ChannelEvents(events, ctx.Done())
	d := &display{model: m, painter: painter{canvas: newCanvas(screen, t.streams.Out.Colour)}}
	d.loop(events, sourceEnded)
	return nil
}

// display joins a model, its painter and the events of a screen.
type display struct {
	model   *model
	painter painter
	pasting bool
	pressed bool // the mouse button is down
}

func (d *display) loop(events <-chan tcell.Event, sourceEnded <-chan struct{}) {
	ticker := time.NewTicker(refreshEvery)
	defer ticker.Stop()
	d.draw(d.model.refresh)
	for !d.model.quitting {
		select {
		case event, open := <-events:
			if !open {
				return
			}
			d.draw(func(now time.Time) {
				d.handle(event, now)
				for range len(events) { // keys that were typed ahead get one picture
					d.handle(<-events, now)
				}
			})
		case <-ticker.C:
			if d.isDue() {
				d.draw(d.model.refresh)
			}
		case <-sourceEnded:
			return
		}
	}
}

func (d *display) isDue() bool {
	w := d.model.world
	w.Lock()
	defer w.Unlock()
	return d.model.isStale() || time.Since(w.status.newsAt) < newsLasts+2*refreshEvery
}

// draw makes a change and shows the result. A slow terminal does not hold up the messages.
func (d *display) draw(change func(now time.Time)) {
	d.paint(change)
	d.painter.screen.Show()
}

func (d *display) paint(change func(now time.Time)) {
	d.model.world.Lock()
	defer d.model.world.Unlock()
	now := time.Now()
	change(now)
	d.painter.paint(d.model, now)
}

func (d *display) handle(event tcell.Event, now time.Time) {
	switch e := event.(type) {
	case *tcell.EventPaste:
		d.pasting = e.Start()
	case *tcell.EventKey:
		if d.pasting {
			d.model.paste(e, now)
		} else {
			d.model.press(e, now)
		}
	case *tcell.EventMouse:
		d.point(e, now)
	case *tcell.EventResize:
		d.painter.screen.Sync()
	case *tcell.EventError: // the terminal has gone
		d.model.quitting = true
	}
}

func (d *display) point(e *tcell.EventMouse, now time.Time) {
	x, y := e.Position()
	clicked := e.Buttons() == tcell.Button1 && !d.pressed
	d.pressed = e.Buttons() == tcell.Button1
	for i, a := range d.painter.areas {
		switch {
		case !a.contains(x, y) || d.model.dialog != nil:
		case clicked:
			d.model.click(pane(i), d.painter.tops[i]+y-a.y, now)
		case e.Buttons() == tcell.WheelUp:
			d.model.move(pane(i), -wheelLines)
		case e.Buttons() == tcell.WheelDown:
			d.model.move(pane(i), wheelLines)
		}
	}
	d.model.fetch()
}
