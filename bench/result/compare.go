package result

import (
	"cmp"
	"fmt"
	"slices"
)

// Comparison is runs side by side. Each list of values has one for each run.
type Comparison struct {
	Runs     []ComparedRun `json:"runs"`
	Figures  []Row         `json:"figures"`
	Settings []Difference  `json:"different_settings"`
}

// ComparedRun says which run a column is, and how far it can be trusted.
type ComparedRun struct {
	Name     string   `json:"name"`
	RunID    string   `json:"run_id"`
	Mode     Mode     `json:"mode"`
	Error    string   `json:"error,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// Row is one figure of all the runs.
type Row struct {
	ID     string  `json:"id"`
	Label  string  `json:"-"`
	Values []Value `json:"values"`
}

// Value is one run's figure, and how it differs from the first run's.
type Value struct {
	Value   *float64 `json:"value"`                    // nil if the run did not measure it
	Change  *float64 `json:"change_percent,omitempty"` // nil for a rise from 0
	Verdict Verdict  `json:"verdict,omitempty"`

	Text       string `json:"-"`
	ChangeText string `json:"-"`
}

// Verdict is which way a figure went. It is empty for one that is neither good nor bad.
type Verdict string

// The verdicts.
const (
	Better Verdict = "better"
	Worse  Verdict = "worse"
	Same   Verdict = "same"
)

// Tone is how the verdict is shown.
func (v Verdict) Tone() Tone {
	switch v {
	case Better:
		return Good
	case Worse:
		return Bad
	}
	return ""
}

// Difference is a setting that not all runs share.
type Difference struct {
	Setting string   `json:"setting"`
	Values  []string `json:"values"`
}

// Name is what a run is called: by its name if it has one, or else by its place.
func Name(names []string, i int) string {
	if i < len(names) && names[i] != "" {
		return names[i]
	}
	return fmt.Sprint("run ", i+1)
}

// Compare sets the runs against the first. A rate or a latency within 1% of it is the same.
func Compare(names []string, runs []*Result) Comparison {
	c := Comparison{Runs: []ComparedRun{}, Figures: []Row{}, Settings: []Difference{}}
	for i, r := range runs {
		c.Runs = append(c.Runs, ComparedRun{Name(names, i), r.RunID, r.Mode, r.Error, r.Warnings})
	}
	for _, m := range measures(runs) {
		if row := m.row(runs); slices.ContainsFunc(row.Values, func(v Value) bool { return v.Value != nil }) {
			c.Figures = append(c.Figures, row)
		}
	}
	for _, setting := range SettingsOf(runs) {
		if setting.Differs() {
			c.Settings = append(c.Settings, setting)
		}
	}
	return c
}

// SettingsOf lists every setting that any of the runs has, with "-" for those that do not.
func SettingsOf(runs []*Result) (settings []Difference) {
	for _, r := range runs {
		for i, f := range r.Setup() {
			if i == len(settings) {
				settings = append(settings, Difference{Setting: f.Label})
			}
			settings[i].Values = append(settings[i].Values, cmp.Or(f.Value, "-"))
		}
	}
	return slices.DeleteFunc(settings, func(d Difference) bool { return !d.Differs() && d.Values[0] == "-" })
}

// Differs reports that the values are not all the same.
func (d Difference) Differs() bool { return slices.Min(d.Values) != slices.Max(d.Values) }
