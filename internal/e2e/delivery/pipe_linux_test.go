package delivery_test

import (
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mqtk/internal/e2e"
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
