package load

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mqtk/bench/credentials"
	"mqtk/internal/output"
)

// Scope is the fields that a template may use.
type Scope struct {
	Fields []Field
	// Named has the clients' own fields, such as the columns of their credentials. They come before Fields.
	Named map[string]Template
}

// ParseTemplate reads text that may use the given fields.
func ParseTemplate(text string, allowed ...Field) (Template, error) {
	return Scope{Fields: allowed}.Parse(text)
}

// Parse reads a template.
func (s Scope) Parse(text string) (t Template, err error) {
	pattern := regexp.MustCompile(`\{(\pL[\pL\pN_]*)(:[^{}]*)?\}`)
	literal := "" // since the last field
	quoted := false
	for at := pattern.FindStringSubmatchIndex(text); at != nil; at = pattern.FindStringSubmatchIndex(text) {
		pieces, err := s.field(text[at[2]:at[3]], text[at[3]:at[1]-1])
		if err != nil {
			return nil, err
		}
		if pieces == nil {
			literal += text[:at[1]]
			text = text[at[1]:]
			continue
		}

		literal += text[:at[0]]
		quoted = quoted != hasOddQuotes(literal)
		for _, p := range pieces {
			p.text = literal + p.text
			p.quoted = quoted
			t = append(t, p)
			literal = ""
		}
		text = text[at[1]:]
	}
	return append(t, piece{text: literal + text}), nil
}

func hasOddQuotes(text string) bool {
	unescaped := strings.NewReplacer(`\\`, "", `\"`, "").Replace(text)
	return strings.Count(unescaped, `"`)%2 == 1
}

// field returns what a word in braces stands for, or nil if it is text. arguments starts with its colon.
func (s Scope) field(name, arguments string) (Template, error) {
	if named, found := s.Named[strings.ToLower(name)]; found && arguments == "" && name != string(StampField) {
		return named, nil
	}
	p := piece{field: Field(name)}
	var err error
	switch {
	case strings.Contains(arguments, `"`) && p.field != ChoiceField:
		return nil, nil
	case !slices.Contains(s.Fields, p.field):
		return nil, s.unknown(name)
	case p.field == RandomField:
		err = p.setRange(arguments)
	case p.field == ChoiceField && len(arguments) < 2:
		err = errors.New("{choice} needs something to choose from, as in {choice:on|off}")
	case p.field == ChoiceField:
		p.choices = strings.Split(arguments[1:], "|")
	case arguments != "":
		err = fmt.Errorf("{%s} takes nothing after its name", name)
	}
	return Template{p}, err
}

// unknown returns nil for a word that is text. Only one of lower-case letters must be a field,
// or also one with digits and underscores, where clients have fields of their own.
func (s Scope) unknown(name string) error {
	characters := "abcdefghijklmnopqrstuvwxyz"
	if len(s.Named) > 0 {
		characters += "0123456789_"
	}
	switch {
	case strings.Trim(name, characters) != "":
		return nil
	case name == credentials.Password:
		return errors.New("{password} is no field, since a password must not travel in a topic or a payload")
	}
	var names []string
	for _, f := range s.Fields {
		names = append(names, "{"+string(f)+"}")
	}
	for _, own := range slices.Sorted(maps.Keys(s.Named)) {
		names = append(names, "{"+own+"}")
	}
	return fmt.Errorf("{%s} is not one of %s", name, output.Or(names))
}

// setRange gives a random number as many decimal places as the longer of its ends has.
func (p *piece) setRange(arguments string) error {
	const bits = 48
	from, to, _ := strings.Cut(strings.TrimPrefix(arguments, ":"), ":")
	fromWhole, fromFraction, _ := strings.Cut(from, ".")
	toWhole, toFraction, _ := strings.Cut(to, ".")
	p.places = max(len(fromFraction), len(toFraction))
	low, lowErr := strconv.ParseInt(fromWhole+fromFraction+strings.Repeat("0", p.places-len(fromFraction)), 10, bits)
	high, highErr := strconv.ParseInt(toWhole+toFraction+strings.Repeat("0", p.places-len(toFraction)), 10, bits)
	if lowErr != nil || highErr != nil || from == "" || to == "" || low > high {
		return errors.New("{random} needs two numbers, the lower first, as in {random:10:30} or {random:10.0:30.0}")
	}
	p.low, p.high = low, high
	return nil
}

// AsFilter returns a filter that matches a topic for every client: a level that differs between them becomes +.
func (t Template) AsFilter() Template {
	var filter, level Template
	endLevel := func() {
		if level.PerClient() {
			level = Literal("+")
		}
		filter = append(filter, level...)
		level = nil
	}
	for _, p := range t {
		for strings.Contains(p.text, "/") {
			var before string
			before, p.text, _ = strings.Cut(p.text, "/")
			level = append(level, piece{text: before})
			endLevel()
			filter = append(filter, piece{text: "/"})
		}
		level = append(level, p)
	}
	endLevel()
	return filter
}

// ParseTopic reads a topic or a filter of the group, and checks it with the longest values that
// its fields can have. What the rows of credentials make of it is for [Plan.CheckIdentities].
func (g *Group) ParseTopic(text string, fields []Field, check func(string) error) (Template, error) {
	t, err := g.Scope(fields...).Parse(text)
	if err != nil {
		return nil, err
	}
	longest := Values{Run: strings.Repeat("r", LongestRunID), Group: g.Name, Client: g.Clients - 1}
	if g.Credentials != nil {
		longest.cells = slices.Repeat([]string{"c"}, len(g.Credentials.Columns))
	}
	if g.Publish != nil {
		longest.Topic = g.Publish.Topics - 1
	}
	filled := t.Text(longest)
	// {Client} would otherwise put every client on one topic, unnoticed.
	if strings.ContainsAny(filled, "{}") {
		return nil, errors.New("it has a brace that is no part of a field; fields are written as in {client}")
	}
	return t, check(filled)
}
