package sub

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/topic"
	"mqtk/internal/topictree"
)

// find takes a census. The caller closes both it and the link.
func (j *retainedJob) find(ctx context.Context, withQoS bool) (*retainedCensus, *retainedLink, error) {
	link, err := j.dial(ctx)
	if err != nil {
		return nil, nil, err
	}
	found, qos := newRetainedCensus(), byte(0)
	if withQoS {
		qos = link.limits.MaxQoS
	}
	if err := found.run(link, j.filters, qos); err != nil {
		link.close()
		found.close()
		return nil, nil, err
	}
	link.unsubscribe(append(slices.Clip(j.filters), found.sentinels...))
	return found, link, nil
}

// findAndShow prints the retained messages. The caller closes the census.
func (j *retainedJob) findAndShow(ctx context.Context) (*retainedCensus, error) {
	found, link, err := j.find(ctx, j.json)
	if err != nil {
		return nil, err
	}
	defer link.close()
	out := bufio.NewWriterSize(j.streams.Out, 64<<10)
	if j.json {
		err = j.showJSON(found, link, retainedLines(ctx, out, render.Options{JSON: true, Exact: true}, j.streams))
	} else {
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

func retainedLines(ctx context.Context, out *bufio.Writer, format render.Options, streams *output.Streams) func(*packet.Message) error {
	renderer := format.Renderer(ctx, streams.Out, streams)
	var p packet.Publish
	return func(m *packet.Message) error {
		p.Message = *m
		line, _ := renderer.Append(out.AvailableBuffer(), time.Time{}, &p)
		if _, err := out.Write(line); err != nil {
			return err
		}
		return context.Cause(ctx)
	}
}

func (j *retainedJob) showJSON(found *retainedCensus, link *retainedLink, show func(*packet.Message) error) error {
	refetch, index := retainedRefetch{link: link, qos: found.granted, next: show}, 0
	err := found.spool.each(func(m *packet.Message) error {
		if index++; index <= found.exact {
			return show(m)
		}
		return refetch.add(m)
	})
	if err == nil {
		err = refetch.flush()
	}
	if err == nil && refetch.unknown > 0 {
		j.streams.Warn(fmt.Sprintf("the QoS of %s is given as 0, since the broker did not send it again when asked by name",
			output.Count(refetch.unknown, "message")), "")
	}
	if found.count > 0 && found.granted < link.limits.MaxQoS {
		j.streams.Warn(fmt.Sprintf("the broker granted QoS %d, so no message shows a higher one", found.granted), "")
	}
	return err
}

func (j *retainedJob) showText(ctx context.Context, found *retainedCensus, out *bufio.Writer) error {
	terminal := j.streams.Out
	if !terminal.Terminal {
		return found.spool.each(retainedLines(ctx, out, render.Options{Verbose: true}, j.streams))
	}
	var topics topictree.Tree
	if err := found.spool.each(func(m *packet.Message) error { topics.Add(m); return nil }); err != nil {
		return err
	}
	if topics.Untracked.Messages > 0 {
		j.streams.Note("they are too many for a tree, so each gets a line")
		return found.spool.each(retainedLines(ctx, out, render.Options{Verbose: true}, j.streams))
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
