package inspect_test

import (
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/state"
)

// wantNothingRetained relies on retained messages coming in the order of their filters.
func wantNothingRetained(sh *e2e.Shell) {
	sh.T.Helper()
	sh.Mqtk("pub", "-r", "$end", "nothing was left").Succeeds()
	sh.Mqtk("sub", "#", "$end", "-v", "-C", "1").Succeeds().Stdout.Is("$end nothing was left\n")
}

func TestInspectKeepsARealClientsMessages(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh, proxy := e2e.ThroughProxy(t)
		device := []string{"sub", "-c", "-i", "device", "-V", version, "-q", qos, "-t", "line"}
		sh.Mqtk(append(device, "-E")...).Succeeds()
		sh.Publish(e2e.Numbered("%d", 1, 100))

		acknowledgements := e2e.CountAcknowledgements(proxy)
		as := func(args ...string) *e2e.Inspection {
			run := sh.Inspect(append(args, "-i", "device", "-V", version)...)
			r := run.Reports(exit.OK)
			run.Stderr.Await(`^mqtk: warning: connecting as device takes over`)
			e2e.Equal(t, "the verdict", r.Session.Verdict, state.Resumed)
			return r
		}
		as().Says("session.clean_over", "skip", "-i names a real client")
		as("session").Says("session.clean_discards", "skip", "-i names a real client")
		as("keepalive", "--watch", "-C", "1")
		e2e.Equal(t, "the number of acknowledgements", acknowledgements.Load(), 0)
		as("broker") // its throwaway clients acknowledge their own messages

		sh.Publish("101\n")
		sh.Mqtk(append(device, "-C", "101")...).Succeeds().Stdout.Is(e2e.Numbered("%d", 1, 101))
	})
}

// The session that connecting makes would hide a loss from the real client.
func TestInspectMakesNoSessionForARealClient(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		noSessionIsLeft := e2e.WatchSessions(t, proxy)
		e2e.Equal(t, "the verdict", sh.Inspect("-i", "device", "-V", version).Reports(exit.OK).Session.Verdict, state.New)
		noSessionIsLeft()
	})
}
