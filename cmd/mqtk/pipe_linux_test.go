package main

import (
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestPipeIsWidenedOnlyAtQoS0(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t)
	sh.mqtk("pub", "-r", "-q", "1", "-t", "a", "-s").reading(strings.Repeat("x", 100<<10)).succeeds()
	for qos, want := range map[string]bool{"0": true, "1": false} {
		r, w, err := os.Pipe()
		must(t, err)
		defer r.Close()
		sub := sh.mqtk("sub", "a", "-q", qos, "-C", "1").into(w).start()
		_, err = io.Copy(io.Discard, r)
		must(t, err)
		sub.succeeds()
		size, err := unix.FcntlInt(r.Fd(), unix.F_GETPIPE_SZ, 0)
		must(t, err)
		if widened := size == 512<<10; widened != want {
			t.Errorf("at QoS %s the pipe holds %d bytes", qos, size)
		}
	}
}
