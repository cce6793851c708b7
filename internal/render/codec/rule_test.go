package codec_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"mqtk/internal/packet"
	"mqtk/internal/render/codec"
	"mqtk/internal/render/codec/avro"
	"mqtk/internal/render/codec/protobuf"
	"mqtk/internal/render/jsonl"
)

// bench is one chain, with the schemas of testdata, and the warnings that it has given.
type bench struct {
	testing.TB
	chain    *codec.Chain
	topic    string
	warnings []string
}

// newBench takes steps as --encode does. The step raw is protobuf without a schema.
func newBench(t testing.TB, steps string) *bench {
	t.Helper()
	b := &bench{TB: t, topic: "spBv1.0/g/NDATA/n"}
	setup := &codec.Setup{MaxSize: 8 << 20, Warn: func(_, text, hint string) { b.warnings = append(b.warnings, text+"; "+hint) }}
	var err error
	setup.Avro, err = avro.Load("testdata/reading.avsc")
	b.must(err)
	if steps == "raw" {
		steps = "protobuf"
	} else {
		setup.Proto, err = protobuf.Load([]string{"testdata/fleet.proto"}, nil)
		b.must(err)
	}
	rule, err := codec.ParseRule(steps, codec.Encoding)
	b.must(err)
	chains, err := codec.NewChains([]codec.Rule{rule}, setup, codec.Decoding)
	b.must(err)
	b.chain = chains[0]
	return b
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) decode(payload string) (string, error) {
	decoded, err := b.chain.Decode(&packet.Message{Topic: []byte(b.topic), Payload: []byte(payload)})
	return string(decoded), err
}

func (b *bench) encode(text string) (string, error) {
	encoded, err := b.chain.Encode(&packet.Message{Topic: []byte(b.topic), Payload: []byte(text)})
	return string(encoded), err
}

func (b *bench) encoded(text string) string {
	b.Helper()
	encoded, err := b.encode(text)
	b.must(err)
	return encoded
}

func (b *bench) wantDecoded(payload, want string) {
	b.Helper()
	if got, err := b.decode(payload); got != want || err != nil {
		b.Fatalf("%.200q gives %v\n%s, want\n%s", payload, err, got, want)
	}
}

func (b *bench) wantFailure(err error, want string) {
	b.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		b.Errorf("got the error %v, want %q", err, want)
	}
}

func (b *bench) wantWarnings(want ...string) {
	b.Helper()
	if !slices.EqualFunc(b.warnings, want, strings.Contains) {
		b.Errorf("got the warnings %q, want %q", b.warnings, want)
	}
	b.warnings = nil
}

func TestNearlyJSON(t *testing.T) {
	b := newBench(t, "json")
	b.wantDecoded("\uFEFF{\"nan\": nan, \"a\":[-inf,NaN,+Infinity],\"u\":\"\xB0C é\"}\n\x00\x00", `{"nan":null,"a":[null,null,null],"u":"°C é"}`)
	_, err := b.decode(`{"a":info}`)
	b.wantFailure(err, "column 6")
}

func TestAutoGoesOnlyByWhatIsDeclared(t *testing.T) {
	b := newBench(t, "auto")
	b.wantDecoded("\x18\x03", `{"seq":3,"metrics":[]}`)
	b.topic = "t"
	b.wantDecoded("55.49", "55.49")
	b.wantDecoded(newBench(t, "gzip").encoded("text"), "text")
	got, err := b.chain.Decode(&packet.Message{Payload: []byte{0xF5}, Props: packet.Properties{}.WithText(packet.ContentType, "application/senml+CBOR; v=1")})
	if string(got) != "true" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestRawProtobuf(t *testing.T) {
	newBench(t, "raw").wantDecoded("\x08\x01\x12\x02hi\x1a\x02\x08\x07\x08\x02\x22\x01\xff", `{"1":[1,2],"2":"hi","3":{"1":7},"4":"/w=="}`)
}

func TestProtobufWarnsOfAnotherType(t *testing.T) {
	b := newBench(t, "protobuf:Command")
	b.wantDecoded("", `{"speed":0}`)
	b.wantDecoded("\x10\x01", `{"speed":0}`)
	b.wantWarnings("field 2 that fleet.Command lacks")
}

func TestProtobufKeepsNothingOfEarlierMessages(t *testing.T) {
	b := newBench(t, "protobuf:Fix")
	empty, err := b.decode("")
	b.must(err)
	full := b.encoded(`{"truck_id":"t","odometer":1,"gear":"DRIVE","place":{"lat":1},"loads":[1],"doors":{"rear":true},"tag":"eA==","trip":2}`)
	once, err := b.decode(full)
	b.must(err)
	b.wantDecoded(full, once)
	b.wantDecoded("", empty)

	_, err = b.decode(full + "\x0a\x7f")
	b.wantFailure(err, "it is not a fleet.Fix")
	b.wantDecoded("", empty)

	const unknownField = "\x78\x01"
	b.wantDecoded(unknownField, empty)
	b.wantDecoded("", empty)
	b.wantWarnings("field 15")
}

func TestMisfitNamesItsField(t *testing.T) {
	for _, c := range []struct{ steps, text, want string }{
		{"protobuf:Fix", `{"truck_id":"a","odometer":-1}`, "field odometer: "},
		{"protobuf:Fix", `{"place":{"late":1}}`, `unknown field "late"`},
		{"avro", `{"unit":"BAR","count":1,"before":{"unit":"BAR","count":1.5}}`, "field before.count: "},
		{"avro", `{"unit":"BAR"}`, "field count: it is missing"},
		{"sparkplug", `{"metrics":[{"name":"a","type":"Int8","value":128}]}`, "field metrics[0].value: 128 is not"},
		{"sparkplug", `{"metrics":[{"nme":"a"}]}`, "field metrics[0].nme: it is unknown"},
		{"msgpack", `[1,123456789012345678901234567891]`, "field [1]: "},
		{"cbor", `{a}`, "it is not JSON"},
		{"hex", `0 0`, "not hex"},
	} {
		b := newBench(t, c.steps)
		_, err := b.encode(c.text)
		b.wantFailure(err, c.want)
	}
}

func TestHostilePayloadsFail(t *testing.T) {
	// nested has the field 1 of each message hold the next.
	var sizes []uint64
	for size := 0; len(sizes) < 100_000; size += 1 + protowire.SizeVarint(uint64(size)) {
		sizes = append(sizes, uint64(size))
	}
	var nested []byte
	for _, size := range slices.Backward(sizes) {
		nested = protowire.AppendVarint(append(nested, 0x0A), size)
	}

	for _, c := range []struct{ steps, payload, want string }{
		{"gzip", newBench(t, "gzip").encoded(strings.Repeat("0", 9<<20)), "unpacks to more than"},
		{"zlib", newBench(t, "zlib").encoded("abc")[:6], "ends early"},
		{"raw", string(nested), "too deeply"},
		{"protobuf:Nest", string(nested), "depth"},
		{"json", strings.Repeat("[", 100_000) + strings.Repeat("]", 100_000), "too deeply"},
		{"avro", "\x02\x00\x00" + string(binary.AppendVarint(nil, 1<<40)), "claims more values"},
		{"avro", strings.Repeat("\x02\x00\x00\x00\x00ab\x02", 100_000), "too deeply"},
		{"sparkplug", "\x12\x09\x20\x20\x82\x01\x04\xff\xff\xff\xff", "array's length"},
	} {
		b := newBench(t, c.steps)
		_, err := b.decode(c.payload)
		b.wantFailure(err, c.want)
	}
}

func oneOf(r *rand.Rand, from ...string) string { return from[r.IntN(len(from))] }

func listOf(r *rand.Rand, element func(i int) string) string {
	elements := make([]string, r.IntN(4)*r.IntN(7))
	for i := range elements {
		elements[i] = element(i)
	}
	return strings.Join(elements, ",")
}

func someText(r *rand.Rand) string {
	return `"` + strings.Repeat(oneOf(r, "a", "é", `\n`), r.IntN(3)*r.IntN(200)) + `"`
}

func someSigned(r *rand.Rand, bits int) string {
	return fmt.Sprint(int64(r.Uint64()) >> (64 - bits + r.IntN(bits)))
}

func someUnsigned(r *rand.Rand, bits int) string {
	return fmt.Sprint(r.Uint64() >> (64 - bits + r.IntN(bits)))
}

func someFloat(r *rand.Rand, bits int) string {
	f := r.NormFloat64() * 1000
	if bits == 32 {
		f = float64(float32(f))
	}
	return string(jsonl.AppendFloat(nil, f, bits))
}

func someJSON(r *rand.Rand, depth int) string {
	switch {
	case depth == 0 || r.IntN(3) == 0:
		return oneOf(r, "null", "true", "false", someText(r), someSigned(r, 64), someUnsigned(r, 64), someFloat(r, 64))
	case r.IntN(2) == 0:
		return "[" + listOf(r, func(int) string { return someJSON(r, depth-1) }) + "]"
	}
	return "{" + listOf(r, func(i int) string { return fmt.Sprintf(`"%d":%s`, -i, someJSON(r, depth-1)) }) + "}"
}

func someFix(r *rand.Rand) string {
	return fmt.Sprintf(`{"truck_id":%s,"odometer":%s,"tilt":%s,"gear":%s,"place":{"lat":%s,"lon":0},"loads":[%s],"doors":{"a":true},"tag":"AP8=","trip":%s}`,
		someText(r), someUnsigned(r, 64), someSigned(r, 32), oneOf(r, `"PARK"`, `"DRIVE"`, "7"), oneOf(r, someFloat(r, 64), `"NaN"`),
		listOf(r, func(int) string { return someFloat(r, 32) }), someSigned(r, 64))
}

func someReading(r *rand.Rand) string {
	before := "null"
	if r.IntN(2) == 0 {
		before = someReading(r)
	}
	return fmt.Sprintf(`{"unit":"KELVIN","count":%s,"value":%s,"gaps":[%s],"flags":{"z":true,"a":false},"tag":"ÿa","before":%s}`,
		someSigned(r, 64), oneOf(r, "null", someFloat(r, 32), someFloat(r, 64), someText(r)), listOf(r, func(int) string { return "null" }), before)
}

func someSparkplug(r *rand.Rand) string {
	scalars := map[string]func() string{
		"Float": func() string { return someFloat(r, 32) }, "Double": func() string { return someFloat(r, 64) },
		"Boolean": func() string { return oneOf(r, "true", "false") }, "String": func() string { return someText(r) },
		"DateTime": func() string { return someUnsigned(r, 48) },
	}
	for _, bits := range []int{8, 16, 32, 64} {
		scalars[fmt.Sprint("Int", bits)] = func() string { return someSigned(r, bits) }
		scalars[fmt.Sprint("UInt", bits)] = func() string { return someUnsigned(r, bits) }
	}
	name := oneOf(r, slices.Sorted(maps.Keys(scalars))...)
	value := scalars[name]
	typed := fmt.Sprintf(`"type":%q,"value":%s`, name, oneOf(r, value(), value(), "null"))
	metrics := []string{
		`"alias":7,"timestamp":1,` + typed,
		fmt.Sprintf(`"type":"%sArray","value":[%s]`, name, listOf(r, func(int) string { return value() })),
		fmt.Sprintf(`"type":"DataSet","value":{"columns":["a","b"],"types":[%q,"Text"],"rows":[%s]}`, name, listOf(r, func(int) string { return "[" + value() + ",null]" })),
		fmt.Sprintf(`"type":"Template","value":{"template_ref":"T","is_definition":false,"parameters":[{"name":"p",%s}],"metrics":[{"name":"m",%[1]s}]}`, typed),
		fmt.Sprintf(`"type":"File","is_historical":true,"metadata":{"size":2,"md5":"x"},"properties":{"p":{%s},"q":{"type":"PropertySetList","value":[{"r":{%[1]s}}]}},"value":"AP8="`, typed),
	}
	return `{"timestamp":1700000000000,"metrics":[{"name":"t",` + strings.Join(metrics, `},{"name":"t",`) + `}]}`
}

// samples has a way to make JSON that each chain gives back unchanged.
var samples = map[string]func(r *rand.Rand) string{
	"cbor":         func(r *rand.Rand) string { return someJSON(r, 3) },
	"zlib,msgpack": func(r *rand.Rand) string { return someJSON(r, 3) },
	"gzip,json":    func(r *rand.Rand) string { return someJSON(r, 2) },
	"protobuf:Fix": someFix,
	"avro":         someReading,
	"sparkplug":    someSparkplug,
}

func TestWhatIsEncodedComesBack(t *testing.T) {
	t.Parallel()
	for steps, sample := range samples {
		b := newBench(t, steps)
		r := rand.New(rand.NewPCG(15, 1))
		for range 200 {
			text := sample(r)
			b.wantDecoded(b.encoded(text), text)
		}
	}
}

// fuzzChain wants valid JSON or an error from the decoder, and no panic from the encoder.
func fuzzChain(f *testing.F, steps, seeding string) {
	r := rand.New(rand.NewPCG(15, 2))
	seeder := newBench(f, seeding)
	for range 5 {
		text := samples[seeding](r)
		f.Add(text)
		f.Add(seeder.encoded(text))
	}
	b := newBench(f, steps)
	f.Fuzz(func(t *testing.T, input string) {
		b.warnings = nil
		_, _ = b.encode(input)
		decoded, err := b.decode(input)
		if err != nil {
			return
		}
		if compact, err := jsonl.AppendCompact(nil, []byte(decoded)); err != nil || !bytes.Equal(compact, []byte(decoded)) {
			t.Fatalf("%q gives %q: %v", input, decoded, err)
		}
	})
}

func FuzzNearlyJSON(f *testing.F)  { fuzzChain(f, "json", "cbor") }
func FuzzProtobuf(f *testing.F)    { fuzzChain(f, "protobuf:Fix", "protobuf:Fix") }
func FuzzRawProtobuf(f *testing.F) { fuzzChain(f, "raw", "protobuf:Fix") }
func FuzzAvro(f *testing.F)        { fuzzChain(f, "avro", "avro") }
func FuzzSparkplug(f *testing.F)   { fuzzChain(f, "sparkplug", "sparkplug") }

func FuzzAvroSchema(f *testing.F) {
	f.Add(`{"type":"record","name":"a","fields":[{"name":"b","type":["null","a",{"type":"map","values":"int"}]}]}`, "\x00")
	f.Fuzz(func(t *testing.T, text, payload string) {
		schema, err := avro.Parse([]byte(text))
		if err != nil {
			if !strings.HasPrefix(err.Error(), "line ") {
				t.Fatalf("%v names no line", err)
			}
			return
		}
		_, _ = schema.Codec(func(_, _, _ string) {}).Decode(nil, &packet.Message{Payload: []byte(payload)})
	})
}

func TestSparkplugFollowsItsNodes(t *testing.T) {
	b := newBench(t, "sparkplug")
	for _, minusFive := range []string{"\x12\x0b\x0a\x01t\x20\x02\x50\xfb\xff\xff\xff\x0f", "\x12\x09\x0a\x01t\x20\x02\x50\xfb\xff\x03"} {
		b.wantDecoded(minusFive, `{"metrics":[{"name":"t","type":"Int16","value":-5}]}`)
	}
	data := func(seq int) string {
		return b.encoded(fmt.Sprintf(`{"seq":%d,"metrics":[{"alias":1,"value":255}]}`, seq))
	}
	b.wantDecoded(data(1), `{"seq":1,"metrics":[{"alias":1,"value":255}]}`)
	b.wantDecoded(data(2), `{"seq":2,"metrics":[{"alias":1,"value":255}]}`)
	b.wantWarnings(`mqtk pub -t 'spBv1.0/g/NCMD/n' --encode sparkplug`)

	b.topic = "spBv1.0/g/NBIRTH/n"
	birth := `{"seq":255,"metrics":[{"name":"t","alias":1,"type":"Int8","value":0}]}`
	b.wantDecoded(b.encoded(birth), birth)
	b.topic = "spBv1.0/g/NDATA/n"
	b.wantDecoded(data(0), `{"seq":0,"metrics":[{"name":"t","alias":1,"type":"Int8","value":-1}]}`)
	b.wantWarnings()
	b.wantDecoded(data(2), `{"seq":2,"metrics":[{"name":"t","alias":1,"type":"Int8","value":-1}]}`)
	b.wantWarnings("2 came where 1 was due")

	b.topic = "spBv1.0/STATE/host"
	b.wantDecoded(`{"online": true}`, `{"online":true}`)
}

func TestSparkplugBirthsAreBounded(t *testing.T) {
	b := newBench(t, "sparkplug")
	birth := b.encoded(`{"metrics":[{"name":"` + strings.Repeat("n", 50_000) + `","alias":1,"value":1}]}`)
	for i := range 130 {
		b.topic = fmt.Sprint("spBv1.0/g/NBIRTH/", i)
		_, err := b.decode(birth)
		b.must(err)
	}
	b.wantWarnings("some are forgotten")
}
