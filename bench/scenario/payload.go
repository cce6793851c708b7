package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"mqtk/bench/load"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/render"
	"mqtk/internal/render/codec"
	"mqtk/internal/textfile"
	"mqtk/internal/yamlfile"
)

// readPayload reads whichever of payload, payload_file and size a group has, and its encoding.
func (r *Reader) readPayload(keys yamlfile.Mapping, g *load.Group) error {
	p := &g.Publish.Payload
	given := slices.DeleteFunc(slices.Clone(keys), func(entry yamlfile.Node) bool {
		return !slices.Contains([]string{"payload", "payload_file", "size"}, entry.Key())
	})
	var err error
	switch {
	case len(given) == 0:
		p.Size = defaultSize
	case len(given) > 1:
		return given[1].Errorf("a group has %s or %s, not both", given[0].Key(), given[1].Key())
	case given[0].Key() == "payload":
		err = given[0].Set(func(text string) error { return parsePayload(text, g) })
	case given[0].Key() == "payload_file":
		err = given[0].Set(func(path string) error { return readPayloadFile(r.path(path), g) })
	}
	if err != nil {
		return err
	}
	return r.readEncoding(keys, g)
}

func parsePayload(text string, g *load.Group) error {
	t, err := g.Scope(payloadFields...).Parse(text)
	switch stamps := t.Count(load.StampField); {
	case err != nil:
		return err
	case text == "":
		return errors.New("it is empty")
	case stamps > 1:
		return fmt.Errorf("it may have one {stamp}, and has %d", stamps)
	}
	g.Publish.Payload.Template = t
	return nil
}

// readPayloadFile takes text for a template, however an editor has saved it. Anything else is sent as it is.
func readPayloadFile(path string, g *load.Group) error {
	data, err := textfile.ReadFile(path, maxSize)
	if err != nil {
		return exit.Unreadable(path, err)
	}
	decoded, err := textfile.Decode(data)
	if err != nil || !isText(string(decoded)) {
		g.Publish.Payload.Template = load.Literal(string(data))
		return nil
	}
	text := strings.ReplaceAll(string(decoded), "\r\n", "\n")
	return parsePayload(strings.TrimSuffix(text, "\n"), g)
}

// isText wants some ASCII too, since any bytes behind the mark of UTF-16 decode to something.
func isText(text string) bool {
	isBinary := func(c rune) bool { return unicode.IsControl(c) && !strings.ContainsRune("\t\r\n", c) }
	isASCII := func(c rune) bool { return c < utf8.RuneSelf }
	return text == "" || utf8.ValidString(text) && !strings.ContainsFunc(text, isBinary) && strings.ContainsFunc(text, isASCII)
}

// encodingFlags are those of pub. Each is a key too, with _ for -.
func encodingFlags(codecs *render.Codecs) []*cli.Flag {
	return append([]*cli.Flag{codecs.EncodeFlag()}, codecs.SchemaFlags()...)
}

func keyOf(f *cli.Flag) string { return strings.ReplaceAll(f.Name, "-", "_") }

func encodingKeys() (keys []yamlfile.Field) {
	for _, f := range encodingFlags(new(render.Codecs)) {
		keys = append(keys, yamlfile.Field{Key: keyOf(f)})
	}
	return keys
}

func (r *Reader) readEncoding(keys yamlfile.Mapping, g *load.Group) error {
	codecs := new(render.Codecs)
	encode, encodes := keys.Get("encode")
	for _, f := range encodingFlags(codecs) {
		entry, found := keys.Get(keyOf(f))
		if !found {
			continue
		}
		if !encodes {
			return entry.Errorf("%s is the schema of an encoding, and the group has none", keyOf(f)).WithHint("add encode")
		}
		if err := r.setFlag(f, entry); err != nil {
			return err
		}
	}
	if !encodes {
		return nil
	}

	p := &g.Publish.Payload
	if p.Template == nil {
		return encode.Errorf("encode needs payload or payload_file")
	}
	if err := codecs.Load(r.Streams); err != nil {
		return encode.Errorf("%w", err).WithHint("in a scenario, the keys for schemas are proto, proto_type, proto_path and avro_schema")
	}
	steps, _ := encode.Text() // setFlag has read it
	p.Encoding = strings.ToLower(steps)
	p.Encode = encoder(codecs)
	keepsStamp, err := g.KeepsStamp()
	if err != nil {
		return encode.Errorf("the payload cannot be encoded: %w", err)
	}
	// Compression may leave one stamp as it is, and not the next.
	p.HidesStamp = !keepsStamp || strings.Contains(p.Encoding, "gzip") || strings.Contains(p.Encoding, "zlib")
	return nil
}

func (r *Reader) setFlag(f *cli.Flag, entry yamlfile.Node) (err error) {
	if !f.Path {
		return entry.Set(f.Set)
	}
	items := []yamlfile.Node{entry}
	if f.Repeats {
		items, err = entry.OneOrMany()
	}
	for _, item := range items {
		if err := item.Set(func(path string) error { return f.Set(r.path(path)) }); err != nil {
			return err
		}
	}
	return err
}

// encoder has the publishers share a few chains, since one that compresses takes a megabyte.
func encoder(codecs *render.Codecs) func(dst []byte, m *packet.Message) ([]byte, error) {
	pool := sync.Pool{New: func() any { return new(codecs.Encoders()) }}
	return func(dst []byte, m *packet.Message) ([]byte, error) {
		chains := pool.Get().(*codec.Chains)
		defer pool.Put(chains)
		chain := chains.For(m.Topic)
		if chain == nil {
			return append(dst, m.Payload...), nil
		}
		encoded, err := chain.Encode(m)
		return append(dst, encoded...), err
	}
}
