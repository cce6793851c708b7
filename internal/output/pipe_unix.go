//go:build unix

package output

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// IsClosedPipe reports whether a write failed because nobody reads any more.
func IsClosedPipe(err error) bool { return errors.Is(err, unix.EPIPE) }

// ReaderGone returns a channel that is closed when the stream is a pipe and
// its reader has left. Without it, that would show only at the next write.
func (s Stream) ReaderGone() <-chan struct{} {
	if info, err := s.file.Stat(); err != nil || info.Mode()&os.ModeNamedPipe == 0 {
		return nil
	}
	gone := make(chan struct{})
	go func() {
		watched := []unix.PollFd{{Fd: int32(s.file.Fd())}} // Poll reports errors and hang-ups without being asked to
		for {
			if _, err := unix.Poll(watched, -1); !errors.Is(err, unix.EINTR) {
				break
			}
		}
		if watched[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0 {
			close(gone)
		}
	}()
	return gone
}
