package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqtk/bench/load"
	"mqtk/internal/cli"
	"mqtk/internal/packet"
	"mqtk/internal/topic"
	"mqtk/internal/yamlfile"
)

const (
	defaultSize = 100
	// maxSize leaves room in a packet for the longest topic.
	maxSize = packet.MaxSize - packet.MaxField - 32
	maxName = 64
)

var (
	filterFields  = []load.Field{load.RunField, load.GroupField, load.ClientField}
	topicFields   = []load.Field{load.RunField, load.GroupField, load.ClientField, load.TopicField}
	valueFields   = []load.Field{load.RandomField, load.ChoiceField, load.NowField, load.NowMsField, load.UUIDField}
	payloadFields = slices.Concat(topicFields, []load.Field{load.StampField, load.SeqField}, valueFields)
)

func (r *Reader) readGroup(item yamlfile.Node, defaultName string) (load.Group, error) {
	g := load.Group{Name: defaultName, Clients: 1}
	p := &load.Publishing{Topics: 1}
	rate := 0.0
	publishing := slices.Concat([]yamlfile.Field{
		{Key: "topics", Set: cli.Number(&p.Topics, 1, load.MaxStreams)},
		{Key: "retain", Set: cli.Switch(&p.Retain)},
		{Key: "payload"},
		{Key: "payload_file"},
		{Key: "size", Set: cli.Size(&p.Payload.Size, load.StampSize, maxSize)},
		{Key: "rate", Set: cli.Rate(&rate)},
		{Key: "duration", Set: bounded(cli.PositiveDuration, &p.Duration)},
		{Key: "count", Set: cli.Number(&p.Count, 1, load.MaxMessages)},
	}, encodingKeys())
	keys, err := item.Fields(slices.Concat([]yamlfile.Field{
		{Key: "name", Set: groupName(&g.Name)},
		{Key: "clients", Set: cli.Number(&g.Clients, 1, maxClients)},
		{Key: "qos", Set: cli.Number(&g.QoS, 0, 2)},
		{Key: "persistent", Set: cli.Switch(&g.Persistent)},
		{Key: "subscribe"},
		{Key: "shared", Set: cli.Switch(&g.Shared)},
		{Key: "publish"},
		{Key: "stages"},
	}, deviceKeys(&g), publishing)...)
	if err != nil {
		return g, err
	}
	if err := r.readDevice(keys, &g); err != nil {
		return g, err
	}
	if subscribe, found := keys.Get("subscribe"); found {
		if err := readFilters(subscribe, &g); err != nil {
			return g, err
		}
	} else if shared, _ := keys.Get("shared"); g.Shared {
		return g, shared.Errorf("shared is for a group that subscribes, and %s does not", g.Name).WithHint("add subscribe, or remove shared")
	}
	if _, found := keys.Get("publish"); found {
		g.Publish = p
		if err := readTopic(keys, &g); err != nil {
			return g, err
		}
		if err := r.readPayload(keys, &g); err != nil {
			return g, err
		}
		return g, readPace(item, keys, &g, rate)
	}
	for _, field := range publishing {
		if entry, found := keys.Get(field.Key); found {
			return g, notPublishing(entry, field.Key, &g)
		}
	}
	if len(g.Filters) == 0 {
		return g, item.Errorf("group %s does nothing", g.Name).WithHint("give it publish, subscribe, or both")
	}
	return g, readStormsAlone(keys, &g)
}

func notPublishing(at yamlfile.Node, key string, g *load.Group) error {
	return at.Errorf("%s is for a group that publishes, and %s does not", key, g.Name).WithHint("add publish, or remove " + key)
}

// readTopic reads what a group publishes to, and checks it against the key topics.
func readTopic(keys yamlfile.Mapping, g *load.Group) error {
	p := g.Publish
	publish, _ := keys.Get("publish")
	if err := publish.Set(topicName(&p.Topic, g, topicFields)); err != nil {
		return err
	}
	switch topics, _ := keys.Get("topics"); {
	case p.Topics > 1 && !p.Topic.Has(load.TopicField):
		return topics.Errorf("topics is %d, but publish has no {topic}", p.Topics).WithHint("end the topic with /{topic}")
	case p.Topic.PerClient() && p.Topics > load.MaxStreams/g.Clients:
		return tooManyStreams(topics)
	}
	return nil
}

func topicName(target *load.Template, g *load.Group, fields []load.Field) func(string) error {
	return func(text string) (err error) {
		*target, err = g.ParseTopic(text, fields, func(name string) error { return topic.CheckName([]byte(name)) })
		return err
	}
}

func readFilters(subscribe yamlfile.Node, g *load.Group) error {
	items, err := subscribe.OneOrMany()
	switch {
	case err != nil:
		return err
	case len(items) == 0:
		return subscribe.Errorf("subscribe has no filters")
	case len(items) > maxFilters:
		return subscribe.Errorf("subscribe has more than the limit of %d filters", maxFilters)
	}
	for _, item := range items {
		err := item.Set(func(text string) error {
			filter, err := g.ParseTopic(text, filterFields, func(filter string) error { return checkFilter(filter, g) })
			g.Filters = append(g.Filters, filter)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func checkFilter(filter string, g *load.Group) error {
	if _, _, shared := topic.Shared(filter); shared {
		return errors.New("leave out $share/NAME/, and use shared: true")
	}
	if err := topic.CheckFilter(filter); err != nil || !g.Shared {
		return err
	}
	return topic.CheckFilter("$share/" + strings.Repeat("r", load.LongestRunID) + "-" + g.Name + "/" + filter)
}

// groupName takes what is safe in a topic level, the name of a shared subscription, and a JSON string.
func groupName(target *string) func(string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	return func(value string) error {
		*target = value
		if value == "" || len(value) > maxName || strings.Trim(value, allowed) != "" {
			return fmt.Errorf("it must be 1 to %d of the characters a-z A-Z 0-9 - _ and the dot", maxName)
		}
		return nil
	}
}
