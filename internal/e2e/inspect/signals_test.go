//go:build unix

package inspect_test

import (
	"os"
	"path/filepath"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

func TestInspectCleansUpAfterASignal(t *testing.T) {
	// Each run is held up by the loss of a message that it waits for.
	stops := map[string]func(*packet.Publish) bool{
		"in a queue":            func(p *packet.Publish) bool { return string(p.Payload) == "150" },
		"at a retained message": func(p *packet.Publish) bool { return p.Retain && string(p.Payload) == "kept" },
	}
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, code exit.Code) {
		for name, stopsAt := range stops {
			e2e.Parallel(t, name, func(t *testing.T) {
				mosquitto := mqtttest.StartMosquitto(t)
				proxy := mqtttest.StartProxy(t, mosquitto.Addr)
				noSessionIsLeft := e2e.WatchSessions(t, proxy)
				isStop := func(d mqtttest.Direction, p packet.Packet) bool {
					publish, ok := p.(*packet.Publish)
					return ok && d == mqtttest.ToClient && stopsAt(publish)
				}
				proxy.SetHook(func(_ int, d mqtttest.Direction) mqtttest.Hook {
					return func(p packet.Packet) []packet.Packet {
						if isStop(d, p) {
							return nil
						}
						return []packet.Packet{p}
					}
				})
				stopped := proxy.Expect(func(s mqtttest.Seen) bool { return isStop(s.Direction, s.Packet) })
				run := e2e.NewShell(t, proxy.Addr).Inspect("session").Start()
				stopped.Wait(t)
				run.Signal(s)
				run.Fails(code, "").Reports(code).Has("fail").Says("session.subscriptions", "pass", "")
				noSessionIsLeft()
				wantNothingRetained(e2e.NewShell(t, mosquitto.Addr))
			})
		}
	})
}

func TestInspectCleansUpWhenNoRestartComes(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	noSessionIsLeft := e2e.WatchSessions(t, proxy)
	run := sh.Mqtk("inspect", "session", "--restart", "-V", "311", "--wait", "1m").Start()
	run.Stderr.Await(`restart the broker now`)
	run.Signal(os.Interrupt)
	run.Exits(exit.Interrupted).Stdout.Await(`\Amqtt://.*\n\nChecks\n(?s:.*)^Ended early `)
	noSessionIsLeft()
	wantNothingRetained(sh)
}

func TestInspectWatchSumsUpAtCtrlC(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	run := sh.Inspect("keepalive", "--watch", "-k", "60", "--interval", "10ms").Start()
	run.Stderr.Await(`ping 3: `)
	run.Signal(os.Interrupt)
	if r := run.Reports(exit.OK).Says("keepalive.ping", "pass", ""); r.KeepAlive.Answered < 3 {
		t.Errorf("%d pings were answered, want 3 or more", r.KeepAlive.Answered)
	}
}

func TestInspectRestartCommandWithPersistence(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, mosquitto := e2e.OnMosquitto(t, "persistence true")
		done := filepath.Join(sh.Home, "restarted")
		run := sh.Inspect("session", "-V", version, "--restart-command", `echo restarting; until [ -e "$HOME/restarted" ]; do sleep 0.05; done`).Start()
		run.Stderr.Await(`^restarting$`)
		mosquitto.Restart()
		e2e.Must(t, os.WriteFile(done, nil, 0o600))
		r := run.Reports(exit.OK).Has("warn").Has("skip").Says("session.restart_queue", "pass", "20 of 20")
		e2e.Equal(t, "the verdict", r.Session.Verdict, state.Resumed)
		wantNothingRetained(sh)
	})
}
