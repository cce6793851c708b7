package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"

	"mqtk/internal/client"
	"mqtk/internal/state"
)

// tail is a copy of the last batch written to an output file, made just before
// the write. It is the proof that bytes past the committed end are ours to cut.
//
// It is not synced. After kill -9 it is there all the same. After a power cut
// it may not be, and then the batch is repeated rather than anything cut.
type tail struct {
	after               int64 // the session's count of batches when it was written
	file                uint64
	start               int64
	batch, unrepeatable []byte
}

// On disk: a CRC-32 of the rest; after, file, start and the two lengths as u64; the bytes.
const tailHeader = 4 + 5*8

func (t *tail) append(dst []byte) []byte {
	dst = append(dst, 0, 0, 0, 0)
	for _, n := range [...]uint64{uint64(t.after), t.file, uint64(t.start), uint64(len(t.batch)), uint64(len(t.unrepeatable))} {
		dst = binary.BigEndian.AppendUint64(dst, n)
	}
	dst = append(append(dst, t.batch...), t.unrepeatable...)
	binary.BigEndian.PutUint32(dst, crc32.ChecksumIEEE(dst[4:]))
	return dst
}

// readTail returns nil unless the file holds a whole tail that was never committed.
func readTail(path string, batches int64) *tail {
	data, _ := os.ReadFile(path)
	if len(data) < tailHeader {
		return nil
	}
	field := func(i int) uint64 { return binary.BigEndian.Uint64(data[4+8*i:]) }
	body, batch, unrepeatable := data[tailHeader:], field(3), field(4)
	if int64(field(0)) != batches || batch > uint64(len(body)) || unrepeatable > uint64(len(body))-batch ||
		binary.BigEndian.Uint32(data) != crc32.ChecksumIEEE(data[4:tailHeader+batch+unrepeatable]) {
		return nil
	}
	return &tail{batches, field(1), int64(field(2)), body[:batch], body[batch : batch+unrepeatable]}
}

// HasOpenBatch reports a batch that may be in an output file, and was never committed.
func (s *Session) HasOpenBatch() bool { return readTail(s.Path()+tailSuffix, s.batches) != nil }

// settleTail reports whether the commit of c makes the tail a thing of the
// past, and first repairs the output file if that is the moment for it.
func (s *Session) settleTail(c *client.Changes) (bool, error) {
	switch {
	case c.Opened == nil && !c.Delivered, s.tail == nil:
		return false, nil
	case c.Delivered:
		return true, nil
	}
	resumed := c.Opened.Verdict == state.Resumed
	if s.output == nil {
		// A later run can cut while the broker has the messages, or complete them while the loss is on record.
		return !resumed && (c.Standing == nil || c.Standing.Belief.Unsettled == ""), nil
	}
	if err := s.output.repair(s.tail, resumed); err != nil || resumed {
		return true, s.output.failure(err)
	}
	// This connection made an empty session. After a crash before the commit,
	// the next would find that present, and cut what nobody will send again.
	return true, failure(s.Path()+tailSuffix, os.Truncate(s.Path()+tailSuffix, 0))
}

// repair cuts the tail off if the broker will send it again, and otherwise makes it whole.
func (o *Output) repair(t *tail, resumed bool) error {
	size, err := o.follow()
	if err != nil {
		return err
	}
	found, ours := o.findTail(t, size)
	if !ours {
		if resumed {
			o.warn(fmt.Sprintf("the last run died while writing, and %s has been changed or replaced since; "+
				"nothing is cut, so the messages of that last write may be there twice", o.path), "")
		}
		return nil
	}
	want := t.batch
	if resumed {
		want = t.unrepeatable
	}
	if missing, begun := bytes.CutPrefix(want, found); begun {
		return o.write(missing)
	}
	if err := os.Truncate(o.path, t.start); err != nil {
		return err
	}
	return o.write(want)
}

// findTail returns the bytes from the tail's start on, if all of them are ours:
// the beginning of its batch, or of what a repair was writing in its place.
func (o *Output) findTail(t *tail, size int64) (found []byte, ours bool) {
	written := size - t.start
	if fileID(o.identity) != t.file || written < 0 || written > int64(len(t.batch)) {
		return nil, false
	}
	found = o.readFrom(t.start, int(written))
	return found, len(found) == int(written) && (bytes.HasPrefix(t.batch, found) || bytes.HasPrefix(t.unrepeatable, found))
}
