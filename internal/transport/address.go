// Package transport turns a broker's address into a byte stream. A stream is
// built in layers: TCP, a Unix socket or a command; a proxy; TLS; WebSocket.
package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// MQTT's registered ports.
const (
	DefaultPort = 1883
	TLSPort     = 8883
)

// DefaultPath is where most brokers serve WebSocket.
const DefaultPath = "/mqtt"

// Address says where a broker listens, and what it speaks there.
type Address struct {
	Host           string
	Port           int    // 0 for the default
	Socket         string // the path of a Unix socket, in place of a host and port
	TLS, WebSocket bool
	// Path is the HTTP path of a WebSocket. Its Query may hold a token, and is never shown.
	Path, Query string
}

// ParseAddress reads HOST, HOST:PORT, or a URL with no user name.
func ParseAddress(text string) (Address, error) {
	scheme, rest, isURL := strings.Cut(text, "://")
	if !isURL {
		return parseHostPort(text)
	}

	scheme = strings.ToLower(scheme)
	switch scheme {
	case "unix":
		if rest == "" {
			return Address{}, errors.New("the socket's path is empty")
		}
		return Address{Socket: rest}, nil
	case "mqtt", "tcp", "mqtts", "ssl", "tls":
		a, err := parseHostPort(strings.TrimSuffix(rest, "/"))
		a.TLS = scheme != "mqtt" && scheme != "tcp"
		return a, err
	case "ws", "wss":
		a, err := parseWebSocket(rest)
		a.TLS = scheme == "wss"
		return a, err
	}

	if strings.ContainsAny(scheme, ":@") { // it may hold a password, so it is not quoted
		return Address{}, errors.New("a user name and password go after the scheme, as in mqtt://USER:PASSWORD@HOST")
	}
	return Address{}, fmt.Errorf("the scheme %q is not one of mqtt, mqtts, ws, wss or unix", scheme)
}

// parseWebSocket reads HOST[:PORT][/PATH][?QUERY].
func parseWebSocket(text string) (Address, error) {
	text, query, _ := strings.Cut(text, "?")
	host, path, hasPath := strings.Cut(text, "/")

	a, err := parseHostPort(host)
	a.WebSocket = true
	a.Query = query
	if hasPath {
		a.Path = "/" + path
	}

	needsEscape := func(r rune) bool { return !isVisibleASCII(r) || r == '#' }
	if strings.ContainsFunc(path+query, needsEscape) {
		return a, errors.New("the path has a character that must be written with %")
	}
	return a, err
}

func isVisibleASCII(r rune) bool { return r > ' ' && r <= '~' }

func parseHostPort(text string) (a Address, _ error) {
	a.Host = text
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		a.Host = text[1 : len(text)-1]
	}
	if strings.ContainsAny(text, "@/?#, \x7F") || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' }) {
		return a, errNoHost
	}
	if !isIP(a.Host) && strings.Contains(text, ":") {
		host, port, err := net.SplitHostPort(text)
		n, portErr := strconv.ParseUint(port, 10, 16)
		if err != nil || portErr != nil || n == 0 {
			return a, errors.New("what follows the colon must be a port from 1 to 65535")
		}
		a = Address{Host: host, Port: int(n)}
	}
	switch {
	case a.Host == "":
		return a, errors.New("the host is empty")
	case strings.ContainsAny(a.Host, "[]"), strings.HasPrefix(text, "[") && !isIP(a.Host):
		return a, errNoHost
	}
	return a, nil
}

var errNoHost = errors.New("it must be a host name or address, with an optional port")

func isIP(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}

// scheme returns the URL scheme for what is spoken at the address, and its default port.
func (a Address) scheme() (name string, port int) {
	switch {
	case a.WebSocket && a.TLS:
		return "wss", 443
	case a.WebSocket:
		return "ws", 80
	case a.TLS:
		return "mqtts", TLSPort
	}
	return "mqtt", DefaultPort
}

// PortInUse is the port, or the default for what is spoken there.
func (a Address) PortInUse() int {
	_, port := a.scheme()
	return cmp.Or(a.Port, port)
}

func (a Address) hostPort() string { return net.JoinHostPort(a.Host, strconv.Itoa(a.PortInUse())) }

// String gives the address as a URL that [ParseAddress] reads.
func (a Address) String() string {
	if a.Socket != "" {
		return "unix://" + a.Socket
	}
	scheme, _ := a.scheme()
	if a.WebSocket {
		return scheme + "://" + a.hostPort() + cmp.Or(a.Path, DefaultPath)
	}
	return scheme + "://" + a.hostPort()
}
