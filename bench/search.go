package bench

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"mqtk/bench/load"
	"mqtk/bench/result"
	"mqtk/internal/exit"
)

const (
	// precision is how near the search gets to the highest rate, as a share of it.
	precision      = 0.05
	generatorLimit = "the generator could not keep up"
	// searchP99 is the limit when no threshold is given. Loss alone would be too
	// weak a test, since a queue that grows loses nothing for a while.
	searchP99 = 100 * time.Millisecond
)

// nextRate doubles until a rate has failed, and then halves the gap. good is the highest
// rate that passed, and bad the lowest that failed. Each is 0 until there is one.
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

// searchGoal is what a step must meet. The rate is what is searched for, so it is no part of the goal.
func searchGoal(given result.Thresholds, s result.Settings) result.Thresholds {
	given.MinRate = 0
	given.Baseline = nil
	measurable := s.Subscribers > 0 || s.QoS > 0
	if given == (result.Thresholds{}) && measurable {
		return result.Thresholds{MaxP99: searchP99, MaxLoss: new(result.Loss)}
	}
	return given
}

// search is --find-max. Each step is a run of its own, with new connections.
// The result is that of the best step, or of the last if none passed.
func (r *runner) search(ctx context.Context, first *load.Plan, planAt func(rate float64) *load.Plan) (*result.Result, error) {
	goal := searchGoal(r.thresholds, first.Settings)
	rate := cmp.Or(first.Settings.Rate, first.MeanRate())
	givenRunID := r.runID
	var (
		search      result.Search
		best, last  *result.Result
		lowestFail  float64
		previousErr error
	)
	for more := true; more; {
		if givenRunID != "" { // what is left over from one step must not count in the next
			r.runID = givenRunID + "-" + strconv.Itoa(len(search.Steps)+1)
		}
		res, err := r.load(ctx, planAt(rate))
		if res != nil && !res.Measured(result.LostField) {
			return res, exit.Usage.Errorf("--find-max cannot judge a step whose messages are only counted").WithHint("put {stamp} in the payload, or use MQTT 5")
		}

		// A lost connection only fails the step. Any other error ends the search.
		fatal := err != nil && exit.From(err).Code != exit.Lost
		if res == nil || ctx.Err() != nil || fatal {
			if res == nil && ctx.Err() == nil {
				err = cmp.Or(previousErr, err) // the broker died in the step before
			}
			err = cmp.Or(err, context.Cause(ctx))
			shown := cmp.Or(best, last, res)
			if shown != nil {
				shown.Search = &search
				shown.Error = err.Error() // or the best step so far would pass for the highest
			}
			return shown, err
		}

		last, previousErr = res, err
		step := judgeStep(res, err, goal)
		search.Steps = append(search.Steps, step)
		if step.Passed {
			best, search.MaxRate = res, rate
		} else {
			lowestFail = rate
		}
		r.streams.Note(step.String())
		rate, more = nextRate(search.MaxRate, lowestFail)
	}

	if best == nil {
		last.Search = &search
		return last, exit.CheckFailed.Errorf("no rate met the thresholds")
	}
	best.Search = &search
	if slices.ContainsFunc(search.Steps, func(s result.Step) bool { return s.Reason == generatorLimit }) {
		best.Warnings = append(best.Warnings, "at a higher rate the generator itself could not keep up, so the broker may take more than this")
	}
	return best, nil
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
