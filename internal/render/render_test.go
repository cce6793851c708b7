package render

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

var (
	arrival  = time.Date(2026, 3, 1, 9, 30, 0, 123456000, time.UTC)
	pipe     = output.Stream{}
	terminal = output.Stream{Terminal: true}
)

// cborReading is {"t":21}.
const cborReading = "\xa1\x61t\x15"

func publish(topic, payload string) *packet.Publish {
	return &packet.Publish{Message: packet.Message{Topic: []byte(topic), Payload: []byte(payload)}}
}

// withFlags sets flags that are given as "name" or "name=value".
func withFlags(t *testing.T, flags ...string) *Options {
	t.Helper()
	o := &Options{}
	setters := map[string]func(string) error{}
	for _, flag := range o.Flags() {
		setters[flag.Name] = flag.Set
	}
	for _, flag := range flags {
		name, value, hasValue := strings.Cut(flag, "=")
		if !hasValue {
			value = "true"
		}
		if err := setters[name](value); err != nil {
			t.Fatalf("%s: %v", flag, err)
		}
	}
	if err := o.Check(&output.Streams{Quiet: true}); err != nil {
		t.Fatal(err)
	}
	return o
}

// show gives the messages to one renderer, and returns its output and its warnings.
func show(t *testing.T, o *Options, out output.Stream, messages ...*packet.Publish) (text, warnings string) {
	t.Helper()
	var stderr strings.Builder
	r := o.Renderer(t.Context(), out, &output.Streams{Err: output.Stream{Writer: &stderr}})
	var dst []byte
	for _, m := range messages {
		var err error
		dst, err = r.Append(dst, arrival, m)
		if err != nil {
			t.Fatal(err)
		}
	}
	return string(dst), stderr.String()
}

func TestFormats(t *testing.T) {
	t.Parallel()
	const controls = "\x1b[2J\u009b\u202e\n"
	const opening = `{"time":"2026-03-01T09:30:00.123456Z","topic":"a/b","qos":0,"retain":false,`
	colour := output.Stream{Terminal: true, Colour: true}

	for name, c := range map[string]struct {
		options       *Options
		out           output.Stream
		payload, want string
	}{
		"pipe keeps every byte":  {withFlags(t), pipe, controls + "\xff", controls + "\xff\n"},
		"pipe skips empty":       {withFlags(t), pipe, "", ""},
		"verbose marks empty":    {withFlags(t, "verbose"), pipe, "", "a/b (null)\n"},
		"base64":                 {withFlags(t, "verbose", "payload=base64"), pipe, "\xff", "a/b /w==\n"},
		"terminal escapes":       {withFlags(t), terminal, controls + "é\xff", `09:30:00.123 a/b \x1b[2J\u009b\u202e\né\xff` + "\n"},
		"terminal colours topic": {withFlags(t, "verbose"), colour, "x", "\x1b[36ma/b\x1b[0m x\n"},
		"JSON on a terminal":     {withFlags(t, "json"), terminal, "[\"\u009b\"]", opening + `"encoding":"json","payload":["\u009b"]}` + "\n"},
		"exact JSON embeds":      {&Options{JSON: true, Exact: true}, pipe, "[1]", opening + `"encoding":"json","payload":[1]}` + "\n"},
		"exact JSON keeps space": {&Options{JSON: true, Exact: true}, pipe, "[ 1]", opening + `"encoding":"text","payload":"[ 1]"}` + "\n"},
		"no newline":             {withFlags(t, "no-newline"), pipe, "x\n", "x\n"},
		"no newline, empty":      {withFlags(t, "no-newline", "verbose"), pipe, "", ""},
		"no newline after jq":    {withFlags(t, "no-newline", "jq=1,2"), pipe, "", "1\n2"},
		"decode, then jq":        {withFlags(t, "decode=cbor", "jq=.payload.t"), pipe, cborReading, "21\n"},
		"decode, then template":  {withFlags(t, "decode=cbor", "format=%t %p"), pipe, cborReading, `a/b {"t":21}` + "\n"},
	} {
		got, warnings := show(t, c.options, c.out, publish("a/b", c.payload))
		if got != c.want || warnings != "" {
			t.Errorf("%s: got %q and the warnings %q, want %q", name, got, warnings, c.want)
		}
	}
}

func TestDecodingKeepsThePacketID(t *testing.T) {
	t.Parallel()
	p := publish("a", cborReading)
	p.ID = 7
	if got, _ := show(t, withFlags(t, "decode=cbor", "format=%m"), pipe, p); got != "7\n" {
		t.Errorf("got %q, want the id 7", got)
	}
}

// A Sparkplug birth that gives the alias 1 the name t and the type Int16, and data for that alias.
const (
	birth = "\x12\x07\x0a\x01t\x10\x01\x20\x02"
	data  = "\x12\x06\x10\x01\x50\xfb\xff\x03"
)

func TestDecoderSeesTheTopicAndKeepsState(t *testing.T) {
	t.Parallel()
	o := withFlags(t, "decode=sparkplug", "jq=.payload.metrics[0] | [.name, .value]")
	got, _ := show(t, o, pipe, publish("spBv1.0/g/NBIRTH/a", birth), publish("spBv1.0/g/NDATA/a", data), publish("spBv1.0/g/NDATA/b", data))
	if want := "[\"t\",null]\n[\"t\",-5]\n[null,65531]\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}

	// Another renderer has a decoder of its own, which has seen no birth.
	if got, _ := show(t, o, pipe, publish("spBv1.0/g/NDATA/a", data)); got != "[null,65531]\n" {
		t.Errorf("got %q", got)
	}
}

func TestChangesRemembersTheLatestTopics(t *testing.T) {
	t.Parallel()
	last := newLastValues()
	for i := range 2*topicsInAGeneration + 10 {
		last.differs([]byte(strconv.Itoa(i)), nil)
		if last.differs([]byte("busy"), nil) != (i == 0) {
			t.Fatalf("after %d other topics, the busy one is misjudged", i)
		}
	}
	if size := len(last.recent) + len(last.older); size > 2*topicsInAGeneration || !last.differs([]byte("0"), nil) {
		t.Errorf("%d topics are remembered, or the oldest is", size)
	}
}

func TestDecoderLearnsFromMessagesThatAreDropped(t *testing.T) {
	t.Parallel()
	r := withFlags(t, "decode=sparkplug", "jq=.payload.metrics[0] | select(.value) | {(.name): .value}").Renderer(t.Context(), pipe, nil)

	got, err := r.Append([]byte(">"), arrival, publish("spBv1.0/g/NBIRTH/a", birth))
	if string(got) != ">" || !errors.Is(err, ErrNoResult) {
		t.Errorf("the birth gave %q, %v", got, err)
	}
	got, err = r.Append(nil, arrival, publish("spBv1.0/g/NDATA/a", data))
	if string(got) != "{\"t\":-5}\n" || err != nil {
		t.Errorf("the data gave %q, %v", got, err)
	}
}

func TestJQStopsWithTheContext(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	o := withFlags(t, "jq=.topic")

	got, err := o.Renderer(ctx, pipe, nil).Append([]byte(">"), arrival, publish("a", "x"))
	if string(got) != ">" || !errors.Is(err, ErrStopped) {
		t.Errorf("the renderer gave %q, %v", got, err)
	}
	if _, err := o.Viewer(ctx).View(arrival, &publish("a", "x").Message); !errors.Is(err, ErrStopped) {
		t.Errorf("the viewer gave %v", err)
	}
}

func TestViews(t *testing.T) {
	t.Parallel()
	type outcome struct {
		value                  string
		err                    error
		decodeFailed, jqFailed bool
	}
	for name, c := range map[string]struct {
		viewer  *Viewer
		payload string
		want    outcome
	}{
		"plain":           {withFlags(t).Viewer(t.Context()), "\xff", outcome{value: "\xff"}},
		"decoded":         {withFlags(t, "decode=cbor").Viewer(t.Context()), cborReading, outcome{value: `{"t":21}`}},
		"not decoded":     {withFlags(t, "decode=cbor").Viewer(t.Context()), "hello", outcome{value: "hello", decodeFailed: true}},
		"several results": {withFlags(t, "jq=.topic, .qos").Viewer(t.Context()), "", outcome{value: `"a" 0`}},
		"raw and empty":   {withFlags(t, "jq=.payload", "raw-output").Viewer(t.Context()), "", outcome{}},
		"JSON is not raw": {withFlags(t, "jq=.topic, .qos", "raw-output").JSONViewer(t.Context()), "", outcome{value: `"a",0`}},
		"dropped":         {withFlags(t, "jq=empty").Viewer(t.Context()), "x", outcome{value: "x", err: ErrNoResult}},
		"failed":          {withFlags(t, "jq=.payload.t").Viewer(t.Context()), "x", outcome{value: "x", err: ErrNoResult, jqFailed: true}},
	} {
		view, err := c.viewer.View(arrival, &publish("a", c.payload).Message)
		got := outcome{string(view.Value()), err, view.DecodeErr != nil, view.JQErr != nil}
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestWatchKeepsEachMessageToItsRow(t *testing.T) {
	t.Parallel()
	live := output.Stream{Terminal: true, Live: true}
	row := func(text string) string { return "\x1b[?7l" + text + "\x1b[?7h\x1b[E" }
	wide := strings.Repeat("温", output.Width/2)

	for name, c := range map[string]struct {
		flag          string
		out           output.Stream
		payload, want string
	}{
		"wide characters":   {"verbose", live, wide, row("a " + strings.Repeat("温", 38) + "…")},
		"a row that fits":   {"format=%p", live, wide, row(wide)},
		"several results":   {"jq=1,2", live, "", row("1 2")},
		"a pipe is not cut": {"verbose", pipe, wide, "a " + wide + "\n"},
	} {
		o := withFlags(t, c.flag)
		o.OneRow = true
		if got, _ := show(t, o, c.out, publish("a", c.payload)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestEachTopicKeepsItsRow(t *testing.T) {
	t.Parallel()
	rows := Rows{}
	var got []byte
	for _, topic := range []string{"a", "b", "a"} {
		got = append(got, rows.Cursor([]byte(topic))...)
	}
	if want := "\x1b[2J\x1b[1;1H\x1b[K\x1b[2;1H\x1b[K\x1b[1;1H\x1b[K"; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNothingIsAllocatedForEachMessage(t *testing.T) {
	dst := make([]byte, 0, 4096)
	p := publish("a/b", cborReading)
	for _, flags := range [][]string{
		{}, {"verbose"}, {"json"}, {"no-newline"}, {"payload=base64"}, {"format=%t %p"},
		{"decode=cbor"}, {"decode=cbor", "json"}, {"decode=cbor", "jq=.payload.t"},
	} {
		o := withFlags(t, flags...)
		renderer := o.Renderer(t.Context(), pipe, nil)
		viewer := o.Viewer(t.Context())

		allocations := testing.AllocsPerRun(10, func() {
			_, appendErr := renderer.Append(dst, arrival, p)
			_, viewErr := viewer.View(arrival, &p.Message)
			if appendErr != nil || viewErr != nil {
				t.Fatal(appendErr, viewErr)
			}
		})
		if allocations != 0 {
			t.Errorf("%q: %v allocations", flags, allocations)
		}
	}
}
