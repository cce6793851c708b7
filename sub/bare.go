package sub

import (
	"mqtk/internal/client"
	"mqtk/internal/packet"
)

// bareSelector is the selector of the commonest case, which is every payload on a line of
// stdout. It takes runs of messages, and so is nearly as fast as their bytes can be moved.
type bareSelector struct {
	*selector
	printer *printer
}

// handler returns s, or the faster form of it.
func (s *selector) handler() client.Handler {
	p, prints := s.next.Handler.(*printer)
	selects := len(s.hidden) > 0 || s.percent < 100 || s.retainedOnly
	if !prints || selects || p.file != nil || p.rows != nil || !p.renderer.IsBare() {
		return s
	}
	return bareSelector{s, p}
}

func (s bareSelector) Run(run packet.Run) (full bool, err error) {
	if s.hasEnough() {
		return false, client.ErrEnough
	}
	s.enterBatch()
	wanted := int64(run.Len)
	if s.count > 0 {
		wanted = min(wanted, s.count-s.taken)
	}
	s.taken += wanted

	text := s.printer.buf
	for payload := range run.Payloads() {
		text = append(append(text, payload...), '\n')
		wanted--
		if wanted == 0 {
			break
		}
	}
	s.printer.buf = text
	return len(text) >= fullAt, nil
}
