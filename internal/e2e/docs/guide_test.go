//go:build unix

package docs_test

import (
	"os"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

// TestGuideInOrder follows the guide as its reader does, so that what one block leaves behind cannot spoil a later block.
func TestGuideInOrder(t *testing.T) {
	t.Parallel()
	e2e.SkipIfShort(t, "the blocks run one after another")
	mqtttest.Tool(t, "jq")

	first := startSandbox(t)
	second := startSandbox(t)
	reader := pageEnv{
		Shell: e2e.NewShell(t, first.addr()),
		dir:   t.TempDir(),
		hosts: map[string]string{guideSecondBroker: second.addr()},
		cues:  brokerCues(first.stop, first.start),
	}
	for _, block := range blocksOf(t, guidePage) {
		e2e.Must(t, reader.run(block))
	}
	for _, session := range []string{"logger", "alarms", "uplink"} {
		reader.Mqtk("session", "rm", session).Exits(exit.OK)
	}
}

// sandbox is a mqtk broker that keeps its port when it is started again.
type sandbox struct {
	shell   *e2e.Shell
	process *e2e.Process
	port    string
}

func startSandbox(t *testing.T) *sandbox {
	t.Helper()
	s := &sandbox{shell: e2e.WithoutBroker(t), port: "0"}
	s.start()
	return s
}

func (s *sandbox) addr() string { return "127.0.0.1:" + s.port }

func (s *sandbox) start() {
	s.process = s.shell.Mqtk("broker", "-p", s.port).Start()
	s.port = s.process.Stdout.Await(`:(\d+)\n`)[1]
}

func (s *sandbox) stop() {
	s.process.Signal(os.Interrupt)
	s.process.Exits(exit.OK)
}
