package e2e

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqtk/bench/result"
	"mqtk/internal/exit"
)

// Measurement is a result under test.
type Measurement struct {
	t *testing.T
	result.Result
}

// MessageCounts are the counts of a result that a test spells out.
type MessageCounts struct{ Sent, Acked, Received, Lost, Duplicated, Reordered int64 }

// Bench prepares mqtk bench --json. words is split at its spaces.
func (s *Shell) Bench(words string, more ...string) *Process {
	return s.Mqtk(slices.Concat([]string{"bench"}, strings.Fields(words), more, []string{"--json"})...)
}

// Measures waits for the exit code, and decodes the report, which must add up.
func (p *Process) Measures(want exit.Code) *Measurement {
	p.T.Helper()
	m := &Measurement{t: p.T}
	Must(p.T, json.Unmarshal([]byte(p.Exits(want).Stdout.String()), &m.Result))
	Equal(p.T, "received + lost", m.Received+m.Lost, m.Expected)
	var sent, received int64
	for _, second := range m.Series {
		sent += second.Sent
		received += second.Received
	}
	Equal(p.T, "the series' sent and received", []int64{sent, received}, []int64{m.Sent, m.Received})
	return m
}

// Counts wants exactly these counts.
func (m *Measurement) Counts(want MessageCounts) *Measurement {
	m.t.Helper()
	Equal(m.t, "the count", MessageCounts{Sent: m.Sent, Acked: m.Acked, Received: m.Received, Lost: m.Lost, Duplicated: m.Duplicated, Reordered: m.Reordered}, want)
	return m
}

// WarnsOf wants a warning that matches the pattern.
func (m *Measurement) WarnsOf(pattern string) *Measurement {
	m.t.Helper()
	if !slices.ContainsFunc(m.Warnings, regexp.MustCompile(pattern).MatchString) {
		m.t.Errorf("the warnings %q have no match for %#q", m.Warnings, pattern)
	}
	return m
}

// EndedBy wants a partial report.
func (m *Measurement) EndedBy(cause string) *Measurement {
	m.t.Helper()
	if !strings.Contains(m.Error, cause) {
		m.t.Errorf("the error is %q, want one with %q", m.Error, cause)
	}
	return m
}
