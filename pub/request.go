package pub

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/state"
	"mqtk/internal/topic"
)

const madeUpTopics = "mqtk/response/"

const responseTopicHint = "name the topic that the responder answers on with -e"

type request struct {
	options
	responseTopic string // or a filter
	count         int64
	topicMadeUp   bool
	subscribing   connect.Subscribing
	formats       render.Options
	latency       bool
}

// RequestCommand returns mqtk req.
func RequestCommand(streams *output.Streams) *cli.Command {
	r := request{count: 1, options: options{sources: "-m TEXT, -f FILE, -s or -n"}}
	connection := connect.NewFlags().Sending(packet.PUBLISH, packet.SUBSCRIBE)
	return &cli.Command{
		Name:    "req",
		Summary: "publish a request, and print its answer",
		Args:    "[TOPIC [MESSAGE]]",
		About: "Under MQTT 5 the request names its response topic and carries correlation data. An answer with other data is ignored, " +
			"and so is a retained one. One with none is taken if no match follows within a second.",
		Examples: []cli.Example{
			{Purpose: "ask, and wait five seconds at most", Line: "mqtk req press/7/status '{}' -W 5"},
			{Purpose: "under MQTT 3.1.1, where both sides must know the topic", Line: "mqtk req -V 311 -t press/7/get -e press/7/reply -n"},
		},
		Common: []string{"topic", "qos", "message", "file", "response-topic", "count", "timeout", "json", "jq", "encode", "decode"},
		Groups: slices.Concat([]cli.Group{
			{Title: "Request", Flags: slices.Concat(r.messageFlags(), []*cli.Flag{
				{Name: "response-topic", Short: "e", Arg: "TOPIC", Set: r.setResponseTopic, Help: "where the answer comes, or a filter (a new topic below mqtk/response)"},
				{Name: "count", Short: "C", Arg: "N", Set: cli.Number(&r.count, 1, 1<<62), Help: "wait for this many answers (1)"},
				r.timeoutFlag(),
			}, r.subscribing.Flags())},
			{Title: "Payload, from one of", Flags: r.input.singleFlags()},
			{Title: "Format", Flags: []*cli.Flag{r.formats.EncodeFlag()}},
			{Title: "Output", Flags: append(r.formats.Flags(), &cli.Flag{Name: "latency", Set: cli.Switch(&r.latency), Help: "also print the time of the round trip"})},
		}, connection.Groups()),
		Run: func(ctx context.Context, call *cli.Call) (err error) {
			r.formats.MaxPacket = connection.MaxPacket()
			if err := cmp.Or(r.takeArguments(call), r.formats.Check(streams)); err != nil {
				return err
			}
			r.input.encoders = r.formats.Encoders()
			connect.WarnOfQuotes(streams, string(r.message.Topic))
			r.client, err = connection.Options(call, streams, 0)
			if err != nil {
				return err
			}
			a, err := r.prepare(connection, streams)
			if err != nil {
				return err
			}
			return r.ask(ctx, a, streams)
		},
	}
}

func (r *request) setResponseTopic(filter string) error {
	r.responseTopic = filter
	return topic.CheckFilter(filter)
}

// prepare settles the response topic and the correlation data, and subscribes.
func (r *request) prepare(connection *connect.Flags, streams *output.Streams) (*answers, error) {
	props := connection.Properties(packet.PUBLISH)
	if len(r.responseTopic) == 0 {
		r.responseTopic = props.Text(packet.ResponseTopic)
	}
	if len(r.responseTopic) == 0 {
		if err := connect.NeedV5(&r.client.Connect, "a request without -e"); err != nil {
			return nil, exit.From(err).WithHint(responseTopicHint)
		}
		r.responseTopic = madeUpTopics + r.topicLevel()
		r.topicMadeUp = true
	}
	if topic.Match(r.responseTopic, r.message.Topic) {
		streams.Warn("the response topic is that of the request, so the request itself will be taken for the answer", "")
	}

	_, strict := props.Find(packet.CorrelationData)
	if !strict {
		props = props.WithText(packet.CorrelationData, rand.Text())
	}
	isFilter := topic.HasWildcard(r.responseTopic)
	if !isFilter { // a request cannot name a filter
		props = props.Without(packet.ResponseTopic).WithText(packet.ResponseTopic, r.responseTopic)
	}
	r.message.Props = props
	r.input.maxPacket = connection.MaxPacket()
	r.client.Window = r.window

	r.subscribing.QoS = r.message.QoS
	r.subscribing.Require(&r.client.Connect, streams)
	r.client.Subscriptions = state.Subscriptions{
		Wanted:         []state.Subscription{{Subscription: r.subscribing.To(r.responseTopic)}},
		SubscribeProps: connection.Properties(packet.SUBSCRIBE),
	}
	return &answers{
		topic:       r.responseTopic,
		wanted:      r.count,
		isFilter:    isFilter,
		latency:     r.latency,
		streams:     streams,
		correlation: props.Text(packet.CorrelationData),
		strict:      strict,
		liveRetain:  r.subscribing.RetainAsPublished,
		came:        make(chan answer, 2),
	}, nil
}

// topicLevel is the same for every run of a session that the broker keeps, or that would gain a subscription each time.
func (r *request) topicLevel() string {
	if r.client.Connect.Clean {
		return connect.RandomID()
	}
	return fmt.Sprintf("%.10x", sha256.Sum256([]byte(r.client.Connect.ClientID)))
}

func (r *request) ask(signals context.Context, a *answers, streams *output.Streams) error {
	ctx, stop := cli.WithTimeLimit(signals, r.timeout)
	defer stop(nil)
	streams.LimitTime(r.timeout)
	input, err := r.input.open(ctx, r.message, streams)
	if err != nil {
		return err
	}
	a.renderer = r.formats.Renderer(ctx, streams.Out, streams)
	c, err := r.connect(ctx, a, streams)
	if err != nil {
		return err
	}
	defer c.Close()

	version := c.Connection().Limits.Version
	a.expect(version)
	if err := cmp.Or(input(ctx, forVersion{c, version}), c.Send()); err != nil {
		return explain.Failure(err)
	}
	got, err := a.await(ctx, c)
	if err != nil {
		failure := explain.Failure(err)
		if failure.Code == exit.TimedOut {
			failure.Hint = a.timeoutHint(r.message.Topic)
		}
		return failure
	}

	return a.print(got)
}

// connect returns a client whose subscription to the response topic is in place.
func (r *request) connect(ctx context.Context, a *answers, streams *output.Streams) (*client.Client, error) {
	r.client.Handler = a
	r.client.Notify = new(connect.Sessions).Narrator(streams, &r.client).Notify
	c, err := client.Connect(ctx, r.client)
	refusal, refused := errors.AsType[*client.RejectedError](err)
	switch {
	case refused && r.topicMadeUp && refusal.Reason.Modern() == packet.UnsupportedVersion:
		return nil, explain.Failure(err).WithHint("without MQTT 5, " + responseTopicHint)
	case err != nil:
		return nil, explain.Failure(err)
	}
	if err := c.Flush(ctx); err != nil {
		_ = c.Close()
		return nil, explain.Failure(err)
	}
	return c, nil
}

// forVersion leaves out the properties of a request where the connection cannot carry them.
type forVersion struct {
	*client.Client
	version packet.Version
}

func (f forVersion) Publish(m *packet.Message) error {
	if f.version != packet.V5 {
		m.Props = nil
	}
	return f.PublishWith(m, state.Origin{Lasting: true})
}
