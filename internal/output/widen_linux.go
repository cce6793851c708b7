package output

import "golang.org/x/sys/unix"

// WidenPipe lets a pipe hold at least size bytes, if the stream is one and the system allows it.
func (s Stream) WidenPipe(size int) {
	if now, err := unix.FcntlInt(s.file.Fd(), unix.F_GETPIPE_SZ, 0); err == nil && now < size {
		_, _ = unix.FcntlInt(s.file.Fd(), unix.F_SETPIPE_SZ, size) // it only saves time
	}
}
