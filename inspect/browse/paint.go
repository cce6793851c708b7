package browse

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/topictree"
)

const (
	smallestWidth, smallestHeight = 30, 10
	// newsLasts is how long a result stays in the last line. A warning stays until Esc.
	newsLasts = 5 * time.Second
	keyHint   = "? keys  / search  Tab pane  s sort  f chart  p pause  w save  q quit"
)

// painter draws a model, and remembers where it has put things.
type painter struct {
	canvas
	areas [panes]area // below their titles
	tops  [panes]int  // the index of what is in an area's first row

	// The message is laid out again only when it or its room changes.
	laidOut      []line
	laidOutFor   uint64
	laidOutWidth int
}

// paint needs the world's lock. It does not show the picture yet.
func (p *painter) paint(m *model, now time.Time) {
	p.screen.Clear()
	width, height := p.screen.Size()
	whole := area{0, 0, width, height}
	if width < smallestWidth || height < smallestHeight {
		p.write(whole, 0, line{{alarm, "The window is too small."}}, false)
		return
	}

	foot := append([]line{statusLine(m)}, footLines(m, width, now)...)
	foot = foot[:min(len(foot), height)]
	for i, l := range foot {
		p.write(whole, height-len(foot)+i, l, i == 0)
	}

	room := max(0, height-len(foot))
	treeHeight := min(room, (height-2)*11/20)
	half := width / 2
	p.areas = [panes]area{
		{0, 1, width, treeHeight - 1},
		{0, treeHeight + 1, half - 1, room - treeHeight - 1},
		{half, treeHeight + 1, width - half, room - treeHeight - 1},
	}
	for i, a := range p.areas {
		m.heights[i] = a.height
	}
	p.paintTree(m)
	p.paintMessage(m)
	p.paintHistory(m)
}

// title draws the line above a pane.
func (p *painter) title(m *model, of pane, name, remark string) {
	a := p.areas[of]
	if a.height < 0 {
		return
	}
	heading := span{plain, " " + name + " "}
	if m.focus == of {
		heading.role = strong
	}
	if remark != "" {
		remark = " " + remark + " "
	}
	rule := strings.Repeat("─", max(0, a.width-output.Columns(heading.text+remark)))
	p.write(area{a.x, a.y - 1, a.width, 1}, 0, line{heading, {faint, remark + rule}}, false)
}

// keepInView scrolls a pane as little as it takes to show the line with this index.
func (p *painter) keepInView(of pane, index, count int) (top int) {
	height := p.areas[of].height
	p.tops[of] = max(0, index-height+1, min(p.tops[of], index, count-height))
	return p.tops[of]
}

func (p *painter) paintTree(m *model) {
	remark := output.Count(m.total.Topics, "topic")
	if m.byActivity {
		remark += ", busiest first"
	}
	if m.search.text != "" {
		remark += ", showing /" + safe(m.search.text, 100)
	}
	if m.search.behind {
		remark += ", searching"
	}
	p.title(m, treePane, "Topics", remark)
	a := p.areas[treePane]
	if len(m.rows) == 0 {
		p.write(a, 0, line{{faint, "  Nothing here yet."}}, false)
	}

	top := min(p.keepInView(treePane, m.cursor, len(m.rows)), len(m.rows))
	shown := m.rows[top:max(top, min(len(m.rows), top+a.height))]
	nameWidth := min(max(a.width*3/10, 20), a.width/2)
	for _, r := range shown {
		nameWidth = min(max(nameWidth, output.Columns(r.indent()+r.name())), a.width/2)
	}
	for i, r := range shown {
		text := m.textOf(r.node)
		indent := output.CutStart(r.indent(), nameWidth*2/3)
		name := output.Cut(r.name(), nameWidth-output.Columns(indent))
		p.write(a, i, line{
			{faint, indent}, {naming, name + output.Padding(indent+name, nameWidth)},
			{faint, fmt.Sprintf(" %7s %7s ", text.count, text.rate)}, {figure, fmt.Sprintf("%1s ", text.retained)},
			{faint, text.topics}, {plain, text.value},
		}, top+i == m.cursor)
	}
}

func (r row) indent() string {
	const deepest = 40
	indent := strings.Repeat("  ", int(min(r.depth, deepest)))
	switch {
	case r.open:
		return indent + "▾ "
	case len(r.node.Children()) > 0:
		return indent + "▸ "
	}
	return indent + "  "
}

func (r row) name() string { return cmp.Or(safe(r.node.Name(), 400), `""`) }

func (p *painter) paintMessage(m *model) {
	a := p.areas[messagePane]
	shown := m.shownMessage()
	if shown == nil {
		p.title(m, messagePane, "Message", "")
		for i, l := range wrap(describeBranch(m.of), a.width) {
			p.write(a, i, l, false)
		}
		return
	}

	if p.laidOutFor != shown.serial || p.laidOutWidth != a.width {
		p.laidOut = describe(m.of.Path(), shown, a.width)
		p.laidOutFor = shown.serial
		p.laidOutWidth = a.width
	}
	m.scroll = max(0, min(m.scroll, len(p.laidOut)-max(1, a.height)))
	remark := ""
	if len(p.laidOut) > a.height {
		remark = fmt.Sprintf("line %d of %d", m.scroll+1, len(p.laidOut))
	}
	p.title(m, messagePane, "Message", remark)
	for i := range min(a.height, len(p.laidOut)-m.scroll) {
		p.write(a, i, p.laidOut[m.scroll+i], false)
	}
}

// describeBranch is for a node that has no message to show. n may be nil.
func describeBranch(n *topictree.Node) []line {
	if n == nil {
		return nil
	}
	text := fmt.Sprintf("%s, %d of them retained", output.Count(n.Total().Topics, "topic"), n.Total().Retained)
	if n.IsTopic() {
		text = "Its message was dropped for want of memory, or came during the pause."
	}
	return []line{{{naming, safe(n.Path(), 400)}}, {{faint, text}}}
}

func (p *painter) paintHistory(m *model) {
	field, charted, possible := m.chartedField()
	remark := ""
	if len(m.messages) > 0 {
		remark = fmt.Sprintf("%d of %d", len(m.messages), m.of.Own().Messages)
	}
	if possible && !charted {
		remark += ", f charts a field"
	}
	p.title(m, historyPane, "History", remark)

	a := &p.areas[historyPane]
	if charted && a.height >= 5 {
		height := min(a.height/2, 8)
		p.paintChart(m, field, area{a.x, a.y, a.width, height})
		a.y += height
		a.height -= height
	}
	picked := m.pickedIndex()
	top := p.keepInView(historyPane, picked, len(m.messages))
	for i := top; i < min(len(m.messages), top+a.height); i++ {
		this := &m.messages[i]
		l := line{{plain, brief(this.shown())}}
		if i+1 < len(m.messages) {
			l = changes(m.messages[i+1].shown(), this.shown())
		}
		l = slices.Insert(l, 0, span{faint, this.at.Format(time.TimeOnly) + " "})
		p.write(*a, i-top, l, i == picked && (m.focus == historyPane || i > 0))
	}
}

func (p *painter) paintChart(m *model, field string, a area) {
	values := series(m.messages, field, a.width)
	scale := fmt.Sprintf("%.6g to %.6g", slices.Min(values), slices.Max(values))
	p.write(a, 0, line{{naming, strings.TrimPrefix(field+" ", " ")}, {faint, scale}}, false)
	for i, l := range chart(values, a.height-1) {
		p.write(a, i+1, l, false)
	}
}

func statusLine(m *model) line {
	s := &m.world.status
	var parts []string
	if m.paused {
		parts = append(parts, "PAUSED")
	}
	if s.lost {
		parts = append(parts, "RECONNECTING")
	}
	parts = append(parts, safe(s.source, 200))
	if m.broker != nil {
		parts = append(parts, "MQTT "+s.protocol, "Session Present "+output.Bit(s.present))
		if s.ping > 0 && !s.lost {
			parts = append(parts, "ping "+output.Brief(s.ping))
		}
		parts = append(parts, topictree.PerSecond(m.world.tree.RecentRate(m.total)))
	}
	return line{{plain, " " + strings.Join(parts, "  ")}}
}

func footLines(m *model, width int, now time.Time) []line {
	s := &m.world.status
	var lines []line
	switch {
	case s.news != "" && s.alarming:
		lines = wrap([]line{{{alarm, safe(s.news, 3*width)}}}, width)
	case s.news != "" && now.Sub(s.newsAt) < newsLasts && m.dialog == nil:
		lines = []line{{{plain, safe(s.news, 3*width)}}}
	}
	if m.dialog != nil {
		return append(lines, m.dialog.lines(m, width)...)
	}
	if len(lines) == 0 {
		lines = []line{{{faint, keyHint}}}
	}
	if losses := m.world.losses(); losses != "" {
		lines[0] = slices.Insert(lines[0], 0, span{alarm, losses + "  "})
	}
	return lines
}
