package result

import (
	"fmt"
	"hash/fnv"
	"math"
	"slices"
	"strconv"

	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// shardSet is some of the shards numbered 1 to of, in order. The zero value is empty.
type shardSet struct {
	held []int
	of   int
}

func (s shardSet) validate() error {
	last := 0
	for _, n := range s.held {
		if n <= last || n > s.of {
			return fmt.Errorf("its part cannot hold shard %d of %d", n, s.of)
		}
		last = n
	}
	if last == 0 || s.of > math.MaxInt32 {
		return fmt.Errorf("its part cannot hold %d of %d shards", len(s.held), s.of)
	}
	return nil
}

func (s shardSet) complete() bool { return len(s.held) == s.of }

func (s *shardSet) add(other shardSet) error {
	if s.of != 0 && other.of != 0 && s.of != other.of {
		return exit.Usage.Errorf("the results are of a run in %s and of one in %d", output.Count(s.of, "shard"), other.of).WithHint(compareHint)
	}
	for _, n := range other.held {
		at, twice := slices.BinarySearch(s.held, n)
		if twice {
			return exit.Usage.Errorf("shard %d/%d is given twice", n, s.of).WithHint("name each once; " + compareHint)
		}
		s.held = slices.Insert(s.held, at, n)
		s.of = other.of
	}
	return nil
}

// missing words the shards that are not held, as in "shards 2 and 5-9 of 10".
func (s shardSet) missing() string {
	var gaps []string
	last := 0
	for _, n := range append(slices.Clone(s.held), s.of+1) {
		switch n - last - 1 {
		case 0:
		case 1:
			gaps = append(gaps, strconv.Itoa(n-1))
		case 2:
			gaps = append(gaps, strconv.Itoa(n-2), strconv.Itoa(n-1))
		default:
			gaps = append(gaps, fmt.Sprintf("%d-%d", last+1, n-1))
		}
		last = n
	}
	noun := "shards"
	if s.of-len(s.held) == 1 {
		noun = "shard"
	}
	return fmt.Sprintf("%s %s of %d", noun, output.And(gaps), s.of)
}

func (s shardSet) String() string {
	if len(s.held) == 1 {
		return fmt.Sprintf("shard %d/%d", s.held[0], s.of)
	}
	return fmt.Sprintf("%d of %d shards", len(s.held), s.of)
}

// shards returns the shards that a part holds. subs are those of bench sub, and main those of any other mode.
func (r *Result) shards() (main, subs shardSet) {
	if r.Mode == Sub {
		return shardSet{}, shardSet{r.Part.Shards, r.Part.Of}
	}
	return shardSet{r.Part.Shards, r.Part.Of}, shardSet{r.Part.SubShards, r.Part.SubOf}
}

// isHalves reports a part that holds bench pub, bench sub, or some of both.
func (r *Result) isHalves() bool { return r.Mode == Pub || r.Mode == Sub || r.Part.SubOf > 0 }

// subMarks returns a hash for each unsharded run of bench sub in a part. Such runs have
// no shard numbers, so only the hash shows that one is given twice.
func (r *Result) subMarks() []string {
	if r.Mode != Sub || r.Part.Of > 1 || len(r.Part.SubMarks) > 0 {
		return r.Part.SubMarks
	}
	hash := fnv.New64a()
	// Saved results hold such marks, so what goes into one must never change.
	s, h := r.Settings, r.Histograms
	fmt.Fprint(hash, r.Broker, r.Started.UnixMicro(), r.ReceivingSeconds)
	fmt.Fprintf(hash, " {%v %v %v %v %v %v %v %v %v %v %v %v %v %v} %v {%v %v}", s.Scenario, s.Publishers, s.Subscribers, s.Clients, s.Topics,
		s.Size, s.QoS, s.Rate, s.Count, s.Duration, s.Warmup, s.Shared, s.Persistent, s.Embedded, r.Generator, h.Latency, h.AckLatency)
	return []string{strconv.FormatUint(hash.Sum64(), 36)}
}
