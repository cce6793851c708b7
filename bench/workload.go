package bench

import (
	"fmt"
	"slices"
	"time"

	"mqtk/bench/credentials"
	"mqtk/bench/load"
	"mqtk/bench/result"
	"mqtk/internal/cli"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

const (
	defaultRate     = 1000
	defaultDuration = 5 * time.Second
	stepDuration    = 3 * time.Second
)

// workload is a load as flags describe it: one group that publishes, and one that subscribes.
type workload struct {
	mode                     result.Mode
	pubs, subs, topics, size int
	topic                    []byte
	qos                      byte
	rate                     float64
	count                    int64
	duration, warmup         time.Duration
	shared, persistent       bool

	// These are set by identify.
	publishers, subscribers load.Identity
	template                load.Template // of the topic
}

func newWorkload(mode result.Mode) *workload {
	w := &workload{mode: mode, pubs: 1, subs: 1, topics: 1, size: 100}
	switch mode {
	case result.Pub:
		w.subs = 0
	case result.Sub:
		w.pubs = 0
		w.topics = 0
		w.size = 0
	}
	return w
}

func (w *workload) flags(r *runner) []*cli.Flag {
	publishing := []*cli.Flag{
		{Name: "pubs", Arg: "N", Set: cli.Number(&w.pubs, 1, load.MaxStreams), Help: "publishers (1)"},
		{Name: "topics", Arg: "N", Set: cli.Number(&w.topics, 1, load.MaxStreams), Help: "topics, spread over the publishers (1)"},
		{Name: "size", Arg: "BYTES", Set: cli.Size(&w.size, 0, packet.MaxSize-packet.MaxField-32), Help: "the size of each payload (100)"},
		{Name: "rate", Arg: "R", Set: cli.Rate(&w.rate), Help: "messages a second, of all publishers together; 0 is as fast as possible (0 with --count, otherwise 1000)"},
		{Name: "warmup", Arg: "D", Set: cli.Duration(&w.warmup), Help: "first send for this long without counting"},
		connect.Inflight(&r.window, "most messages unconfirmed at once, for each publisher"),
		r.findMaxFlag("the rate"),
	}
	subscribing := []*cli.Flag{
		{Name: "subs", Arg: "N", Set: cli.Number(&w.subs, 0, load.MaxStreams), Help: "subscribers (1)"},
		{Name: "shared", Set: cli.Switch(&w.shared), Help: "the subscribers share the messages, by a shared subscription"},
	}
	countHelp := "end after N messages, of all publishers together"
	durationHelp := "end after this long (5s, and 3s for each step of --find-max)"
	switch w.mode {
	case result.Pub:
		subscribing = nil
	case result.Sub:
		publishing = nil
		countHelp = "how many messages the publishers will send"
		durationHelp = "end after this long"
	}
	return slices.Concat(publishing, subscribing, []*cli.Flag{
		connect.QoS(&w.qos, "0, 1 or 2 (0)"),
		{Name: "count", Short: "C", Arg: "N", Set: cli.Number(&w.count, 1, load.MaxMessages), Help: countHelp},
		{Name: "duration", Arg: "D", Set: cli.PositiveDuration(&w.duration), Help: durationHelp},
		{Name: "topic", Short: "t", Arg: "TOPIC", Set: connect.TopicName(&w.topic), Help: "the topic, or with --topics what they start with; it may have columns of --credentials, as in dev/{username} (mqtk/bench/RUN)"},
		{Name: "persistent", Set: cli.Switch(&w.persistent), Help: "the same as -c"},
	})
}

// complete checks the flags against each other, and fills in the defaults that depend on others.
func (w *workload) complete(call *cli.Call, r *runner) error {
	if w.mode == result.PubSub && w.subs == 0 {
		w.mode = result.Pub
	}
	switch t := r.thresholds; {
	case w.mode == result.Sub && w.subs == 0:
		return exit.Usage.Errorf("bench sub needs at least one subscriber")
	case w.mode == result.Sub:
		return nil
	case w.size < load.StampSize:
		return exit.Usage.Errorf("--size %d is too small for the header that counts and times each message", w.size).
			WithHint(fmt.Sprintf("use --size %d or more", load.StampSize))
	case w.mode == result.Pub && w.qos == 0 && (t.MaxP99 > 0 || t.MaxLoss != nil):
		return exit.Usage.Errorf("with no subscriber and QoS 0, neither latency nor loss can be measured").WithHint("use -q 1, or bench pubsub")
	}
	if !call.Has("rate") && w.count == 0 || r.findMax && w.rate == 0 {
		w.rate = defaultRate
	}
	if w.duration == 0 && r.findMax {
		w.duration = stepDuration
	} else if w.duration == 0 && w.count == 0 {
		w.duration = defaultDuration
	}
	return nil
}

// identify gives the publishers the first rows of --credentials, and the subscribers the next.
// Only with that flag can the topic have fields.
func (w *workload) identify(call *cli.Call, r *runner) error {
	w.template = load.Literal(string(w.topic))
	if len(w.topic) == 0 {
		w.template = load.Ending("mqtk/bench/", load.RunField)
	}
	table, err := r.loadCredentials()
	if table == nil || err != nil {
		return err
	}

	w.publishers.Credentials, err = table.Take(0, w.pubs, "the publishers")
	if err != nil {
		return err
	}
	w.subscribers.Credentials, err = table.Take(w.pubs, w.subs, "the subscribers")
	asBackEnd := w.pubs > 0 && call.Has("username") && table.Has(credentials.Username)
	if err != nil && !asBackEnd {
		return exit.From(err).WithHint("each client needs a row of its own; subscribers can also log in with -u and -P")
	}

	if len(w.topic) > 0 {
		g := load.Group{Clients: max(1, w.pubs), Identity: w.publishers}
		w.template, err = g.ParseTopic(string(w.topic), []load.Field{load.RunField, load.ClientField}, func(string) error { return nil })
		if err != nil {
			return exit.Usage.Errorf("bad -t: %w", err)
		}
	}
	if w.template.PerClient() && w.pubs > load.MaxStreams/max(1, w.topics) {
		return exit.Usage.Errorf("there are more than the limit of %d pairs of publisher and topic", load.MaxStreams)
	}
	return nil
}

func (w *workload) planAt(rate float64) *load.Plan {
	w.rate = rate
	return w.plan()
}

func (w *workload) plan() *load.Plan {
	plan := &load.Plan{Mode: w.mode, Warmup: w.warmup, Count: w.count, Duration: w.duration, Settings: result.Settings{
		Publishers: w.pubs, Subscribers: w.subs, Topics: w.topics, Size: w.size, QoS: w.qos, Rate: w.rate, Count: w.count,
		Duration: w.duration.Seconds(), Warmup: w.warmup.Seconds(), Shared: w.shared, Persistent: w.persistent,
	}}
	topic, filter := w.template, w.template.AsFilter()
	if w.topics != 1 {
		filter = slices.Concat(filter, load.Literal("/#"))
		topic = slices.Concat(topic, load.Ending("/", load.TopicField))
	}
	if w.subs > 0 {
		plan.Groups = append(plan.Groups, load.Group{
			Name: "subs", Clients: w.subs, QoS: w.qos, Persistent: w.persistent, Filters: []load.Template{filter}, Shared: w.shared, Identity: w.subscribers,
		})
	}
	if w.pubs > 0 {
		plan.Groups = append(plan.Groups, load.Group{Name: "pubs", Clients: w.pubs, QoS: w.qos, Persistent: w.persistent, Identity: w.publishers, Publish: &load.Publishing{
			Topic: topic, Topics: w.topics, Payload: load.Payload{Size: w.size},
			Stages: load.Steady(w.rate, w.duration, w.count), Count: w.count, Duration: w.duration,
		}})
	}
	return plan
}
