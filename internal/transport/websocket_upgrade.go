package transport

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/textproto"
	"slices"
	"strings"
)

// acceptGUID is from RFC 6455, section 1.3.
const acceptGUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"

// hostHeader is the value of the Host header.
func (e *endpoint) hostHeader() string {
	if e.Socket != "" {
		return "localhost"
	}

	// Browsers leave a default port out, and a signed URL covers the header as they write it.
	hostPort := e.hostPort()
	_, defaultPort := e.scheme()
	if e.WebSocket && e.PortInUse() == defaultPort {
		return hostPort[:strings.LastIndex(hostPort, ":")]
	}
	return hostPort
}

// upgrade makes the opening handshake of WebSocket on conn.
func (e *endpoint) upgrade(conn net.Conn) (net.Conn, error) {
	key := base64.StdEncoding.EncodeToString([]byte(rand.Text()[:16]))
	path := cmp.Or(e.Path, DefaultPath)
	requestLine := "GET " + path
	if e.Query != "" {
		requestLine += "?" + e.Query
	}

	headers := e.upgradeHeaders(key)
	answer, err := sendHTTPRequest(conn, requestLine, headers)
	_, explained := errors.AsType[*Error](err)
	switch {
	case explained:
		return nil, err
	case errors.Is(err, errNotHTTP) || hungUp(err):
		return nil, WebSocket.errorf("for plain MQTT use mqtt://, and for a port with TLS, wss://", "this port does not answer the upgrade with HTTP")
	case err != nil:
		return nil, &Error{Stage: WebSocket, Err: err}
	case answer.code != 101:
		return nil, refusedUpgrade(answer, path)
	}
	if fault := upgradeFault(answer.header, key, headers); fault != "" {
		return nil, WebSocket.errorf("something on the way changes the upgrade; wss:// prevents that", "the answer to the upgrade %s", fault)
	}
	return &webSocket{Conn: conn, in: bufio.NewReaderSize(conn, webSocketBuffer)}, nil
}

// upgradeFault says what RFC 6455, section 4.1, forbids in the headers of a 101, or returns "".
// A missing subprotocol passes, since gateways leave it out.
func upgradeFault(got textproto.MIMEHeader, key string, sent []string) string {
	protocol := got.Get("Sec-WebSocket-Protocol")
	extensions := got.Get("Sec-WebSocket-Extensions")
	switch {
	case got.Get("Sec-WebSocket-Accept") != acceptFor(key):
		return "has a wrong Sec-WebSocket-Accept"
	case !hasToken(got.Values("Upgrade"), "websocket"):
		return "lacks the header Upgrade: websocket"
	case !hasToken(got.Values("Connection"), "upgrade"):
		return "lacks the header Connection: Upgrade"
	case protocol != "" && !hasToken(headerValues(sent, "Sec-WebSocket-Protocol"), protocol):
		return fmt.Sprintf("has the Sec-WebSocket-Protocol %q, which was not offered", protocol)
	case extensions != "":
		return fmt.Sprintf("has the Sec-WebSocket-Extensions %q, and mqtk speaks none", extensions)
	}
	return ""
}

// hasToken looks through the values of a header, each a list with commas.
func hasToken(values []string, token string) bool {
	tokens := strings.Split(strings.Join(values, ","), ",")
	return slices.ContainsFunc(tokens, func(t string) bool { return strings.EqualFold(strings.TrimSpace(t), token) })
}

func headerValues(lines []string, name string) (values []string) {
	for _, line := range lines {
		if lineName, value, _ := strings.Cut(line, ":"); strings.EqualFold(lineName, name) {
			values = append(values, value)
		}
	}
	return values
}

// upgradeHeaders returns our headers and then the user's. One of the user's replaces ours of the same name.
func (e *endpoint) upgradeHeaders(key string) []string {
	ours := []string{
		"Host: " + e.hostHeader(),
		"Upgrade: websocket",
		"Connection: Upgrade",
		"Sec-WebSocket-Key: " + key,
		"Sec-WebSocket-Version: 13",
		"Sec-WebSocket-Protocol: mqtt",
	}
	for _, given := range e.way.Headers {
		ours = slices.DeleteFunc(ours, func(header string) bool {
			return strings.EqualFold(headerName(header), headerName(given))
		})
	}
	return append(ours, e.way.Headers...)
}

func headerName(line string) string {
	name, _, _ := strings.Cut(line, ":")
	return name
}

// acceptFor returns the Sec-WebSocket-Accept with which a server must answer key.
func acceptFor(key string) string {
	sum := sha1.Sum([]byte(key + acceptGUID))
	return base64.StdEncoding.EncodeToString(sum[:])
}

func refusedUpgrade(answer *httpResponse, path string) *Error {
	hint := "check the path of the URL; brokers use /mqtt, /ws or /"
	switch code := answer.code; {
	case code == 401 || code == 403:
		hint = "a gateway may want a token, as in --ws-header 'Authorization: Bearer TOKEN', or an Origin header"
	case code == 400:
		hint = "if this port has TLS, use wss://; or else " + hint
	case code/100 == 3:
		target, _, _ := strings.Cut(answer.header.Get("Location"), "?") // it may repeat a token
		hint = "it redirects to " + target + ", and mqtk does not take credentials elsewhere by itself"
	case code/100 == 5:
		hint = "the gateway may not reach its broker; --retry 1m keeps trying"
	}
	return WebSocket.errorf(hint, "the upgrade of %s was refused with HTTP %s", path, answer.status)
}
