package inspect

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// print writes the report for people. Only a full one has the handshake bit by bit.
func (r *report) print(out output.Stream, full bool) error {
	text := output.NewReport(out)
	remark := ""
	if r.Protocol != "" {
		remark = "MQTT " + r.Protocol
	}
	if r.fellBack {
		remark += ", after it turned down 5"
	}
	text.Heading(r.Broker, remark)
	if full || r.Connack == nil || r.Connack.Code != packet.Success || r.flagsAreWrong() {
		r.addTiming(text)
		r.addTLS(text, time.Now())
		r.addHandshake(text)
	}
	r.addKeepAlive(text)
	r.addSession(text)
	r.addFeatures(text)
	r.addAccess(text)
	r.addChecks(text)
	return text.Print()
}

func (r *report) flagsAreWrong() bool {
	for _, c := range r.Checks {
		if c.Status == fail && strings.HasPrefix(c.ID, "connack.") {
			return true
		}
	}
	return false
}

func yesNo(known *bool) string {
	switch {
	case known == nil:
		return "not known"
	case *known:
		return "yes"
	}
	return "no"
}

func (r *report) addKeepAlive(text *output.Report) {
	k := r.KeepAlive
	if k == nil {
		return
	}
	negotiated := output.Cell{Text: fmt.Sprint(k.Negotiated, " s")}
	if k.Negotiated == 0 {
		negotiated.Text += ", which turns it off"
	}
	if k.Negotiated != k.Requested {
		negotiated = output.Cell{Text: negotiated.Text + ", by Server Keep Alive", Style: output.Yellow}
	}
	pings := fmt.Sprintf("%d of %d answered", k.Answered, k.Sent)
	if t := k.Ping; t != nil {
		pings += fmt.Sprintf("; min %s, median %s, max %s", output.Brief(t.min), output.Brief(t.median), output.Brief(t.max))
	}
	text.Heading("Keep-alive", "")
	text.Table(2, output.TextField("requested", fmt.Sprint(k.Requested, " s")), output.Field("negotiated", negotiated), output.TextField("pings", pings))
	if k.timeline != nil {
		text.Heading("Timeline", fmt.Sprintf("K = %d s", k.Negotiated))
		k.timeline.draw(text)
	}
}

func (r *report) addSession(text *output.Report) {
	s := r.Session
	if s == nil {
		return
	}
	if len(s.Matrix) > 0 {
		rows := [][]output.Cell{output.Styled(output.Faint, "", "clean", "expected", "got")}
		for _, row := range s.Matrix {
			got := output.Cell{Text: output.Bit(row.Present), Style: output.Green}
			if row.Present != row.Expected {
				got.Style = output.Red
			}
			rows = append(rows, append(output.Plain(row.Step, output.Bit(row.Clean), output.Bit(row.Expected)), got))
		}
		text.Heading("Session Present", "")
		text.Table(2, rows...)
	}
	var rows [][]output.Cell
	add := func(label, value string) { rows = append(rows, output.TextField(label, value)) }
	if len(s.Matrix) == 0 && s.Verdict != "" {
		verdict := output.Cell{Text: string(s.Verdict), Style: output.Green}
		if s.Verdict.Mismatch() {
			verdict.Style = output.Red
		}
		rows = append(rows, output.Field("verdict", verdict))
	}
	if s.Cause != "" {
		add("cause", s.Cause)
	}
	if s.Unsent != nil {
		add("last seen", output.When(s.LastSeen, time.Now()))
		add("unsent here", output.Count(*s.Unsent, "message"))
	}
	switch {
	case s.MayHoldMore:
		add("waiting there", fmt.Sprintf("%d messages came at once; any beyond the broker's window are held back", *s.Waiting))
	case s.Waiting != nil:
		add("waiting there", output.Count(*s.Waiting, "message"))
	}
	if s.QueuesQoS0 != nil {
		add("queues QoS 0", yesNo(s.QueuesQoS0))
	}
	if s.QueueLimit != nil {
		add("queue limit", output.Count(*s.QueueLimit, "message"))
	}
	if len(rows) > 0 {
		text.Heading(strings.TrimSpace("Session "+s.Name), "")
		text.Table(2, rows...)
	}
}

func (r *report) addFeatures(text *output.Report) {
	f := r.Features
	if f == nil {
		return
	}
	qos := "not known"
	if f.MaxQoS != nil {
		qos = strconv.Itoa(int(*f.MaxQoS))
	}
	rows := [][]output.Cell{
		output.TextField("$SYS version", cmp.Or(f.SysVersion, "not published, or not to this user")),
		output.TextField("MQTT versions", strings.Join(f.Protocols, ", ")),
		output.TextField("highest QoS", qos),
		output.TextField("retained messages", yesNo(f.Retain)),
		output.TextField("wildcards", yesNo(f.Wildcards)),
		output.TextField("shared subscriptions", yesNo(f.Shared)),
	}
	if limits := r.Limits; limits != nil {
		rows = append(rows, output.TextField("largest payload", limits.Payload.words("byte")), output.TextField("longest queue", limits.Queue.words("message")))
	}
	text.Heading("Features", "")
	text.Table(2, rows...)
}

func (b *bound) words(unit string) string {
	switch {
	case b == nil:
		return "not known"
	case b.AtLeast:
		return "at least " + output.Count(b.Value, unit)
	}
	return output.Count(b.Value, unit)
}
