package e2e

import (
	"os"
	"syscall"
	"testing"

	"mqtk/internal/exit"
)

// These are values of -V.
var (
	AllVersions     = []string{"31", "311", "5"}
	CurrentVersions = []string{"311", "5"}
)

// SkipIfShort leaves a test that waits in real time, or does heavy work, to the full run.
func SkipIfShort(t *testing.T, reason string) {
	t.Helper()
	if testing.Short() {
		t.Skip("not under -short: " + reason)
	}
}

// Parallel runs a subtest beside the others.
func Parallel(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		test(t)
	})
}

// InVersions runs a test in parallel for each value of -V.
func InVersions(t *testing.T, versions []string, test func(t *testing.T, version string)) {
	t.Parallel()
	for _, version := range versions {
		Parallel(t, "V"+version, func(t *testing.T) { test(t, version) })
	}
}

// InConfirmedModes runs a test in parallel at QoS 1 and 2, under 3.1.1 and 5.
func InConfirmedModes(t *testing.T, test func(t *testing.T, version, qos string)) {
	t.Parallel()
	for _, version := range CurrentVersions {
		for _, qos := range []string{"1", "2"} {
			Parallel(t, "V"+version+"_q"+qos, func(t *testing.T) { test(t, version, qos) })
		}
	}
}

// OnSignals runs a test in parallel for Ctrl-C and SIGTERM, with the code for unconfirmed work.
func OnSignals(t *testing.T, test func(t *testing.T, s os.Signal, unconfirmed exit.Code)) {
	t.Parallel()
	Parallel(t, "Ctrl-C", func(t *testing.T) { test(t, os.Interrupt, 130) })
	Parallel(t, "SIGTERM", func(t *testing.T) { test(t, syscall.SIGTERM, 143) })
}
