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

func (r *report) addTiming(text *output.Report) {
	var total time.Duration
	for _, step := range r.Timing {
		total += step.Took
	}
	if total == 0 {
		return
	}
	const barWidth = 40
	var rows [][]output.Cell
	var before time.Duration
	for _, step := range r.Timing {
		start, end := int(barWidth*before/total), int(barWidth*(before+step.Took)/total)
		before += step.Took
		rows = append(rows, output.Field(string(step.Stage), output.Cell{Text: output.Brief(step.Took), Right: true},
			output.Cell{Text: strings.Repeat(" ", start) + strings.Repeat("■", max(1, end-start)), Style: output.Cyan}))
	}
	text.Heading("Connecting", strings.TrimSuffix(output.Brief(total)+" to "+r.remote, " to "))
	text.Table(2, rows...)
}

// bitField is one field of a flags byte.
type bitField struct {
	mask byte
	name string
}

var (
	connectBits = []bitField{
		{packet.FlagUsername, "user name"}, {packet.FlagPassword, "password"}, {packet.FlagWillRetain, "will retain"},
		{packet.FlagWillQoS, "will QoS"}, {packet.FlagWill, "will"}, {packet.FlagClean, "clean start"}, {packet.FlagReserved, "reserved"},
	}
	connackBits = []bitField{{^byte(packet.FlagSessionPresent), "reserved"}, {packet.FlagSessionPresent, "Session Present"}}
)

// bitRows shows each field in its place in the byte, as in "......1.".
func bitRows(flags byte, fields []bitField) (rows [][]output.Cell) {
	for _, field := range fields {
		picture := []byte("........")
		for i := range picture {
			if bit := byte(0x80) >> i; field.mask&bit != 0 {
				picture[i] = output.Bit(flags&bit != 0)[0]
			}
		}
		style := output.Faint
		if flags&field.mask != 0 {
			style = output.Cyan
		}
		rows = append(rows, output.Styled(style, string(picture), field.name))
	}
	return rows
}

func (r *report) addHandshake(text *output.Report) {
	ack := r.Connack
	if ack == nil {
		return
	}
	text.Heading("CONNECT", fmt.Sprintf("flags 0x%02X", r.Connect.Flags))
	text.Table(2, append(bitRows(r.Connect.Flags, connectBits), output.TextField("client", strconv.Quote(r.Connect.ClientID)))...)
	text.Heading("CONNACK", fmt.Sprintf("flags 0x%02X", ack.Flags))
	code := output.Cell{Text: ack.Code.Describe(packet.CONNACK), Style: output.Green}
	if ack.Code != packet.Success {
		code.Style = output.Red
	}
	text.Table(2, append(bitRows(ack.Flags, connackBits), output.Field("code", code))...)

	var rows [][]output.Cell
	for p := range ack.sent.All() {
		rows = append(rows, []output.Cell{{Text: p.ID.String()}, {Text: propertyValue(p), Style: output.Cyan}})
	}
	for p := range ack.defaults.All() {
		rows = append(rows, output.Styled(output.Faint, p.ID.String(), propertyValue(p)+" (default)"))
	}
	if len(rows) > 0 {
		text.Heading("Properties", "")
		text.Table(2, rows...)
	}
}

func propertyValue(p packet.Property) string {
	switch p.ID {
	case packet.SessionExpiry:
		return output.Expiry(p.Number)
	case packet.ServerKeepAlive:
		return fmt.Sprint(p.Number, " s")
	case packet.MaximumPacketSize:
		return output.Count(int64(p.Number), "byte")
	case packet.RetainAvailable, packet.WildcardsAvailable, packet.SubscriptionIDAvailable, packet.SharedAvailable:
		return yesNo(new(p.Number == 1))
	}
	return strings.TrimPrefix(p.String(), p.ID.String()+"=")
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
