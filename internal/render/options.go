package render

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/render/jq"
	"mqtk/internal/render/jsonl"
	"mqtk/internal/render/template"
)

// Options is the flags that say how a message is shown. A command that offers
// only some of the flags may set the exported fields itself.
type Options struct {
	Verbose   bool // the topic before each payload, and no time
	JSON      bool
	NoNewline bool
	// Exact embeds a JSON payload in --json output only if that changes none of its bytes.
	Exact bool
	// OneRow keeps each message to one row of a terminal, for [Rows]. Elsewhere it does nothing.
	OneRow bool
	Codecs

	pretty            bool
	raw               bool
	payload           jsonl.Encoding
	template          *template.Template
	changes           bool
	jqText, untilText *string
	variables         []jq.Variable
	jq, until         *jq.Expression // set by [Options.Check]
}

// Flags returns all of the flags, which set o.
func (o *Options) Flags() []*cli.Flag {
	forms := []cli.Option[jsonl.Encoding]{
		{Word: "auto", Value: jsonl.Auto},
		{Word: "text", Value: jsonl.Text},
		{Word: "base64", Value: jsonl.Base64},
	}
	common := []*cli.Flag{
		{Name: "verbose", Short: "v", Set: cli.Switch(&o.Verbose), Help: "print the topic before each payload"},
		{Name: "json", Set: cli.Switch(&o.JSON), Help: "print one JSON object for each message"},
	}
	format := []*cli.Flag{
		{Name: "format", Short: "F", Arg: "FORMAT", Set: o.setTemplate, Help: "a format of mosquitto_sub's, as in '%I %t %p'"},
	}
	rare := []*cli.Flag{
		{Name: "payload", Arg: "FORM", Set: cli.Choice(&o.payload, forms...), Help: "text, base64, or auto: JSON where it is JSON (auto)"},
		{Name: "no-newline", Short: "N", Set: cli.Switch(&o.NoNewline), Help: "no newline after a message"},
		o.PrettyFlag(),
	}
	return slices.Concat(common, o.QueryFlags(), format, o.DecodeFlags(), rare)
}

// PrettyFlag returns --pretty.
func (o *Options) PrettyFlag() *cli.Flag {
	return &cli.Flag{Name: "pretty", Set: cli.Switch(&o.pretty), Help: "indent the JSON"}
}

// QueryFlags returns --jq and the flags that go with it.
func (o *Options) QueryFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "jq", Arg: "EXPR", Set: setExpression(&o.jqText), Help: "filter and reshape that object, as in .payload.temp"},
		{Name: "raw-output", Short: "r", Set: cli.Switch(&o.raw), Help: "with --jq: strings without quotes"},
		{Name: "arg", Arg: "NAME TEXT", Set: o.addVariable(quote), Words: twoWords, Repeats: true, Help: "give $NAME this string"},
		{Name: "argjson", Arg: "NAME JSON", Set: o.addVariable(jsonl.AppendCompact), Words: twoWords, Repeats: true, Help: "give $NAME this value"},
	}
}

// ViewFlags returns the flags that bear on a [Viewer]. jqHelp says what the command does with the results.
func (o *Options) ViewFlags(jqHelp string) []*cli.Flag {
	flags := o.QueryFlags()
	flags[0].Help = jqHelp
	return append(flags, o.DecodeFlags()...)
}

// StreamFlags returns the flags for a command whose messages keep coming.
func (o *Options) StreamFlags() (until, changes *cli.Flag) {
	until = &cli.Flag{Name: "until", Arg: "EXPR", Set: setExpression(&o.untilText), Help: "stop after the first message for which this jq expression is true"}
	changes = &cli.Flag{Name: "changes", Set: cli.Switch(&o.changes), Help: "write a message only if it differs from the last on its topic"}
	return until, changes
}

// setExpression only keeps the text, since its variables may come later on the line.
func setExpression(target **string) func(string) error {
	return func(text string) error {
		*target = &text
		return nil
	}
}

func twoWords([]string) int { return 2 }

// addVariable is --arg or --argjson, whose value toJSON reads.
func (o *Options) addVariable(toJSON func(dst, value []byte) ([]byte, error)) func(string) error {
	return func(words string) error {
		name, text, hasValue := strings.Cut(words, cli.WordSeparator)
		if !hasValue {
			return errors.New("it takes a name and a value")
		}
		value, err := toJSON(nil, []byte(text))
		o.variables = append(o.variables, jq.Variable{Name: name, JSON: value})
		return err
	}
}

func quote(dst, text []byte) ([]byte, error) { return jsonl.AppendString(dst, text), nil }

// compile returns nil for a flag that was not given.
func (o *Options) compile(flag string, text *string) (*jq.Expression, error) {
	if text == nil {
		return nil, nil
	}
	expression, err := jq.Compile(*text, o.variables...)
	if err != nil {
		return nil, exit.Usage.Errorf("bad %s %q: %w", flag, *text, err)
	}
	return expression, nil
}

func (o *Options) setTemplate(text string) (err error) {
	o.template, err = template.Parse(text)
	return err
}

// Check compiles the expressions, reads the schemas, and checks the flags against each other.
func (o *Options) Check(streams *output.Streams) error {
	var jqErr, untilErr error
	o.jq, jqErr = o.compile("--jq", o.jqText)
	o.until, untilErr = o.compile("--until", o.untilText)
	if err := cmp.Or(jqErr, untilErr); err != nil {
		return err
	}

	switch {
	case o.raw && o.jq == nil:
		return exit.Usage.Errorf("--raw-output needs --jq")
	case o.template != nil && (o.JSON || o.jq != nil || o.payload != jsonl.Auto):
		return exit.Usage.Errorf("-F is a format of its own, and rules out --json, --jq and --payload")
	case o.pretty && o.template == nil && !o.JSON && o.jq == nil:
		streams.Warn("--pretty has no effect without --json, --jq, or -F and its %j or %J", "")
	}
	return o.Load(streams)
}

// Chosen reports that a flag asks for more than the payload.
func (o *Options) Chosen() bool { return o.Verbose || o.JSON || o.template != nil || o.jq != nil }

// Selects reports --jq, which may drop a message.
func (o *Options) Selects() bool { return o.jq != nil }

// style is how JSON is laid out for a stream.
func (o *Options) style(out output.Stream) jsonl.Style {
	style := jsonl.Style{Indent: o.pretty && !o.OneRow}
	if out.Colour {
		opening := func(colour output.Style) string {
			before, after, _ := strings.Cut(out.Paint(colour, "|"), "|")
			style.Reset = after
			return before
		}
		style.Key = opening(output.Cyan)
		style.String = opening(output.Green)
		style.Word = opening(output.Yellow)
	}
	return style
}
