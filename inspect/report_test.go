package inspect

import (
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/transport"
)

// contract is the fields that scripts rely on, spelled apart from the report's own types.
type contract struct {
	Broker   string             `json:"broker"`
	Protocol string             `json:"protocol"`
	Timing   map[string]float64 `json:"timing_ms"`
	Connack  *struct {
		Flags      *int           `json:"flags"`
		Present    *bool          `json:"session_present"`
		Code       *int           `json:"code"`
		Reason     string         `json:"reason"`
		Properties map[string]int `json:"properties"`
	} `json:"connack"`
	KeepAlive *struct {
		Requested   int                `json:"requested_s"`
		Negotiated  int                `json:"negotiated_s"`
		Ping        map[string]float64 `json:"ping_ms"`
		ClosedAfter float64            `json:"closed_after_s"`
	} `json:"keepalive"`
	Session *struct {
		Verdict string `json:"verdict"`
	} `json:"session"`
	Checks []map[string]string `json:"checks"`
}

var checkID = regexp.MustCompile(`^(connack|keepalive|session|broker)\.[a-z0-9_]+$`)

// wantContract is given the optional parts that the mode measures.
func wantContract(t *testing.T, r *report, parts ...string) (got contract) {
	t.Helper()
	text, err := json.Marshal(r)
	must(t, err)
	must(t, json.Unmarshal(text, &got))
	require := func(what string, ok bool) {
		t.Helper()
		if !ok {
			t.Fatalf("wrong %s in %s", what, text)
		}
	}
	require("null", !strings.Contains(string(text), ":null"))
	require("broker or protocol", got.Broker == "mqtt://rig" && slices.Contains([]string{"3.1.1", "5"}, got.Protocol))
	c := got.Connack
	require("connack", c != nil && c.Flags != nil && c.Present != nil && c.Code != nil && c.Reason != "")
	require("properties", (c.Properties["topic_alias_maximum"] == 100) == (got.Protocol == "5"))
	require("keepalive", (got.KeepAlive != nil) == slices.Contains(parts, "keepalive"))
	if k := got.KeepAlive; k != nil {
		require("keepalive", k.Requested == 6 && k.Negotiated == 6 && k.Ping["min"] == 10 && k.Ping["median"] == 10 && k.Ping["max"] == 10)
		require("closed_after_s", (k.ClosedAfter == 9.01 || k.ClosedAfter == 9.005) == slices.Contains(parts, "closed"))
	}
	require("session", (got.Session != nil && got.Session.Verdict == "resumed") == slices.Contains(parts, "session"))
	require("checks", len(got.Checks) > 0)
	seen := map[string]bool{}
	for _, c := range got.Checks {
		require("check "+c["id"], checkID.MatchString(c["id"]) && !seen[c["id"]] && c["expected"] != "" && c["observed"] != "" &&
			slices.Contains([]string{"pass", "warn", "fail", "skip"}, c["status"]))
		require("finding "+c["id"], c["status"] != "fail" || c["rule"] != "" && c["hint"] != "")
		seen[c["id"]] = true
	}
	return got
}

func TestEveryReportKeepsTheContract(t *testing.T) {
	t.Parallel()
	parts := map[string][]string{
		"overview": {"keepalive", "session"}, "keepalive": {"keepalive", "closed"}, "watch": {"keepalive"},
		"session": {"session"}, "restart": {"session"},
	}
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			inVersions(t, func(t *testing.T, r *rig) { wantContract(t, r.run(mode).report, parts[name]...) })
		})
	}
}

func TestTimingIsAnObjectOfMilliseconds(t *testing.T) {
	text, err := json.Marshal(report{Timing: timing{
		transport.Step{Stage: "dns", Took: 100 * time.Microsecond}, {Stage: "tcp", Took: 2 * time.Millisecond}, {Stage: "connack", Took: time.Second},
	}})
	must(t, err)
	if want := `"timing_ms":{"connack":1000,"dns":0.1,"tcp":2}`; !strings.Contains(string(text), want) {
		t.Errorf("want %s in %s", want, text)
	}
}

func TestRefusalGetsItsFullReport(t *testing.T) {
	inModes(t, func(t *testing.T, mode func(*inspector) error) {
		inVersions(t, func(t *testing.T, r *rig) {
			r.faults = append(denyLogin(everyone), claimSession(everyone))
			o := r.run(mode)
			want := map[packet.Version]int{packet.V311: 5, packet.V5: 0x87}[r.version()]
			if got := wantContract(t, o.report).Connack; *got.Code != want || *got.Flags != 1 || !*got.Present || exit.From(o.err).Code != exit.Rejected {
				t.Errorf("got %+v, %v", o.Connack, o.err)
			}
		})
	})
}

func TestOnlyAFailureSetsTheExitCode(t *testing.T) {
	t.Parallel()
	for k, want := range map[uint16]bool{6: false, 12: false, 0: true} {
		inVersions(t, func(t *testing.T, r *rig) {
			r.faults, r.json = []fault{enforceKeepAlive(k)}, true
			var stdout strings.Builder
			err := run(t.Context(), r.options, &output.Streams{Out: output.Stream{Writer: &stdout}, Err: output.Stream{Writer: r}}, (*inspector).keepAlive)
			failure, failed := errors.AsType[*exit.Error](err)
			if (err != nil) != want || failed && (failure.Code != exit.CheckFailed || !strings.Contains(err.Error(), askTimeout.id)) {
				t.Errorf("with a close after 1.5 times %d s: got %v", k, err)
			}
			if !json.Valid([]byte(stdout.String())) {
				t.Errorf("stdout is not one JSON value: %s", &stdout)
			}
		})
	}
}
