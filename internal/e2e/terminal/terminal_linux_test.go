package terminal_test

import (
	"strings"
	"syscall"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

func TestPasswordPrompt(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t, mqtttest.PasswordFile(t, map[string]string{"ann": "hush"}))
	for name, c := range map[string]struct {
		keys string
		code exit.Code
	}{"right": {"hush\r", exit.OK}, "wrong": {"hushed\r", exit.Rejected}, "Ctrl-C": {"hush\x03", exit.Interrupted}} {
		e2e.Parallel(t, name, func(t *testing.T) {
			pub := e2e.NewShell(t, l.Addr).Mqtk("pub", "-u", "ann", "-t", "a", "-l").Reading("stdin stays for data\n")
			term := pub.OnTerminal()
			term.Answer(`Password for ann`, c.keys)
			pub.Exits(c.code)
			e2e.Equal(t, "the echo afterwards", term.Echoes(), true)
			e2e.Equal(t, "whether the screen has the password", strings.Contains(term.Screen.String(), "hush"), false)
		})
	}
	e2e.Parallel(t, "key and login", func(t *testing.T) {
		pub := e2e.WithoutBroker(t).MqtkVia(e2e.EncryptedMutualTLS(t, l, "sealed"), "pub", "-u", "ann", "--ask-password", "a", "x")
		term := pub.OnTerminal()
		term.Answer(`Password of .*key\.pem\.sealed`, "sealed\r")
		term.Answer(`Password for ann`, "hush\r")
		pub.Exits(exit.OK)
	})
	e2e.Parallel(t, "no terminal", func(t *testing.T) {
		pub := e2e.NewShell(t, l.Addr).Mqtk("pub", "-u", "ann", "--ask-password", "a", "x")
		pub.Cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		pub.Fails(exit.Usage, `no terminal to ask`)
	})
}

func TestRetainedClearAsksFirst(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		keys, left string
		code       exit.Code
	}{
		"yes":    {"Y\r", "", exit.OK},
		"Enter":  {"\r", "kept\n", exit.Failure},
		"Ctrl-D": {"\x04", "kept\n", exit.Failure},
		"Ctrl-C": {"y\x03", "kept\n", exit.Interrupted},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh, _ := e2e.OnMosquitto(t)
			sh.Mqtk("pub", "-q", "1", "-r", "plant/a", "kept").Succeeds()
			eraser := sh.Mqtk("retained", "clear", "plant/#")
			term := eraser.WithStdoutOnTerminal()
			term.Screen.Await(`(?s)plant.*Remove 1 retained message from \S+ \[y/N\] \z`)
			term.Press(c.keys)
			eraser.Exits(c.code)
			sh.Mqtk("pub", "-q", "1", "-r", "end", "end").Succeeds()
			sub := sh.Mqtk("sub", "plant/#", "end").Start()
			sub.Stdout.Await(`end\n`)
			sub.Stdout.Is(c.left + "end\n")
		})
	}
}

func TestLiveTopicsRedrawAndGiveTheScreenBack(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	view := sh.Mqtk("inspect", "topics")
	term := view.WithStdoutOnTerminal()
	term.Screen.Await(`(?s)\x1b\[\?1049h.*0 topics.*Ctrl-C ends with a report`)
	sh.Mqtk("pub", "boiler", "21.5").Succeeds()
	term.Screen.Await(`(?s)1 topic, 1 message.*boiler.*21\.5`)
	term.Press("\x03")
	view.Exits(exit.OK)
	term.Screen.Await(`(?s)\x1b\[\?1049l1 topic, 1 message.*boiler.*21\.5`)
}
