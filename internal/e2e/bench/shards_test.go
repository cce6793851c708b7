package bench_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestBenchHalvesMergeToSeeALossAtTheEnd(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	dropDeliveries(proxy, 191, 200)
	subscribed := expectNth(proxy, 3, packet.SUBACK, mqtttest.ToClient)
	blind := sh.Bench("sub --run-id a --subs 2 --drain 1s").Start()
	told := sh.Bench("sub --run-id a --count 200 --drain 1s").Start()
	subscribed.Wait(t)
	pub := sh.Bench("pub --run-id a -q 1 --rate 1000 --count 200")
	pub.Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 200, Acked: 200})

	told.Measures(exit.OK).Counts(e2e.MessageCounts{Received: 190, Lost: 10})
	blind.Measures(exit.OK).Counts(e2e.MessageCounts{Received: 380}).WarnsOf(`loss at the very end cannot be seen`)
	whole := merge(sh, pub, blind).Counts(e2e.MessageCounts{Sent: 200, Acked: 200, Received: 380, Lost: 20})
	e2e.Equal(t, "that the warning is left", slices.Contains(whole.Warnings, result.UnseenTail), false)
	merge(sh, told, pub, blind).Counts(e2e.MessageCounts{Sent: 200, Acked: 200, Received: 570, Lost: 30})
}

// runShards has GNU parallel run three shards, and merges their reports. On a machine so busy
// that one says it missed the start, it gives them longer.
func runShards(sh *e2e.Shell, flags string, numbers []string) (merged *e2e.Measurement, files []string) {
	sh.T.Helper()
	missedStart := func(warning string) bool { return strings.Contains(warning, "after --start-at") }
	for lead := 1500 * time.Millisecond; lead < e2e.WaitLimit; lead *= 3 {
		line := fmt.Sprintf(`mqtk bench -q 1 --topics 5 --drain 1s %s --shard {}/3 --run-id a --start-at %s --json > "$HOME"/shard-{}.json`,
			flags, time.Now().Add(lead).Format(time.RFC3339Nano))
		sh.Tool("parallel", append([]string{"-j", "3", line, ":::"}, numbers...)...).Exits(exit.OK)
		files, err := filepath.Glob(filepath.Join(sh.Home, "shard-*.json"))
		e2e.Must(sh.T, err)
		merged = sh.Bench("report", files...).Measures(exit.OK)
		if !slices.ContainsFunc(merged.Warnings, missedStart) {
			return merged, files
		}
	}
	sh.T.Fatal("the shards never started together")
	return nil, nil
}

func TestBenchShardsMergeExactly(t *testing.T) {
	e2e.SkipIfShort(t, "the shards wait for a common start")
	t.Parallel()
	for name, c := range map[string]struct {
		numbers, flags string
		copies         int64
	}{
		"from 0":            {"0 1 2", "--pubs 4 --subs 2 --rate 602 --duration 500ms", 2},
		"from 1, no rate":   {"1 2 3", "--pubs 2 --subs 4 --rate 0 --count 301", 4},
		"shared":            {"1 2 3", "--pubs 4 --subs 3 --shared --rate 602 --duration 500ms", 1},
		"no rate, for 0.2s": {"0 1 2", "--pubs 3 --subs 2 --rate 0 --duration 200ms -M 1", 2},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh, _ := e2e.OnMosquitto(t, "max_queued_messages 0")
			m, files := runShards(sh, c.flags, strings.Fields(c.numbers))
			sent := int64(301)
			if strings.Contains(c.flags, "--rate 0 --duration") {
				sent = max(3, m.Sent)
			}
			m.Counts(e2e.MessageCounts{Sent: sent, Acked: sent, Received: sent * c.copies})
			e2e.Equal(t, "connected", int(m.Connected), m.Settings.Publishers+m.Settings.Subscribers)
			sh.Bench("report", files[1:]...).Measures(exit.OK).WarnsOf(`lacks shard \d of 3`)
			sh.Bench("report --min-rate 0.1", files[0]).Measures(exit.CheckFailed).WarnsOf(`lacks shards \d and \d of 3`)
			first, err := result.Read(files[0], []byte(e2e.ReadFile(t, files[0])))
			e2e.Must(t, err)
			e2e.Equal(t, "who warns of shared subscribers", []bool{slices.Contains(first.Warnings, result.UnseenShare), slices.Contains(m.Warnings, result.UnseenShare)},
				[]bool{name == "shared", false})
		})
	}
}
