package transport

import (
	"bufio"
	"crypto/rand"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	webSocketBuffer = 64 << 10
	// maxFrameSize is within what gateways are known to take.
	maxFrameSize = 32 << 10
)

// The first byte of a frame. Opcodes from opClose on are those of control frames.
const (
	finalBit     = 0x80
	reservedBits = 0x70
	opcodeBits   = 0x0F

	opContinue = 0
	opBinary   = 2
	opClose    = 8
	opPing     = 9
	opPong     = 10
)

// The second byte of a frame: the mask bit, and a length or the size of the length that follows.
const (
	maskBit = 0x80

	maxShortLength  = 125 // also the limit of a control frame
	length16Follows = 126
	length64Follows = 127
)

const (
	normalClosure = 1000
	// closeAnswerWait bounds the wait for a write that is stuck, when a Close frame is to be answered.
	closeAnswerWait = 500 * time.Millisecond
)

// webSocket is the client's side of RFC 6455, as a byte stream: frames mean
// nothing to MQTT. One Read takes all the frames that have arrived, which the
// message-at-a-time readers of WebSocket libraries cannot.
type webSocket struct {
	net.Conn
	in      *bufio.Reader
	left    uint64 // of the current frame's payload
	failure error

	writing sync.Mutex
	out     []byte
	closed  bool
	pong    atomic.Pointer[[]byte] // the payload of the pong that is due
}

// NetConn is for [Backlog].
func (w *webSocket) NetConn() net.Conn { return w.Conn }

func (w *webSocket) Read(p []byte) (n int, _ error) {
	for w.failure == nil && n < len(p) {
		switch {
		case n > 0 && (w.in.Buffered() == 0 || w.left == 0 && !w.headerHasArrived()):
			return n, nil // going on would mean waiting
		case w.left == 0:
			w.failure = w.readHeader()
		default:
			var more int
			room := min(uint64(len(p)-n), w.left)
			more, w.failure = w.in.Read(p[n:][:room])
			n += more
			w.left -= uint64(more)
		}
	}
	if n > 0 {
		return n, nil
	}
	return 0, takeFailure(&w.failure)
}

// frameHeaderSize tells from a frame's first two bytes how many come before its data.
// A control frame has no data for MQTT, so all of it counts as header.
func frameHeaderSize(start []byte) int {
	length := int(start[1] &^ maskBit)
	switch {
	case length == length16Follows:
		return 2 + 2
	case length == length64Follows:
		return 2 + 8
	case start[0]&opcodeBits >= opClose:
		return 2 + length
	}
	return 2
}

func (w *webSocket) headerHasArrived() bool {
	start, _ := w.in.Peek(min(2, w.in.Buffered()))
	return len(start) == 2 && w.in.Buffered() >= frameHeaderSize(start)
}

// readHeader starts a data frame, or deals with a whole control frame.
func (w *webSocket) readHeader() error {
	header, err := w.in.Peek(2)
	if err == nil {
		header, err = w.in.Peek(frameHeaderSize(header))
	}
	if err != nil {
		return err
	}
	defer w.in.Discard(len(header)) //nolint:errcheck // the bytes are in the buffer

	op := header[0] & opcodeBits
	badControl := op >= opClose && (op > opPong || header[1] > maxShortLength)
	switch {
	case header[0]&reservedBits != 0 || header[1]&maskBit != 0 || badControl:
		return WebSocket.errorf("", "the broker sent a malformed frame")
	case op == opClose:
		return w.answerClose(slices.Clone(header[2:]))
	case op == opPing:
		w.schedulePong(slices.Clone(header[2:]))
	case op == opPong:
	case op != opBinary && op != opContinue:
		return WebSocket.errorf("check the path: this may not be an MQTT endpoint", "the broker sent a frame that is not binary")
	case header[1] == length16Follows:
		w.left = uint64(binary.BigEndian.Uint16(header[2:]))
	case header[1] == length64Follows:
		w.left = binary.BigEndian.Uint64(header[2:])
	default:
		w.left = uint64(header[1])
	}
	return nil
}

// answerClose echoes the status of a Close frame, and returns the error that the stream ends with.
func (w *webSocket) answerClose(payload []byte) error {
	status := payload[:min(2, len(payload))&^1]
	_ = w.SetWriteDeadline(time.Now().Add(closeAnswerWait)) // on a closed stream, the write fails anyway
	w.writing.Lock()
	_ = w.send(opClose, status) // the connection is over either way
	w.closed = true
	w.writing.Unlock()

	if len(status) == 0 {
		return io.EOF
	}
	code := binary.BigEndian.Uint16(status)
	reason := payload[2:]
	switch {
	case len(reason) > 0:
		return WebSocket.errorf("", "the broker closed it with status %d, %q", code, reason)
	case code != normalClosure:
		return WebSocket.errorf("", "the broker closed it with status %d", code)
	}
	return io.EOF
}

// schedulePong answers a ping from another goroutine, so that reading never waits for a write
// that is stuck. If a pong is still due, only the newer ping is answered.
func (w *webSocket) schedulePong(payload []byte) {
	alreadyDue := w.pong.Swap(&payload) != nil
	if !alreadyDue {
		go w.answerPing()
	}
}

func (w *webSocket) answerPing() {
	w.writing.Lock()
	defer w.writing.Unlock()
	_ = w.send(opPong, *w.pong.Swap(nil)) // the reader finds a broken connection too
}

func (w *webSocket) Write(p []byte) (int, error) {
	w.writing.Lock()
	defer w.writing.Unlock()
	if err := w.send(opBinary, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// CloseWrite sends a Close frame, which the peer answers by closing.
func (w *webSocket) CloseWrite() error {
	w.writing.Lock()
	defer w.writing.Unlock()

	err := w.send(opClose, binary.BigEndian.AppendUint16(nil, normalClosure))
	w.closed = true
	return err
}

// send writes the payload as one or more frames. The caller holds w.writing.
func (w *webSocket) send(op byte, payload []byte) error {
	if w.closed {
		return net.ErrClosed
	}

	w.out = w.out[:0]
	for len(payload) > maxFrameSize {
		w.out = appendFrame(w.out, op, payload[:maxFrameSize])
		payload = payload[maxFrameSize:]
	}
	w.out = appendFrame(w.out, op, payload)
	_, err := w.Conn.Write(w.out)
	return err
}

// appendFrame adds a masked frame whose payload is at most [maxFrameSize] bytes.
func appendFrame(dst []byte, op byte, payload []byte) []byte {
	if len(payload) <= maxShortLength {
		dst = append(dst, finalBit|op, maskBit|byte(len(payload)))
	} else {
		dst = append(dst, finalBit|op, maskBit|length16Follows)
		dst = binary.BigEndian.AppendUint16(dst, uint16(len(payload)))
	}

	keyStart := len(dst)
	dst = append(dst, 0, 0, 0, 0)
	payloadStart := len(dst)
	dst = append(dst, payload...)

	key := dst[keyStart:payloadStart]
	_, _ = rand.Read(key) // it never fails
	mask(dst[payloadStart:], key)
	return dst
}

// mask combines data with a four-byte key, eight bytes at a time.
func mask(data, key []byte) {
	keyOnce := uint64(binary.LittleEndian.Uint32(key))
	keyTwice := keyOnce<<32 | keyOnce
	for len(data) >= 8 {
		binary.LittleEndian.PutUint64(data, binary.LittleEndian.Uint64(data)^keyTwice)
		data = data[8:]
	}
	for i := range data {
		data[i] ^= key[i%4]
	}
}
