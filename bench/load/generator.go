package load

import (
	"fmt"
	"math"
	"runtime"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/output"
)

// minCPUSample is the shortest time over which the use of the processor says something.
const minCPUSample = 200 * time.Millisecond

// cpuUsage measures the process's use of the processor from a moment on.
type cpuUsage struct {
	run        *run
	since      time.Time
	usedBefore time.Duration
}

func (r *run) startCPUUsage() cpuUsage { return cpuUsage{r, time.Now(), processorTime()} }

func (u cpuUsage) stop() {
	u.run.busyFor = max(time.Since(u.since), time.Microsecond)
	u.run.result.Generator.CPUPercent = math.Round(100 * float64(processorTime()-u.usedBefore) / float64(u.run.busyFor))
}

// judgeGenerator says whether the load was as planned, and if not, whose fault that was.
func (r *run) judgeGenerator() {
	res, publishers := &r.result, 0
	for _, m := range r.members {
		if m.publisher != nil {
			publishers++
		}
	}
	g := &res.Generator
	overslept := time.Duration(r.pacer.overslept.Load()) * time.Microsecond
	behind := res.FellBehind()
	saturated := r.busyFor > minCPUSample && g.CPUPercent > 85*float64(runtime.GOMAXPROCS(0))
	heldBack := r.waited > r.busyFor*time.Duration(publishers)/4 || len(res.Events) > 0
	starved := overslept > r.busyFor/100
	flooded := publishers > 0 && res.Rate.Target == 0 && r.busyFor > minCPUSample
	g.KeptUp = !behind && !starved && res.Error == ""
	// If more was to be sent and the broker did not hold the publishers back, they were the limit.
	g.Limited = saturated || starved || !heldBack && (behind || flooded)

	const cure = "give it more cores, or split the run with --shard"
	missed := fmt.Sprintf("could not keep up with the target rate: it sent %s of %s", result.PerSecond(res.Rate.Sent), result.PerSecond(res.Rate.Target))
	switch {
	case behind && g.Limited:
		r.warn("the generator itself " + missed + "; " + cure)
	case behind:
		r.warn("the generator " + missed + ", because the broker took no more")
	case starved:
		r.warn("the generator itself could not keep up: it was without a processor for " + output.Brief(overslept) + ", which counts as latency; " + cure)
	case g.Limited && r.plan.Settings.Embedded:
		r.warn("the generator and the embedded broker share this process, so the figures are of both together")
	case g.Limited:
		r.warn("the generator itself was the limit, so the broker may be faster than this; " + cure)
	}
}
