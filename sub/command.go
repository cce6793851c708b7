// Package sub is the commands that subscribe.
package sub

import (
	"context"
	"errors"
	"math"
	"slices"
	"strconv"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/state"
	"mqtk/internal/store"
	"mqtk/internal/topic"
	"mqtk/sub/retained"
)

type options struct {
	client client.Options

	filters, unsubscribe []string
	subscribing          connect.Subscribing
	stored               []state.Subscription // those of the session, if there is one
	// Which options were typed, and so change a stored session's subscriptions.
	qosChosen, asPublishedChosen, handlingChosen bool

	count         int64
	timeout, idle time.Duration
	subscribeOnly bool

	hidden                       []string // filters
	retainedOnly, removeRetained bool
	percent                      float64 // of the messages to write

	formats       render.Options
	file, command string
	watch, rate   bool
	window        int
}

// RetainedCommand returns mqtk retained.
func RetainedCommand(streams *output.Streams) *cli.Command { return retained.Command(streams) }

// Command returns mqtk sub.
func Command(streams *output.Streams) *cli.Command {
	o := &options{percent: 100}
	connection := connect.NewFlags().Sending(packet.SUBSCRIBE, packet.UNSUBSCRIBE)
	sessions := &connect.Sessions{}
	return &cli.Command{
		Name:    "sub",
		Summary: "subscribe, and acknowledge a message only once it is written",
		Args:    "[FILTER...]",
		About:   "Into a pipe it writes each payload and a newline; on a terminal it adds the time and the topic. It reconnects by itself, and says when messages may be missing.",
		Examples: []cli.Example{
			{Purpose: "watch everything below plant/", Line: "mqtk sub 'plant/#'"},
			{Purpose: "pick a field out of JSON payloads", Line: "mqtk sub -h broker -t 'plant/#' --jq .payload.temp"},
			{Purpose: "set up a session, and later drain it to a file exactly once", Line: "mqtk sub --session plant -h broker -t 'plant/#' -q 2 -E\n  mqtk sub --session plant --idle 2s --output plant.log"},
			{Purpose: "a durable job queue", Line: "mqtk sub --session worker -q 1 -t jobs --exec ./run-job"},
		},
		Common: []string{"topic", "qos", "count", "idle", "timeout", "verbose", "json", "jq", "decode", "output", "exec", "session"},
		Groups: slices.Concat(o.groups(), []cli.Group{sessions.Group()}, connection.Groups()),
		Run: func(ctx context.Context, call *cli.Call) (err error) {
			if err := o.takeArguments(call); err != nil {
				return err
			}
			o.formats.MaxPacket = connection.MaxPacket()
			if err := o.check(streams); err != nil {
				return err
			}
			var stored *connect.Stored
			o.client, stored, err = sessions.Options(ctx, connect.Use{
				Call:       call,
				Connection: connection,
				Streams:    streams,
				Reconnect:  client.Forever,
				Create:     len(o.filters) > 0 || call.Has("id"),
				Edit:       func(s *store.Session) { o.editSession(s, streams) },
			})
			if err != nil {
				return err
			}
			defer stored.Close()
			if err := o.complete(connection, streams); err != nil {
				return err
			}
			return run(ctx, o, streams, sessions.Narrator(streams, &o.client), stored)
		},
	}
}

func (o *options) groups() []cli.Group {
	until, changes := o.formats.StreamFlags()
	return []cli.Group{
		{Title: "Subscriptions", Flags: slices.Concat([]*cli.Flag{
			{Name: "topic", Short: "t", Arg: "FILTER", Set: addFilter(&o.filters), Repeats: true, Setting: true, Help: "a topic or filter; may be repeated"},
			connect.QoS(&o.subscribing.QoS, "the highest QoS to receive at (0)"),
			{Name: "unsubscribe", Short: "U", Arg: "FILTER", Set: addFilter(&o.unsubscribe), Repeats: true, Help: "remove a filter from the session; may be repeated"},
			{Name: "filter-out", Short: "T", Arg: "FILTER", Set: addFilter(&o.hidden), Repeats: true, Help: "hide what matches this; may be repeated"},
		}, o.subscribing.Flags(), []*cli.Flag{
			{Name: "random-filter", Arg: "PERCENT", Set: o.setPercent, Help: "write only this share of the messages, by chance"},
			{Name: "remove-retained", Set: cli.Switch(&o.removeRetained), Help: "clear each retained message once it is written"},
			connect.Inflight(&o.window, "with --remove-retained: most removals unconfirmed at once"),
		})},
		{Title: "When to stop", Flags: []*cli.Flag{
			{Name: "count", Short: "C", Arg: "N", Set: cli.Number(&o.count, 1, math.MaxInt64), Help: "stop after N messages; the rest stay with the broker"},
			until,
			{Name: "idle", Arg: "D", Set: cli.PositiveDuration(&o.idle), Help: "stop when no message has come for this long"},
			{Name: "timeout", Short: "W", Arg: "SECS", Set: cli.PositiveDuration(&o.timeout), Help: "stop this long after starting, with exit code 27"},
			{Name: "subscribe-only", Short: "E", Set: cli.Switch(&o.subscribeOnly), Help: "stop once subscribed, taking no message"},
			{Name: "retained-only", Set: cli.Switch(&o.retainedOnly), Help: "stop at the first message that is not a retained one"},
		}},
		{Title: "Output", Flags: append(o.formats.Flags(), changes,
			&cli.Flag{Name: "output", Arg: "FILE", Set: cli.NotEmpty(&o.file), Help: "append to this file, and sync it before acknowledging"},
			&cli.Flag{Name: "exec", Arg: "COMMAND", Set: cli.NotEmpty(&o.command),
				Help: "run this for each message, with the payload on stdin and MQTK_TOPIC set; acknowledge only on exit 0"},
			&cli.Flag{Name: "watch", Short: "w", Set: cli.Switch(&o.watch), Help: "keep one line of the screen for each topic"},
			&cli.Flag{Name: "message-rate", Set: cli.Switch(&o.rate), Help: "in place of the messages, their number in each second"},
		)},
	}
}

func addFilter(list *[]string) func(string) error {
	return func(filter string) error {
		if !slices.Contains(*list, filter) {
			*list = append(*list, filter)
		}
		return topic.CheckFilter(filter)
	}
}

func (o *options) setPercent(value string) (err error) {
	o.percent, err = strconv.ParseFloat(value, 64)
	inRange := o.percent > 0 && o.percent <= 100 // which NaN is not
	if err != nil || !inRange {
		return errors.New("it must be a percentage above 0, up to 100")
	}
	return nil
}

func (o *options) takeArguments(call *cli.Call) error {
	if len(call.Args) > 0 && call.Source("topic") != cli.FromFlag {
		o.filters = nil
	}
	for _, filter := range call.Args {
		if err := addFilter(&o.filters)(filter); err != nil {
			return exit.Usage.Errorf("bad filter %q: %w", filter, err)
		}
	}
	o.qosChosen = call.Source("qos") == cli.FromFlag
	o.asPublishedChosen = call.Has("retain-as-published")
	o.handlingChosen = call.Has("retain-handling")
	return nil
}

// check checks the flags against each other.
func (o *options) check(streams *output.Streams) error {
	for _, filter := range o.filters {
		connect.WarnOfQuotes(streams, filter)
		if slices.Contains(o.unsubscribe, filter) {
			return exit.Usage.Errorf("%q is both subscribed to and unsubscribed from", filter)
		}
	}
	var destinations []string
	note := func(flag string, chosen bool) {
		if chosen {
			destinations = append(destinations, flag)
		}
	}
	note("--output", o.file != "")
	note("--exec", o.command != "")
	note("--watch", o.watch)
	note("--message-rate", o.rate)

	switch {
	case len(destinations) > 1:
		return exit.Usage.Errorf("%s rule each other out", output.And(destinations))
	case o.subscribing.HideRetained && (o.retainedOnly || o.removeRetained):
		return exit.Usage.Errorf("-R hides the retained messages that --retained-only and --remove-retained are for")
	}
	return o.formats.Check(streams)
}
