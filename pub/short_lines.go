package pub

import (
	"context"

	"mqtk/internal/packet"
	"mqtk/internal/textfile"
)

// shortLines sends the lines that need no work of their own a few hundred at a time.
type shortLines struct {
	lines   *textfile.Lines
	to      *batcher // nil if every line needs work
	longest int
	ready   [][]byte
}

func (in *input) shortLines(lines *textfile.Lines, m *packet.Message, to outlet) *shortLines {
	const (
		atOnce = 256
		// The length in a packet's header may take that much more than with no payload.
		headerGrowth = 3
	)
	s := &shortLines{lines: lines, longest: min(largestBatched, in.maxPacket-m.Size(packet.V5)-headerGrowth)}
	if in.source == fromLines && in.encoders.For(m.Topic) == nil && in.Rate == 0 && in.Speed == 0 {
		s.to, _ = to.(*batcher)
		s.ready = make([][]byte, atOnce)
	}
	return s
}

// publishReady gives each line the topic and the flags of like.
func (s *shortLines) publishReady(ctx context.Context, like *packet.Message) error {
	for s.to != nil && ctx.Err() == nil {
		s.ready = s.lines.Ready(s.ready, s.longest)
		if len(s.ready) == 0 {
			break
		}
		if err := s.to.publishAlike(like, s.ready); err != nil {
			return err
		}
	}
	return nil
}
