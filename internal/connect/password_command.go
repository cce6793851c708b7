package connect

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/shell"
)

// passwordBuffer takes a command's output, and stops one that prints without end.
type passwordBuffer struct {
	text []byte
	stop context.CancelCauseFunc
}

var errPasswordTooLong = fmt.Errorf("it printed more than the %d bytes that MQTT allows", packet.MaxField)

func (b *passwordBuffer) Write(p []byte) (int, error) {
	if len(b.text) <= packet.MaxField+len("\r\n") {
		b.text = append(b.text, p...)
	} else {
		b.stop(errPasswordTooLong)
	}
	return len(p), nil
}

// runPasswordCommand shows neither the command nor its stderr, since either may hold the secret.
func runPasswordCommand(ctx context.Context, line string) ([]byte, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	out := &passwordBuffer{stop: stop}
	job := shell.Job{Line: line, Stdout: out, Grace: 100 * time.Millisecond}
	err := job.Run(ctx)

	password, hadNewline := bytes.CutSuffix(out.text, []byte("\n"))
	if hadNewline {
		password = bytes.TrimSuffix(password, []byte("\r"))
	}
	switch {
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case err != nil:
	case len(password) == 0:
		err = errors.New("it printed nothing")
	case len(password) > packet.MaxField:
		err = errPasswordTooLong
	default:
		return password, nil
	}
	return nil, exit.Usage.Errorf("the password command failed: %s", err.Error()).
		WithHint("its output is never shown, so try it in a shell; it must end within --connect-timeout")
}
