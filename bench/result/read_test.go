package result

import (
	"bytes"
	"compress/zlib"
	"encoding/base64"
	"encoding/binary"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"mqtk/internal/output"
)

func fixture(t testing.TB) string {
	t.Helper()
	data, err := os.ReadFile("testdata/format1.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestReadFormat1(t *testing.T) {
	t.Parallel()
	text := fixture(t)
	// It comes back whole, with the two counts that every result has now.
	want := strings.Replace(strings.ReplaceAll(text, "\r", ""), `  "errors":`, "  \"reconnects\": 0,\n  \"sessions_lost\": 0,\n  \"errors\":", 1)
	wide, _ := binary.Append([]byte{0xFF, 0xFE}, binary.LittleEndian, utf16.Encode([]rune(text)))
	for name, data := range map[string]string{
		"as written": text, "UTF-16": string(wide), "a mark and CRLF": "\xEF\xBB\xBF" + strings.ReplaceAll(text, "\n", "\r\n"),
		"an unknown field": `{"later": [1, {}],` + text[1:],
	} {
		r, err := Read(name, []byte(data))
		if err != nil {
			t.Fatal(err)
		}
		if again := printed(t, false, func(out output.Stream) error { return out.PrintJSON(r) }); again != want {
			t.Errorf("%s came back as:\n%s", name, again)
		}
		if latency, _, err := addUp(RunDigits, []Encoded{r.Histograms.Latency}); err != nil || *latency != *r.Latency {
			t.Errorf("%s: the histogram gives %v, %v; want %v", name, latency, err, r.Latency)
		}
	}
}

func TestReadRefusesOtherFiles(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{
		{" \n", "is empty"}, {"{\n\"sent\": 1,\noops}", "is not JSON: line 3"}, {fixture(t)[:200], "is not JSON"}, {fixture(t) + fixture(t), "is not JSON"},
		{"[1]", "not a result"}, {"null", "not a result"}, {`{"broker": "b"}`, "not a result"},
		{`{"mqtk_bench": 3, "sent": "many"}`, "newer format 3"}, {`{"mqtk_bench": 1, "sent": "many"}`, "sent cannot be the string"},
		{`{"mqtk_bench": 1}`, `mode "" is not known`}, {"\xFF\xFE{", "UTF-16"},
	} {
		_, err := Read("x.json", []byte(c[0]))
		wantUsageError(t, err, "x.json", c[1])
	}
}

func encode(header wireHeader, payload []byte) Encoded {
	var packed bytes.Buffer
	deflate := zlib.NewWriter(&packed)
	header.Cookie = 0x1c849313
	_ = binary.Write(deflate, binary.BigEndian, header)
	_ = binary.Write(deflate, binary.BigEndian, 1.0)
	_, _ = deflate.Write(payload)
	_ = deflate.Close()
	envelope, _ := binary.Append(nil, binary.BigEndian, []int32{0x1c849314, int32(packed.Len())})
	return Encoded(base64.StdEncoding.EncodeToString(append(envelope, packed.Bytes()...)))
}

func TestReadRefusesDamage(t *testing.T) {
	t.Parallel()
	histogram := func(e Encoded) func(*Result) { return func(r *Result) { r.Histograms.Latency = e } }
	claiming := func(length int32, payload []byte) Encoded {
		return encode(wireHeader{Length: length, Digits: RunDigits, Lowest: 1, Highest: highestMicros}, payload)
	}
	for want, damage := range map[string]func(*Result){
		"duplicated is negative":       func(r *Result) { r.Duplicated = -1 },
		"sent is too large":            func(r *Result) { r.Sent = 1 << 62 },
		"errors is negative":           func(r *Result) { r.Errors["x"] = -1 },
		"a rate is too large":          func(r *Result) { r.Rate.Sent = 1e308 },
		"a time is negative":           func(r *Result) { r.SendingSeconds = -1 },
		"plus lost (1)":                func(r *Result) { r.Lost = 1 },
		"acked (4) is more":            func(r *Result) { r.Acked++ },
		"percentiles are out of order": func(r *Result) { r.Latency.P50 = 99 },
		"shard 3 of 2":                 func(r *Result) { r.shard(3, 2) },
		"0 of 0 shards":                func(r *Result) { r.Part = &Part{} },
		"second 0 of its series":       func(r *Result) { r.Series = append(r.Series, Second{}) },
		"step's lost is negative":      func(r *Result) { r.Search = &Search{Steps: []Step{{Lost: -1}}} },
		"histogram of second 0":        func(r *Result) { r.Series[0].Histogram = r.Histograms.Latency },
		"not base64":                   histogram("?"),
		"does not inflate":             histogram("AAAAAAAAAAAAAAAA"),
		"it has 5 digits":              histogram(encode(wireHeader{Digits: 5, Lowest: 1, Highest: 1 << 62}, nil)),
		"inflate to 1073741824 bytes":  histogram(claiming(1<<30, nil)),
		"want 1":                       histogram(claiming(1, make([]byte, 1<<20))),
		"overflows":                    histogram(claiming(4, []byte{0xFF, 0xFF, 0xFF, 0x7F})),
		"holds 9 times":                histogram(claiming(1, []byte{18})),
	} {
		r := steady(PubSub, 3, 1000)
		damage(r)
		_, err := Read("x.json", []byte(saved(t, r)))
		wantUsageError(t, err, "x.json is damaged", want)
	}
}

// FuzzRead checks that whatever is read can be shown, judged, compared and merged.
func FuzzRead(f *testing.F) {
	f.Add([]byte(fixture(f)))
	others := []*Result{steady(Sub, 3, 1000), steady(PubSub, 3, 1000).shard(2, 2)}
	for _, mode := range []Mode{PubSub, Pub, Sub, Conn} {
		f.Add([]byte(saved(f, steady(mode, 3, 500).shard(1, 2))))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Read("x.json", data)
		if err != nil {
			wantUsageError(t, err, "x.json")
			return
		}
		r.Checks = Thresholds{MaxP99: 1, MaxLoss: &Loss{}, MinRate: 1}.Judge(r)
		printed(t, true, r.Print)
		for _, other := range others {
			saved(t, Compare(nil, []*Result{r, other, r}))
			if sum, err := Merge([]*Result{r, other}); err == nil {
				if _, err := Read("merged.json", []byte(saved(t, sum))); err != nil {
					t.Error(err)
				}
			}
		}
	})
}
