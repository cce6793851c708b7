package session

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// shownRows bounds the flows and the history on a screen. The JSON has them all.
const shownRows = 20

func (f *family) show(dir store.Dir) error {
	st, err := readStatus(dir, f.Name)
	if err != nil {
		return err
	}
	if f.json {
		return f.streams.Out.PrintJSON(st)
	}
	report := output.NewReport(f.streams.Out)
	if st.Destination == nil {
		st.addTo(report, "")
		return report.Print()
	}

	rows := [][]output.Cell{output.TextField("spool", output.Count(st.Unsent, "message"))}
	for _, s := range st.Bridge {
		rows = append(rows, output.TextField(s.Name, strings.ReplaceAll(s.Value, cli.WordSeparator, " ")))
	}
	report.Heading("Bridge "+st.Name, "")
	report.Table(2, rows...)
	st.addTo(report, "at the source")
	st.Destination.addTo(report, "at the destination")
	return report.Print()
}

func (st *status) addTo(r *output.Report, end string) {
	r.Heading("Session "+st.Name, end)
	st.addOverview(r, time.Now())
	st.addSubscriptions(r)
	st.addFlows(r)
	st.addOutbox(r)
	st.addHistory(r)
}

func (st *status) addOverview(r *output.Report, now time.Time) {
	state := st.state(now)
	if st.Unsettled != "" {
		state.Text = fmt.Sprintf("%s, and not settled. %s. To settle it, run with --on-mismatch continue or reset.",
			st.Unsettled, explain.LikelyCause(st.Unsettled, st.belief))
	}
	r.Table(2,
		output.Field("state", state),
		output.TextField("broker", st.Broker),
		output.TextField("client id", st.ClientID),
		output.TextField("user", cmp.Or(st.User, "none")),
		output.TextField("protocol", cmp.Or(st.Protocol, "not known yet")),
		output.TextField("last seen", output.When(st.LastSeen, now)),
		output.TextField("expires", st.expiry(now)),
		output.TextField("file", st.File),
	)
}

func (st *status) expiry(now time.Time) string {
	seconds := orNever(st.Expiry)
	if st.belief.Held {
		seconds = st.belief.Expiry
	}
	switch {
	case seconds == packet.NeverExpires && st.Protocol != "" && st.Protocol != packet.V5.String():
		return "never, unless the broker has a limit of its own"
	case seconds == packet.NeverExpires:
		return "never"
	case st.ExpiresAt.IsZero():
		return output.Expiry(seconds) + " after a connection ends"
	}
	return output.When(st.ExpiresAt, now) + ", " + output.Expiry(seconds) + " after it was last seen"
}

// addList adds a part with the first rows of total.
func addList(r *output.Report, title string, total int64, rows [][]output.Cell) {
	if total == 0 {
		r.Heading(title, "none")
		return
	}
	r.Heading(title, strconv.FormatInt(total, 10))
	r.Table(2, rows...)
	if more := total - int64(len(rows)); more > 0 {
		r.Line(output.Cell{Text: fmt.Sprintf("  and %d more", more), Style: output.Faint})
	}
}

func (st *status) addSubscriptions(r *output.Report) {
	var rows [][]output.Cell
	for _, s := range st.Subscriptions {
		row := []output.Cell{{Text: s.Filter, Style: output.Cyan}, {Text: fmt.Sprint("QoS ", s.QoS)}, {Style: output.Yellow}}
		switch note := &row[2].Text; {
		case s.Granted == nil:
			*note = "not confirmed by the broker yet"
		case *s.Granted < s.QoS:
			*note = fmt.Sprint("the broker granted QoS ", *s.Granted)
		case s.QoS == 0:
			*note = "nothing is queued between runs"
		}
		rows = append(rows, row)
	}
	for _, filter := range st.Unsubscribing {
		rows = append(rows, output.Styled(output.Faint, filter, "", "to be removed on the next connection"))
	}
	addList(r, "Subscriptions", int64(len(rows)), rows)
}

func (s *summary) cells() []output.Cell {
	return []output.Cell{{Text: fmt.Sprint("QoS ", s.QoS)}, {Text: output.Count(s.Bytes, "byte"), Right: true}, {Text: s.Topic, Style: output.Cyan}}
}

func (st *status) addFlows(r *output.Report) {
	var rows [][]output.Cell
	for _, f := range st.Flows[:min(len(st.Flows), shownRows)] {
		row := output.Plain(f.Direction, fmt.Sprint("id ", f.ID), f.Step)
		if f.summary != nil {
			row = append(row, f.cells()...)
		}
		rows = append(rows, row)
	}
	addList(r, "Unfinished flows", int64(len(st.Flows)), rows)
}

func (st *status) addOutbox(r *output.Report) {
	var rows [][]output.Cell
	for _, s := range st.OutboxHead {
		rows = append(rows, s.cells())
	}
	addList(r, "Outbox", st.Outbox, rows)
}

func (st *status) addHistory(r *output.Report) {
	shown := st.History[max(0, len(st.History)-shownRows):]
	switch {
	case len(shown) == 0:
		r.Heading("Connections", "none")
	case len(shown) < len(st.History):
		r.Heading("Connections", fmt.Sprint("the last ", len(shown)))
	default:
		r.Heading("Connections", strconv.Itoa(len(shown)))
	}
	var rows [][]output.Cell
	for _, c := range shown {
		present, verdict := "no Session Present", output.Cell{Text: string(c.Verdict)}
		if c.Present != nil {
			present = "Session Present " + output.Bit(*c.Present)
		}
		if c.Verdict.Mismatch() {
			verdict = output.Cell{Text: fmt.Sprintf("%s (%s)", c.Verdict, cmp.Or(string(c.Action), "inspected")), Style: output.Red}
		}
		if c.Verdict != state.Unexpected && c.Verdict.Mismatch() && c.Present != nil && *c.Present {
			verdict.Text += "; found before, and this is the empty session made then"
		}
		rows = append(rows, append(output.Plain(c.Time.Local().Format(time.DateTime), "MQTT "+c.Protocol, present), verdict))
	}
	r.Table(2, rows...)
}
