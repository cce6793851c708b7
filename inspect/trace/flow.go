package trace

import (
	"time"

	"mqtk/internal/capture"
	"mqtk/internal/dissect"
	"mqtk/internal/packet"
)

const (
	plainPort = 1883
	// searchLimit is how much of a partial connection to an unknown port is searched for MQTT.
	searchLimit = 256 << 10
	maxBrokers  = 10_000
)

// flow is one TCP connection of a capture. It finds out whether that speaks MQTT, and then feeds the dissector.
type flow struct {
	*captured
	ends       capture.Ends
	connection *dissect.Connection // nil until it is known to
	client     int                 // which of the ends that is
	ignored    bool

	head     []byte // the start of what may be a CONNECT
	searched int
}

func (c *captured) newFlow(ends capture.Ends) capture.Stream { return &flow{captured: c, ends: ends} }

func (f *flow) sideOf(end int) dissect.Side {
	if end == f.client {
		return dissect.Client
	}
	return dissect.Broker
}

func (f *flow) isBroker(end int) bool {
	address := f.ends.Addresses[end]
	return address.Port() == plainPort || f.brokers[address]
}

func (f *flow) open(now time.Time, client int, partial bool) {
	f.client = client
	broker := f.ends.Addresses[1-client]
	f.connection = f.dissector.OpenCaptured(now, dissect.Opened{Peer: f.ends.Addresses[client].String(), Broker: broker.String(), Partial: partial}, f.maxPublish)
	if !partial && len(f.brokers) < maxBrokers {
		f.brokers[broker] = true
	}
}

func (f *flow) Data(now time.Time, end int, data []byte) {
	if f.connection == nil && !f.ignored {
		if len(f.head) > 0 && end == f.client {
			data = append(f.head, data...)
		}
		f.head = nil
		f.identify(now, end, data)
	}
	if f.connection != nil {
		f.connection.Feed(now, f.sideOf(end), data)
	}
}

func isTLSRecord(data []byte) bool {
	return len(data) >= 5 && data[0] >= 0x14 && data[0] <= 0x17 && data[1] == 3 && data[2] <= 4
}

func (f *flow) identify(now time.Time, end int, data []byte) {
	isConnect := dissect.StartsConnect(data)
	switch {
	case isConnect && len(data) < dissect.ConnectHead:
		f.client = end
		f.head = append([]byte(nil), data...)
	case isConnect:
		f.open(now, end, false)
	case isTLSRecord(data):
		f.ignored = true
		f.encrypted++
	case f.ends.Whole && f.isBroker(1):
		f.open(now, 0, false)
	case f.ends.Whole || f.searched > searchLimit:
		f.ignored = true
		f.foreign++
	case f.isBroker(0) || f.isBroker(1):
		f.open(now, f.likelyClient(end, 0), true)
	default:
		f.searched += len(data)
		if at := dissect.FindPacket(data, 0); at >= 0 {
			f.open(now, f.likelyClient(end, packet.Type(data[at]>>4)), true)
		}
	}
}

// likelyClient goes by a known broker, by a packet that only one side sends, or else by the higher port.
func (f *flow) likelyClient(sender int, sent packet.Type) int {
	switch {
	case f.isBroker(1):
		return 0
	case f.isBroker(0):
		return 1
	case sent == packet.PINGREQ, sent == packet.SUBSCRIBE, sent == packet.UNSUBSCRIBE:
		return sender
	case sent == packet.PINGRESP, sent == packet.SUBACK, sent == packet.UNSUBACK, sent == packet.CONNACK:
		return 1 - sender
	case f.ends.Addresses[0].Port() > f.ends.Addresses[1].Port():
		return 0
	}
	return 1
}

func (f *flow) Gap(now time.Time, end, bytes int, snapped bool) {
	if f.connection == nil && !f.ignored {
		f.ends.Whole = false
		if len(f.head) > 1 || f.isBroker(0) || f.isBroker(1) {
			f.open(now, f.likelyClient(end, 0), true)
		}
		f.head = nil
	}
	if f.connection == nil {
		return
	}
	if snapped {
		f.snapped++
	} else {
		f.missing++
	}
	f.connection.Skip(now, dissect.Gap{From: f.sideOf(end), Bytes: bytes, Snapped: snapped})
}

func (f *flow) Close(now time.Time, end int, reset bool) {
	cause := ""
	if reset {
		cause = "connection reset"
	}
	if f.connection != nil {
		f.connection.End(now, f.sideOf(end), cause)
	}
}

func (f *flow) Finish(now time.Time, stillOpen bool) {
	if f.connection == nil {
		if !f.ignored && f.searched > 0 {
			f.foreign++
		}
		return
	}
	if stillOpen {
		f.connection.Tick(now)
	}
	f.connection.Finish(now)
}
