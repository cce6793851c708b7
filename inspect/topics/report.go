package topics

import (
	"fmt"
	"math"
	"strings"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/topictree"
)

// usualQueue is how many retained messages mosquitto queues for a client by default. It drops more without a word.
const usualQueue = 1000

func (s *survey) heading(all topictree.Totals, rate float64, listened time.Duration) string {
	return fmt.Sprintf("%s, %s, %s in %s", output.Count(all.Topics, "topic"), output.Count(all.Messages, "message"),
		topictree.PerSecond(rate), output.Span(listened.Round(time.Second)))
}

func (s *survey) title(text string, width int) string {
	out := s.streams.Out
	text = output.Cut(text, width)
	broker := output.Cut("  "+output.Escape(s.client.Broker.String()), width-output.Columns(text))
	return out.Paint(output.Bold, text) + out.Paint(output.Faint, broker)
}

// frame returns the lines of the live view.
func (s *survey) frame(width, height int) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	all := s.tree.Sum(now.Sub(s.summed))
	s.summed = now

	style, status := s.status()
	lines := []string{s.title(s.heading(all, s.tree.RecentRate(all), now.Sub(s.started)), width)}
	lines = append(lines, topictree.Traffic(s.streams.Out, s.tree.Busiest(height-3, s.depth), width, s.tree.RecentRate)...)
	lines = append(lines, s.streams.Out.Paint(style, output.Cut(output.Escape(status), width)))
	return lines[:min(len(lines), height)]
}

// status is the last line of the live view.
func (s *survey) status() (output.Style, string) {
	switch {
	case s.offline:
		return output.Yellow, "the connection is lost; reconnecting"
	case s.tree.Untracked.Messages > 0:
		return output.Yellow, "the tree is full: " + output.Count(s.tree.Untracked.Messages, "message") + " on further topics"
	case s.decodeFailures.count > 0:
		return output.Yellow, s.decodeFailures.String()
	case s.jqFailures.count > 0:
		return output.Yellow, s.jqFailures.String()
	}
	return output.Faint, "Ctrl-C ends with a report"
}

// report prints the figures of the whole run.
func (s *survey) report(listened time.Duration) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := s.tree.Sum(0)
	rate := func(of topictree.Totals) float64 {
		return math.Round(1000*float64(of.Live)/max(listened.Seconds(), 1e-6)) / 1000
	}

	if s.json {
		err = printJSON(s.streams.Out, report{
			Broker:    s.client.Broker.String(),
			Filters:   s.filters,
			Duration:  listened.Round(time.Millisecond).Seconds(),
			Messages:  all.Messages,
			Rate:      rate(all),
			Untracked: s.tree.Untracked.Messages,
		}, s.tree.Flat(s.depth), rate)
	} else {
		err = s.print(s.heading(all, rate(all), listened), rate)
	}
	s.remark(all)
	return err
}

// remark says on stderr what the report leaves out.
func (s *survey) remark(all topictree.Totals) {
	for _, failed := range []failures{s.decodeFailures, s.jqFailures} {
		if failed.count > 0 {
			s.streams.Warn(failed.String(), "")
		}
	}

	switch {
	case all.Messages == 0 && s.dropped > 0:
		s.streams.Note("--jq gave no result for the " + output.Count(s.dropped, "message") + " on " + output.Or(s.filters))
	case all.Messages == 0:
		s.streams.Note("no message came on " + output.Or(s.filters))
	case s.tree.Untracked.Messages > 0:
		s.streams.Warn(fmt.Sprintf("the tree was full at %s; it leaves out %s on further topics", output.Count(all.Topics, "topic"),
			output.Count(s.tree.Untracked.Messages, "message")), "name a narrower filter")
	case all.Retained >= usualQueue:
		s.streams.Note("a broker may drop some of so many retained messages; mqtk retained list checks for that")
	}
}

func (s *survey) print(heading string, rate func(topictree.Totals) float64) error {
	out := s.streams.Out
	width, height := out.Window()
	rows := s.rows
	if rows == 0 && out.Terminal {
		rows = max(height-5, 5)
	} else if rows == 0 {
		rows = pipeRows
	}

	text := s.title(heading, width) + "\n"
	if shown := s.tree.Busiest(rows, s.depth); len(shown) > 0 {
		text += strings.Join(topictree.Traffic(out, shown, width, rate), "\n") + "\n"
	}
	return out.Print([]byte(text))
}
