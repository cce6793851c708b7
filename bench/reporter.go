package bench

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"

	"mqtk/bench/page"
	"mqtk/bench/result"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// reporter judges results and writes them out.
type reporter struct {
	streams    *output.Streams
	thresholds result.Thresholds
	json       bool
	html       string
	baseline   string // a path
	maxRegress *float64
}

func (r *reporter) groups(own ...*cli.Flag) []cli.Group {
	t := &r.thresholds
	setP99 := func(value string) error {
		if seconds, err := strconv.ParseFloat(value, 64); err == nil && seconds >= 2 {
			r.streams.Warn("--max-p99 "+value+" is in seconds", "for milliseconds, write "+value+"ms")
		}
		return cli.PositiveDuration(&t.MaxP99)(value)
	}
	setLoss := func(value string) error {
		loss, err := result.ParseLoss(value)
		t.MaxLoss = &loss
		return err
	}
	setRegress := func(value string) error {
		percent, err := result.ParseRegress(value)
		r.maxRegress = &percent
		return err
	}
	return []cli.Group{
		{Title: "Report", Flags: append(own, cli.JSONFlag(&r.json),
			&cli.Flag{Name: "html", Arg: "FILE", Set: cli.Text(&r.html), Help: "also write it as one self-contained page, with charts"})},
		{Title: "Thresholds, which make the exit code 10", Flags: []*cli.Flag{
			{Name: "max-p99", Arg: "D", Set: setP99, Help: "exit 10 if the p99 of latency is higher, as in 50ms"},
			{Name: "max-loss", Arg: "N", Set: setLoss, Help: "exit 10 if more are lost: a number, or as in 0.1%"},
			{Name: "min-rate", Arg: "R", Set: cli.Rate(&t.MinRate), Help: "exit 10 if a lower rate gets through"},
			{Name: "baseline", Arg: "FILE", Set: cli.NotEmpty(&r.baseline), Path: true, Help: "a saved result of the same load, to judge the rate and the p99 against"},
			{Name: "max-regress", Arg: "SHARE", Set: setRegress, Help: "how much worse than the baseline they may be (10%)"},
		}},
	}
}

// loadBaseline fails if a result such as this could not be judged against the baseline.
func (r *reporter) loadBaseline(res *result.Result) error {
	const defaultRegress = 10.0
	if r.baseline == "" && r.maxRegress != nil {
		return exit.Usage.Errorf("--max-regress needs --baseline").WithHint("save one with: mqtk bench --json > before.json")
	}
	if r.baseline != "" {
		saved, err := readResult(r.baseline, r.streams.In)
		if err != nil {
			return err
		}
		r.thresholds.Baseline = &result.Baseline{Name: r.baseline, Result: saved, MaxRegress: *cmp.Or(r.maxRegress, new(defaultRegress))}
		if err := r.thresholds.Baseline.CheckLoad(res); err != nil {
			return err
		}
	}
	return nil
}

// checkPage fails before the run if the page could not be written after it. It changes no file.
func (r *reporter) checkPage() error {
	if r.html == "" {
		return nil
	}
	_, statErr := os.Lstat(r.html)
	file, err := os.OpenFile(r.html, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return exit.Usage.Errorf("cannot write the page: %w", err)
	}
	_ = file.Close()
	if errors.Is(statErr, fs.ErrNotExist) {
		return os.Remove(r.html)
	}
	return nil
}

func (r *reporter) writePage(names []string, runs []*result.Result) error {
	if r.html == "" {
		return nil
	}
	var text bytes.Buffer
	err := page.Write(&text, names, runs)
	if err == nil {
		err = os.WriteFile(r.html, text.Bytes(), 0o666)
	}
	if err != nil {
		return exit.Failure.Errorf("cannot write the page: %w", err)
	}
	return nil
}

func failedChecks(checks []result.Check) []result.Check {
	return slices.DeleteFunc(slices.Clone(checks), func(c result.Check) bool { return c.Passed() })
}

func thresholdError(checks []result.Check) error {
	var failures []string
	for _, c := range failedChecks(checks) {
		failures = append(failures, c.Observed+", against "+c.Expected)
	}
	if len(failures) == 0 {
		return nil
	}
	return exit.CheckFailed.Errorf("%s failed: %s", output.Count(len(failures), "threshold"), strings.Join(failures, "; "))
}

// report writes a result out, and returns an error if it misses a threshold.
func (r *reporter) report(res *result.Result) (err error) {
	if checks := r.thresholds.Judge(res); len(checks) > 0 {
		res.Checks = checks
	}
	if !r.json {
		err = res.Print(r.streams.Out)
	} else {
		err = r.streams.Out.PrintJSON(res)
		for _, warning := range res.Warnings {
			r.streams.Warn(warning, "")
		}
	}
	return cmp.Or(err, r.writePage([]string{res.RunID}, []*result.Result{res}), thresholdError(r.thresholds.Judge(res)))
}

func (r *reporter) compare(names []string, runs []*result.Result) (err error) {
	last := runs[len(runs)-1]
	last.Checks = r.thresholds.Judge(last)
	if r.json {
		err = r.streams.Out.PrintJSON(result.Compare(names, runs))
	} else {
		err = result.PrintComparison(r.streams.Out, names, runs)
	}
	return cmp.Or(err, r.writePage(names, runs), thresholdError(last.Checks))
}
