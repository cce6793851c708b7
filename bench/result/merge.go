package result

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"unicode"

	"mqtk/internal/exit"
)

const compareHint = "--compare sets different runs side by side"

// UnseenTail is the warning of a bench sub that does not know how much was sent. Merging with the publishers' result ends it.
const UnseenTail = "without the publishers' count, a loss at the very end cannot be seen; give --count, or merge with their report"

// UnseenShare is the warning of a shard whose subscribers share messages with those of others. Merging ends it.
const UnseenShare = "any of the shared messages may have gone to another shard, so only the merged report knows the loss"

// missingShardsPrefix starts the warnings about missing shards. Each merge drops them, and writes its own.
const missingShardsPrefix = "the merge lacks "

// Merge adds up the parts of one run, exactly, and changes none of them.
// While shards are missing, the result has a Part and can be merged again.
func Merge(parts []*Result) (*Result, error) {
	switch len(parts) {
	case 0:
		return nil, exit.Usage.Errorf("there is no result to merge")
	case 1:
		return parts[0].mergeAlone(), nil
	}
	m := merger{Result: &Result{RunID: parts[0].RunID, Part: &Part{}, Errors: map[string]int64{}, Generator: Generator{KeptUp: true}}}
	for _, p := range parts {
		if err := checkMergeable(p, parts[0]); err != nil {
			return nil, err
		}
		if err := m.addShards(p); err != nil {
			return nil, err
		}
		m.addFigures(p)
	}
	m.settleModeAndExpected(parts[0])
	m.alignTimes(parts)
	if err := m.addHistograms(parts); err != nil {
		return nil, exit.Usage.Errorf("a histogram cannot be merged: %w", err)
	}
	m.Derive()
	if err := m.validate(); err != nil {
		return nil, exit.Usage.Errorf("the results do not add up: %w", err)
	}
	// Only a half, or a run with shards missing, has more to be merged with.
	if m.Mode != Pub && m.Mode != Sub && m.main.complete() && m.subs.complete() {
		m.Part = nil
	}
	return m.Result, nil
}

// mergeAlone is the merge of one result: the same result, with a warning that names the shards it lacks.
func (r *Result) mergeAlone() *Result {
	if r.Part == nil || r.missingShardsWarning() != "" {
		return r
	}
	main, subs := r.shards()
	m := merger{Result: new(*r), main: main, subs: subs}
	m.Warnings = slices.Clone(r.Warnings)
	m.warnOfMissing(r)
	return m.Result
}

// missingShardsWarning is the first warning about missing shards, or "".
func (r *Result) missingShardsWarning() string {
	for _, warning := range r.Warnings {
		if strings.HasPrefix(warning, missingShardsPrefix) {
			return warning
		}
	}
	return ""
}

func checkMergeable(p, first *Result) error {
	switch {
	case p.RunID != first.RunID:
		return exit.Usage.Errorf("the results are of different runs, %q and %q", first.RunID, p.RunID).WithHint(compareHint)
	case p.Part == nil:
		return exit.Usage.Errorf("a result is the whole of run %q, not a part to merge", p.RunID).WithHint("merge all of a run's parts at once; " + compareHint)
	case p.isHalves() != first.isHalves() || !p.isHalves() && p.Mode != first.Mode:
		return exit.Usage.Errorf("the results are of different modes, %s and %s", first.Mode, p.Mode).WithHint(compareHint)
	case p.Latency != nil && p.Histograms.Latency == "" || p.AckLatency != nil && p.Histograms.AckLatency == "",
		p.ReconnectTime != nil && p.Histograms.Reconnect == "":
		return exit.Usage.Errorf("a result has lost its histograms, and percentiles cannot be merged without them")
	}
	return nil
}

// merger is a result while parts are added to it.
type merger struct {
	*Result
	main, subs  shardSet
	subSettings Settings
	// mostExpected is the highest Expected of any part.
	mostExpected int64
	// sharesAcrossShards is set if a redelivery can go to another shard than the first copy did.
	sharesAcrossShards bool
}

func (m *merger) addShards(p *Result) error {
	main, subs := p.shards()
	if main.of > 0 {
		settings := p.Settings
		if p.isHalves() {
			settings.Subscribers, settings.Shared = 0, false
		}
		if m.main.of == 0 {
			m.Settings = settings
		}
		settings.Persistent = m.Settings.Persistent                    // not compared, since either half may have set it
		m.Settings.Digest = cmp.Or(m.Settings.Digest, settings.Digest) // an older mqtk writes none
		settings.Digest = cmp.Or(settings.Digest, m.Settings.Digest)
		if settings != m.Settings {
			m.warn("the shards were given different settings; those shown are the first's")
		}
	}
	if subs.of > 0 {
		if m.subs.of == 0 {
			m.subSettings = p.Settings
		} else if p.Settings.Shared != m.subSettings.Shared {
			return exit.Usage.Errorf("only some of the subscribers had --shared").WithHint("merge each kind with the publishers on its own")
		}
	}
	for _, mark := range p.subMarks() {
		if slices.Contains(m.Part.SubMarks, mark) {
			return exit.Usage.Errorf("a result of bench sub is given twice").WithHint("name each once")
		}
		m.Part.SubMarks = append(m.Part.SubMarks, mark)
	}
	if subs.of == 1 && m.subs.of == 1 { // any number of unsharded ones may listen to one run
		m.subSettings.Subscribers += p.Settings.Subscribers
		subs = shardSet{}
	}
	return cmp.Or(m.main.add(main), m.subs.add(subs))
}

// addCapped adds n to sum, but stops just past the limit, so that validate reports it and nothing overflows.
func addCapped(sum *int64, n int64) { *sum = min(*sum+n, largestCount+1) }

func (m *merger) addFigures(p *Result) {
	theirs := p.counters()
	for i, t := range m.counters() {
		addCapped(t.count, *theirs[i].count)
	}
	addCapped(&m.Part.Owed, p.Part.Owed)
	addCapped(&m.Part.Copies, p.Part.Copies)
	for reason, n := range p.Errors {
		addCapped(&n, m.Errors[reason])
		m.Errors[reason] = n
	}
	m.mostExpected = max(m.mostExpected, p.Expected)
	m.Rate.Target = math.Round((m.Rate.Target+p.Rate.Target)*1000) / 1000

	g := &m.Generator
	g.KeptUp = g.KeptUp && p.Generator.KeptUp
	g.Limited = g.Limited || p.Generator.Limited
	g.CPUPercent = max(g.CPUPercent, p.Generator.CPUPercent)
	g.MaxLag = max(g.MaxLag, p.Generator.MaxLag)

	for _, field := range p.Unmeasured {
		if m.Measured(field) {
			m.Unmeasured = append(m.Unmeasured, field)
		}
	}
	m.Broker = union(m.Broker, p.Broker, ", ")
	m.Protocol = union(m.Protocol, p.Protocol, ", ")
	m.Error = union(m.Error, p.Error, "; ")
	m.sharesAcrossShards = m.sharesAcrossShards || slices.Contains(p.Warnings, UnseenShare)
	for _, warning := range p.Warnings {
		if !strings.HasPrefix(warning, missingShardsPrefix) && warning != UnseenShare {
			m.warn(warning)
		}
	}
}

// union joins two lists, with nothing twice.
func union(list, more, separator string) string {
	for item := range strings.SplitSeq(more, separator) {
		if list == "" {
			list = item
		} else if item != "" && !slices.Contains(strings.Split(list, separator), item) {
			list += separator + item
		}
	}
	return list
}

// warn keeps the first of the warnings that differ only in their figures, or a hundred shards would give a hundred.
func (m *merger) warn(text string) {
	words := func(warning string) []string {
		return strings.FieldsFunc(warning, func(c rune) bool { return c == '.' || unicode.IsDigit(c) })
	}
	if !slices.ContainsFunc(m.Warnings, func(w string) bool { return slices.Equal(words(w), words(text)) }) {
		m.Warnings = append(m.Warnings, text)
	}
}

// settleModeAndExpected works out the mode, and what was expected, from which parts there are.
func (m *merger) settleModeAndExpected(first *Result) {
	m.Mode = first.Mode
	m.Part.Shards = m.main.held
	m.Part.Of = m.main.of
	if m.subSettings.Shared {
		m.Part.Copies, m.Expected = 1, m.mostExpected
	}
	switch {
	case m.main.of == 0:
		m.Settings = m.subSettings
		m.Part.Shards = m.subs.held
		m.Part.Of = m.subs.of
		if m.Settings.Shared && m.subs.complete() {
			m.Expected = max(m.Expected, m.Settings.Count)
		}
	case m.subs.of > 0:
		m.joinHalves()
	case m.main.complete() && (m.Mode == PubSub || m.Mode == Scenario):
		m.expect(m.Part.Owed)
	}
	m.warnOfMissing(first)
}

func (m *merger) warnOfMissing(first *Result) {
	whose := ""
	consequence := ", so its figures are of the others alone"
	if !m.main.complete() {
		if first.isHalves() {
			whose = " of bench pub"
		}
		m.warn(missingShardsPrefix + m.main.missing() + whose + consequence)
	}
	if !m.subs.complete() {
		m.warn(missingShardsPrefix + m.subs.missing() + " of bench sub" + consequence)
	}
}

func (m *merger) joinHalves() {
	s := &m.Settings
	m.Mode = PubSub
	m.Part.SubShards = m.subs.held
	m.Part.SubOf = m.subs.of
	s.Subscribers = m.subSettings.Subscribers
	s.Shared = m.subSettings.Shared
	s.Persistent = s.Persistent || m.subSettings.Persistent
	if m.main.complete() && (m.subs.complete() || !s.Shared) {
		m.expect(int64(min(float64(m.Sent)*float64(m.Part.Copies), largestCount+1)))
		m.Warnings = slices.DeleteFunc(m.Warnings, func(w string) bool { return w == UnseenTail })
	}
}

// expect sets the deliveries that were expected, now that all publishers are known.
func (m *merger) expect(owed int64) {
	m.Expected = owed
	switch {
	case m.sharesAcrossShards && m.Reconnects > 0:
		m.warn("after a drop, a shared message may reach a second shard and count as received twice, which can hide a loss; " +
			"for exact counts, run the subscribers that share in one process")
	case m.Received > owed && m.Measured(LostField):
		m.warn("more arrived than these publishers sent, so the count of lost means nothing; is a part of another run with the same --run-id?")
	}
}
