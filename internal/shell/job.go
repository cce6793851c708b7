package shell

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"time"
)

// pipeCapacity is what an empty pipe takes without blocking, on every system.
const pipeCapacity = 4000

// Job is a command line that works on one input, and may be cut short.
type Job struct {
	Line           string
	Input          []byte
	Env            []string // added to ours
	Stdout, Stderr io.Writer
	// Grace is the time between asking it to stop and killing it.
	Grace time.Duration
}

// Run returns nil only if the command exited with 0 by itself. Many programs also exit with 0
// when they are asked to stop, with their work unfinished. The end of ctx stops the command
// and all that it has started.
func (j *Job) Run(ctx context.Context) error {
	stdin, release := stageInput(j.Input)
	defer release()

	cmd := interpreter(ctx, j.Line)
	cmd.Stdin = stdin
	cmd.Stdout = j.Stdout
	cmd.Stderr = j.Stderr
	cmd.Env = append(os.Environ(), j.Env...)
	cmd.WaitDelay = j.Grace
	finish := stopGroupOnCancel(cmd)
	defer finish()

	err := cmd.Run()
	if errors.Is(err, ErrStillOpen) {
		return nil
	}
	return err
}

// stageInput puts all of input in place before the command starts. Otherwise, if we died
// while writing it, the command would take the part that it got for the whole.
func stageInput(input []byte) (stdin io.Reader, release func()) {
	fill := filledFile
	if len(input) <= pipeCapacity {
		fill = filledPipe
	}

	f, release, err := fill(input)
	if err != nil { // the disk may be read-only, and then the input is written while the command runs
		release()
		return bytes.NewReader(input), func() {}
	}
	return f, release
}

func filledPipe(input []byte) (f *os.File, release func(), err error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, func() {}, err
	}
	defer w.Close()
	_, err = w.Write(input)
	return r, func() { r.Close() }, err
}

func filledFile(input []byte) (f *os.File, release func(), err error) {
	f, err = os.CreateTemp("", "mqtk-job")
	if err != nil {
		return nil, func() {}, err
	}

	// Removing the file at once leaves nothing behind after a crash. Windows refuses while the file is open.
	removed := os.Remove(f.Name()) == nil
	release = func() {
		f.Close()
		if !removed {
			os.Remove(f.Name())
		}
	}

	if _, err := f.Write(input); err != nil {
		return f, release, err
	}
	_, err = f.Seek(0, io.SeekStart)
	return f, release, err
}
