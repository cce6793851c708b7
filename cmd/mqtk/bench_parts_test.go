package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mqtk/bench/result"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

func TestBenchHalvesMergeToSeeALossAtTheEnd(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	dropDeliveries(proxy, 191, 200)
	subscribed := expectNth(proxy, 3, packet.SUBACK, mqtttest.ToClient)
	blind := sh.bench("sub --run-id a --subs 2 --drain 1s").start()
	told := sh.bench("sub --run-id a --count 200 --drain 1s").start()
	subscribed.Wait(t)
	pub := sh.bench("pub --run-id a -q 1 --rate 1000 --count 200")
	pub.measures(exit.OK).counts(messageCounts{Sent: 200, Acked: 200})

	told.measures(exit.OK).counts(messageCounts{Received: 190, Lost: 10})
	blind.measures(exit.OK).counts(messageCounts{Received: 380}).warnsOf(`loss at the very end cannot be seen`)
	whole := sh.merges(pub, blind).counts(messageCounts{Sent: 200, Acked: 200, Received: 380, Lost: 20})
	shows(t, "that the warning is left", slices.Contains(whole.Warnings, result.UnseenTail), false)
	sh.merges(told, pub, blind).counts(messageCounts{Sent: 200, Acked: 200, Received: 570, Lost: 30})
}

// runsShards has GNU parallel run three, and merges them. On a machine so busy
// that one says it missed the start, it gives them longer.
func (s *shell) runsShards(flags string, numbers []string) (merged *measurement, files []string) {
	s.t.Helper()
	missedStart := func(warning string) bool { return strings.Contains(warning, "after --start-at") }
	for lead := 1500 * time.Millisecond; lead < patience; lead *= 3 {
		line := fmt.Sprintf(`mqtk bench -q 1 --topics 5 --drain 1s %s --shard {}/3 --run-id a --start-at %s --json > "$HOME"/shard-{}.json`,
			flags, time.Now().Add(lead).Format(time.RFC3339Nano))
		s.tool("parallel", append([]string{"-j", "3", line, ":::"}, numbers...)...).exits(exit.OK)
		files, err := filepath.Glob(filepath.Join(s.home, "shard-*.json"))
		must(s.t, err)
		if merged = s.bench("report", files...).measures(exit.OK); !slices.ContainsFunc(merged.Warnings, missedStart) {
			return merged, files
		}
	}
	s.t.Fatal("the shards never started together")
	return nil, nil
}

func TestBenchShardsMergeExactly(t *testing.T) {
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
		parallel(t, name, func(t *testing.T) {
			sh, _ := onMosquitto(t, "max_queued_messages 0")
			m, files := sh.runsShards(c.flags, strings.Fields(c.numbers))
			sent := int64(301)
			if strings.Contains(c.flags, "--rate 0 --duration") {
				sent = max(3, m.Sent)
			}
			m.counts(messageCounts{Sent: sent, Acked: sent, Received: sent * c.copies})
			shows(t, "connected", int(m.Connected), m.Settings.Publishers+m.Settings.Subscribers)
			sh.bench("report", files[1:]...).measures(exit.OK).warnsOf(`lacks shard \d of 3`)
			sh.bench("report --min-rate 0.1", files[0]).measures(exit.CheckFailed).warnsOf(`lacks shards \d and \d of 3`)
			first, err := result.Read(files[0], []byte(readFile(t, files[0])))
			must(t, err)
			shows(t, "who warns of shared subscribers", []bool{slices.Contains(first.Warnings, result.UnseenShare), slices.Contains(m.Warnings, result.UnseenShare)},
				[]bool{name == "shared", false})
		})
	}
}
