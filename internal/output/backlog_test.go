package output

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// unread returns streams whose stderr blocks until it is read from.
func unread(t *testing.T) (*Streams, *io.PipeReader, *io.PipeWriter) {
	reader, writer := io.Pipe()
	t.Cleanup(func() { _ = reader.Close() })
	b := &backlog{out: writer}
	return &Streams{Err: Stream{Writer: b}, backlog: b}, reader, writer
}

func TestAStuckStderrCostsOneShortWaitAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		streams, reader, writer := unread(t)
		start := time.Now()
		for _, line := range []string{"a", "b", "c"} {
			streams.Log(line)
		}
		if took := time.Since(start); took != writePatience {
			t.Errorf("three lines took %v", took)
		}

		go func() {
			streams.Drain(t.Context())
			_ = writer.Close()
		}()
		time.Sleep(time.Hour)
		if got, _ := io.ReadAll(reader); string(got) != "a\nb\nc\n" {
			t.Errorf("stderr got %q", got)
		}
	})
}

func TestAFullBacklogCountsWhatItLeavesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		streams, reader, writer := unread(t)
		streams.Log("first")
		streams.Log(strings.Repeat("x", largestBacklog))
		streams.Log("lost")
		streams.Log("lost")

		go func() {
			streams.Drain(t.Context())
			_ = writer.Close()
		}()
		got, _ := io.ReadAll(reader)
		want := "first\n\nmqtk: warning: left out 2 lines here, since stderr was not being read\n"
		if rest := strings.ReplaceAll(string(got), "x", ""); rest != want {
			t.Errorf("stderr got %q", rest)
		}
	})
}

func TestDrainKeepsToASignalAndATimeLimit(t *testing.T) {
	for name, c := range map[string]struct{ signal, limit time.Duration }{
		"signal":     {signal: 5 * time.Second},
		"time limit": {signal: time.Hour, limit: 5 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			streams, _, _ := unread(t)
			ctx, cancel := context.WithTimeout(t.Context(), c.signal)
			defer cancel()
			start := time.Now()
			streams.LimitTime(c.limit)
			streams.Log("a")
			streams.Drain(ctx)
			if took := time.Since(start); took != 5*time.Second+lastWords {
				t.Errorf("%s: took %v", name, took)
			}
		})
	}
}
