package check

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/transport"
)

// status is also the exit code under Nagios.
type status int

const (
	ok status = iota
	warning
	critical
	unknown
)

func (s status) String() string { return [...]string{"OK", "WARNING", "CRITICAL", "UNKNOWN"}[s] }

func (s status) MarshalText() ([]byte, error) { return []byte(strings.ToLower(s.String())), nil }

// result is what a check found. What was not measured is nil.
type result struct {
	Status    status   `json:"status"`
	Text      string   `json:"message"`
	Broker    string   `json:"broker,omitempty"`
	Connected bool     `json:"connected"`
	Connect   *float64 `json:"connect_s,omitempty"`
	RoundTrip *float64 `json:"round_trip_s,omitempty"`
	CertDays  *float64 `json:"cert_days,omitempty"`
	Topic     string   `json:"topic,omitempty"`
	Retained  *bool    `json:"retained,omitempty"`
	Value     *float64 `json:"value,omitempty"`

	awaited string      // what has not happened yet; empty at the end
	failure *exit.Error // the worst one
}

// add notes a finding. The worst come first.
func (r *result) add(s status, text string) {
	switch {
	case r.Text == "":
		r.Text = text
	case s > r.Status:
		r.Text = text + "; " + r.Text
	default:
		r.Text += "; " + text
	}
	if s == critical && r.failure == nil {
		r.failure = exit.CheckFailed.Errorf("%s", text)
	}
	r.Status = max(r.Status, s)
}

// fail notes why the check could not go on.
func (r *result) fail(err error) {
	r.failure = exit.From(err)
	s := critical
	if r.failure.Code == exit.Usage || exit.BySignal(err) {
		s = unknown
	}
	r.add(s, r.failure.Error())
}

func (p *probe) judgeRoundTrip(took time.Duration) {
	p.result.RoundTrip = new(took.Seconds())
	text := "the round trip took " + output.Brief(took)
	switch {
	case p.crit > 0 && took > p.crit:
		p.result.add(critical, fmt.Sprintf("%s, over --crit %v", text, p.crit))
	case p.warn > 0 && took > p.warn:
		p.result.add(warning, fmt.Sprintf("%s, over --warn %v", text, p.warn))
	default:
		p.result.add(ok, text)
	}
}

func (p *probe) judgeCertificate(tls *transport.Security) {
	if tls == nil || len(tls.Chain) == 0 {
		if p.certDays > 0 {
			p.result.fail(exit.Usage.Errorf("--cert-days needs a connection with TLS"))
		}
		return
	}
	days := time.Until(tls.Chain[0].NotAfter).Hours() / 24
	p.result.CertDays = new(math.Floor(days*100) / 100)
	if p.certDays > 0 && days < float64(p.certDays) {
		p.result.add(critical, fmt.Sprintf("the certificate has %.0f days left, under --cert-days %d", math.Floor(days), p.certDays))
	}
}

func (p *probe) judgeMessage(ctx context.Context, got arrival) error {
	m := &got.message
	r := &p.result
	r.Topic = string(m.Topic)
	r.Retained = new(m.Retain)
	about := "the message on " + r.Topic
	if m.Retain {
		about = "the retained message on " + r.Topic
	}

	view, err := p.payloads.JSONViewer(ctx).View(got.at, m)
	shown := fmt.Sprintf("%s (%.100q)", about, view.Message.Payload)
	var results struct{ Expect, Value []json.RawMessage }
	switch {
	case view.DecodeErr != nil:
		r.add(critical, fmt.Sprintf("--decode failed on %s: %v", about, view.DecodeErr))
		return nil
	case view.JQErr != nil:
		r.add(critical, fmt.Sprintf("the expression failed on %s: %v", shown, view.JQErr))
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case p.expect+p.value == "":
		r.add(ok, "got "+about)
		return nil
	case err != nil || json.Unmarshal(view.Results, &results) != nil:
		r.add(critical, "the expression gave no result for "+shown)
		return nil
	}

	if p.value != "" {
		p.judgeValue(results.Value, about)
	}
	switch {
	case p.expect == "":
	case len(results.Expect) > 0 && !slices.ContainsFunc(results.Expect, func(v json.RawMessage) bool { return string(v) != "true" }):
		r.add(ok, about+" is as expected")
	default:
		r.add(critical, fmt.Sprintf("--expect %s gave %s for %s", p.expect, list(results.Expect), shown))
	}
	return nil
}

// judgeValue demands a number, since jq orders all values: "offline" is above 50, and null below it.
func (p *probe) judgeValue(results []json.RawMessage, about string) {
	value, err := strconv.ParseFloat(list(results), 64)
	if err != nil {
		p.result.add(critical, fmt.Sprintf("--value %s gave %s for %s, which is not a number", p.value, list(results), about))
		return
	}
	p.result.Value = &value
	text := fmt.Sprintf("%s is %s in %s", p.value, number(value), about)
	switch {
	case p.valueCrit.alerts(value):
		p.result.add(critical, text+", "+p.valueCrit.broken()+" (--value-crit)")
	case p.valueWarn.alerts(value):
		p.result.add(warning, text+", "+p.valueWarn.broken()+" (--value-warn)")
	default:
		p.result.add(ok, text)
	}
}

func list(results []json.RawMessage) string {
	if len(results) == 0 {
		return "nothing"
	}
	text := fmt.Sprintf("%.100s", results[0])
	if len(results) > 1 {
		text += fmt.Sprintf(" and %d more", len(results)-1)
	}
	return text
}

func number(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }
