package retained

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"slices"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/rewrite"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

// mostAskedByName bounds the topics that are asked for one by one, where a wildcard has not brought them.
const mostAskedByName = 5000

// copier is one use of retained copy.
type copier struct {
	from, to *job
	prefixes rewrite.Prefixes
	prune    bool

	copies     *listing            // as they are to be at the destination
	unverified map[topicKey]uint64 // a hash of each one's payload, until it has been read back
	exact      bool                // the destination's filters match only what the source's become
}

func (j *job) copyCommand() *cli.Command {
	c := &copier{from: j, to: &job{streams: j.streams, formats: j.formats}}
	from := connect.NewThrowaway()
	to := from.Twin("to")
	command := j.describeOn(from, c.copy, &cli.Command{
		Name:     "copy",
		Guesses:  []string{"cp"},
		Summary:  "copy retained messages to another broker, and read them back",
		About:    "The usual flags describe the source, and their --to- twins the destination. The exit code is 4 if any is missing there afterwards, or differs.",
		Examples: []cli.Example{{Purpose: "move to a new broker", Line: "mqtk retained copy '#' -h old --to new"}},
		Common:   []string{"to-host", "to-profile", "strip-prefix", "add-prefix", "dry-run", "prune", "yes", "json"},
		Args:     needsFilter,
	}, append(c.prefixes.Flags(),
		&cli.Flag{Name: "dry-run", Set: cli.Switch(&j.dryRun), Help: "only show what would be copied and cleared"},
		&cli.Flag{Name: "prune", Set: cli.Switch(&c.prune), Help: "also clear what only the destination has under these filters"},
		&cli.Flag{Name: "yes", Short: "y", Set: cli.Switch(&j.yes), Help: "with --prune: without asking"},
	)...)
	command.Groups = append(command.Groups, to.Groups()...)

	run := command.Run
	command.Run = func(ctx context.Context, call *cli.Call) (err error) {
		if !to.NamesBroker(call) {
			return connect.NoDestination()
		}
		c.to.client, err = to.Options(call, j.streams, connect.SenderReconnect)
		if err != nil {
			return err
		}
		return run(ctx, call)
	}
	return command
}

// at names the end at which an error, if there is one, came about.
func at(end explain.End, err error) error {
	if err == nil {
		return nil
	}
	return (&explain.Narrator{End: end}).Failure(err)
}

func (c *copier) copy(ctx context.Context) error {
	c.to.idle = c.from.idle
	c.to.formats.JSON = c.from.formats.JSON
	c.to.filters, c.exact = c.prefixes.Filters(c.from.filters)
	if c.prune && !c.exact {
		return exit.Usage.Errorf("--prune cannot tell which of the destination's topics these filters and prefixes cover").
			WithHint("start each filter with the prefix to strip, and end the prefixes with a /")
	}
	c.copies = newListing()
	defer c.copies.close()
	if err := c.read(ctx); err != nil {
		return at(connect.Source, err)
	}

	if c.from.dryRun {
		if err := c.show(ctx, c.copies); err != nil {
			return err
		}
		c.from.streams.Note("would copy " + countMessages(c.copies.count))
		if !c.prune {
			return nil
		}
	} else if err := c.write(ctx); err != nil {
		return at(connect.Destination, err)
	}
	return at(connect.Destination, c.compare(ctx))
}

// read fills copies. An empty or doubtful list is an error, since it may only look complete.
func (c *copier) read(ctx context.Context) error {
	found, f, err := c.from.find(ctx, true)
	if err != nil {
		return err
	}
	defer found.close()
	defer f.close()
	switch {
	case found.doubtful:
		text, hint := found.doubt()
		return exit.Refused.Errorf("%s; nothing was copied", text).WithHint(hint)
	case found.count == 0 && slices.ContainsFunc(c.from.filters, topic.HasWildcard):
		return exit.Refused.Errorf("no retained message came for %s, so nothing was copied", output.Or(c.from.filters)).
			WithHint("some brokers, such as RabbitMQ, send them only for a topic named in full; others hide what this user may not read")
	}

	c.unverified = map[topicKey]uint64{}
	rewriter := rewrite.Rewriter{Prefixes: c.prefixes}
	return c.from.showWithQoS(ctx, found, f, func(m *packet.Message) error {
		copied, err := rewriter.Message(m)
		if err != nil {
			return exit.Usage.Errorf("the message on %q cannot be copied: %w", m.Topic, err)
		}
		if c.copies.has(copied.Topic) {
			return exit.Usage.Errorf("two topics would both become %q", copied.Topic).WithHint("start each filter with the prefix to strip")
		}
		c.unverified[c.copies.key(copied.Topic)] = c.hash(copied)
		_, err = c.copies.take(copied)
		return err
	})
}

func (c *copier) hash(m *packet.Message) uint64 { return maphash.Bytes(c.copies.seeds[0], m.Payload) }

func (c *copier) show(ctx context.Context, messages *listing) error {
	out := bufio.NewWriter(c.to.streams.Out)
	return cmp.Or(messages.spool.each(c.to.printer(ctx, out)), output.WriteFailure(out.Flush()))
}

// write goes on after a refusal, which reading back then finds.
func (c *copier) write(ctx context.Context) error {
	opts := c.to.client
	opts.Lower = true
	opts.Policy.OutlastRefusals = true
	opts.Notify = (&explain.Narrator{Streams: c.to.streams, End: connect.Destination}).Notify
	conn, err := client.Connect(ctx, opts)
	if err != nil {
		return err
	}
	if !conn.Connection().Limits.Retain {
		_ = conn.Close()
		return exit.Refused.Errorf("the broker keeps no retained messages (Retain Available is 0)")
	}
	err = conn.PublishFrom(ctx, func() error {
		return c.copies.spool.each(func(m *packet.Message) error {
			err := conn.Publish(m)
			if _, tooLarge := errors.AsType[*state.LimitError](err); tooLarge {
				c.to.streams.WarnCounted("limit", "destination: "+err.Error(), "")
				err = nil
			}
			return cmp.Or(err, context.Cause(ctx))
		})
	})
	if refusal, refused := errors.AsType[*state.RefusedError](err); refused {
		c.to.streams.Warn("destination: "+refusal.Error(), "")
		return nil
	}
	return err
}

// readBack ticks off the copies that some filters bring, and puts every other message into extra.
func (c *copier) readBack(ctx context.Context, filters []string, extra *listing) error {
	asking := *c.to
	asking.filters = filters
	there, f, err := asking.find(ctx, false)
	if err != nil {
		return err
	}
	f.close()
	defer there.close()
	return there.spool.each(func(m *packet.Message) (err error) {
		if key := c.copies.key(m.Topic); !c.copies.has(m.Topic) {
			_, err = extra.take(m)
		} else if c.unverified[key] == c.hash(m) {
			delete(c.unverified, key)
		}
		return err
	})
}

// unverifiedTopics returns up to so many.
func (c *copier) unverifiedTopics(most int) (names []string, err error) {
	err = c.copies.spool.each(func(m *packet.Message) error {
		if _, open := c.unverified[c.copies.key(m.Topic)]; open && len(names) < most {
			names = append(names, string(m.Topic))
		}
		return nil
	})
	return names, err
}

func (c *copier) compare(ctx context.Context) error {
	extra := newListing()
	defer extra.close()
	if err := c.readBack(ctx, topic.Disjoint(c.to.filters), extra); err != nil {
		return err
	}
	if !c.from.dryRun {
		if err := c.verify(ctx, extra); err != nil {
			return err
		}
		c.to.streams.Note("copied " + countMessages(c.copies.count))
	}
	if !c.prune {
		return nil
	}
	return c.pruneExtra(ctx, extra)
}

func (c *copier) verify(ctx context.Context, extra *listing) error {
	names, err := c.unverifiedTopics(mostAskedByName)
	if err == nil && len(names) > 0 {
		err = c.readBack(ctx, names, extra)
	}
	if err != nil || len(c.unverified) == 0 {
		return err
	}

	const named = 20
	names, err = c.unverifiedTopics(named)
	if len(c.unverified) > named {
		names = append(names, "and more")
	}
	if err != nil {
		return err
	}
	return exit.Refused.Errorf("%d of %s missing or different: %s", len(c.unverified), countMessages(c.copies.count), strings.Join(names, ", ")).
		WithHint("check that the broker's access rules let this user write and read there")
}

// pruneExtra clears those of the destination's other messages that its filters, before they were widened, cover.
func (c *copier) pruneExtra(ctx context.Context, extra *listing) error {
	stale := newListing()
	defer stale.close()
	err := extra.spool.each(func(m *packet.Message) (err error) {
		if topic.MatchAny(c.to.filters, m.Topic) {
			_, err = stale.take(m)
		}
		return err
	})
	if err != nil || stale.count == 0 {
		return err
	}
	if err := c.show(ctx, stale); err != nil {
		return err
	}
	c.to.dryRun = c.from.dryRun
	c.to.yes = c.from.yes
	c.to.maxQoS = 1
	c.to.client.Lower = true
	c.to.others = c.copies
	return c.to.remove(ctx, stale)
}
