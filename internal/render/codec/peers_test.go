package codec_test

import (
	"encoding/binary"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/linkedin/goavro/v2"

	"mqtk/internal/mqtttest"
	"mqtk/internal/render/codec/protobuf"
)

// peer runs a program that is not ours, and returns its stdout.
func peer(t *testing.T, stdin, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(mqtttest.Tool(t, program), args...)
	cmd.Stdin = strings.NewReader(stdin)
	cmd.Stderr = t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", program, err)
	}
	return string(out)
}

func TestProtobufAgreesWithProtoc(t *testing.T) {
	t.Parallel()
	protoc := func(stdin string, args ...string) string {
		return peer(t, stdin, "protoc", append(args, "-Itestdata", "fleet.proto")...)
	}
	const ours = `{"truck_id":"é","odometer":18446744073709551615,"tilt":-3,"gear":"PARK","place":{"lat":1.5,"lon":0},"loads":[0.1],` +
		`"doors":{"rear":false},"tag":"/w==","at":"2023-11-14T22:13:20Z","trip":9007199254740993}`
	theirs := protoc(`truck_id:"é" odometer:18446744073709551615 tilt:-3 place{lat:1.5} loads:0.1 doors{key:"rear"} tag:"\377"
		at{seconds:1700000000} trip{value:9007199254740993}`, "--encode=fleet.Fix")

	b := newBench(t, "protobuf:fleet.Fix")
	b.wantDecoded(theirs, ours)
	if got, want := protoc(b.encoded(ours), "--decode=fleet.Fix"), protoc(theirs, "--decode=fleet.Fix"); got != want {
		t.Errorf("protoc reads\n%s, want\n%s", got, want)
	}

	set := filepath.Join(t.TempDir(), "fleet.pb")
	protoc("", "--include_imports", "-o"+set)
	schema, err := protobuf.Load([]string{set}, nil)
	b.must(err)
	_, err = schema.Codec("Fx", nil)
	b.wantFailure(err, "fleet.Fix, fleet.Command")
}

func TestAvroAgreesWithPython(t *testing.T) {
	t.Parallel()
	const script = `
import avro.io, avro.schema, sys
schema = avro.schema.parse(open("testdata/reading.avsc").read())
datum = {"unit": "KELVIN", "count": -2**53 - 1, "value": 0.1, "gaps": [None], "flags": {"a": True}, "tag": b"\xffa", "before": None}
if sys.argv[1] == "write":
    avro.io.DatumWriter(schema).write(datum, avro.io.BinaryEncoder(sys.stdout.buffer))
elif sys.argv[1] == "read":
    print(avro.io.DatumReader(schema).read(avro.io.BinaryDecoder(sys.stdin.buffer)) == datum)
else:
    print(schema.canonical_form, end="")
`
	python := func(stdin, mode string) string { return peer(t, stdin, "/usr/bin/python3", "-c", script, mode) }
	const ours = `{"unit":"KELVIN","count":-9007199254740993,"value":0.1,"gaps":[null],"flags":{"a":true},"tag":"ÿa","before":null}`
	theirs := python("", "write")
	reference, err := goavro.NewCodec(python("", "canonical"))

	b := newBench(t, "avro")
	b.must(err)
	for _, header := range []string{"", "\x00\x00\x00\x00\x07", string(binary.LittleEndian.AppendUint64([]byte{0xC3, 0x01}, reference.Rabin))} {
		b.wantDecoded(header+theirs, ours)
	}
	b.wantWarnings()
	b.wantDecoded("\xC3\x0112345678"+theirs, ours)
	b.wantWarnings("fingerprint of another")
	if got := python(b.encoded(ours), "read"); got != "True\n" {
		t.Errorf("Python reads another datum")
	}
}

func TestSparkplugAgreesWithTahu(t *testing.T) {
	t.Parallel()
	library := mqtttest.Installed(t, "sparkplug/node_modules/sparkplug-payload")
	node := func(stdin, script string) string {
		return peer(t, stdin, "node", "-e", `const tahu = require(process.argv[1]).get("spBv1.0");`+script, library)
	}
	const ours = `{"timestamp":5,"seq":3,"metrics":[{"name":"a","alias":1,"type":"Int8","value":-23},{"name":"b","type":"UInt32","value":4000000000},` +
		`{"name":"c","type":"Float","properties":{"unit":{"type":"String","value":"K"}},"value":1.5},{"name":"d","type":"String","value":null},` +
		`{"name":"e","type":"DataSet","value":{"columns":["x"],"types":["Double"],"rows":[[-1.5]]}},` +
		`{"name":"f","type":"Template","value":{"template_ref":"T","is_definition":false,"metrics":[{"name":"g","type":"Boolean","value":true}]}}]}`
	theirs := node("", `process.stdout.write(tahu.encodePayload({timestamp: 5, seq: 3, metrics: [
		{name: "a", alias: 1, type: "Int8", value: -23}, {name: "b", type: "UInt32", value: 4000000000},
		{name: "c", type: "Float", value: 1.5, properties: {unit: {type: "String", value: "K"}}}, {name: "d", type: "String", value: null},
		{name: "e", type: "DataSet", value: {numOfColumns: 1, columns: ["x"], types: ["Double"], rows: [[-1.5]]}},
		{name: "f", type: "Template", value: {templateRef: "T", isDefinition: false, metrics: [{name: "g", type: "Boolean", value: true}]}}]}))`)

	b := newBench(t, "sparkplug")
	b.wantDecoded(theirs, ours)
	const read = `console.log(JSON.stringify(tahu.decodePayload(require("fs").readFileSync(0)).metrics.filter(m => m.name != "b")))`
	if got, want := node(b.encoded(ours), read), node(theirs, read); got != want {
		t.Errorf("Tahu reads\n%s, want\n%s", got, want)
	}

	for algorithm, pack := range map[string]string{"GZIP": "gzipSync", "DEFLATE": "deflateSync"} {
		b.wantDecoded(node(theirs, `process.stdout.write(tahu.encodePayload({uuid: "SPBV1.0_COMPRESSED", body: require("zlib").`+pack+`(require("fs").readFileSync(0)),
			metrics: [{name: "algorithm", type: "String", value: "`+algorithm+`"}]}))`), ours)
	}
}
