package retained

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
)

func countMessages(n int) string { return output.Count(n, "retained message") }

func (j *job) clear(ctx context.Context) error {
	shown, err := j.findAndShow(ctx)
	switch {
	case j.dryRun && output.IsClosedPipe(err):
		return nil
	case err != nil:
		failure := explain.Failure(err)
		return failure.Code.Errorf("%w; nothing was removed", failure.Err).WithHint(failure.Hint)
	}
	defer shown.close()
	return j.remove(ctx, shown)
}

// remove asks about the messages that were shown, clears them, and looks again.
func (j *job) remove(ctx context.Context, shown *listing) error {
	switch {
	case shown.count == 0:
		return nil
	case j.dryRun:
		j.streams.Note("would remove " + countMessages(shown.count))
		return nil
	case !j.yes:
		if err := j.confirm(ctx, shown.count); err != nil {
			return err
		}
	}
	err := j.erase(ctx, shown)
	refusal, refused := errors.AsType[*state.RefusedError](err)
	if err != nil && !refused {
		return unfinished(err)
	}
	return j.lookAgain(ctx, shown, refusal)
}

func unfinished(err error) error {
	failure := explain.Failure(err)
	return failure.Code.Errorf("%w; some may be removed and some not", failure.Err).WithHint(cmp.Or(failure.Hint, "mqtk retained list shows what is left"))
}

func (j *job) confirm(ctx context.Context, count int) error {
	if !j.streams.Interactive || !j.streams.Err.Terminal {
		return exit.Usage.Errorf("nothing was removed: there is no terminal to confirm the removal of %s on", countMessages(count)).WithHint("add --yes")
	}
	fmt.Fprintf(j.streams.Err, "Remove %s from %s? [y/N] ", countMessages(count), output.Escape(j.client.Broker.String()))
	typed := make(chan string, 1)
	go func() { // the read cannot be cancelled
		line, _ := bufio.NewReader(j.streams.In).ReadString('\n')
		typed <- line
	}()
	var line string
	code := exit.Failure
	select {
	case line = <-typed:
	case <-ctx.Done():
		code = exit.From(context.Cause(ctx)).Code
	}
	if !strings.HasSuffix(line, "\n") {
		fmt.Fprintln(j.streams.Err)
	} else if answer := strings.ToLower(strings.TrimSpace(line)); answer == "y" || answer == "yes" {
		return nil
	}
	return code.Errorf("nothing was removed")
}

// erase publishes an empty retained message to each topic that was shown.
func (j *job) erase(ctx context.Context, shown *listing) error {
	opts := j.client
	opts.Notify = (&explain.Narrator{Streams: j.streams}).Notify
	c, err := client.Connect(ctx, opts)
	if err != nil {
		return err
	}
	qos := min(1, j.maxQoS)
	return c.PublishFrom(ctx, func() error {
		return shown.spool.each(func(m *packet.Message) error {
			removal := packet.Message{Topic: m.Topic, QoS: qos, Retain: true}
			return cmp.Or(c.Publish(&removal), context.Cause(ctx))
		})
	})
}

// lookAgain judges the removal, since a broker under 3.x confirms one that it denies. refusal may be nil.
func (j *job) lookAgain(ctx context.Context, shown *listing, refusal *state.RefusedError) error {
	left, f, err := j.find(ctx, false)
	if err != nil {
		return unfinished(err)
	}
	f.close()
	defer left.close()

	var kept int
	var example string
	err = left.spool.each(func(m *packet.Message) error {
		if shown.has(m.Topic) {
			kept++
			if kept == 1 {
				example = string(m.Topic)
			}
		}
		return nil
	})
	if left.doubtful {
		j.streams.Warn(left.doubt())
	}
	still := fmt.Sprintf("%d of %s still there", kept, countMessages(shown.count))
	switch {
	case err != nil:
		return unfinished(err)
	case refusal != nil:
		return explain.Failure(fmt.Errorf("%w; stopped with %s", refusal, still))
	case kept > 0:
		return exit.Refused.Errorf("%s, such as %q", still, example).
			WithHint("check that the broker's access rules let this user write there, and that no client publishes it anew")
	case left.count > 0 && j.others == nil:
		j.streams.Warn(fmt.Sprintf("left %s that had not been shown", countMessages(left.count)), "run the command again")
	}
	j.streams.Note("removed " + countMessages(shown.count))
	return nil
}
