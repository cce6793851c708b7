package e2e

import (
	"encoding/json"
	"regexp"
	"slices"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/state"
)

// Inspection is inspect --json as a script reads it.
type Inspection struct {
	t *testing.T

	Protocol string
	Error    string
	Timing   struct{ TCP, Connack float64 } `json:"timing_ms"`
	Connect  struct{ Flags byte }
	Connack  struct {
		Code                 int
		SessionPresent       bool `json:"session_present"`
		Properties, Defaults ConnackProperties
	}
	KeepAlive struct {
		Requested   int     `json:"requested_s"`
		Negotiated  int     `json:"negotiated_s"`
		Answered    int     `json:"pings_answered"`
		ClosedAfter float64 `json:"closed_after_s"`
		WillAfter   float64 `json:"will_after_s"`
	}
	Session struct {
		Verdict     state.Verdict
		Waiting     *int
		MayHoldMore bool  `json:"may_hold_more"`
		QueuesQoS0  *bool `json:"queues_qos0"`
		QueueLimit  int   `json:"queue_limit"`
	}
	Features struct {
		Protocols         []string
		MaxQoS            *int `json:"max_qos"`
		Retain, Wildcards *bool
		Shared            *bool  `json:"shared_subscriptions"`
		SysVersion        string `json:"sys_version"`
	}
	Limits struct {
		Payload SearchedLimit `json:"payload_bytes"`
		Queue   SearchedLimit `json:"queued_messages"`
	}
	Checks []Check
}

// ConnackProperties has nil for a property that is absent.
type ConnackProperties struct {
	KeepAlive *int `json:"server_keep_alive"`
	MaxQoS    *int `json:"maximum_qos"`
	MaxPacket *int `json:"maximum_packet_size"`
	Retain    *int `json:"retain_available"`
}

// SearchedLimit is a limit that inspect broker --limits looked for.
type SearchedLimit struct {
	Value   int
	AtLeast bool `json:"at_least"`
}

// Check is one finding of a report.
type Check struct{ ID, Status, Observed, Hint string }

// Inspect prepares a run that a loaded machine cannot time out. Where a wait
// is meant to run out, the arguments give a shorter --wait.
func (s *Shell) Inspect(args ...string) *Process {
	if !slices.Contains(args, "--wait") {
		args = append(args, "--wait", "1m")
	}
	return s.Mqtk(slices.Concat([]string{"inspect"}, args, []string{"--json"})...)
}

// Reports wants the exit code, and a report on stdout.
func (p *Process) Reports(code exit.Code) *Inspection {
	p.T.Helper()
	r := &Inspection{t: p.T}
	Must(p.T, json.Unmarshal([]byte(p.Exits(code).Stdout.String()), r))
	return r
}

// idsWith lists the ids of the checks that have a status.
func (r *Inspection) idsWith(status string) (ids []string) {
	for _, c := range r.Checks {
		if c.Status == status {
			ids = append(ids, c.ID)
		}
	}
	return ids
}

// Has wants exactly these checks to have the status.
func (r *Inspection) Has(status string, ids ...string) *Inspection {
	r.t.Helper()
	if got := r.idsWith(status); !slices.Equal(got, ids) {
		r.t.Errorf("the checks with status %s are %v, want %v\n%+v", status, got, ids, r.Checks)
	}
	return r
}

// Says wants a check to have the status, and "observed; hint" to match the pattern.
func (r *Inspection) Says(id, status, pattern string) *Inspection {
	r.t.Helper()
	i := slices.IndexFunc(r.Checks, func(c Check) bool { return c.ID == id })
	if i < 0 {
		r.t.Fatalf("no check %s in %+v", id, r.Checks)
	}
	if c := r.Checks[i]; c.Status != status || !regexp.MustCompile(pattern).MatchString(c.Observed+"; "+c.Hint) {
		r.t.Errorf("got %+v, want %s and %#q", c, status, pattern)
	}
	return r
}
