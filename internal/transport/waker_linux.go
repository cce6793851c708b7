package transport

import (
	"errors"
	"net"
	"os"
	"runtime"
	"sync"
	"syscall"
)

// Waker waits for many sockets with one goroutine. Go's own way takes a goroutine, and its stack, for each.
type Waker struct {
	file  *os.File
	epoll syscall.RawConn

	mu   sync.Mutex
	wake []func() // by descriptor
}

// NewWaker returns nil if the system has no way to make one. A nil waker takes no connection.
func NewWaker() *Waker {
	fd, err := syscall.EpollCreate1(syscall.EPOLL_CLOEXEC)
	if err != nil {
		return nil
	}
	blockingErr := syscall.SetNonblock(fd, true) // so that Go's poller waits for it
	w := &Waker{file: os.NewFile(uintptr(fd), "epoll")}
	w.epoll, err = w.file.SyscallConn()
	if err != nil || blockingErr != nil {
		w.Close()
		return nil
	}
	go w.run()
	return w
}

// Close ends the waker. Its connections must be closed by then.
func (w *Waker) Close() {
	if w != nil {
		_ = w.file.Close()
	}
}

// WhenReadable has wake called once, when conn has bytes or has failed, or seldom without a cause. Closing
// conn here does not call it. wake must not block. The result is false for a stream that is no plain socket.
func (w *Waker) WhenReadable(conn net.Conn, wake func()) (taken bool) {
	socket, isSocket := conn.(syscall.Conn)
	if w == nil || !isSocket {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	// If either is closed, taken stays false.
	_ = raw.Control(func(fd uintptr) {
		w.remember(int(fd), wake)
		_ = w.epoll.Control(func(epoll uintptr) { taken = watchOnce(int(epoll), int(fd)) == nil })
	})
	return taken
}

func watchOnce(epoll, fd int) error {
	event := syscall.EpollEvent{Events: syscall.EPOLLIN | syscall.EPOLLONESHOT, Fd: int32(fd)}
	err := syscall.EpollCtl(epoll, syscall.EPOLL_CTL_MOD, fd, &event)
	if errors.Is(err, syscall.ENOENT) {
		return syscall.EpollCtl(epoll, syscall.EPOLL_CTL_ADD, fd, &event)
	}
	return err
}

func (w *Waker) remember(fd int, wake func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for fd >= len(w.wake) {
		w.wake = append(w.wake, nil)
	}
	w.wake[fd] = wake
}

func (w *Waker) run() {
	events := make([]syscall.EpollEvent, 128)
	_ = w.epoll.Read(func(epoll uintptr) (done bool) { // it ends when the waker is closed
		for {
			n, err := syscall.EpollWait(int(epoll), events, 0)
			if errors.Is(err, syscall.EINTR) {
				continue
			}
			if n <= 0 {
				return false
			}
			w.mu.Lock()
			for _, event := range events[:n] {
				w.wake[event.Fd]()
			}
			w.mu.Unlock()
			runtime.Gosched() // or else a burst would start thousands of goroutines before one has run
		}
	})
}
