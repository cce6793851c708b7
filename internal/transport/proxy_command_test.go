//go:build unix

package transport_test

import (
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"mqtk/internal/transport"
)

func TestCommandCarriesBytesAndKnowsTheAddress(t *testing.T) {
	t.Parallel()
	conn := connect(t, transport.Way{Command: "echo %h %p %%h; cat"}, "broker.invalid")
	wantText(t, conn, "broker.invalid 1883 %h\n")
	wantTimeout(t, conn)
	send(t, conn, noise(1000))
	transport.CloseWrite(conn)
	wantText(t, conn, noise(1000))
	wantEOF(t, conn)
}

func TestHostIsNotPutIntoACommandUnlessPlain(t *testing.T) {
	t.Parallel()
	for _, host := range []string{"a;b", "a$b", "a'b", "-v"} {
		_, err := dial(t, transport.Way{Command: "echo %h"}, host)
		wantError(t, err, transport.Command, `not safe`)
	}
}

func TestCommandThatFails(t *testing.T) {
	t.Parallel()
	_, err := connect(t, transport.Way{Command: "exit 7"}, "broker.invalid").Read(make([]byte, 1))
	wantError(t, err, transport.Command, `exit status 7 before the broker answered; run it by itself`)
}

// A program that outlived its connection would keep a serial line, and read the next one's CONNACK.
func TestCloseEndsACommandThatIgnoresItsPipes(t *testing.T) {
	t.Parallel()
	line := filepath.Join(t.TempDir(), "line")
	must(t, syscall.Mkfifo(line, 0o600))
	conn := connect(t, transport.Way{Command: "sleep 30 3>" + line}, "broker.invalid")
	held, err := os.Open(line)
	must(t, err)
	defer held.Close()
	must(t, conn.Close())
	_ = held.SetReadDeadline(time.Now().Add(15 * time.Second)) // not every system has deadlines on a FIFO
	if _, err := io.ReadAll(held); err != nil {
		t.Fatalf("the program still runs: %v", err)
	}
}
