package page

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mqtk/bench/result"
)

type point struct {
	x, y float64
	tip  string // shown on hover; a point without one never gets a dot
}

// line is drawn in pieces, between which nothing was measured.
type line struct {
	name, colour string
	pieces       [][]point

	dashed, filled, dotsOnly bool
	wide                     bool // so that it shows from under an equal line
}

type chart struct {
	title, note string
	x, y        scale
	reach       float64 // of the x axis, if the points end before it
	lines       []line
	events      []result.Event // on an axis of time
}

// colour is the class of the nth line or run.
func colour(n int) string { return "c" + strconv.Itoa(n%6) }

func (l line) count() (n int) {
	for _, piece := range l.pieces {
		n += len(piece)
	}
	return n
}

func (c chart) axes() (x, y axis, ok bool) {
	right := c.reach
	for _, e := range c.events {
		right = max(right, e.At)
	}
	low := math.Inf(1)
	high := 0.0
	for _, l := range c.lines {
		for _, piece := range l.pieces {
			for _, p := range piece {
				right = max(right, p.x)
				low = min(low, p.y)
				high = max(high, p.y)
				ok = true
			}
		}
	}
	if !ok {
		return x, y, false
	}
	return c.x(0, right), c.y(low, high), true
}

func percent(share float64) string { return strconv.FormatFloat(100*share, 'f', 2, 64) }

// chart places text and dots by percentages, and stretches only the lines,
// so that it fills any width and its text keeps its size.
func (d *document) chart(c chart) {
	d.card(c.title, c.note, func() {
		x, y, ok := c.axes()
		if !ok {
			d.add(`<p class="empty note">Nothing was measured.</p>`)
			return
		}
		d.legend(c)
		d.add(`<div class="plot"><svg role="img" aria-label="%s">`, c.title)
		d.grid(x, y)
		d.bands(c.events, x)
		d.add(`<svg viewBox="0 0 100 100" preserveAspectRatio="none">`)
		for _, l := range c.lines {
			d.path(l, x, y)
		}
		d.add("</svg>")
		for _, l := range c.lines {
			d.dots(l, x, y)
		}
		d.add("</svg></div>")
	})
}

func (l line) class() string {
	const crowded = 150
	switch {
	case l.dashed:
		return l.colour + " dashed"
	case l.wide:
		return l.colour + " wide"
	case l.count() > crowded:
		return l.colour + " dense"
	}
	return l.colour
}

func (d *document) legend(c chart) {
	d.add(`<p class="legend">`)
	for _, l := range c.lines {
		if l.name != "" && l.count() > 0 {
			d.add(`<span><i class="%s"></i>%s</span>`, l.class(), l.name)
		}
	}
	if len(c.events) > 0 {
		d.add(`<span><i class="band bad"></i>clients away</span>`)
	}
	if slices.ContainsFunc(c.events, func(e result.Event) bool { return e.Drained != nil }) {
		d.add(`<span><i class="band caution"></i>backlog</span>`)
	}
	d.add("</p>")
}

// bands marks when each event began, when all clients were back, and when the backlog had drained.
func (d *document) bands(events []result.Event, x axis) {
	const mostLabels = 6
	place := func(seconds float64) float64 { return min(1, x.place(seconds)) }
	for _, e := range events {
		words := e.Words()
		tip := fmt.Sprintf("%s at %s: %s clients; all back: %s; drained: %s", words[0], words[1], words[2], words[3], words[4])
		band := func(class string, from, to float64) {
			d.add(`<rect class="%s" x="%s%%" width="%s%%" height="100%%"><title>%s</title></rect>`+"\n", class, percent(from), percent(to-from), tip)
		}
		start, back := place(e.At), 1.0
		if e.Back != nil {
			back = place(e.At + *e.Back/1000)
		}
		if e.Drained != nil {
			band("caution", back, max(back, place(e.At+*e.Drained/1000)))
		}
		band("bad", start, back)
		d.add(`<line class="event bad" x1="%[1]s%%" x2="%[1]s%%" y2="100%%"><title>%[2]s</title></line>`+"\n", percent(start), tip)
		if len(events) <= mostLabels {
			d.add(`<text class="minor" x="%s%%" y="-5" text-anchor="middle">%s</text>`+"\n", percent(start), string(e.Kind))
		}
	}
}

func (d *document) grid(x, y axis) {
	for _, t := range y.ticks {
		d.add(`<line x2="100%%" y1="%[1]s%%" y2="%[1]s%%"/><text x="-8" y="%[1]s%%" dy="4" text-anchor="end">%[2]s</text>`+"\n", percent(1-y.place(t.value)), t.label)
	}
	for i, t := range x.ticks {
		class := ""
		if len(x.ticks) > 5 && i%2 == 1 { // left out on a narrow screen
			class = "minor"
		}
		d.add(`<line x1="%[1]s%%" x2="%[1]s%%" y2="100%%"/><text class="%[3]s" x="%[1]s%%" y="100%%" dy="19" text-anchor="middle">%[2]s</text>`+"\n",
			percent(x.place(t.value)), t.label, class)
	}
}

func (d *document) path(l line, x, y axis) {
	var stroke, area strings.Builder
	for _, piece := range l.pieces {
		if len(piece) < 2 || l.dotsOnly {
			continue
		}
		var points strings.Builder
		for _, p := range piece {
			fmt.Fprintf(&points, " %s,%s", percent(x.place(p.x)), percent(1-y.place(p.y)))
		}
		stroke.WriteString("M" + points.String())
		fmt.Fprintf(&area, "M%s,100%sV100Z", percent(x.place(piece[0].x)), points.String())
	}
	if stroke.Len() == 0 {
		return
	}
	if l.filled {
		d.add(`<path class="area %s" d="%s"/>`+"\n", l.colour, area.String())
	}
	d.add(`<path class="%s" d="%s"/>`+"\n", l.class(), stroke.String())
}

// dots marks every point while they are few, and always one that stands alone.
func (d *document) dots(l line, x, y axis) {
	const few, alone = 32, 3 // a point comes with the two ends of its slot
	all := l.dotsOnly || l.count() <= few && !l.dashed && !l.wide
	for _, piece := range l.pieces {
		for _, p := range piece {
			if p.tip != "" && (all || len(piece) <= alone) {
				d.add(`<circle class="%s" cx="%s%%" cy="%s%%" r="4"><title>%s</title></circle>`+"\n", l.colour, percent(x.place(p.x)), percent(1-y.place(p.y)), p.tip)
			}
		}
	}
}
