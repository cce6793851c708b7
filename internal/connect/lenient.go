package connect

import (
	"sync"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

var lapseWords = map[packet.Lapse]string{
	packet.ReservedFlags:          "reserved flags in an acknowledgement",
	packet.DupAtQoS0:              "DUP at QoS 0",
	packet.SessionAfterCleanStart: "Session Present after a clean start",
	packet.OddTopic:               "a topic that MQTT forbids",
	packet.OddResponseTopic:       "a response topic that MQTT forbids",
}

// warnOfLapses is --lenient. It warns once of each kind.
func warnOfLapses(streams *output.Streams) packet.Tolerance {
	var said sync.Map
	return func(breach *packet.Error) {
		if _, before := said.LoadOrStore(breach.Lapse, true); !before {
			streams.Warn("passing over "+lapseWords[breach.Lapse]+" from the broker: "+breach.Detail, "")
		}
	}
}
