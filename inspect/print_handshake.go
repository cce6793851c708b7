package inspect

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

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
		start := int(barWidth * before / total)
		end := int(barWidth * (before + step.Took) / total)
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
	r.addAuth(text)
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
