package cli

import (
	"context"
	"fmt"
	"time"

	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// Run runs the command below root that args call for. They do not include the program's name.
func Run(ctx context.Context, root *Command, args []string, streams *output.Streams) error {
	l := newLine(root)
	l.takeFlagsAndArgs(l.takeCommands(args))

	p := &parser{line: l}
	return p.dispatch(ctx, func(command *Command) error {
		switch {
		case p.request == versionFlag:
			return streams.Out.Print([]byte(root.Name + " " + root.Version() + "\n"))
		case len(l.args) > 0 && command.Args == "" && (p.request == "" || command.wantsSubcommand()):
			return l.unexpectedArgument()
		case p.request != "" || command.Run == nil:
			page := helpPage(command, l.path, p.request == helpAllFlag, streams.Out)
			return streams.Out.Print([]byte(page))
		}

		call := newCall(ctx, p, command, streams)
		if err := call.Load(); err != nil {
			return err
		}
		if err := call.setFlags(); err != nil {
			return err
		}
		return command.Run(ctx, call)
	})
}

// WithTimeLimit returns a context that ends after the time of -W, if that is not 0.
func WithTimeLimit(ctx context.Context, limit time.Duration) (context.Context, context.CancelCauseFunc) {
	ctx, stop := context.WithCancelCause(ctx)
	if limit > 0 {
		time.AfterFunc(limit, func() { stop(&exit.Error{Code: exit.TimedOut, Err: timeLimitError(limit)}) })
	}
	return ctx, stop
}

// timeLimitError is a [context.DeadlineExceeded], after which nothing gets a moment more.
type timeLimitError time.Duration

func (e timeLimitError) Error() string {
	return fmt.Sprintf("timed out after %v (-W)", time.Duration(e))
}

func (timeLimitError) Unwrap() error { return context.DeadlineExceeded }
