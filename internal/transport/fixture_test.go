package transport_test

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"regexp"
	"testing"
	"time"

	"mqtk/internal/transport"
)

// testTimeout bounds every wait. Only a failing test uses it up.
const testTimeout = time.Minute

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func dial(t *testing.T, way transport.Way, url string) (net.Conn, error) {
	t.Helper()
	address, err := transport.ParseAddress(url)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	defer cancel()
	conn, err := way.To(address).Dial(ctx)
	if err == nil {
		t.Cleanup(func() { conn.Close() })
		must(t, conn.SetDeadline(time.Now().Add(testTimeout)))
	}
	return conn, err
}

func connect(t *testing.T, way transport.Way, url string) net.Conn {
	t.Helper()
	conn, err := dial(t, way, url)
	must(t, err)
	return conn
}

// wantError wants an error of the stage, whose "message; hint" matches the pattern.
func wantError(t *testing.T, err error, stage transport.Stage, pattern string) {
	t.Helper()
	staged, ok := errors.AsType[*transport.Error](err)
	if !ok {
		t.Fatalf("got %v, want an error of the stage %s", err, stage)
	}
	if text := staged.Error() + "; " + staged.Hint; staged.Stage != stage || !regexp.MustCompile(pattern).MatchString(text) {
		t.Fatalf("got %s, %q\nwant %s, %#q", staged.Stage, text, stage, pattern)
	}
}

func send(t *testing.T, w io.Writer, text string) {
	t.Helper()
	_, err := io.WriteString(w, text)
	must(t, err)
}

// wantText wants the text, in any number of reads.
func wantText(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(r, got); string(got[:n]) != want {
		t.Fatalf("got %d bytes, %.40q, and %v; want %d, %.40q", n, got[:n], err, len(want), want)
	}
}

// wantTextInOneRead wants the text from one read, which has room for more.
func wantTextInOneRead(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want)+100)
	if n, err := r.Read(got); string(got[:n]) != want || err != nil {
		t.Fatalf("one read gave %q, %v; want %q", got[:n], err, want)
	}
}

func wantEOF(t *testing.T, r io.Reader) {
	t.Helper()
	if n, err := r.Read(make([]byte, 1)); n != 0 || !errors.Is(err, io.EOF) {
		t.Fatalf("got %d bytes and %v, want the end", n, err)
	}
}

// wantTimeout wants a read to meet its deadline, and then lifts that.
func wantTimeout(t *testing.T, conn net.Conn) {
	t.Helper()
	must(t, conn.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
	if n, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %d bytes and %v, want a timeout", n, err)
	}
	must(t, conn.SetReadDeadline(time.Now().Add(testTimeout)))
}

func noise(size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return string(b)
}

func echo(conn net.Conn) { _, _ = io.Copy(conn, conn) }

// answering reads once, and writes the text.
func answering(text string) func(net.Conn) {
	return func(conn net.Conn) {
		_, _ = conn.Read(make([]byte, 8192))
		_, _ = io.WriteString(conn, text)
	}
}
