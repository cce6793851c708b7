package inspect_test

import (
	"path/filepath"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/state"
)

func TestInspectCountsWaitingMessagesAndLeavesThem(t *testing.T) {
	e2e.SkipIfShort(t, "it moves 3,000 messages several times")
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t, e2e.UnboundedQueues)
		sh.CreateSession(version, "2")
		look := func() *e2e.Inspection {
			acknowledgements := e2e.CountAcknowledgements(proxy)
			r := sh.Inspect("session", "plant").Succeeds().Reports(exit.OK).Says("session.verdict", "pass", "resumed").Has("warn")
			e2e.Equal(t, "the verdict", r.Session.Verdict, state.Resumed)
			e2e.Equal(t, "the number of acknowledgements", acknowledgements.Load(), 0)
			return r
		}
		e2e.Equal(t, "waiting", look().Session.Waiting, new(0))
		sh.Publish(e2e.Numbered("%d", 1, 3))
		e2e.Equal(t, "waiting", look().Session.Waiting, new(3))

		sh.Publish(e2e.Numbered("%d", 4, 3000))
		r := look()
		// Under 3.1.1, mosquitto stops at its window.
		e2e.Equal(t, "waiting", r.Session.Waiting, new(map[string]int{"311": 20, "5": 3000}[version]))
		e2e.Equal(t, "may_hold_more", r.Session.MayHoldMore, true)

		path := filepath.Join(sh.Home, "lines")
		sh.Resume("--output", path, "-C", "5").Succeeds()
		look()
		sh.Resume("--output", path, "-C", "2995").Succeeds()
		e2e.SameText(t, "the output file", e2e.ReadFile(t, path), e2e.Numbered("%d", 1, 3000))
		sh.IsDrained()
	})
}

func TestInspectLeavesALossOnRecord(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, mosquitto := e2e.OnMosquitto(t)
		sh.CreateSession(version, "2")
		mosquitto.Restart()
		for _, present := range []bool{false, true} { // the first look makes a new session
			r := sh.Inspect("session", "plant").Fails(exit.CheckFailed, "session.verdict").Reports(exit.CheckFailed)
			r.Says("session.verdict", "fail", "restarted without persistence.*--on-mismatch continue")
			e2e.Equal(t, "the verdict", r.Session.Verdict, state.Lost)
			e2e.Equal(t, "Session Present", r.Connack.SessionPresent, present)
		}
		sh.Resume("-E").Warns(`has lost session "plant"`)
		e2e.Equal(t, "the verdict", sh.Inspect("session", "plant").Succeeds().Reports(exit.OK).Session.Verdict, state.Resumed)
		sh.IsDrained()
	})
}

func TestInspectLeavesASessionInUseAlone(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	holder := sh.Resume("-q", "2", "-t", "line", "-C", "1").Subscribed(proxy)
	sh.Inspect("session", "plant").Fails(exit.Store, `session "plant" is in use`)
	e2e.Equal(t, "the number of connections", proxy.Connections(), 1)
	sh.Publish("undisturbed\n")
	holder.Succeeds().Stdout.Is("undisturbed\n")
}
