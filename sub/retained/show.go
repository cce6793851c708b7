package retained

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/topic"
	"mqtk/internal/topictree"
)

// find lists the retained messages. The caller closes both the listing and the fetcher.
func (j *job) find(ctx context.Context, withQoS bool) (*listing, *fetcher, error) {
	f, err := newFetcher(ctx, &j.client, j.idle)
	if err != nil {
		return nil, nil, err
	}
	j.maxQoS = f.limits.MaxQoS
	var qos byte
	if withQoS {
		qos = j.maxQoS
	}

	found := newListing()
	if err := found.fill(ctx, f, j.filters, qos); err != nil {
		f.close()
		found.close()
		return nil, nil, err
	}
	return found, f, nil
}

// findAndShow prints the retained messages. The caller closes the listing.
func (j *job) findAndShow(ctx context.Context) (*listing, error) {
	// --jq sees the object that --json would print, with its QoS.
	asObjects := j.formats.JSON || j.formats.Selects()
	found, f, err := j.find(ctx, asObjects)
	if err != nil {
		return nil, err
	}
	defer f.close()

	out := bufio.NewWriterSize(j.streams.Out, 64<<10)
	if asObjects {
		err = j.showWithQoS(ctx, found, f, j.printer(ctx, out))
	} else {
		f.close() // a slow reader of stdout needs no connection
		err = j.showText(ctx, found, out)
	}
	if failure := out.Flush(); failure != nil {
		err = output.WriteFailure(failure)
	}
	switch {
	case err != nil:
		found.close()
		return nil, err
	case found.doubtful:
		j.streams.Warn(found.doubt())
	case found.count == 0 && slices.ContainsFunc(j.filters, topic.HasWildcard):
		j.streams.Note("no retained message on " + output.Or(j.filters) + "; some brokers send them only for a topic named in full")
	case found.count == 0:
		j.streams.Note("no retained message on " + output.Or(j.filters))
	}
	return found, nil
}

// printer returns a function that writes a message to out.
func (j *job) printer(ctx context.Context, out *bufio.Writer) func(*packet.Message) error {
	renderer := j.formats.Renderer(ctx, j.streams.Out, j.streams)
	var p packet.Publish
	return func(m *packet.Message) error {
		if topic.MatchAny(j.hidden, m.Topic) {
			return nil
		}
		p.Message = *m
		text, err := renderer.Append(out.AvailableBuffer(), time.Time{}, &p)
		if err == nil || errors.Is(err, render.ErrNoResult) {
			_, err = out.Write(text)
		}
		return cmp.Or(context.Cause(ctx), err)
	}
}

// showWithQoS asks again for the messages that came at QoS 0, which need not be their own.
func (j *job) showWithQoS(ctx context.Context, found *listing, f *fetcher, show func(*packet.Message) error) error {
	if found.count > found.exact {
		if err := f.unsubscribe(ctx, slices.Concat(j.filters, found.sentinels)); err != nil {
			return err
		}
	} else {
		f.close()
	}

	finder := qosFinder{fetcher: f, qos: found.granted, next: show}
	seen := 0
	err := found.spool.each(func(m *packet.Message) error {
		seen++
		if seen <= found.exact {
			return show(m)
		}
		return finder.add(ctx, m)
	})
	if err == nil {
		err = finder.flush(ctx)
	}

	if err == nil && finder.unknown > 0 {
		j.streams.Warn(fmt.Sprintf("the QoS of %s is given as 0, since the broker did not send it again when asked by name",
			output.Count(finder.unknown, "message")), "")
	}
	if found.count > 0 && found.granted < j.maxQoS {
		j.streams.Warn(fmt.Sprintf("the broker granted QoS %d, so no message shows a higher one", found.granted), "")
	}
	return err
}

// showText gives a terminal a tree, and a pipe a line for each message.
func (j *job) showText(ctx context.Context, found *listing, out *bufio.Writer) error {
	terminal := j.streams.Out
	if !terminal.Terminal {
		return found.spool.each(j.printer(ctx, out))
	}

	var topics topictree.Tree
	renderer := j.formats.Renderer(ctx, terminal, j.streams)
	err := found.spool.each(func(m *packet.Message) error {
		if !topic.MatchAny(j.hidden, m.Topic) {
			topics.Add(renderer.Decode(m))
		}
		return nil
	})
	if err != nil {
		return err
	}
	if topics.Untracked.Messages > 0 {
		j.streams.Note("they are too many for a tree, so each gets a line")
		return found.spool.each(j.printer(ctx, out))
	}

	topics.Sum(0)
	width, _ := terminal.Window()
	for _, line := range topictree.Values(terminal, topics.All(), width) {
		if _, err := fmt.Fprintln(out, line); err != nil || ctx.Err() != nil {
			return cmp.Or(err, context.Cause(ctx))
		}
	}
	return nil
}
