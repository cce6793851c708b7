package sub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/store"
	"mqtk/internal/topic"
)

// subscriber is one run of sub.
type subscriber struct {
	*options
	streams     *output.Streams
	narrator    *explain.Narrator
	session     *store.Session // may be nil
	stop        context.CancelCauseFunc
	destination destination
	progress    *progress
	remover     *remover
}

func run(signals context.Context, o *options, streams *output.Streams, narrator *explain.Narrator, stored *connect.Stored) error {
	ctx, stop := cli.WithTimeLimit(signals, o.timeout)
	defer stop(nil)
	streams.LimitTime(o.timeout)
	s := &subscriber{options: o, streams: streams, narrator: narrator, stop: stop, progress: newProgress(o, stop), remover: newRemover()}
	if stored != nil {
		s.session = stored.Session
	}

	var err error
	s.destination, err = o.openDestination(ctx, stop, streams, s.session)
	if err != nil {
		return s.ending(err)
	}
	if s.destination.close != nil {
		defer s.destination.close()
	}

	err = s.receive(ctx, signals)
	if errors.Is(err, errNoSession) && s.session == nil {
		_ = client.Discard(signals, o.client) // or the next run would find the empty one that this has made
	}
	if err != nil && o.removeRetained {
		return stored.WithUnsent(exit.From(err))
	}
	return err
}

// receive takes messages until ctx ends, or the client. It returns nil for an end that the user has asked for.
func (s *subscriber) receive(ctx, signals context.Context) error {
	opts := s.client
	selector := &selector{options: s.options, next: s.destination, progress: s.progress, remover: s.remover}
	opts.Handler = selector.handler()
	opts.Notify = func(e client.Event) {
		s.narrator.Notify(e)
		s.progress.notify(e)
	}
	c, err := client.Connect(ctx, opts)
	if err != nil {
		return s.ending(err)
	}
	if s.idle > 0 {
		go func() { s.stop(s.progress.awaitIdle(ctx, c)) }()
	}
	if s.streams.Err.Terminal && s.streams.Out.Terminal && !s.subscribeOnly {
		go s.hintAtSilence(ctx)
	}
	if s.removeRetained {
		s.remover.start(ctx, s.stop, c, s.session)
	}

	s.awaitEnd(ctx, c)
	var removalErr error
	if s.removeRetained {
		removalErr = s.remover.await(signals, c, s.client.Timeout)
	}
	closeErr := c.Close()
	if unconfirmed := c.Tally().Unconfirmed(); closeErr == nil && removalErr != nil && unconfirmed > 0 {
		return s.narrator.Failure(fmt.Errorf("%w; %s unconfirmed", removalErr, output.Count(unconfirmed, "removal")))
	}
	return s.ending(cmp.Or(closeErr, removalErr, context.Cause(ctx)))
}

// hintAtSilence mentions, once, that a filter without a wildcard does not cover what is below it.
func (s *subscriber) hintAtSilence(ctx context.Context) {
	const silence = 5 * time.Second
	i := slices.IndexFunc(s.filters, func(filter string) bool { return !topic.HasWildcard(filter) })
	if i < 0 {
		return
	}
	select {
	case <-time.After(silence):
	case <-ctx.Done():
		return
	}
	if s.progress.isUnheard() {
		s.streams.Note(fmt.Sprintf("nothing has come yet; %q is one topic, and '%s/#' would also match all below it", s.filters[i], strings.TrimSuffix(s.filters[i], "/")))
	}
}

// awaitEnd returns once the destination takes no more messages.
func (s *subscriber) awaitEnd(ctx context.Context, c *client.Client) {
	readerGone := s.destination.out.ReaderGone()
	if s.subscribeOnly { // it writes nothing
		readerGone = nil
	}
	select {
	case <-ctx.Done():
	case <-c.Done():
	case <-readerGone:
	}
	s.stop(errFinished)
	if s.destination.settle != nil {
		s.destination.settle()
	}
}

// ending is nil for an end that the user has asked for.
func (s *subscriber) ending(cause error) error {
	switch {
	case exit.BySignal(cause) && s.subscribeOnly:
		return s.narrator.Failure(fmt.Errorf("%w before the broker had confirmed the subscriptions", cause))
	case exit.BySignal(cause), errors.Is(cause, errFinished), errors.Is(cause, errPipeClosed):
		return nil
	}
	return s.narrator.Failure(cause)
}
