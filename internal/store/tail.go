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

// tail is a copy of the last batch written to an output file, made just before the write.
// It proves that the bytes past the committed end are ours, and so may be cut.
//
// The copy is not synced. It survives kill -9 all the same. After a power cut
// it may be missing, and then the batch is repeated and nothing is cut.
type tail struct {
	batchesBefore int64  // how many batches the session had committed
	fileID        uint64 // of the output file
	start         int64  // the batch's offset in that file
	batch         []byte
	unrepeatable  []byte // the part of the batch that came at QoS 0

	header [tailHeaderSize]byte // room for writing it
}

// A tail file starts with a CRC-32 of the rest. Five u64 follow: batchesBefore, fileID,
// start, and the lengths of batch and unrepeatable. Then come the bytes of those two.
const tailHeaderSize = checksumSize + 5*8

const checksumSize = 4

func (s *Session) tailPath() string { return s.Path() + tailSuffix }

// writeTo writes the tail in its pieces, since a batch may be too large to copy.
func (t *tail) writeTo(file *os.File) error {
	header := t.header[:checksumSize]
	header = binary.BigEndian.AppendUint64(header, uint64(t.batchesBefore))
	header = binary.BigEndian.AppendUint64(header, t.fileID)
	header = binary.BigEndian.AppendUint64(header, uint64(t.start))
	header = binary.BigEndian.AppendUint64(header, uint64(len(t.batch)))
	header = binary.BigEndian.AppendUint64(header, uint64(len(t.unrepeatable)))
	sum := crc32.ChecksumIEEE(header[checksumSize:])
	sum = crc32.Update(sum, crc32.IEEETable, t.batch)
	sum = crc32.Update(sum, crc32.IEEETable, t.unrepeatable)
	binary.BigEndian.PutUint32(header, sum)

	var offset int64
	for _, piece := range [...][]byte{header, t.batch, t.unrepeatable} {
		if _, err := file.WriteAt(piece, offset); err != nil {
			return err
		}
		offset += int64(len(piece))
	}
	return nil
}

// removeSettledTail removes a copy of messages that has served its purpose.
func (s *Session) removeSettledTail() {
	_ = s.db.run(func() { // after a failed commit, it has not
		if s.tail == nil {
			_ = os.Remove(s.tailPath()) // there may be none
		}
	})
}

// readTail returns nil unless the file holds a whole tail that was never committed.
func readTail(path string, batches int64) *tail {
	data, _ := os.ReadFile(path)
	if len(data) < tailHeaderSize {
		return nil
	}
	field := func(i int) uint64 { return binary.BigEndian.Uint64(data[checksumSize+8*i:]) }
	if int64(field(0)) != batches {
		return nil
	}

	// The file is written over without being shortened, so bytes of an older tail may follow.
	body := data[tailHeaderSize:]
	batchSize, unrepeatableSize := field(3), field(4)
	if batchSize > uint64(len(body)) || unrepeatableSize > uint64(len(body))-batchSize {
		return nil
	}
	bodySize := batchSize + unrepeatableSize
	if binary.BigEndian.Uint32(data) != crc32.ChecksumIEEE(data[checksumSize:tailHeaderSize+bodySize]) {
		return nil
	}

	return &tail{
		batchesBefore: batches,
		fileID:        field(1),
		start:         int64(field(2)),
		batch:         body[:batchSize],
		unrepeatable:  body[batchSize:bodySize],
	}
}

// HasOpenBatch reports a batch that may be in an output file, and was never committed.
func (s *Session) HasOpenBatch() bool { return readTail(s.tailPath(), s.batches) != nil }

// settleTail reports whether the tail is no longer needed once c is committed.
// If c opens the first connection after a crash, it repairs the output file first.
func (s *Session) settleTail(c *client.Changes) (settled bool, err error) {
	switch {
	case s.tail == nil:
		return false, nil
	case c.Delivered:
		return true, nil
	case c.Opened == nil:
		return false, nil
	}

	resumed := c.Opened.Verdict == state.Resumed
	if s.output == nil {
		// This run has no file to repair, so the tail is kept for a run that has. That run can
		// cut the batch if the broker still has its messages, or complete it if their loss is on record.
		lossOnRecord := c.Standing != nil && c.Standing.Belief.Unsettled != ""
		return !resumed && !lossOnRecord, nil
	}
	if err := s.output.repair(s.tail, resumed); err != nil || resumed {
		return true, s.output.failure(err)
	}

	// This connection made an empty session on the broker. After a crash before the commit, the next
	// run would find that session present, and cut messages that nobody will send again.
	return true, failure(s.tailPath(), os.Truncate(s.tailPath(), 0))
}

// repair cuts the tail off if the broker will send it again, and otherwise makes it whole.
func (o *Output) repair(t *tail, resumed bool) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	size, err := o.reopenIfRotated()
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
		return o.writeSynced(missing)
	}
	if err := os.Truncate(o.path, t.start); err != nil {
		return err
	}
	return o.writeSynced(want)
}

// findTail returns the output file's bytes from the tail's start on. They are ours if they
// are the beginning of the batch, or of what an interrupted repair was writing in its place.
func (o *Output) findTail(t *tail, size int64) (found []byte, ours bool) {
	written := size - t.start
	if fileID(o.identity) != t.fileID || written < 0 || written > int64(len(t.batch)) {
		return nil, false
	}

	found = o.readFrom(t.start, int(written))
	if len(found) != int(written) {
		return found, false
	}
	return found, bytes.HasPrefix(t.batch, found) || bytes.HasPrefix(t.unrepeatable, found)
}
