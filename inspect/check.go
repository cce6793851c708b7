package inspect

import (
	"cmp"
	"fmt"

	"mqtk/internal/explain"
	"mqtk/internal/packet"
)

type status string

const (
	pass status = "pass"
	warn status = "warn"
	fail status = "fail" // only for a broken MUST, or a mismatch
	skip status = "skip"
)

// check is a question and its answer.
type check struct {
	ID       string `json:"id"`
	Status   status `json:"status"`
	Expected string `json:"expected"`
	Observed string `json:"observed"`
	Rule     string `json:"rule,omitempty"`
	Hint     string `json:"hint,omitempty"`
}

// rule cites the specification, whose statement ids differ between versions.
type rule struct{ v311, v5 string }

func inAllVersions(id string) rule { return rule{id, id} }

func (r rule) in(v packet.Version) string {
	if v == packet.V5 {
		return r.v5
	}
	return r.v311
}

// question is a check before it is run. Its hint is for a warning or a failure.
type question struct {
	id, expected string
	rule         rule
	hint         string
}

type answer struct {
	status   status
	observed string
	hint     string // replaces the question's hint
	cause    error  // of a skip, if one is known
}

// because returns an answer with this status, and with what was observed.
func (s status) because(format string, args ...any) answer {
	return answer{status: s, observed: fmt.Sprintf(format, args...)}
}

func (a answer) withHint(hint string) answer {
	a.hint = hint
	return a
}

// skipFor is the answer of a check that could not run.
func skipFor(cause error) answer {
	failure := explain.Failure(cause)
	return answer{status: skip, observed: failure.Error(), hint: failure.Hint, cause: cause}
}

// record adds an answer to the report, unless Ctrl-C or the end of the broker has made it meaningless.
func (l *inspector) record(q question, a answer) {
	if suggestsOutage(a.cause) {
		l.stopIfBrokerIsGone(a.cause)
	}
	if l.ctx.Err() != nil {
		return
	}
	a = l.pauses.excuse(a)
	c := check{q.id, a.status, q.expected, a.observed, q.rule.in(l.client.Connect.Version), a.hint}
	if a.status == warn || a.status == fail {
		c.Hint = cmp.Or(a.hint, q.hint)
	}
	l.report.Checks = append(l.report.Checks, c)
}

// ask runs a check, and closes the connections that it made. An error makes it a skip.
func (l *inspector) ask(q question, run func() (answer, error)) {
	if l.ctx.Err() != nil {
		return
	}
	l.streams.Progress("checking " + q.id)
	defer l.closeSince(len(l.closers))
	a, err := run()
	if err != nil {
		a = skipFor(err)
	}
	l.record(q, a)
}
