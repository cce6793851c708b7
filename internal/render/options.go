package render

import (
	"slices"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/render/codec"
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

	pretty     bool
	raw        bool
	payload    jsonl.Encoding
	template   *template.Template
	jq         *jq.Expression
	newDecoder func() codec.Decoder
}

// Flags returns all of the flags, which set o.
func (o *Options) Flags() []*cli.Flag {
	forms := []cli.Option[jsonl.Encoding]{
		{Word: "auto", Value: jsonl.Auto},
		{Word: "text", Value: jsonl.Text},
		{Word: "base64", Value: jsonl.Base64},
	}
	common := []*cli.Flag{
		{Name: "verbose", Short: "v", Set: cli.Switch(&o.Verbose), Help: "the topic before each payload"},
		{Name: "json", Set: cli.Switch(&o.JSON), Help: "one JSON object for each message"},
	}
	format := []*cli.Flag{
		{Name: "format", Short: "F", Arg: "FORMAT", Set: o.setTemplate, Help: "a format of mosquitto_sub's, as in '%I %t %p'"},
	}
	rare := []*cli.Flag{
		{Name: "payload", Arg: "FORM", Set: cli.Choice(&o.payload, forms...), Rare: true, Help: "text, base64, or auto: JSON where it is JSON (auto)"},
		{Name: "no-newline", Short: "N", Set: cli.Switch(&o.NoNewline), Rare: true, Help: "no newline after a message"},
		{Name: "pretty", Set: cli.Switch(&o.pretty), Rare: true, Help: "indent the %j and %J of -F"},
	}
	return slices.Concat(common, o.QueryFlags(), format, o.DecodeFlags(), rare)
}

// QueryFlags returns --jq and the flags that go with it.
func (o *Options) QueryFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "jq", Arg: "EXPR", Set: o.setJQ, Help: "filter and reshape that object, as in .payload.temp"},
		{Name: "raw-output", Short: "r", Set: cli.Switch(&o.raw), Help: "with --jq: strings without quotes"},
	}
}

// DecodeFlags returns --decode.
func (o *Options) DecodeFlags() []*cli.Flag {
	var names []string
	var choices []cli.Option[func() codec.Decoder]
	for _, c := range codec.All() {
		names = append(names, c.Name)
		choices = append(choices, cli.Option[func() codec.Decoder]{Word: c.Name, Value: c.New})
	}
	return []*cli.Flag{
		{Name: "decode", Arg: "FROM", Set: cli.Choice(&o.newDecoder, choices...), Help: "turn " + output.Or(names) + " payloads into JSON"},
	}
}

// ViewFlags returns the flags that bear on a [Viewer]. jqHelp says what the command does with the results.
func (o *Options) ViewFlags(jqHelp string) []*cli.Flag {
	flags := o.QueryFlags()
	flags[0].Help = jqHelp
	return append(flags, o.DecodeFlags()...)
}

func (o *Options) setJQ(expression string) (err error) {
	o.jq, err = jq.Compile(expression)
	return err
}

func (o *Options) setTemplate(text string) (err error) {
	o.template, err = template.Parse(text)
	return err
}

// Check checks the flags against each other.
func (o *Options) Check(streams *output.Streams) error {
	switch {
	case o.raw && o.jq == nil:
		return exit.Usage.Errorf("--raw-output needs --jq")
	case o.template != nil && (o.JSON || o.jq != nil || o.payload != jsonl.Auto):
		return exit.Usage.Errorf("-F is a format of its own, and rules out --json, --jq and --payload")
	case o.pretty && o.template == nil:
		streams.Warn("--pretty has no effect without -F and its %j or %J", "")
	}
	return nil
}

// Chosen reports that a flag asks for more than the payload.
func (o *Options) Chosen() bool { return o.Verbose || o.JSON || o.template != nil || o.jq != nil }

// Selects reports --jq, which may drop a message.
func (o *Options) Selects() bool { return o.jq != nil }
