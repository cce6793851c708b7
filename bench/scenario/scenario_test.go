package scenario

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"mqtk/bench/load"
	"mqtk/bench/result"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/yamlfile"
)

func read(text string) (*load.Plan, error) {
	top, err := yamlfile.Parse("s.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	return (&Reader{Streams: output.System()}).readPlan(top, "s")
}

// group is a file with one group, whose keys stand one a line from line 2.
func group(keys ...string) string { return "groups:\n  - " + strings.Join(keys, "\n    ") + "\n" }

// sender is a sound group on lines 2 and 3, with more keys from line 4.
func sender(keys ...string) string {
	return group(append([]string{"publish: a", "count: 1"}, keys...)...)
}

// staged is a group whose stages stand one a line from line 4.
func staged(stages ...string) string {
	return group("publish: a", "stages:\n      - "+strings.Join(stages, "\n      - "))
}

func stage(seconds, from, to float64) load.Stage {
	return load.Stage{Duration: time.Duration(seconds * float64(time.Second)), From: from, To: to}
}

func example(t testing.TB) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/load/scenarios.md")
	if err != nil {
		t.Fatal(err)
	}
	_, rest, _ := strings.Cut(string(page), "```yaml")
	text, _, _ := strings.Cut(rest, "```")
	return text
}

func TestDocumentedExample(t *testing.T) {
	t.Parallel()
	template := func(text string) load.Template {
		parsed, err := load.ParseTemplate(text, payloadFields...)
		if err != nil {
			t.Fatal(err)
		}
		return parsed
	}
	want := &load.Plan{
		Mode: result.Scenario, Warmup: 2 * time.Second, Drain: 3 * time.Second,
		Settings: result.Settings{Scenario: "plant", Publishers: 101, Subscribers: 2, QoS: 1, Duration: 52, Warmup: 2},
		Groups: []load.Group{
			{Name: "sensors", Clients: 100, QoS: 1, Publish: &load.Publishing{
				Topic: template("plant/{client}/temp"), Topics: 1,
				Payload: load.Payload{Template: template(`{"id":"{stamp}","temp":{random:10:30}}`)},
				Stages:  []load.Stage{stage(10, 0, 1000), stage(30, 1000, 1000), stage(2, 5000, 5000), stage(10, 1000, 1000)},
			}},
			{Name: "alarms", Clients: 1, Publish: &load.Publishing{
				Topic: template("plant/alarm/{topic}"), Topics: 5, Payload: load.Payload{Size: 1024},
				Stages: []load.Stage{stage(50, 0.5, 0.5)}, Duration: 50 * time.Second,
			}},
			{Name: "dashboards", Clients: 2, QoS: 1, Filters: []load.Template{template("plant/#")}, Shared: true, Persistent: true},
		},
	}
	if got, err := read(example(t)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestDefaultsAndMerges(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "night.yaml")
	text := "groups:\n- &g {publish: a, count: 5, subscribe: a}\n- {<<: *g, clients: 3, qos: 2}\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	a := load.Literal("a")
	p := &load.Publishing{Topic: a, Topics: 1, Payload: load.Payload{Size: 100}, Count: 5}
	want := &load.Plan{
		Mode: result.Scenario, Settings: result.Settings{Scenario: "night", Publishers: 4, Subscribers: 4, QoS: 2},
		Groups: []load.Group{
			{Name: "group1", Clients: 1, Publish: p, Filters: []load.Template{a}},
			{Name: "group2", Clients: 3, QoS: 2, Publish: p, Filters: []load.Template{a}},
		},
	}
	if got, err := Load(path); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestPace(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		text    string
		stages  []load.Stage
		count   int64
		seconds float64
	}{
		{group("publish: a", "duration: 3"), nil, 0, 3},
		{group("publish: a", "rate: 0", "count: 010"), nil, 10, 0},
		{group("publish: a", "rate: 1k", "count: 2500"), []load.Stage{stage(2.5, 1000, 1000)}, 2500, 2.5},
		{group("publish: a", "rate: 10", "count: 500", "duration: 2s"), []load.Stage{stage(2, 10, 10)}, 500, 2},
		{staged("hold: 1s", "{hold: 2s, rate: 5}", "{ramp: 1s, rate: 0}"), []load.Stage{stage(1, 0, 0), stage(2, 5, 5), stage(1, 5, 0)}, 0, 4},
		{staged("{rate: 5, hold: 1}", "{spike: 1, rate: 90}", "{ramp: 1, rate: 7}"), []load.Stage{stage(1, 5, 5), stage(1, 90, 90), stage(1, 5, 7)}, 0, 3},
	} {
		plan, err := read(c.text)
		if err != nil {
			t.Fatalf("%s%v", c.text, err)
		}
		if p := plan.Groups[0].Publish; !reflect.DeepEqual(p.Stages, c.stages) || p.Count != c.count || plan.Settings.Duration != c.seconds {
			t.Errorf("%sgave %+v for %vs", c.text, p, plan.Settings.Duration)
		}
	}
}

func TestRefuses(t *testing.T) {
	t.Parallel()
	manyFilters := "subscribe: [" + strings.Repeat("a,", maxFilters+1) + "]"
	for _, c := range []struct{ text, want string }{
		{"", "1: the scenario has no groups"},
		{"name: a\ngroups: []", "2: the scenario has no groups"},
		{"groups: {publish: a}", "1: groups must be a list"},
		{sender() + "warmpu: 1s", `4: unknown key "warmpu"; did you mean warmup?`},
		{sender() + `name: "a\e[2J"`, "4: name: it must be one line"},
		{sender() + "warmup: 400d", "4: warmup: it must be at most 365d"},
		{sender() + "drain: 0", "4: drain: it must be more than 0"},
		{sender("client: 2"), `4: unknown key "client"; did you mean clients?`},
		{sender("clients: 0"), "4: clients: it must be a whole number from 1 to 1048576"},
		{sender("clients: 1.5"), "4: clients: it must be"},
		{sender("clients: 1048576") + "  - subscribe: a", "5: the groups have more than the limit of 1048576 clients"},
		{sender("qos: 3"), "4: qos: it must be"},
		{sender("persistent: maybe"), "4: persistent: it must be true or false"},
		{sender("name: a/b"), "4: name: it must be 1 to 64"},
		{sender("name: a") + "  - {name: a, subscribe: a}", "5: the group on line 2 is also named a"},
		{group("name: idle"), "2: group idle does nothing"},
		{group("subscribe: a"), "1: no group publishes"},
		{group("subscribe: a", "rate: 5"), "3: rate is for a group that publishes"},
		{sender("shared: true"), "4: shared is for a group that subscribes"},

		{sender("payload: ''"), "4: payload: it is empty"},
		{sender("payload: a{stamp}{stamp}"), "4: payload: it may have one {stamp}"},
		{sender("payload: a{stamp}{random:9:1}"), "4: payload: {random} needs two"},
		{sender(`payload: {"id":"{stamp}"}`), "4: payload must be a single value; put a value that has {"},
		{sender("payload: a{stamp}", "size: 50"), "5: a group has payload or size, not both"},
		{sender("payload: a", "payload_file: b"), "5: a group has payload or payload_file, not both"},
		{sender("payload_file: none"), "4: payload_file: cannot read none"},
		{sender("encode: cbor"), "4: encode needs payload"},
		{sender("payload: text", "encode: cbor"), "5: the payload cannot be encoded"},
		{sender("proto: a.proto"), "4: proto is the schema of an encoding"},
		{sender("credentials: none.csv"), "4: credentials: cannot read none.csv"},
		{sender("client_id: d-{seq}"), "4: client_id: {seq} is not one of"},
		{sender("clients: 2", "client_id: d"), "5: all 2 clients would have the same client id"},
		{sender("will: {payload: x}"), "4: a will needs a topic"},
		{sender("will: {topic: a/#}"), "4: topic: it contains a wildcard"},
		{sender("keepalive: 1.5"), "4: keepalive: it must be whole seconds"},
		{sender() + "  - {subscribe: a, retain: true}", "4: retain is for a group that publishes"},
		{sender() + "  - {subscribe: a, stages: [{storm: 1s, rate: 5}]}", "4: rate is for a group that publishes"},
		{sender("size: 24"), "4: size: it must be a size"},
		{sender("size: 256M"), "4: size: it must be a size"},
		{sender("topics: 2"), "4: topics is 2, but publish has no {topic}"},
		{group("publish: a/{client}/{topic}", "clients: 1025", "topics: 1024"), "4: there are more than the limit of 1048576 pairs"},
		{sender() + "  - {publish: 'a/{topic}', topics: 1048576, count: 1}", "4: there are more than the limit of 1048576 pairs"},
		{group("publish: a/+"), "2: publish: it contains a wildcard"},
		{group("publish: ''"), "2: publish: it is empty"},
		{group("publish: a/{seq}"), "2: publish: {seq} is not one of"},
		{group("publish: a/{Client}"), "2: publish: it has a brace"},
		{group("publish: " + strings.Repeat("a", 65500) + "{run}"), "2: publish: it is 65600 bytes long"},
		{sender("subscribe: #"), "4: subscribe has no value; # starts a comment"},
		{sender("subscribe: []"), "4: subscribe has no filters"},
		{sender("subscribe:", "- a", "- a/+{client}"), "6: an item of subscribe: + must be a whole level"},
		{sender("subscribe: a/{topic}"), "4: subscribe: {topic} is not one of"},
		{sender("subscribe: $share/g/a"), "4: subscribe: leave out $share/NAME/, and use shared: true"},
		{sender("subscribe: "+strings.Repeat("a", 65500), "shared: true"), "4: subscribe: it is 65615 bytes long"},
		{sender(manyFilters), "4: subscribe has more than the limit of 10000 filters"},

		{group("publish: a", "rate: 5"), "2: group group1 would never stop sending"},
		{sender("rate: .nan"), "4: rate: it must be a rate"},
		{sender("rate: NaN"), "4: rate: it must be a rate"},
		{group("publish: a", "count: 68719476736"), "3: count: it must be at most 68719476735"},
		{group("publish: a", "rate: 1/h", "count: 1000000000"), "3: group group1 would send for longer than the limit of 365d"},
		{group("publish: a", "rate: 1000M", "duration: 1h"), "3: each client of group group1 would send more than the limit"},
		{sender("stages: [{hold: 1, rate: 1}]"), "3: a group has stages or count, not both"},
		{group("publish: a", "stages: []"), "3: group group1 would send nothing"},
		{staged("hold: 5s"), "3: group group1 would send nothing"},
		{staged("hold: 1", "ramp: 5s"), "5: a ramp needs a rate"},
		{staged("spike: 5s"), "4: a spike needs a rate"},
		{staged("rate: 5"), "4: a stage has exactly one of"},
		{staged("{ramp: 1, hold: 1}"), "4: a stage has exactly one of"},
		{staged("{ramp: 1, hold: 1, rate: 5}"), "4: a stage has exactly one of"},
		{staged("{hold: 0, rate: 5}"), "4: hold: it must be more than 0"},
		{staged("{hold: 1, rate: 1,000}"), "4: unknown key; put a value that has a comma"},
	} {
		_, err := read(c.text)
		if err == nil {
			t.Errorf("no error, want %q", c.want)
		} else if e := exit.From(err); e.Code != exit.Usage || !strings.HasPrefix(e.Error()+"; "+e.Hint, "s.yaml:"+c.want) {
			t.Errorf("got %q, hint %q, code %d; want %q", e, e.Hint, e.Code, c.want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, seed := range []string{example(f), sender("rate: 3", "subscribe: [a, '+/{client}']"), staged("{spike: 1, rate: 1M}")} {
		f.Add(seed)
	}
	form := regexp.MustCompile(`^s\.yaml:[1-9]\d*: .*\S$`)
	f.Fuzz(func(t *testing.T, text string) {
		plan, err := read(text)
		if err != nil {
			if exit.From(err).Code != exit.Usage || !form.MatchString(err.Error()) {
				t.Errorf("%q is not a usage error with a line", err)
			}
			return
		}
		streams := 0
		for _, g := range plan.Groups {
			streams += g.Streams()
			p := g.Publish
			if p == nil {
				continue
			}
			if len(p.Stages) == 0 && p.Count == 0 && p.Duration == 0 {
				t.Errorf("%+v has no end", p)
			}
			if p.Payload.Template == nil && p.Payload.Size < load.StampSize {
				t.Errorf("%+v has no stamp", p)
			}
		}
		if streams < 1 || streams > load.MaxStreams {
			t.Errorf("the plan has %d streams", streams)
		}
	})
}

func TestStorms(t *testing.T) {
	t.Parallel()
	plan, err := read(staged("{hold: 1s, rate: 5}", "storm: 2s", "storm", "{storm: 1s, rate: 9}", "storm: true"))
	if err != nil {
		t.Fatal(err)
	}
	g := plan.Groups[0]
	if want := []time.Duration{time.Second, 3 * time.Second, 3 * time.Second, 4 * time.Second}; !reflect.DeepEqual(g.Storms, want) {
		t.Errorf("the storms are at %v, want %v", g.Storms, want)
	}
	if got := plannedMessages(g.Publish.Stages); got != 24 {
		t.Errorf("the stages have %v messages, want 24", got)
	}
}

func TestGroupsShareAFileOfCredentials(t *testing.T) {
	t.Parallel()
	for header, want := range map[string]string{"client_id": "c", "username": "a"} {
		path := filepath.Join(t.TempDir(), "rows.csv")
		if err := os.WriteFile(path, []byte(header+"\na\nb\nc\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		plan, err := read(sender("clients: 2", "credentials: "+path) + "  - {subscribe: a, credentials: '" + path + "'}")
		if err != nil {
			t.Fatal(err)
		}
		if got := plan.Groups[1].Credentials.Cell(0, header); got != want {
			t.Errorf("the second group starts with the %s %q, want %q", header, got, want)
		}
	}
}
