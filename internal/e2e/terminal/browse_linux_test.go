package terminal_test

import (
	"syscall"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

const leavesTheScreen = `\x1b\[\?1049l`

func TestBrowseOnMosquitto(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sh.Mqtk("pub", "-r", "-q", "1", "lamp", "glowing").Succeeds()
	sh.Mqtk("browse").Fails(exit.Usage, `needs a terminal.*inspect topics`)

	browse := sh.Mqtk("browse")
	term := browse.WithStdoutOnTerminal()
	term.Screen.Await(`glowing`)
	term.Press("y")
	term.Screen.Await(`\x1b\]52;c;Z2xvd2luZw==\a`)

	proxy.Freeze()
	proxy.Cut()
	term.Screen.Await(`RECONNECTING`)
	resubscribed := proxy.ExpectType(packet.SUBACK)
	proxy.Thaw()
	resubscribed.Wait(t)
	sub := sh.Mqtk("sub", "lamp", "-C", "3", "-v").Start()
	sub.Stdout.Await(`glowing`)
	term.Press("e!\r")
	sub.Stdout.Await(`glowing!`)
	term.Press("dy")
	sub.Succeeds().Stdout.Is("lamp glowing\nlamp glowing!\nlamp (null)\n")

	term.Press("q")
	browse.Exits(exit.OK)
	term.Screen.Await(leavesTheScreen)
}

func TestBrowseClearsNothingDuringAnOutage(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t)
	sh.Mqtk("pub", "setting", "old", "-r", "-q", "1").Succeeds()
	browser := sh.Mqtk("browse", "setting")
	term := browser.WithStdoutOnTerminal()
	term.Screen.Await(`old`)
	mosquitto.Stop()
	term.Screen.Await(`RECONNECTING`)
	term.Press("dy")
	term.Screen.Await(`try`)
	term.Press("q")
	browser.Exits(exit.OK)
}

func TestBrowseShowsARecordingAndRestoresTheTerminal(t *testing.T) {
	t.Parallel()
	sh := e2e.WithoutBroker(t)
	recording := sh.WriteFile("recording.jsonl", `{"topic":"lamp","payload":"glowing"}`+"\r\n"+`{"topic":"cut`)
	browse := sh.Mqtk("browse", "--from", recording)
	term := browse.WithStdoutOnTerminal()
	term.Screen.Await(`glowing(?s:.*)left`)
	browse.Signal(syscall.SIGTERM)
	browse.Exits(exit.OK)
	term.Screen.Await(leavesTheScreen)
	e2e.Equal(t, "the echo", term.Echoes(), true)
}
