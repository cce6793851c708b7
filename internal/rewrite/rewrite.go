// Package rewrite is --strip-prefix and --add-prefix: what a message becomes on its way to another broker.
package rewrite

import (
	"bytes"
	"fmt"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

// Prefixes replaces the start of topics. A topic that lacks Strip keeps all of itself. No slash is added.
type Prefixes struct{ Strip, Add string }

func setPrefix(target *string) func(string) error {
	return func(prefix string) error {
		*target = prefix
		return topic.CheckName([]byte(prefix + "x"))
	}
}

// Flags returns the two flags.
func (p *Prefixes) Flags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "strip-prefix", Arg: "TEXT", Set: setPrefix(&p.Strip), Help: "take this off the start of each topic that has it"},
		{Name: "add-prefix", Arg: "TEXT", Set: setPrefix(&p.Add), Help: "then put this before each topic, as in site7/"},
	}
}

// Topic appends what a topic becomes.
func (p Prefixes) Topic(dst, name []byte) []byte {
	return append(append(dst, p.Add...), bytes.TrimPrefix(name, []byte(p.Strip))...)
}

// Filters returns filters that match at least what the topics of the given ones become. exact means that they match no more.
func (p Prefixes) Filters(filters []string) (rewritten []string, exact bool) {
	exact = true
	for _, filter := range filters {
		_, filter, _ = topic.Shared(filter)
		rest, stripped := strings.CutPrefix(filter, p.Strip)
		fixed := filter[:strings.IndexAny(filter+"#", "+#")]
		mayStrip := !stripped && topic.HasWildcard(filter) && strings.HasPrefix(p.Strip, fixed)
		result := p.Add + rest
		if mayStrip || topic.CheckFilter(result) != nil {
			result = p.Add[:strings.LastIndexByte(p.Add, '/')+1] + "#"
			exact = false
		}
		rewritten = append(rewritten, result)
	}
	return rewritten, exact
}

// Rewriter rewrites one message after another.
type Rewriter struct {
	Prefixes
	message packet.Message
}

// Message returns m with its topic and response topic rewritten, and without the
// properties that belong to one connection. The result is valid until the next call.
func (r *Rewriter) Message(m *packet.Message) (*packet.Message, error) {
	out := &r.message
	*out = packet.Message{Topic: r.Topic(out.Topic[:0], m.Topic), Props: out.Props[:0], Payload: m.Payload, QoS: m.QoS, Retain: m.Retain}
	if err := topic.CheckName(out.Topic); err != nil {
		return nil, fmt.Errorf("its topic would be %q: %w", out.Topic, err)
	}
	for p := range m.Props.All() {
		if p.ID == packet.ResponseTopic {
			p.Value = r.Topic(nil, p.Value)
			if err := topic.CheckName(p.Value); err != nil {
				return nil, fmt.Errorf("its response topic would be %q: %w", p.Value, err)
			}
		}
		if p.ID != packet.TopicAlias && p.ID != packet.SubscriptionID {
			out.Props = out.Props.With(p)
		}
	}
	return out, nil
}
