package commands_test

import (
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

func TestSandboxServesAtThePrintedAddress(t *testing.T) {
	t.Parallel()
	sh, sandbox := e2e.OnSandbox(t)
	sh.Mqtk("pub", "-r", "a", "hello").Succeeds()
	sh.Mqtk("sub", "a", "-C", "1").Succeeds().Stdout.Is("hello\n")
	sandbox.Stderr.Is("")
}

func TestSandboxSaysWhenItDrops(t *testing.T) {
	t.Parallel()
	sh, sandbox := e2e.OnSandbox(t, "--max-queued", "2")
	sh.Mqtk("sub", "-c", "-i", "absent", "-q", "1", "a", "-E").Succeeds()
	sh.Mqtk("pub", "-q", "1", "-t", "a", "-l").Reading("1\n2\n3\n").Succeeds()
	sandbox.Stderr.Await(`^mqtk: .*("absent".*drop|drop.*"absent")`)
	sh.Mqtk("sub", "-c", "-i", "absent", "-C", "2").Succeeds().Stdout.Is("1\n2\n")
}

func TestAnnouncedTakeoverIsFinal(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnSandbox(t)
	sh.Mqtk("pub", "-r", "a", "hello").Succeeds()
	first := sh.Mqtk("sub", "-i", "twin", "a").Start()
	first.Stdout.Await(`^hello\n`)
	sh.Mqtk("sub", "-i", "twin", "a", "-E").Succeeds()
	first.Fails(exit.Lost, `Session taken over.*same client id`)
}
