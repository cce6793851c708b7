package store

import (
	"io/fs"
	"os"
	"sync"

	"mqtk/internal/exit"
)

// Output is a file that batches of messages are appended to, and synced.
type Output struct {
	path    string
	warn    func(text, hint string)
	session *Session // may be nil

	mu       sync.Mutex // for [Output.Reopen]
	file     *os.File
	identity fs.FileInfo

	// Only a session needs these. They are kept so that a batch allocates nothing.
	tailFile *os.File
	lastTail tail
}

// OpenOutput opens or creates the file. The session may be nil. If there is one, and a crash
// left its last batch uncommitted, the file is repaired once the broker has answered.
func OpenOutput(path string, s *Session, warn func(text, hint string)) (*Output, error) {
	o := &Output{path: path, warn: warn, session: s}
	if err := o.open(); err != nil {
		return nil, o.failure(err)
	}
	if s == nil {
		return o, nil
	}
	s.output = o
	// A sync of a journal that is written over costs half as much as one of a journal
	// that grows. Each of these commits is a few pages, so a short journal will do.
	return o, s.db.run(func() { s.db.execScript(`PRAGMA wal_autocheckpoint = 100`) })
}

func (o *Output) failure(err error) error {
	if !needsExplaining(err) {
		return err
	}
	return exit.Failure.Errorf("cannot write to %s: %w", o.path, exit.WithoutPath(err)).
		WithHint("the messages that were not written were not acknowledged")
}

func (o *Output) open() error {
	file, err := os.OpenFile(o.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	if o.file != nil {
		_ = o.file.Close() // all of it was synced
	}
	o.file = file
	syncDirectory(o.path)
	o.identity, err = file.Stat()
	return err
}

// reopenIfRotated opens the path again if the file was rotated or removed, and returns its size.
func (o *Output) reopenIfRotated() (int64, error) {
	if size, same := sizeIfSame(o.path, o.identity); same {
		return size, nil
	}
	if err := o.open(); err != nil {
		return 0, err
	}
	return o.identity.Size(), nil
}

// Reopen lets go of a file that was rotated, and makes the new one, without waiting for the next batch.
// Any goroutine may call it.
func (o *Output) Reopen() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	_, err := o.reopenIfRotated()
	return o.failure(err)
}

// IsRegular reports a file that is neither a device nor a pipe. Ask before the first batch.
func (o *Output) IsRegular() bool { return o.identity.Mode().IsRegular() }

// File is the file that is open. Ask before the first batch.
func (o *Output) File() *os.File { return o.file }

// Append writes a batch and syncs it. unrepeatable is the part of the batch
// that came at QoS 0, which the broker would not send again.
func (o *Output) Append(batch, unrepeatable []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.identity.Mode().IsRegular() { // a device or a named pipe can be neither synced nor cut
		_, err := o.file.Write(batch)
		return o.failure(err)
	}

	size, err := o.reopenIfRotated()
	if err != nil {
		return o.failure(err)
	}
	if o.session != nil {
		if err := o.recordTail(size, batch, unrepeatable); err != nil {
			return err
		}
	}
	return o.failure(o.writeSynced(batch))
}

func (o *Output) writeSynced(data []byte) error {
	if _, err := o.file.Write(data); err != nil {
		return err
	}
	return o.file.Sync()
}

// recordTail notes in a file beside the session what is about to be written, and where.
func (o *Output) recordTail(start int64, batch, unrepeatable []byte) error {
	s := o.session
	if o.tailFile == nil {
		file, err := os.OpenFile(s.tailPath(), os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return failure(s.tailPath(), err)
		}
		o.tailFile = file
	}

	o.lastTail = tail{batchesBefore: s.batches, fileID: fileID(o.identity), start: start, batch: batch, unrepeatable: unrepeatable}
	if err := s.db.run(func() { s.tail = &o.lastTail }); err != nil {
		return err
	}
	return failure(o.tailFile.Name(), s.tail.writeTo(o.tailFile))
}

// EndLine adds a newline to a file that does not end in one, so that no message is joined to its last line.
func (o *Output) EndLine() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	size, err := o.reopenIfRotated()
	if err != nil || size == 0 || !o.identity.Mode().IsRegular() {
		return o.failure(err)
	}
	if last := o.readFrom(size-1, 1); len(last) == 1 && last[0] != '\n' {
		return o.failure(o.writeSynced([]byte{'\n'}))
	}
	return nil
}

// readFrom returns up to n bytes, or none if the file cannot be read.
func (o *Output) readFrom(offset int64, n int) []byte {
	f, err := os.Open(o.path)
	if err != nil {
		return nil
	}
	defer f.Close()
	data := make([]byte, n)
	n, _ = f.ReadAt(data, offset)
	return data[:n]
}

// Close closes the file. Call it once the client has ended.
func (o *Output) Close() error {
	if o.tailFile != nil {
		_ = o.tailFile.Close()
	}
	if o.session != nil {
		o.session.removeSettledTail()
	}
	if !o.mu.TryLock() { // a write to a pipe is stuck
		return nil
	}
	defer o.mu.Unlock()
	return o.failure(o.file.Close())
}
