package output

import (
	"context"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/term"

	"mqtk/internal/exit"
)

// AskSecret reads a line from the terminal without showing it, even while stdin is a pipe.
func (s *Streams) AskSecret(ctx context.Context, question string) ([]byte, error) {
	device := "/dev/tty"
	if runtime.GOOS == "windows" {
		device = "CONIN$"
	}
	keyboard, err := os.OpenFile(device, os.O_RDWR, 0)
	if err != nil {
		return nil, exit.Usage.Errorf("there is no terminal to ask for a password on").WithHint("give it in a file, or in the environment")
	}
	fd := int(keyboard.Fd())
	before, err := term.GetState(fd)
	if err != nil {
		return nil, err
	}
	s.errLines.Lock() // so that no progress overwrites the question
	defer s.errLines.Unlock()
	if s.progress {
		fmt.Fprint(s.Err, eraseLine)
	}
	fmt.Fprint(s.Err, Escape(question)+": ")
	defer fmt.Fprintln(s.Err)

	var answer []byte
	done := make(chan error, 1)
	go func() { // the read cannot be cancelled
		var err error
		answer, err = term.ReadPassword(fd)
		done <- err
	}()
	select {
	case err := <-done:
		_ = keyboard.Close()
		if err != nil {
			return nil, exit.Usage.Errorf("no password was typed: %w", err)
		}
		return answer, nil
	case <-ctx.Done():
		_ = term.Restore(fd, before) // or else the shell would show nothing that is typed
		runtime.KeepAlive(keyboard)
		return nil, context.Cause(ctx)
	}
}
