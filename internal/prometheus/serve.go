package prometheus

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"strings"
	"time"
)

const (
	largestRequest = 16 << 10
	requestTime    = 10 * time.Second
	acceptPause    = 100 * time.Millisecond
)

// Serve answers each GET of /metrics with what text returns, until the listener is closed.
// It does without net/http, whose start-up every run of mqtk would pay for.
func Serve(listener net.Listener, text func() string) {
	for {
		conn, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // most likely the descriptors are used up for a moment
			time.Sleep(acceptPause)
		default:
			go answer(conn, text)
		}
	}
}

func answer(conn net.Conn, text func() string) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(requestTime)) // it fails only on a closed connection
	request := textproto.NewReader(bufio.NewReader(io.LimitReader(conn, largestRequest)))
	line, err := request.ReadLine()
	if err == nil {
		_, err = request.ReadMIMEHeader()
	}
	words := strings.Fields(line)
	if err != nil || len(words) != 3 {
		respond(conn, "400 Bad Request", "this port speaks HTTP\n")
		return
	}

	switch path, _, _ := strings.Cut(words[1], "?"); {
	case words[0] != "GET":
		respond(conn, "405 Method Not Allowed", "use GET\n")
	case path != "/metrics" && path != "/":
		respond(conn, "404 Not Found", "the metrics are at /metrics\n")
	default:
		respond(conn, "200 OK", text())
	}
}

func respond(conn net.Conn, status, body string) {
	fmt.Fprintf(conn, "HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s",
		status, len(body), body)
}
