package codec

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/vmihailenco/msgpack/v5"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/render/jsonl"
)

func decode(d Decoder, dst, payload []byte) ([]byte, error) {
	return d.Decode(dst, &packet.Message{Payload: payload})
}

// example is a payload in hex, and its JSON or its error.
type example struct{ hex, want string }

func (e example) payload(t testing.TB) []byte {
	t.Helper()
	payload, err := hex.DecodeString(strings.ReplaceAll(e.hex, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return payload
}

// checkGood also has each payload cut short at every byte, and has jq read the results.
func checkGood(t *testing.T, d Decoder, examples []example) {
	var lines []byte
	for _, e := range examples {
		payload := e.payload(t)
		got, err := decode(d, []byte(">"), payload)
		if err != nil || string(got) != ">"+e.want {
			t.Errorf("%s: got %s, %v, want >%s", e.hex, got, err, e.want)
		}
		lines = append(append(append(lines, `{"payload":`...), got[1:]...), "}\n"...)
		for n := 1; n < len(payload); n++ {
			if got, err := decode(d, []byte(">"), payload[:n]); !errors.Is(err, errTruncated) || string(got) != ">" {
				t.Errorf("%d bytes of %s: got %s, %v", n, e.hex, got, err)
			}
		}
	}
	jq := exec.CommandContext(t.Context(), mqtttest.Tool(t, "jq"), "1")
	jq.Stdin = bytes.NewReader(lines)
	if got, err := jq.CombinedOutput(); err != nil || string(got) != strings.Repeat("1\n", len(examples)) {
		t.Errorf("jq: %v: %s", err, got)
	}
}

func checkBad(t *testing.T, d Decoder, examples []example) {
	for _, e := range examples {
		if got, err := decode(d, []byte(">"), e.payload(t)); err == nil || err.Error() != e.want || string(got) != ">" {
			t.Errorf("%.60s: got %.60s, %v, want the error %s", e.hex, got, err, e.want)
		}
	}
}

// fuzz checks that whatever decodes is JSON that a line embeds as it is, and of a size in proportion.
func fuzz(f *testing.F, d Decoder, seeds []example, also func(t *testing.T, payload []byte, err error)) {
	for _, e := range seeds {
		f.Add(e.payload(f))
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		got, err := decode(d, nil, payload)
		also(t, payload, err)
		if err != nil {
			if len(got) > 0 {
				t.Fatalf("got %s beside %v", got, err)
			}
			return
		}
		line := new(jsonl.Encoder).Append(nil, time.Time{}, &packet.Message{Payload: got})
		if !json.Valid(got) || !bytes.HasSuffix(line, []byte(`"json","payload":`+string(got)+"}")) || len(got) > 64*len(payload) {
			t.Fatalf("got %s", got)
		}
	})
}

type sample struct {
	Zone   string
	Count  uint64
	Offset int64
	Ratio  float64
	Level  float32
	On     bool
	Raw    []byte
	At     time.Time
	Parts  []sample
}

func randomSample(r *rand.Rand, depth int) sample {
	length := func() int { return r.IntN(1 << r.IntN(10)) }
	s := sample{
		Zone:   strings.Repeat("é\"\n", length()),
		Count:  r.Uint64() >> r.IntN(64),
		Offset: int64(r.Uint64()) >> r.IntN(64),
		Ratio:  r.NormFloat64() * 1e6,
		Level:  1 + r.Float32()*100,
		On:     r.IntN(2) == 0,
		Raw:    bytes.Repeat([]byte{byte(r.Uint32())}, 1+length()),
		At:     time.Unix(r.Int64N(1<<36)-1<<33, r.Int64N(2)*r.Int64N(4)*25e7).UTC(),
	}
	for range r.IntN(1 + 20*depth) {
		s.Parts = append(s.Parts, randomSample(r, depth-1))
	}
	return s
}

func TestAgreesWithOtherEncoders(t *testing.T) {
	t.Parallel()
	mode, err := cbor.EncOptions{Time: cbor.TimeUnixDynamic, TimeTag: cbor.EncTagRequired}.EncMode()
	if err != nil {
		t.Fatal(err)
	}
	compactMessagePack := func(v any) ([]byte, error) {
		var buf bytes.Buffer
		encoder := msgpack.NewEncoder(&buf)
		encoder.UseCompactInts(true)
		err := encoder.Encode(v)
		return buf.Bytes(), err
	}
	r := rand.New(rand.NewPCG(7, 1))
	for range 100 {
		s := randomSample(r, 1)
		want, err := json.Marshal(s)
		if err != nil {
			t.Fatal(err)
		}
		for _, format := range []struct {
			encode  func(any) ([]byte, error)
			decoder Decoder
		}{{mode.Marshal, CBOR{}}, {msgpack.Marshal, MessagePack{}}, {compactMessagePack, MessagePack{}}} {
			payload, err := format.encode(s)
			if err != nil {
				t.Fatal(err)
			}
			if got, err := decode(format.decoder, nil, payload); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%x:\ngot  %s, %v\nwant %s", payload, got, err, want)
			}
		}
	}
}
