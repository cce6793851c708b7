package dissect

import (
	"encoding/binary"
	"errors"
	"regexp"

	"mqtk/internal/packet"
)

const (
	// DefaultMaxPacket is the most that is buffered of one packet. A source can
	// lower it only for a PUBLISH, as the rules need the other packets whole.
	DefaultMaxPacket = 1 << 20
	// headSize is how much of an oversized packet is read for its topic and properties.
	headSize = 4 << 10
	// Mask stands in for a secret.
	Mask = "***"
)

// splitter finds the packets in one direction of a connection.
type splitter struct {
	from       Side
	maxPublish int
	decoder    packet.Decoder

	pending []byte // the start of a packet
	skip    int    // what is left of an oversized one
	begun   bool   // a whole packet has come
	gaveUp  bool   // a malformed packet has come

	// After a gap in a capture:
	searching bool // for the start of a packet
	guessing  bool // that start may have been wrong, so bad bytes are nobody's fault
	trusted   int  // whole packets since then
}

// trustAfter is how many whole packets prove a guess right.
const trustAfter = 8

func (s *splitter) loseTrack() {
	s.pending = nil
	s.skip = 0
	s.begun = true
	s.searching = true
	s.guessing = true
	s.trusted = 0
}

// hasSkipped reports that the latest bytes were not decoded.
func (s *splitter) hasSkipped() bool { return s.gaveUp || s.guessing && s.trusted == 0 }

func (s *splitter) midPacket() bool { return len(s.pending) > 0 || s.skip > 0 }

// feed reports each packet that data completes. After an error, which holds no
// secret, there is no telling where packets begin, so it ignores all that follows.
func (s *splitter) feed(data []byte, report func(Frame)) error {
	if s.gaveUp {
		return nil
	}

	if s.searching {
		at := FindPacket(data, s.decoder.Version)
		if at < 0 {
			return nil
		}
		s.searching = false
		data = data[at:]
	}

	skipped := min(s.skip, len(data))
	s.skip -= skipped
	data = data[skipped:]
	if len(s.pending) > 0 {
		s.pending = append(s.pending, data...)
		data = s.pending
	}

	for len(data) > 0 {
		f, err := s.next(data)
		if err != nil && s.guessing {
			s.loseTrack()
			return nil
		} else if err != nil {
			s.gaveUp = true
			s.pending = nil
			return withoutSecrets(packet.Type(data[0]>>4), err)
		}
		if f.Size == 0 {
			break
		}
		report(f)

		taken := min(f.Size, len(data))
		data = data[taken:]
		s.begun = true
		s.trusted++
		s.guessing = s.guessing && (s.trusted < trustAfter || s.decoder.Version == 0)
		s.skip = f.Size - taken
		s.pending = nil
	}

	// If the rest is not in pending already, it points into the caller's buffer.
	if s.pending == nil {
		s.pending = append(s.pending, data...)
	}
	return nil
}

// next returns a frame of size 0 while too little of it has arrived.
func (s *splitter) next(data []byte) (Frame, error) {
	f := Frame{From: s.from, Type: packet.Type(data[0] >> 4)}
	switch {
	case s.from == Client && !s.begun && f.Type != packet.CONNECT:
		return f, errors.New("the first packet is not a CONNECT")
	case s.from == Broker && s.decoder.Version == 0 && !s.guessing:
		// The CONNECT could not be read, but its answer is worth seeing. Only 3.x fixes the length at 2.
		if len(data) < 2 {
			return f, nil
		}
		s.decoder.Version = packet.V5
		if data[1] == 2 {
			s.decoder.Version = packet.V311
		}
	}

	s.decoder.MaxSize = s.maxPublish
	if f.Type != packet.PUBLISH {
		s.decoder.MaxSize = max(s.maxPublish, DefaultMaxPacket)
	}
	var err error
	f.Packet, f.Size, err = decodeGuessing(&s.decoder, data)
	if isTooLarge(err) {
		return s.summarise(f, data), nil
	}
	return f, err
}

func isTooLarge(err error) bool {
	breach, ok := errors.AsType[*packet.Error](err)
	return ok && breach.Code == packet.PacketTooLarge
}

// summarise decodes the head of an oversized packet as if that were all of it.
func (s *splitter) summarise(f Frame, data []byte) Frame {
	length, lengthSize := binary.Uvarint(data[1:])
	body := data[1+lengthSize:]
	head := min(int(length), headSize)
	if len(body) < head {
		return f
	}
	f.Oversized = true
	f.Size = 1 + lengthSize + int(length)

	s.decoder.MaxSize = 0
	shortened := binary.AppendUvarint([]byte{data[0]}, uint64(head))
	shortened = append(shortened, body[:head]...)
	p, _, _ := decodeGuessing(&s.decoder, shortened) // a CONNECT fails, but still gives its version
	if publish, ok := p.(*packet.Publish); ok {
		f.Packet = publish
		f.PayloadSize = int(length) - head + len(publish.Payload)
		publish.Payload = nil
	}
	return f
}

var quoted = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)

// withoutSecrets masks what the decoder quotes of a packet that may carry
// credentials: with one wrong length or flag, any field may be the password.
func withoutSecrets(kind packet.Type, err error) error {
	if kind == packet.CONNECT || kind == packet.CONNACK || kind == packet.AUTH {
		return errors.New(quoted.ReplaceAllString(err.Error(), Mask))
	}
	return err
}

// malformed is the finding for an error of feed. Before the first packet, the likely cause is another protocol.
func malformed(v packet.Version, from Side, begun bool, err error) Finding {
	f := Finding{
		ID:       "packet.malformed",
		Broken:   true,
		Title:    "the " + from.String() + " sent bytes that are not a valid packet",
		Expected: "a well-formed MQTT packet",
		Observed: err.Error() + "; the rest from the " + from.String() + " is not decoded",
		Rule:     cite(v, "MQTT-4.8.0-1", "§4.13.1"),
		Hint:     "the other side should now close the connection; the fault is in the " + from.String() + "'s encoder",
	}
	switch {
	case begun:
	case from == Client:
		f.Hint = "have the client speak plain MQTT to this port, without TLS or WebSocket"
	default:
		f.Hint = "check that -h and -p name a port that speaks MQTT"
	}
	return f
}
