package codec

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqtk/internal/packet"
	"mqtk/internal/render/codec/protobuf"
	"mqtk/internal/topic"
)

// Direction is which of the two flags a rule is for.
type Direction bool

// The directions.
const (
	Decoding Direction = false
	Encoding Direction = true
)

// Names lists the steps that a direction has.
func Names(d Direction) (names []string) {
	for _, s := range steps() {
		if d == Encoding || !s.textOnly {
			names = append(names, s.name)
		}
	}
	return names
}

// Rule is one value of --decode or --encode: STEPS, or FILTER=STEPS.
type Rule struct {
	filter    string // empty for the topics that no other rule has
	steps     []step
	arguments []string
}

// ParseRule reads a rule.
func ParseRule(text string, d Direction) (r Rule, err error) {
	if i := strings.LastIndexByte(text, '='); i >= 0 {
		r.filter = text[:i]
		text = text[i+1:]
		if err := topic.CheckFilter(r.filter); err != nil {
			return r, fmt.Errorf("bad filter: %w", err)
		}
	}

	for word := range strings.SplitSeq(text, ",") {
		name, argument, hasArgument := strings.Cut(strings.TrimSpace(word), ":")
		i := slices.Index(Names(d), strings.ToLower(name))
		if i < 0 {
			return r, fmt.Errorf("%q is no step; the steps are %s", name, strings.Join(Names(d), ", "))
		}
		next := steps()[i]
		if hasArgument && next.name != "protobuf" {
			return r, errors.New("only protobuf takes a name after a colon")
		}
		if n := len(r.steps); n > 0 && (r.steps[n-1].givesJSON || r.steps[n-1].textOnly) {
			return r, fmt.Errorf("%s must be the last step: they go from the outside in, as in gzip,%[1]s", r.steps[n-1].name)
		}
		r.steps = append(r.steps, next)
		r.arguments = append(r.arguments, argument)
	}
	return r, nil
}

// Uses reports whether the rule has that step.
func (r Rule) Uses(name string) bool {
	return slices.ContainsFunc(r.steps, func(s step) bool { return s.name == name })
}

// Chain is the steps of a rule, ready for one goroutine. What it returns is valid until its next call.
type Chain struct {
	rule    Rule
	codecs  []Codec
	buffers [][]byte // one for each step
	between packet.Message
}

// Chains is a chain for each rule.
type Chains []*Chain

// NewChains returns chains that have seen no message yet.
func NewChains(rules []Rule, setup *Setup, d Direction) (Chains, error) {
	var chains Chains
	for _, rule := range rules {
		chain := &Chain{rule: rule, buffers: make([][]byte, len(rule.steps))}
		for i, s := range rule.steps {
			c, err := s.make(setup, rule.arguments[i])
			if err != nil {
				return nil, err
			}
			if _, raw := c.(protobuf.Raw); raw && d == Encoding {
				return nil, protobuf.ErrNoSchema
			}
			chain.codecs = append(chain.codecs, c)
		}
		chains = append(chains, chain)
	}
	return chains, nil
}

// For returns the first chain whose filter matches, or else the last that has none, or nil.
func (chains Chains) For(name []byte) (rest *Chain) {
	for _, c := range chains {
		if c.rule.filter == "" {
			rest = c
		} else if topic.Match(c.rule.filter, name) {
			return c
		}
	}
	return rest
}

// GivesJSON reports that the chain's last step is a format with a structure.
func (c *Chain) GivesJSON() bool { return c.rule.steps[len(c.rule.steps)-1].givesJSON }

// TakesText reports that what the chain encodes is text, and not any bytes.
func (c *Chain) TakesText() bool { return c.GivesJSON() || c.rule.steps[len(c.rule.steps)-1].textOnly }

// FailsToBase64 reports a chain whose failures are shown as base64.
func (c *Chain) FailsToBase64() bool {
	return len(c.codecs) == 1 && (c.rule.Uses("cbor") || c.rule.Uses("msgpack"))
}

// TakesEmpty reports that an empty payload has a meaning of its own: in protobuf, every field is zero.
func (c *Chain) TakesEmpty() bool {
	_, typed := c.codecs[0].(*protobuf.Typed)
	return typed
}

// keptBuffer is the most that a step holds on to after a large message.
const keptBuffer = 4 << 20

// Decode runs the steps in their order.
func (c *Chain) Decode(m *packet.Message) ([]byte, error) {
	c.between = *m
	for i := range c.codecs {
		if err := c.run(i, Codec.Decode); err != nil {
			return nil, err
		}
	}
	return c.between.Payload, nil
}

// Encode undoes the steps, the last one first.
func (c *Chain) Encode(m *packet.Message) ([]byte, error) {
	c.between = *m
	for i := range slices.Backward(c.codecs) {
		if err := c.run(i, Codec.Encode); err != nil {
			return nil, err
		}
	}
	return c.between.Payload, nil
}

func (c *Chain) run(i int, convert func(Codec, []byte, *packet.Message) ([]byte, error)) error {
	result, err := convert(c.codecs[i], c.buffers[i][:0], &c.between)
	if err != nil && len(c.codecs) > 1 {
		return fmt.Errorf("%s: %w", c.rule.steps[i].name, err)
	}
	c.between.Payload = result
	if cap(result) <= keptBuffer {
		c.buffers[i] = result
	}
	return err
}
