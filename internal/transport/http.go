package transport

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"strconv"
	"strings"
)

// The two requests made here need little of HTTP, and net/http would add to the start of every command.

const maxHTTPHead = 64 << 10

var errNotHTTP = errors.New("the answer is not HTTP")

type httpResponse struct {
	code   int
	status string // as in "404 Not Found"
	header textproto.MIMEHeader
}

// sendHTTPRequest sends a request with no body, and reads the head of the answer.
func sendHTTPRequest(conn net.Conn, requestLine string, headers []string) (*httpResponse, error) {
	// If the write fails, the read does too, and may say why: a TLS alert, or an early refusal.
	_, _ = fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n\r\n", requestLine, strings.Join(headers, "\r\n"))
	for {
		head, err := readHTTPHead(conn)
		if err != nil {
			return nil, err
		}
		answer, err := parseHTTPHead(head)
		if err != nil || !answer.isInterim() {
			return answer, err
		}
	}
}

// isInterim reports an answer such as 103 Early Hints, which the real one follows.
func (r *httpResponse) isInterim() bool { return r.code/100 == 1 && r.code != 101 }

// readHTTPHead reads a byte at a time, since all that follows the head belongs to the next layer.
func readHTTPHead(r io.Reader) ([]byte, error) {
	const prefix = "HTTP/"
	var head []byte
	next := make([]byte, 1)
	for !bytes.HasSuffix(head, []byte("\n\r\n")) && !bytes.HasSuffix(head, []byte("\n\n")) {
		if _, err := io.ReadFull(r, next); err != nil {
			return nil, err
		}
		if len(head) < len(prefix) && next[0] != prefix[len(head)] {
			return nil, errNotHTTP
		}
		head = append(head, next[0])
		if len(head) == maxHTTPHead {
			return nil, errNotHTTP
		}
	}
	return head, nil
}

func parseHTTPHead(head []byte) (*httpResponse, error) {
	const codeLength, maxStatusLength = 3, 100
	reader := textproto.NewReader(bufio.NewReader(bytes.NewReader(head)))
	statusLine, _ := reader.ReadLine() // a head has at least one line
	_, status, _ := strings.Cut(statusLine, " ")
	status = status[:min(maxStatusLength, len(status))]

	code, err := strconv.Atoi(status[:min(codeLength, len(status))])
	if err != nil {
		return nil, errNotHTTP
	}
	header, err := reader.ReadMIMEHeader()
	if err != nil {
		return nil, errNotHTTP
	}
	return &httpResponse{code: code, status: strings.TrimSpace(status), header: header}, nil
}

// CheckHeader says why text cannot be a line of a request's head.
func CheckHeader(text string) error {
	name, _, found := strings.Cut(text, ":")
	switch {
	case !found || name == "" || strings.ContainsFunc(name, func(r rune) bool { return !isVisibleASCII(r) }):
		return errors.New("it must be written 'Name: value'")
	case strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\t' }):
		return errors.New("it has a line break or another control character")
	}
	return nil
}
