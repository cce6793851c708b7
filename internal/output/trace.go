package output

import (
	"time"

	"mqtk/internal/packet"
)

// TracePackets returns a function that logs each packet with its time and direction.
func TracePackets(s *Streams) func(sent bool, p packet.Packet) {
	return func(sent bool, p packet.Packet) {
		arrow := s.Err.Paint(Green, "<-")
		if sent {
			arrow = s.Err.Paint(Cyan, "->")
		}
		s.Log(s.Err.Paint(Faint, time.Now().Format("15:04:05.000")) + " " + arrow + " " + p.String())
	}
}
