package store

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/state"
)

// The batch that a run dies on has one message at QoS 0.
const (
	committed = "one\n"
	batch     = "two\nzero\nthree\n"
	atQoS0    = "zero\n"
)

// subscriber is one run after another of a session with an output file.
type subscriber struct {
	*place
	file     string
	session  *Session
	output   *Output
	warnings []string
}

func newSubscriber(t *testing.T) *subscriber {
	s := &subscriber{place: newPlace(t), file: filepath.Join(t.TempDir(), "out")}
	s.session = s.open()
	s.openOutput()
	s.deliver(committed)
	return s
}

// diedWriting returns a subscriber whose last run wrote only that many bytes of the batch.
func diedWriting(t *testing.T, written int) *subscriber {
	s := newSubscriber(t)
	s.must(s.output.Append([]byte(batch), []byte(atQoS0)))
	s.die()
	s.must(os.Truncate(s.file, int64(len(committed)+written)))
	return s
}

func (s *subscriber) openOutput() {
	s.Helper()
	output, err := OpenOutput(s.file, s.session, func(text, _ string) { s.warnings = append(s.warnings, text) })
	s.must(err)
	s.Cleanup(func() { _ = output.Close() })
	s.output = output
}

func (s *subscriber) deliver(text string) {
	s.Helper()
	s.must(s.output.Append([]byte(text), nil))
	s.must(s.session.Commit(&client.Changes{Delivered: true}))
}

func (s *subscriber) die() {
	s.Helper()
	_ = s.output.Close() // a run without the file has none open
	s.kill(s.session)
	s.session = s.open()
}

func connected(v state.Verdict) *client.Changes {
	return &client.Changes{Opened: &client.Connected{Verdict: v}}
}

func (s *subscriber) connect(v state.Verdict) {
	s.Helper()
	s.openOutput()
	s.must(s.session.Commit(connected(v)))
}

// dieAfterRepair is a run that ends between the repair and its commit.
func (s *subscriber) dieAfterRepair(v state.Verdict) {
	s.Helper()
	s.openOutput()
	s.must(errorOf(s.session.settleTail(connected(v))))
	s.die()
}

func (s *subscriber) want(content string, warnings int) {
	s.Helper()
	equal(s, "content", string(s.bytes(s.file)), content)
	if len(s.warnings) != warnings || warnings > 0 && !strings.Contains(s.warnings[0], s.file) {
		s.Fatalf("warnings %q, want %d with the path", s.warnings, warnings)
	}
}

func TestTailIsCutOnResumeAndOtherwiseMadeWhole(t *testing.T) {
	t.Parallel()
	for verdict, want := range map[state.Verdict]string{
		state.Resumed: atQoS0, state.Lost: batch, state.Expired: batch, state.Unknown: batch,
	} {
		t.Run(string(verdict), func(t *testing.T) {
			t.Parallel()
			for _, written := range []int{0, 6, len(batch)} {
				s := diedWriting(t, written)
				s.connect(verdict)
				s.want(committed+want, 0)
				s.die()
				s.connect(state.Resumed) // the repair is made once
				s.deliver("four\n")
				s.want(committed+want+"four\n", 0)
			}
		})
	}
}

func TestCommittedBatchIsNeverCut(t *testing.T) {
	t.Parallel()
	s := newSubscriber(t)
	s.deliver(batch)
	s.must(s.session.Commit(connected(state.Resumed)))
	s.die()
	s.connect(state.Resumed)
	s.want(committed+batch, 0)
}

func TestShortTailAfterALongOneIsCut(t *testing.T) {
	t.Parallel()
	s := newSubscriber(t)
	s.deliver(batch)
	s.must(s.output.Append([]byte("x\n"), nil))
	s.die()
	s.connect(state.Resumed)
	s.want(committed+batch, 0)
}

func TestTailWaitsForTheBrokersAnswer(t *testing.T) {
	t.Parallel()
	s := diedWriting(t, 6)
	s.openOutput()
	s.must(s.session.Commit(&client.Changes{Standing: &client.Standing{}, Final: true}))
	s.die()
	s.want(committed+batch[:6], 0)
	s.connect(state.Resumed)
	s.want(committed+atQoS0, 0)
}

func TestRunWithoutTheFileInBetween(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		between *client.Changes
		want    string
	}{
		"leaves the messages with the broker": {connected(state.Resumed), atQoS0},
		"takes the messages":                  {&client.Changes{Delivered: true}, batch},
		"finds the session lost":              {connected(state.Lost), batch},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := diedWriting(t, len(batch))
			s.must(s.session.Commit(c.between))
			s.die()
			s.connect(state.Resumed)
			s.want(committed+c.want, 0)
		})
	}
}

func TestDeathDuringTheRepair(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		first, second state.Verdict
		left          int // bytes of the first repair
		want          string
	}{
		"after the cut":            {state.Resumed, state.Resumed, 0, atQoS0},
		"in the QoS 0 part":        {state.Resumed, state.Resumed, 2, atQoS0},
		"after the QoS 0 part":     {state.Resumed, state.Resumed, len(atQoS0), atQoS0},
		"and then the session too": {state.Resumed, state.Lost, len(atQoS0), batch},
		// The first connection made an empty session, which the second finds present.
		"after a loss": {state.Lost, state.Resumed, len(batch), batch},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := diedWriting(t, 6)
			s.dieAfterRepair(c.first)
			s.must(os.Truncate(s.file, int64(len(committed)+c.left)))
			s.connect(c.second)
			s.want(committed+c.want, 0)
		})
	}
}

func TestBytesOfOthersAreNeverCut(t *testing.T) {
	t.Parallel()
	const torn = committed + "two\nze"
	rotate := func(s *subscriber) { s.must(os.Rename(s.file, s.file+".1")) }
	for name, c := range map[string]struct {
		move    func(*subscriber) // if nil, it stays the same file
		content string
	}{
		"rotated":               {rotate, ""},
		"removed":               {func(s *subscriber) { s.must(os.Remove(s.file)) }, ""},
		"replaced":              {rotate, "other\nlines\n"},
		"replaced by a copy":    {rotate, torn},
		"emptied":               {nil, ""},
		"cut before the tail":   {nil, "on"},
		"edited":                {nil, committed + "TWO\nze"},
		"appended to when torn": {nil, torn + "note\n"},
		"appended to":           {nil, committed + batch + "note\n"},
		"appended to before":    {nil, committed + "note\n"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for verdict, warnings := range map[state.Verdict]int{state.Resumed: 1, state.Lost: 0} {
				s := diedWriting(t, 6)
				if c.move != nil {
					c.move(s)
				}
				if c.move == nil || c.content != "" {
					s.write(s.file, []byte(c.content))
				}
				s.connect(verdict)
				s.want(c.content, warnings)
				if rotated, err := os.ReadFile(s.file + ".1"); err == nil {
					equal(t, "rotated file", string(rotated), torn)
				}
			}
		})
	}
}

func TestNothingIsCutWithoutASoundRecord(t *testing.T) {
	t.Parallel()
	s := diedWriting(t, 6)
	path := s.path + tailSuffix
	record := s.bytes(path)
	equal(t, "the sound record is read", readTail(path, 1) != nil, true)
	for i := range record {
		s.write(path, record[:i])
		equal(t, "a record cut short", readTail(path, 1), nil)
		record[i] ^= 0xFF
		s.write(path, record)
		equal(t, "a record with a wrong byte", readTail(path, 1), nil)
		record[i] ^= 0xFF
	}
	s.die()
	s.connect(state.Resumed)
	s.want(committed+batch[:6], 0)
}

func TestOutputFollowsRotationWhileRunning(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot rename a file that is open")
	}
	s := newSubscriber(t)
	s.must(os.Rename(s.file, s.file+".1"))
	s.deliver("two\n")
	s.want("two\n", 0)
	equal(t, "rotated file", string(s.bytes(s.file+".1")), committed)
	s.must(os.Truncate(s.file, 0))
	s.deliver("three\n")
	s.want("three\n", 0)
	s.must(os.Remove(s.file))
	s.must(s.output.Append([]byte(batch), []byte(atQoS0)))
	s.die()
	s.connect(state.Resumed)
	s.want(atQoS0, 0)
}

func TestEndLine(t *testing.T) {
	t.Parallel()
	for before, want := range map[string]string{"": "b\n", "a\n": "a\nb\n", "a": "a\nb\n"} {
		s := &subscriber{place: &place{T: t}, file: filepath.Join(t.TempDir(), "out")}
		s.write(s.file, []byte(before))
		s.openOutput()
		s.must(s.output.EndLine())
		s.must(s.output.Append([]byte("b\n"), nil))
		s.want(want, 0)
	}
}

func TestOutputToADevice(t *testing.T) {
	t.Parallel()
	s := diedWriting(t, 6)
	file := s.file
	s.file = os.DevNull
	s.connect(state.Resumed)
	s.must(s.output.EndLine())
	s.deliver(batch)
	equal(t, "the earlier file", string(s.bytes(file)), committed+batch[:6])
}

func TestOutputFailuresNameTheFile(t *testing.T) {
	t.Parallel()
	s := newSubscriber(t)
	nowhere := filepath.Join(t.TempDir(), "missing", "out")
	wantFailure(t, errorOf(OpenOutput(nowhere, nil, nil)), exit.Failure, "cannot write to "+nowhere)
	s.must(s.output.file.Close())
	wantFailure(t, s.output.Append([]byte(batch), nil), exit.Failure, "cannot write to "+s.file)

	// A batch that cannot be put on record is not written.
	s.die()
	s.must(os.Remove(s.path + tailSuffix))
	s.must(os.Mkdir(s.path+tailSuffix, 0o700))
	s.openOutput()
	wantFailure(t, s.output.Append([]byte(batch), nil), exit.Store, s.path+tailSuffix)
	s.want(committed, 0)
}
