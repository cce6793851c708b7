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
	maxSize    = packet.MaxSize - packet.MaxField - 32
	maxName    = 64
	longestRun = 100
)

var (
	filterFields  = []load.Field{load.RunField, load.GroupField, load.ClientField}
	topicFields   = []load.Field{load.RunField, load.GroupField, load.ClientField, load.TopicField}
	payloadFields = []load.Field{load.RunField, load.GroupField, load.ClientField, load.TopicField, load.StampField, load.SeqField, load.RandomField}
)

func readGroup(item yamlfile.Node, defaultName string) (load.Group, error) {
	g := load.Group{Name: defaultName, Clients: 1}
	p := &load.Publishing{Topics: 1}
	rate := 0.0
	publishing := []yamlfile.Field{
		{Key: "topics", Set: cli.Number(&p.Topics, 1, load.MaxStreams)},
		{Key: "payload", Set: payload(&p.Payload.Template)},
		{Key: "size", Set: cli.Size(&p.Payload.Size, load.StampSize, maxSize)},
		{Key: "stages"},
		{Key: "rate", Set: cli.Rate(&rate)},
		{Key: "duration", Set: bounded(cli.PositiveDuration, &p.Duration)},
		{Key: "count", Set: cli.Number(&p.Count, 1, load.MaxMessages)},
	}
	keys, err := item.Fields(slices.Concat([]yamlfile.Field{
		{Key: "name", Set: groupName(&g.Name)},
		{Key: "clients", Set: cli.Number(&g.Clients, 1, maxClients)},
		{Key: "qos", Set: cli.Number(&g.QoS, 0, 2)},
		{Key: "persistent", Set: cli.Switch(&g.Persistent)},
		{Key: "subscribe"},
		{Key: "shared", Set: cli.Switch(&g.Shared)},
		{Key: "publish"},
	}, publishing)...)
	if err != nil {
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
		if err := readMessages(keys, &g); err != nil {
			return g, err
		}
		return g, readPace(item, keys, &g, rate)
	}
	for _, field := range publishing {
		if entry, found := keys.Get(field.Key); found {
			return g, entry.Errorf("%s is for a group that publishes, and %s does not", field.Key, g.Name).WithHint("add publish, or remove " + field.Key)
		}
	}
	if len(g.Filters) == 0 {
		return g, item.Errorf("group %s does nothing", g.Name).WithHint("give it publish, subscribe, or both")
	}
	return g, nil
}

// readMessages reads a group's topic, and checks it against the keys topics, size and payload.
func readMessages(keys yamlfile.Mapping, g *load.Group) error {
	p := g.Publish
	publish, _ := keys.Get("publish")
	err := publish.Set(func(text string) (err error) {
		p.Topic, err = parseTopic(text, g, topicFields, func(name string) error { return topic.CheckName([]byte(name)) })
		return err
	})
	if err != nil {
		return err
	}
	topics, _ := keys.Get("topics")
	size, sized := keys.Get("size")
	switch {
	case p.Topics > 1 && !p.Topic.Has(load.TopicField):
		return topics.Errorf("topics is %d, but publish has no {topic}", p.Topics).WithHint("end the topic with /{topic}")
	case p.Topic.Has(load.ClientField) && p.Topics > load.MaxStreams/g.Clients:
		return tooManyStreams(topics)
	case sized && p.Payload.Template != nil:
		return size.Errorf("a group has payload or size, not both")
	case !sized && p.Payload.Template == nil:
		p.Payload.Size = defaultSize
	}
	return nil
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
			filter, err := parseTopic(text, g, filterFields, func(filter string) error { return checkFilter(filter, g) })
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
	return topic.CheckFilter("$share/" + strings.Repeat("r", longestRun) + "-" + g.Name + "/" + filter)
}

// parseTopic reads a topic or a filter, and checks it with the longest values that its fields can have.
func parseTopic(text string, g *load.Group, fields []load.Field, check func(string) error) (load.Template, error) {
	t, err := load.ParseTemplate(text, fields...)
	if err != nil {
		return nil, err
	}
	longest := load.Values{Run: strings.Repeat("r", longestRun), Group: g.Name, Client: g.Clients - 1}
	if g.Publish != nil {
		longest.Topic = g.Publish.Topics - 1
	}
	filled := t.Text(longest)
	// {Client} or {client_id} would otherwise put every client on one topic, unnoticed.
	if strings.ContainsAny(filled, "{}") {
		return nil, errors.New("it has a brace that is no part of a field; fields are written as in {client}")
	}
	return t, check(filled)
}

func payload(target *load.Template) func(string) error {
	return func(value string) (err error) {
		*target, err = load.ParseTemplate(value, payloadFields...)
		if err != nil {
			return err
		}
		if n := strings.Count(value, "{"+string(load.StampField)+"}"); n != 1 {
			return fmt.Errorf("it needs exactly one {stamp}, which counts and times the message, and has %d", n)
		}
		return nil
	}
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
