package compat_test

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

// TestRecordFiles is not parallel, so it ends before the tests that read its files go on.
func TestRecordFiles(t *testing.T) {
	if !recording() {
		t.Skip("it runs only with -record")
	}
	recordSession(t)
	recordResults(t)
}

func saveOutput(t *testing.T, name string, p *e2e.Process) {
	t.Helper()
	writeFixture(t, "files/"+name, p.Exits(exit.OK).Stdout.String())
}

func recordSession(t *testing.T) {
	sh, sandbox := e2e.OnSandbox(t)
	sh = underTest(sh)
	mqtk(sh, "sub --session plant -i press-7 -u ann -k 30 -t line/+ -t alarms -q 1 --will-topic gone --will-payload bye -E").Succeeds()
	sandbox.Kill()

	const queue = "pub --session plant --queue "
	mqtk(sh, queue+"-q 1 outbox/text one").Exits(exit.OK)
	mqtk(sh, queue+"-q 2 outbox/typed {} -D publish content-type application/json").Exits(exit.OK)
	mqtk(sh, queue+"-q 1 -t outbox/binary -s").Reading("\x00\xff").Exits(exit.OK)
	writeFixture(t, "files/plant.db", e2e.ReadFile(t, filepath.Join(sh.StateDir(), "sessions", "plant.db")))
	saveOutput(t, "plant.json", mqtk(sh, "session export plant"))
}

func recordResults(t *testing.T) {
	sh, proxy := e2e.ThroughProxy(t)
	sh = underTest(sh)
	const load = " -q 1 -C 40 --json"
	saveOutput(t, "whole.json", mqtk(sh, "bench --rate 100"+load))

	shard := fmt.Sprintf("bench --pubs 2 --subs 2 --rate 100 --run-id shards --start-at %d%s --shard ", time.Now().Unix()+2, load)
	first := mqtk(sh, shard+"1/2").Start()
	saveOutput(t, "shard-2.json", mqtk(sh, shard+"2/2"))
	saveOutput(t, "shard-1.json", first)

	subscriber := mqtk(sh, "bench sub --run-id halves"+load).Subscribed(proxy)
	saveOutput(t, "half-pub.json", mqtk(sh, "bench pub --rate 100 --run-id halves"+load))
	saveOutput(t, "half-sub.json", subscriber)
}
