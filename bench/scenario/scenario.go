// Package scenario reads the files of bench run into a plan.
package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"mqtk/bench/credentials"
	"mqtk/bench/load"
	"mqtk/bench/result"
	"mqtk/internal/cli"
	"mqtk/internal/output"
	"mqtk/internal/yamlfile"
)

// The limits of a whole file.
const (
	maxClients = load.MaxStreams
	maxFilters = 10_000
	maxDays    = 365
	maxTime    = maxDays * 24 * time.Hour
)

// Reader reads one scenario.
type Reader struct {
	// Credentials, if set, has the rows for the groups that name no file of their own.
	Credentials *credentials.Table
	// Streams takes the warnings of an encoding.
	Streams *output.Streams

	folder string                        // that paths in the file start from
	tables map[string]*credentials.Table // by path
	taken  map[*credentials.Table]int    // rows that earlier groups have
}

// Load is [Reader.Load] with the process's own streams, and no further credentials.
func Load(path string) (*load.Plan, error) { return (&Reader{Streams: output.System()}).Load(path) }

// Load reads and checks a scenario. Drain is 0 if the file gives none, and what
// tells one run from another (RunID, Shard, StartAt) is left to the caller.
func (r *Reader) Load(path string) (*load.Plan, error) {
	top, err := yamlfile.Load(path)
	if err != nil {
		return nil, err
	}
	r.folder = filepath.Dir(path)
	base := filepath.Base(path)
	return r.readPlan(top, cmp.Or(strings.TrimSuffix(base, filepath.Ext(base)), base))
}

// path makes a path in the file one that can be opened.
func (r *Reader) path(written string) string {
	if written == "" || filepath.IsAbs(written) {
		return written
	}
	return filepath.Join(r.folder, written)
}

func (r *Reader) readPlan(top yamlfile.Node, defaultName string) (*load.Plan, error) {
	r.tables = map[string]*credentials.Table{}
	r.taken = map[*credentials.Table]int{}
	plan := &load.Plan{Mode: result.Scenario, Settings: result.Settings{Scenario: defaultName}}
	keys, err := top.Fields(
		yamlfile.Field{Key: "name", Set: title(&plan.Settings.Scenario)},
		yamlfile.Field{Key: "warmup", Set: bounded(cli.Duration, &plan.Warmup)},
		yamlfile.Field{Key: "drain", Set: bounded(cli.PositiveDuration, &plan.Drain)},
		yamlfile.Field{Key: "groups"},
	)
	if err != nil {
		return nil, err
	}
	groups, found := keys.Get("groups")
	if !found {
		return nil, top.Errorf("the scenario has no groups").WithHint("add one, as in groups: [{publish: a/b, rate: 100, duration: 5s}]")
	}
	plan.Groups, err = r.readGroups(groups)
	if err != nil {
		return nil, err
	}
	summarize(plan)
	if plan.Settings.Publishers == 0 {
		return nil, groups.Errorf("no group publishes").WithHint("give one a topic, with publish")
	}
	return plan, nil
}

func (r *Reader) readGroups(list yamlfile.Node) (groups []load.Group, err error) {
	items, err := list.List()
	if err != nil {
		return nil, err
	}
	if len(items) == 0 {
		return nil, list.Errorf("the scenario has no groups")
	}
	var clients, streams, filters int
	lines := map[string]int{}
	for i, item := range items {
		g, err := r.readGroup(item, fmt.Sprintf("group%d", i+1))
		if err != nil {
			return nil, err
		}
		clients += g.Clients
		streams += g.Streams()
		filters += len(g.Filters)
		switch first, taken := lines[g.Name]; {
		case taken:
			return nil, item.Errorf("the group on line %d is also named %s", first, g.Name)
		case clients > maxClients:
			return nil, item.Errorf("the groups have more than the limit of %d clients", maxClients)
		case streams > load.MaxStreams:
			return nil, tooManyStreams(item)
		case filters > maxFilters:
			return nil, item.Errorf("the groups have more than the limit of %d filters", maxFilters)
		}
		groups = append(groups, g)
		lines[g.Name] = item.Line()
	}
	return groups, nil
}

func tooManyStreams(at yamlfile.Node) error {
	return at.Errorf("there are more than the limit of %d pairs of publisher and topic", load.MaxStreams).WithHint("use fewer clients or topics")
}

func summarize(plan *load.Plan) {
	s := &plan.Settings
	s.Warmup = plan.Warmup.Seconds()
	for _, g := range plan.Groups {
		s.QoS = max(s.QoS, g.QoS)
		if len(g.Filters) > 0 {
			s.Subscribers += g.Clients
		}
		if len(g.Storms) > 0 {
			s.Duration = max(s.Duration, g.Storms[len(g.Storms)-1].Seconds())
		}
		if g.Publish != nil {
			s.Publishers += g.Clients
			s.Duration = max(s.Duration, plannedSeconds(g.Publish))
		}
	}
}

func title(target *string) func(string) error {
	return func(value string) error {
		*target = strings.TrimSpace(value)
		if *target == "" || len(*target) > 200 || output.Escape(*target) != *target {
			return errors.New("it must be one line of text, of 1 to 200 bytes")
		}
		return nil
	}
}

// bounded limits a duration to maxTime, so that sums of durations cannot overflow.
func bounded(parser func(*time.Duration) func(string) error, target *time.Duration) func(string) error {
	return func(value string) error {
		if err := parser(target)(value); err != nil || *target <= maxTime {
			return err
		}
		return fmt.Errorf("it must be at most %dd", maxDays)
	}
}
