package e2e

import (
	"io"
	"os"
	"slices"
	"syscall"
	"testing"

	"mqtk/internal/mqtttest"

	"golang.org/x/sys/unix"
)

// Terminal is the controlling terminal of a process, its stderr, and its stdin unless it reads something else.
type Terminal struct {
	t        *testing.T
	keyboard *os.File
	Screen   *Transcript
}

// OnTerminal starts the process on a new pseudo-terminal.
func (p *Process) OnTerminal() *Terminal {
	t := p.T
	t.Helper()
	master, device, err := mqtttest.OpenTerminal()
	Must(t, err)
	t.Cleanup(func() { master.Close() })

	p.inherited = append(p.inherited, device)
	p.Cmd.Stderr = device
	p.Cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true, Ctty: 2}
	if p.Cmd.Stdin == nil {
		p.Cmd.Stdin = device
	}
	if p.Cmd.Stdout == nil {
		p.Cmd.Stdout = device
	}
	p.copying.Go(func() { _, _ = io.Copy(p.Stderr, master) }) // it ends with an error when the process closes the device
	p.Start()
	return &Terminal{t: t, keyboard: master, Screen: p.Stderr}
}

// WithStdoutOnTerminal is OnTerminal with stdout on the screen too.
func (p *Process) WithStdoutOnTerminal() *Terminal {
	p.Cmd.Stdout = nil
	p.Cmd.Env = append(slices.Clone(p.Cmd.Env), "TERM=xterm", "NO_COLOR=1")
	return p.OnTerminal()
}

// Press types the keys.
func (term *Terminal) Press(keys string) {
	term.t.Helper()
	_, err := term.keyboard.WriteString(keys)
	Must(term.t, err)
}

// Echoes reports whether the terminal shows what is typed.
func (term *Terminal) Echoes() bool {
	state, err := unix.IoctlGetTermios(int(term.keyboard.Fd()), unix.TCGETS)
	Must(term.t, err)
	return state.Lflag&unix.ECHO != 0
}

// Answer waits for a password prompt, and types the keys once the echo is off.
func (term *Terminal) Answer(question, keys string) {
	term.t.Helper()
	term.Screen.Await(question + `: \z`)
	Eventually(term.t, "the echo is off", func() bool { return !term.Echoes() })
	term.Press(keys)
}
