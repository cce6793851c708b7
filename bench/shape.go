package bench

import (
	"fmt"
	"slices"
	"time"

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
	findMax                  bool
}

func newWorkload(mode result.Mode) *workload {
	s := &workload{mode: mode, pubs: 1, subs: 1, topics: 1, size: 100}
	switch mode {
	case result.Pub:
		s.subs = 0
	case result.Sub:
		s.pubs, s.topics, s.size = 0, 0, 0
	}
	return s
}

func (s *workload) flags(r *runner) []*cli.Flag {
	publishing := []*cli.Flag{
		{Name: "pubs", Arg: "N", Set: cli.Number(&s.pubs, 1, load.MaxStreams), Help: "publishers (1)"},
		{Name: "topics", Arg: "N", Set: cli.Number(&s.topics, 1, load.MaxStreams), Help: "topics, spread over the publishers (1)"},
		{Name: "size", Arg: "BYTES", Set: cli.Size(&s.size, 0, packet.MaxSize-packet.MaxField-32), Help: "of each payload (100)"},
		{Name: "rate", Arg: "R", Set: cli.Rate(&s.rate), Help: "messages a second, of all publishers together; 0 is as fast as possible (0 with --count, otherwise 1000)"},
		{Name: "warmup", Arg: "D", Set: cli.Duration(&s.warmup), Help: "first send for this long without counting"},
		connect.Inflight(&r.window, "most messages unconfirmed at once, for each publisher"),
		{Name: "find-max", Set: cli.Switch(&s.findMax), Help: "step the rate to the highest that meets the thresholds (no loss, and p99 within 100ms)"},
	}
	subscribing := []*cli.Flag{
		{Name: "subs", Arg: "N", Set: cli.Number(&s.subs, 0, load.MaxStreams), Help: "subscribers (1)"},
		{Name: "shared", Set: cli.Switch(&s.shared), Help: "the subscribers share the messages, by a shared subscription"},
	}
	countHelp, durationHelp := "end after N messages, of all publishers together", "end after this long (5s, and 3s for each step of --find-max)"
	switch s.mode {
	case result.Pub:
		subscribing = nil
	case result.Sub:
		publishing, countHelp, durationHelp = nil, "how many messages the publishers will send", "end after this long"
	}
	return slices.Concat(publishing, subscribing, []*cli.Flag{
		connect.QoS(&s.qos, "0, 1 or 2 (0)"),
		{Name: "count", Short: "C", Arg: "N", Set: cli.Number(&s.count, 1, load.MaxMessages), Help: countHelp},
		{Name: "duration", Arg: "D", Set: cli.PositiveDuration(&s.duration), Help: durationHelp},
		{Name: "topic", Short: "t", Arg: "TOPIC", Set: connect.TopicName(&s.topic), Help: "the topic, or with --topics what they start with (mqtk/bench/RUN)"},
		{Name: "persistent", Set: cli.Switch(&s.persistent), Help: "the same as -c"},
	})
}

// complete checks the flags against each other, and fills in the defaults that depend on others.
func (s *workload) complete(call *cli.Call, r *runner) error {
	if s.mode == result.PubSub && s.subs == 0 {
		s.mode = result.Pub
	}
	switch t := r.thresholds; {
	case s.mode == result.Sub && s.subs == 0:
		return exit.Usage.Errorf("bench sub needs at least one subscriber")
	case s.mode == result.Sub:
		return nil
	case s.size < load.StampSize:
		return exit.Usage.Errorf("--size %d is too small for the header that counts and times each message", s.size).
			WithHint(fmt.Sprintf("use --size %d or more", load.StampSize))
	case s.mode == result.Pub && s.qos == 0 && (t.MaxP99 > 0 || t.MaxLoss != nil):
		return exit.Usage.Errorf("with no subscriber and QoS 0, neither latency nor loss can be measured").WithHint("use -q 1, or bench pubsub")
	case s.findMax && (s.count > 0 || r.shard.Of > 1 || !r.startAt.IsZero()):
		return exit.Usage.Errorf("--find-max makes runs of its own, and cannot take --count, --shard or --start-at").WithHint("--duration sets the length of a step")
	}
	if !call.Has("rate") && s.count == 0 || s.findMax && s.rate == 0 {
		s.rate = defaultRate
	}
	if s.duration == 0 && s.findMax {
		s.duration = stepDuration
	} else if s.duration == 0 && s.count == 0 {
		s.duration = defaultDuration
	}
	return nil
}

func (s *workload) plan() *load.Plan {
	plan := &load.Plan{Mode: s.mode, Warmup: s.warmup, Count: s.count, Duration: s.duration, Settings: result.Settings{
		Publishers: s.pubs, Subscribers: s.subs, Topics: s.topics, Size: s.size, QoS: s.qos, Rate: s.rate, Count: s.count,
		Duration: s.duration.Seconds(), Warmup: s.warmup.Seconds(), Shared: s.shared, Persistent: s.persistent,
	}}
	topic := load.Literal(string(s.topic))
	if len(s.topic) == 0 {
		topic = load.Ending("mqtk/bench/", load.RunField)
	}
	filter := topic
	if s.topics != 1 {
		filter, topic = slices.Concat(topic, load.Literal("/#")), slices.Concat(topic, load.Ending("/", load.TopicField))
	}
	if s.subs > 0 {
		plan.Groups = append(plan.Groups, load.Group{
			Name: "subs", Clients: s.subs, QoS: s.qos, Persistent: s.persistent, Filters: []load.Template{filter}, Shared: s.shared,
		})
	}
	if s.pubs > 0 {
		plan.Groups = append(plan.Groups, load.Group{Name: "pubs", Clients: s.pubs, QoS: s.qos, Persistent: s.persistent, Publish: &load.Publishing{
			Topic: topic, Topics: s.topics, Payload: load.Payload{Size: s.size},
			Stages: load.Steady(s.rate, s.duration, s.count), Count: s.count, Duration: s.duration,
		}})
	}
	return plan
}
