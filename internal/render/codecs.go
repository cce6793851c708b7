package render

import (
	"cmp"
	"slices"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render/codec"
	"mqtk/internal/render/codec/avro"
	"mqtk/internal/render/codec/protobuf"
)

// Codecs is --decode, --encode, and the flags that give their schemas.
type Codecs struct {
	// MaxPacket is the most that a payload may unpack to; 0 is MQTT's limit.
	MaxPacket int

	decode, encode         []codec.Rule
	protoFiles, protoPaths []string
	avroFile               string
	setup                  codec.Setup
}

func addRule(rules *[]codec.Rule, d codec.Direction) func(string) error {
	return func(text string) error {
		rule, err := codec.ParseRule(text, d)
		*rules = append(*rules, rule)
		return err
	}
}

func addPath(paths *[]string) func(string) error {
	return func(path string) error {
		*paths = append(*paths, path)
		return cli.NotEmpty(new(string))(path)
	}
}

// DecodeFlags returns --decode and the flags for schemas.
func (c *Codecs) DecodeFlags() []*cli.Flag {
	decode := &cli.Flag{Name: "decode", Arg: "STEPS", Set: addRule(&c.decode, codec.Decoding), Repeats: true, Setting: true,
		Help: "turn payloads into JSON by " + output.Or(codec.Names(codec.Decoding)) + ", or a chain such as gzip,cbor; FILTER=STEPS for some topics"}
	return append([]*cli.Flag{decode}, c.SchemaFlags()...)
}

// EncodeFlag returns --encode.
func (c *Codecs) EncodeFlag() *cli.Flag {
	return &cli.Flag{Name: "encode", Arg: "STEPS", Set: addRule(&c.encode, codec.Encoding), Repeats: true,
		Help: "undo what --decode does with these steps, such as cbor or gzip,protobuf; hex or base64 for bytes written as text"}
}

// SchemaFlags returns the flags for schemas, which both directions share.
func (c *Codecs) SchemaFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "proto", Arg: "FILE", Set: addPath(&c.protoFiles), Repeats: true, Setting: true, Path: true, Help: "a .proto file or a descriptor set; may be repeated"},
		{Name: "proto-type", Arg: "NAME", Set: cli.Text(&c.setup.ProtoType), Setting: true, Help: "the message type, if there are several"},
		{Name: "proto-path", Arg: "DIR", Set: addPath(&c.protoPaths), Repeats: true, Setting: true, Path: true, Help: "where imports are; may be repeated"},
		{Name: "avro-schema", Arg: "FILE", Set: cli.NotEmpty(&c.avroFile), Setting: true, Path: true, Help: "the writer's Avro schema"},
	}
}

// Load reads the schemas that the steps need, and checks the steps against them. Their warnings go to streams.
func (c *Codecs) Load(streams *output.Streams) (err error) {
	c.setup.MaxSize = cmp.Or(c.MaxPacket, packet.MaxSize)
	c.setup.Warn = streams.WarnCounted
	if len(c.protoFiles) > 0 && c.mayUse("protobuf") {
		c.setup.Proto, err = protobuf.Load(c.protoFiles, c.protoPaths)
	}
	if c.avroFile != "" && c.mayUse("avro") && err == nil {
		c.setup.Avro, err = avro.Load(c.avroFile)
	}
	if err != nil {
		return err
	}

	if _, err := codec.NewChains(c.decode, &c.setup, codec.Decoding); err != nil {
		return exit.Usage.Errorf("bad --decode: %w", err)
	}
	if _, err := codec.NewChains(c.encode, &c.setup, codec.Encoding); err != nil {
		return exit.Usage.Errorf("bad --encode: %w", err)
	}
	return nil
}

// mayUse spares a command the schemas of its profile when no step needs them.
func (c *Codecs) mayUse(step string) bool {
	return slices.ContainsFunc(slices.Concat(c.decode, c.encode), func(r codec.Rule) bool { return r.Uses(step) || r.Uses("auto") })
}

// Encoders returns the chains of --encode. Call it after [Codecs.Load].
func (c *Codecs) Encoders() codec.Chains {
	chains, _ := codec.NewChains(c.encode, &c.setup, codec.Encoding) // Load has done the same without an error
	return chains
}

// Decodes reports --decode.
func (c *Codecs) Decodes() bool { return len(c.decode) > 0 }

// Undoers returns chains that encode what --decode has decoded, or nil if they cannot.
func (c *Codecs) Undoers() codec.Chains {
	chains, _ := codec.NewChains(c.decode, &c.setup, codec.Encoding) // protobuf without a schema cannot
	return chains
}

// DecodeByDefault has topics that no --decode covers go by what their messages declare.
func (c *Codecs) DecodeByDefault() {
	auto, _ := codec.ParseRule("auto", codec.Decoding)
	c.decode = slices.Insert(c.decode, 0, auto)
}

// decoding makes new decoders, so that no two pipelines share what one has learnt.
func (c *Codecs) decoding() decoding {
	chains, _ := codec.NewChains(c.decode, &c.setup, codec.Decoding) // as above
	return decoding{chains: chains}
}
