package scripts_test

import (
	"net"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"mqtk/internal/broker"
	"mqtk/internal/e2e"
)

// TestScripts gives each script a sandbox broker of its own, at $MQTK_HOST and
// 127.0.0.1:$PORT. Nothing listens on $DEAD_PORT.
func TestScripts(t *testing.T) {
	t.Parallel()
	program := e2e.Program(t)
	deadPort := e2e.PortOf(t, e2e.DeadAddr(t))

	setUp := func(env *testscript.Env) error {
		sandbox, err := broker.Listen(0, broker.Options{})
		if err != nil {
			return err
		}
		env.Defer(func() { _ = sandbox.Close() })

		_, port, err := net.SplitHostPort(sandbox.Addr())
		if err != nil {
			return err
		}
		env.Vars = e2e.Isolate(env.Vars, program, filepath.Join(env.WorkDir, "home"), sandbox.Addr())
		env.Vars = append(env.Vars, "PORT="+port, "DEAD_PORT="+deadPort)
		return nil
	}
	testscript.Run(t, testscript.Params{Dir: "testdata", RequireUniqueNames: true, Cmds: commands, Setup: setUp})
}
