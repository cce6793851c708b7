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
	Socket         string // the path of a Unix socket, in place of those two
	TLS, WebSocket bool
	// Path is the HTTP path of a WebSocket. Its Query may hold a token, and is never shown.
	Path, Query string
}

// ParseAddress reads HOST, HOST:PORT, or a URL with no user name.
func ParseAddress(text string) (a Address, err error) {
	scheme, rest, isURL := strings.Cut(text, "://")
	if !isURL {
		return parseHostPort(text)
	}
	switch scheme = strings.ToLower(scheme); scheme {
	case "unix":
		if a.Socket = rest; rest == "" {
			err = errors.New("the socket's path is empty")
		}
	case "mqtt", "tcp", "mqtts", "ssl", "tls":
		a, err = parseHostPort(strings.TrimSuffix(rest, "/"))
		a.TLS = scheme != "mqtt" && scheme != "tcp"
	case "ws", "wss":
		rest, query, _ := strings.Cut(rest, "?")
		host, path, hasPath := strings.Cut(rest, "/")
		a, err = parseHostPort(host)
		if a.WebSocket, a.TLS, a.Query = true, scheme == "wss", query; hasPath {
			a.Path = "/" + path
		}
		if strings.ContainsFunc(path+query, func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }) {
			err = errors.New("the path has a character that must be written with %")
		}
	default:
		err = fmt.Errorf("the scheme %q is not one of mqtt, mqtts, ws, wss or unix", scheme)
		if strings.ContainsAny(scheme, ":@") {
			err = errors.New("a user name and password go after the scheme, as in mqtt://USER:PASSWORD@HOST")
		}
	}
	return a, err
}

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
	switch scheme, _ := a.scheme(); {
	case a.Socket != "":
		return "unix://" + a.Socket
	case a.WebSocket:
		return scheme + "://" + a.hostPort() + cmp.Or(a.Path, DefaultPath)
	default:
		return scheme + "://" + a.hostPort()
	}
}
