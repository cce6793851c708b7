package delivery_test

import (
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

func TestPipeIsWidenedOnlyAtQoS0(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	sh.Mqtk("pub", "-r", "-q", "1", "-t", "a", "-s").Reading(strings.Repeat("x", 100<<10)).Succeeds()
	for qos, want := range map[string]bool{"0": true, "1": false} {
		r, w, err := os.Pipe()
		e2e.Must(t, err)
		defer r.Close()
		sub := sh.Mqtk("sub", "a", "-q", qos, "-C", "1").Into(w).Start()
		_, err = io.Copy(io.Discard, r)
		e2e.Must(t, err)
		sub.Succeeds()
		size, err := unix.FcntlInt(r.Fd(), unix.F_GETPIPE_SZ, 0)
		e2e.Must(t, err)
		if widened := size == 512<<10; widened != want {
			t.Errorf("at QoS %s the pipe holds %d bytes", qos, size)
		}
	}
}

func TestAStderrThatNobodyReadsStopsNeitherPingsNorSignals(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t, "max_qos 1") // which is worth a warning
	unread, full, err := os.Pipe()
	e2e.Must(t, err)
	defer unread.Close()
	defer full.Close()
	capacity, err := unix.FcntlInt(full.Fd(), unix.F_GETPIPE_SZ, 0)
	e2e.Must(t, err)
	_, err = full.Write(make([]byte, capacity))
	e2e.Must(t, err)

	sub := sh.Mqtk("sub", "line", "-q", "2", "-k", "1")
	sub.Cmd.Stderr = full
	sub.Subscribed(proxy)
	proxy.ExpectType(packet.PINGRESP).Wait(t)
	sh.Mqtk("pub", "line", "heard").Succeeds()
	sub.Stdout.Await("heard")
	sub.Signal(syscall.SIGTERM)
	sub.Exits(exit.OK)
}
