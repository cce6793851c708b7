package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

// terminal is the controlling terminal of a process, its stderr, and its stdin unless it reads something else.
type terminal struct {
	t        *testing.T
	keyboard *os.File
	screen   *transcript
}

func (p *process) onTerminal() *terminal {
	t := p.t
	t.Helper()
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { master.Close() })
	must(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	must(t, err)
	device, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	p.handOver = append(p.handOver, device)
	p.cmd.Stderr, p.cmd.SysProcAttr = device, &syscall.SysProcAttr{Setsid: true, Setctty: true, Ctty: 2}
	if p.cmd.Stdin == nil {
		p.cmd.Stdin = device
	}
	if p.cmd.Stdout == nil {
		p.cmd.Stdout = device
	}
	p.copying.Go(func() { _, _ = io.Copy(p.stderr, master) }) // it ends with an error when the process closes the device
	p.start()
	return &terminal{t, master, p.stderr}
}

// whollyOnTerminal has stdout on the screen too.
func (p *process) whollyOnTerminal() *terminal {
	p.cmd.Stdout, p.cmd.Env = nil, append(slices.Clone(p.cmd.Env), "TERM=xterm", "NO_COLOR=1")
	return p.onTerminal()
}

func (term *terminal) press(keys string) {
	term.t.Helper()
	_, err := term.keyboard.WriteString(keys)
	must(term.t, err)
}

func (term *terminal) echoes() bool {
	state, err := unix.IoctlGetTermios(int(term.keyboard.Fd()), unix.TCGETS)
	must(term.t, err)
	return state.Lflag&unix.ECHO != 0
}

func (term *terminal) answer(question, keys string) {
	term.t.Helper()
	term.screen.await(question + `: \z`)
	eventually(term.t, "the echo is off", func() bool { return !term.echoes() })
	term.press(keys)
}

func TestPasswordPrompt(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t, mqtttest.PasswordFile(t, map[string]string{"ann": "hush"}))
	for name, c := range map[string]struct {
		keys string
		code exit.Code
	}{"right": {"hush\r", exit.OK}, "wrong": {"hushed\r", exit.Rejected}, "Ctrl-C": {"hush\x03", exit.Interrupted}} {
		parallel(t, name, func(t *testing.T) {
			pub := newShell(t, l.Addr).mqtk("pub", "-u", "ann", "-t", "a", "-l").reading("stdin stays for data\n")
			term := pub.onTerminal()
			term.answer(`Password for ann`, c.keys)
			pub.exits(c.code)
			shows(t, "the echo afterwards", term.echoes(), true)
			shows(t, "whether the screen has the password", strings.Contains(term.screen.String(), "hush"), false)
		})
	}
	parallel(t, "key and login", func(t *testing.T) {
		pub := flagged(t).via(encrypted(t, l, "sealed"), "pub", "-u", "ann", "--ask-password", "a", "x")
		term := pub.onTerminal()
		term.answer(`Password of .*key\.pem\.sealed`, "sealed\r")
		term.answer(`Password for ann`, "hush\r")
		pub.exits(exit.OK)
	})
	parallel(t, "no terminal", func(t *testing.T) {
		pub := newShell(t, l.Addr).mqtk("pub", "-u", "ann", "--ask-password", "a", "x")
		pub.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		pub.fails(exit.Usage, `no terminal to ask`)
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
		parallel(t, name, func(t *testing.T) {
			sh, _ := onMosquitto(t)
			sh.mqtk("pub", "-q", "1", "-r", "plant/a", "kept").succeeds()
			eraser := sh.mqtk("retained", "clear", "plant/#")
			term := eraser.whollyOnTerminal()
			term.screen.await(`(?s)plant.*Remove 1 retained message from \S+ \[y/N\] \z`)
			term.press(c.keys)
			eraser.exits(c.code)
			sh.mqtk("pub", "-q", "1", "-r", "end", "end").succeeds()
			sub := sh.mqtk("sub", "plant/#", "end").start()
			sub.stdout.await(`end\n`)
			sub.stdout.is(c.left + "end\n")
		})
	}
}

func TestLiveTopicsRedrawAndGiveTheScreenBack(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t)
	view := sh.mqtk("inspect", "topics")
	term := view.whollyOnTerminal()
	term.screen.await(`(?s)\x1b\[\?1049h.*0 topics.*Ctrl-C ends with a report`)
	sh.mqtk("pub", "boiler", "21.5").succeeds()
	term.screen.await(`(?s)1 topic, 1 message.*boiler.*21\.5`)
	term.press("\x03")
	view.exits(exit.OK)
	term.screen.await(`(?s)\x1b\[\?1049l1 topic, 1 message.*boiler.*21\.5`)
}
