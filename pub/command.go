// Package pub is the commands that publish.
package pub

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"sync"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
)

// lockWait is how long pub waits its turn at a session.
const lockWait = 10 * time.Second

type options struct {
	client  client.Options
	message packet.Message // the topic, QoS and retain flag of every message
	input   input
	sources string // the flags that give a payload, for a hint
	queue   bool
	window  int
	timeout time.Duration
}

// Command returns mqtk pub.
func Command(streams *output.Streams) *cli.Command {
	o := options{sources: "-m TEXT, -f FILE, -s, -l, -n or --json"}
	connection := connect.NewFlags().Sending(packet.PUBLISH)
	var codecs render.Codecs
	sessions := &connect.Sessions{LockWait: lockWait}
	return &cli.Command{
		Name:    "pub",
		Summary: "publish messages, and exit 0 only when the broker has them",
		Args:    "[TOPIC [MESSAGE]]",
		About:   "At QoS 1 and 2 it waits for every acknowledgement, and at QoS 0 for the answer to a ping. Input is read no faster than the broker takes it.",
		Examples: []cli.Example{
			{Purpose: "one message", Line: "mqtk pub plant/temp 21.5"},
			{Purpose: "a message for each line, every one confirmed", Line: "mqtk pub -h broker -t plant/line -q 1 -l < readings.jsonl"},
			{Purpose: "even while the broker is down", Line: "mqtk pub --session out --queue -t plant/temp -q 1 -m 21.5"},
			{Purpose: "a recording made with mqtk sub --json", Line: "mqtk pub --json < recording.jsonl"},
		},
		Common: []string{"topic", "qos", "retain", "message", "file", "stdin-line", "null-message", "json", "encode", "rate", "session", "queue", "timeout"},
		Groups: append([]cli.Group{
			{Title: "Message", Flags: append(o.messageFlags(),
				&cli.Flag{Name: "retain", Short: "r", Set: cli.Switch(&o.message.Retain), Help: "have the broker keep it for later subscribers"})},
			{Title: "Payload, from one of", Flags: append(o.input.singleFlags(), o.input.streamFlags()...)},
			{Title: "Format", Flags: append([]*cli.Flag{codecs.EncodeFlag()}, codecs.SchemaFlags()...)},
			{Title: "Pace", Flags: append(o.input.flags(), o.timeoutFlag())},
			sessions.Group(&cli.Flag{Name: "queue", Set: cli.Switch(&o.queue), Help: "exit 0 once the messages are on disk, even if the broker is away"}),
		}, connection.Groups()...),
		Run: func(ctx context.Context, call *cli.Call) error {
			if err := cmp.Or(o.checkPace(call, streams), o.takeArguments(call)); err != nil {
				return err
			}
			if err := o.checkStorage(sessions.Name, streams); err != nil {
				return err
			}

			if err := codecs.Load(streams); err != nil {
				return err
			}
			o.input.encoders = codecs.Encoders()
			connect.WarnOfQuotes(streams, string(o.message.Topic))

			ctx, stop := cli.WithTimeLimit(ctx, o.timeout)
			defer stop(nil)
			streams.LimitTime(o.timeout)

			o.input.maxPacket = connection.MaxPacket()
			o.input.qosChosen = call.Has("qos")
			o.message.Props = connection.Properties(packet.PUBLISH)
			input, err := o.input.open(ctx, o.message, streams)
			if err != nil {
				return err
			}

			p := &publisher{options: &o, streams: streams}
			use := connect.Use{Call: call, Connection: connection, Streams: streams, Reconnect: connect.SenderReconnect, Create: true, Queue: o.queue}
			o.client, p.stored, err = sessions.Options(ctx, use)
			if err != nil {
				return err
			}
			defer p.stored.Close()

			p.narrator = sessions.Narrator(streams, &o.client)
			o.client.Window = o.window
			o.client.Notify = p.narrator.Notify
			if o.queue {
				return p.runQueue(ctx, input)
			}
			return p.run(ctx, input)
		},
	}
}

func (o *options) messageFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "topic", Short: "t", Arg: "TOPIC", Set: connect.TopicName(&o.message.Topic), Setting: true, Positional: true, Help: "where to publish"},
		connect.QoS(&o.message.QoS, "0 at most once, 1 at least once, 2 exactly once (0)"),
		connect.Inflight(&o.window, "most QoS 1 and 2 messages unconfirmed at once (the broker's Receive Maximum, or 20 under 3.x)"),
	}
}

func (o *options) timeoutFlag() *cli.Flag {
	return &cli.Flag{Name: "timeout", Short: "W", Arg: "SECS", Set: cli.PositiveDuration(&o.timeout), Help: "give up after this long, with exit code 27"}
}

func (o *options) checkPace(call *cli.Call, streams *output.Streams) error {
	in := &o.input
	if in.isStream() && (call.Has("repeat") || call.Has("repeat-delay")) {
		streams.Warn("--repeat is for one message, and has no effect on lines", "--rate paces them")
	}
	if in.Speed > 0 && in.source != fromJSON {
		return exit.Usage.Errorf("--replay needs --json, whose lines have times")
	}
	for _, arg := range call.Args {
		if _, err := strconv.ParseFloat(strings.TrimSuffix(arg, "x"), 64); err == nil && in.Speed > 0 {
			return exit.Usage.Errorf("%s would be taken for a topic", arg).WithHint("for a speed, write --replay=" + arg)
		}
	}
	return nil
}

func (o *options) checkStorage(session string, streams *output.Streams) error {
	hint := "use -q 1 or -q 2"
	checkQoS0 := sync.OnceValue(func() error {
		if o.queue {
			return exit.Usage.Errorf("--queue cannot keep a QoS 0 message").WithHint(hint)
		}
		streams.Warn("a session does not store QoS 0 messages", hint)
		return nil
	})
	switch {
	case o.queue && session == "":
		return exit.Usage.Errorf("--queue needs a session to keep the messages in").WithHint("add --session NAME")
	case session == "":
	case o.input.source == fromJSON:
		o.input.checkQoS0 = checkQoS0
		hint += ", and pipe lines that name a QoS through jq -c 'del(.qos)'"
	case o.message.QoS == 0:
		return checkQoS0()
	}
	return nil
}

func (o *options) takeArguments(call *cli.Call) error {
	args := call.Args
	if len(args) > 0 && call.Source("topic") != cli.FromFlag {
		if err := connect.TopicName(&o.message.Topic)(args[0]); err != nil {
			return exit.Usage.Errorf("cannot publish to %q: %w", args[0], err).WithHint(exit.From(err).Hint)
		}
		args = args[1:]
	}
	if len(args) > 1 {
		return exit.Usage.Errorf("unexpected argument %q", args[1]).WithHint("put quotes around a message that has spaces")
	}
	if len(args) == 1 {
		o.input.text = args[0]
		o.input.choose(fromText, "the MESSAGE argument")
	}
	if len(o.input.chosen) == 0 && o.input.verbatim {
		o.input.choose(fromLines, "--verbatim")
	}
	switch chosen := o.input.chosen; {
	case len(o.message.Topic) == 0 && o.input.source != fromJSON:
		return exit.Usage.Errorf("no topic to publish to").WithHint("as in: mqtk pub -t TOPIC -m MESSAGE")
	case len(chosen) == 0:
		return exit.Usage.Errorf("no message to publish").WithHint("give one of " + o.sources)
	case len(chosen) > 1:
		return exit.Usage.Errorf("more than one message source: %s", strings.Join(chosen, " and ")).WithHint("give only one")
	case o.input.verbatim && o.input.source != fromLines:
		return exit.Usage.Errorf("--verbatim goes with -l, not with %s", chosen[0])
	}
	return nil
}
