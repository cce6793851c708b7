package bridge

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/explain"
	"mqtk/internal/idle"
	"mqtk/internal/output"
	"mqtk/internal/rewrite"
)

// bridge is one run.
type bridge struct {
	*options
	streams             *output.Streams
	stored              *connect.Stored // may be nil
	isNew               bool            // this run has made it
	source, destination *end
	lanes               []*lane

	isOneBroker bool        // by their addresses
	sharesID    bool        // so that one broker with two addresses gives itself away, by a takeover or a session
	probing     atomic.Bool // for that takeover

	ending context.Context // ends when no more messages are to be taken
	stop   context.CancelCauseFunc

	taken    atomic.Int64 // for -C
	spooled  atomic.Int64 // messages to send, with those that earlier runs have left
	rejected atomic.Int64
}

func newBridge(ctx context.Context, o *options, sessions *connect.Sessions, use connect.Use, isKnown bool) (*bridge, error) {
	b := &bridge{options: o, streams: use.Streams}
	from, stored, err := sessions.Options(ctx, use)
	if err != nil {
		return nil, err
	}
	b.stored = stored
	b.isNew = stored != nil && !isKnown
	if err := b.makeEnds(from, sessions, use); err != nil {
		b.removeNewSession()
		stored.Close()
		return nil, err
	}
	return b, nil
}

// removeNewSession is for a session that was made just now, and could never be used.
func (b *bridge) removeNewSession() {
	if b.isNew {
		_ = b.stored.Session.Close()
		_ = b.stored.Lock.Remove()
	}
}

func (b *bridge) makeEnds(from client.Options, sessions *connect.Sessions, use connect.Use) (err error) {
	var to client.Options
	if b.stored == nil {
		to, err = use.To.Options(use.Call, b.streams, client.Forever)
		if err != nil {
			return err
		}
	} else {
		to = b.stored.ToOptions
		if !use.Call.Has("to-retry") { // the spool is for just that
			to.Policy.Connect = client.Forever
		}
		from.Policy.OutlastRefusals = true
		to.Policy.OutlastRefusals = true
	}
	from.Lower = true
	to.Lower = true
	if b.both {
		if err := cmp.Or(connect.NeedV5(&from.Connect, "--both"), connect.NeedV5(&to.Connect, "--both")); err != nil {
			return err
		}
	}

	b.isOneBroker = shareAnAddress(from.Broker.String(), to.Broker.String())
	if b.isOneBroker && b.mayFeedItself() {
		return errFeedsItself
	}
	ownIDs := slices.ContainsFunc([]string{"id", "id-prefix", "to-id", "to-id-prefix"}, use.Call.Has)
	b.sharesID = b.mayFeedItself() && (b.stored == nil || b.isNew) && !ownIDs
	if b.sharesID {
		to.Connect.ClientID = from.Connect.ClientID
	}

	b.source = b.newEnd(connect.Source, from, sessions)
	b.destination = b.newEnd(connect.Destination, to, sessions)
	if b.stored != nil {
		b.source.session = b.stored.Session
		b.destination.session = b.stored.To.Session
		b.destination.session.ClientID = to.Connect.ClientID
	}
	return nil
}

func (b *bridge) newEnd(which explain.End, o client.Options, sessions *connect.Sessions) *end {
	narrator := sessions.Narrator(b.streams, &o)
	narrator.End = which
	return &end{
		name: which.Name, options: o, narrator: narrator, quiet: idle.Watch{Limit: b.idle, Patience: o.Timeout},
		connected: make(chan struct{}), subscribed: make(chan struct{}),
	}
}

// addLanes subscribes each end, and counts what earlier runs have left to send.
func (b *bridge) addLanes(ctx context.Context) error {
	b.source.subscribeTo(b.filters, b.options)
	forward := b.addLane(ctx, b.source, b.destination, b.prefixes)
	if b.payloads.Selects() || b.payloads.Decodes() {
		forward.viewer = b.payloads.JSONViewer(b.ending)
	}

	var back []string
	if b.both {
		back, _ = b.prefixes.Filters(b.filters)
		b.addLane(ctx, b.destination, b.source, rewrite.Prefixes{Strip: b.prefixes.Add, Add: b.prefixes.Strip}).isBack = true
	}
	b.destination.subscribeTo(back, b.options)
	if b.stored == nil {
		return nil
	}
	for _, l := range b.lanes {
		left, err := l.to.session.Unsent()
		if err != nil {
			return err
		}
		b.spooled.Add(left)
	}
	return b.stored.Save()
}

func (b *bridge) addLane(ctx context.Context, from, to *end, prefixes rewrite.Prefixes) *lane {
	l := &lane{bridge: b, from: from, to: to, rewriter: rewrite.Rewriter{Prefixes: prefixes}}
	b.lanes = append(b.lanes, l)
	if b.stored != nil {
		l.spool = newDiskSpool(b, from, to)
		from.listenTo(l, b.count)
		return l
	}

	memory := newMemorySpool(ctx, oneWayBytes)
	if b.both {
		memory.limit = bothWaysBytes
	}
	l.spool = memory
	from.listenTo(relayLane{l, memory}, b.count)
	return l
}

func (b *bridge) hasEnough() bool {
	return b.ending.Err() != nil || b.count > 0 && b.taken.Load() >= b.count
}
