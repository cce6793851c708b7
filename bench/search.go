package bench

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/exit"
)

const (
	// precision is how near the search gets to the highest rate.
	precision      = 0.05
	generatorLimit = "the generator could not keep up"
	// searchP99 holds when no threshold is given, since a queue that grows loses nothing for a while.
	searchP99 = 100 * time.Millisecond
)

// nextRate doubles until a rate has failed, and then halves the gap. good and bad are 0 until there is one.
func nextRate(good, bad float64) (rate float64, more bool) {
	if bad == 0 {
		return 2 * good, good < 5e8
	}
	if good == 0 {
		return math.Floor(bad / 4), bad >= 4
	}
	rate = math.Round((good + bad) / 2)
	return rate, bad-good > precision*good && rate > good && rate < bad
}

// search is --find-max. Each step is a run of its own, with new connections.
func (r *runner) search(ctx context.Context, s *workload) (*result.Result, error) {
	goal := r.thresholds
	if goal.MinRate = 0; goal == (result.Thresholds{}) && (s.subs > 0 || s.qos > 0) {
		goal = result.Thresholds{MaxP99: searchP99, MaxLoss: new(result.Loss)}
	}
	var search result.Search
	var best, last *result.Result
	finish := func(err error) (*result.Result, error) {
		if best = cmp.Or(best, last); best != nil {
			best.Search = &search
		}
		return best, err
	}
	var lost error
	named := r.runID
	for bad, more := 0.0, true; more; s.rate, more = nextRate(search.MaxRate, bad) {
		if named != "" { // what is left over from one step must not count in the next
			r.runID = named + "-" + strconv.Itoa(len(search.Steps)+1)
		}
		res, err := r.load(ctx, s.plan())
		if res == nil || ctx.Err() != nil || err != nil && exit.From(err).Code != exit.Lost {
			if last = cmp.Or(last, res); res == nil && ctx.Err() == nil {
				err = cmp.Or(lost, err) // the broker died in the step before
			}
			err = cmp.Or(err, context.Cause(ctx))
			if shown := cmp.Or(best, last); shown != nil {
				shown.Error = err.Error() // or the best step so far would pass for the highest
			}
			return finish(err)
		}
		lost = err
		step := judgeStep(res, err, goal)
		if last, search.Steps = res, append(search.Steps, step); step.Passed {
			best, search.MaxRate = res, s.rate
		} else {
			bad = s.rate
		}
		r.streams.Note(step.String())
	}
	if best == nil {
		return finish(exit.CheckFailed.Errorf("no rate met the thresholds"))
	}
	if slices.ContainsFunc(search.Steps, func(s result.Step) bool { return s.Reason == generatorLimit }) {
		best.Warnings = append(best.Warnings, "at a higher rate the generator itself could not keep up, so the broker may take more than this")
	}
	return finish(nil)
}

func judgeStep(res *result.Result, err error, goal result.Thresholds) result.Step {
	step := result.Step{Rate: res.Rate, Latency: cmp.Or(res.Latency, res.AckLatency), Lost: res.Lost}
	switch failed := failedChecks(goal.Judge(res)); {
	case err != nil:
		step.Reason = err.Error()
	case !res.Generator.KeptUp && res.Generator.Limited && (len(failed) > 0 || res.FellBehind()):
		step.Reason = generatorLimit
	case len(failed) > 0:
		step.Reason = failed[0].Observed
	case res.FellBehind():
		step.Reason = "the broker took no more"
	}
	step.Passed = step.Reason == ""
	return step
}
