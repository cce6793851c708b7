package transport

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"golang.org/x/net/proxy"
)

// ParseProxy reads socks5://, socks5h:// or http://, with [USER[:PASSWORD]@]HOST[:PORT]. Its errors do not quote the text.
func ParseProxy(text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Hostname() == "" || strings.Trim(u.Path, "/") != "" || strings.ContainsAny(text, "?#") {
		return nil, errors.New("it must be a URL such as socks5h://HOST:1080 or http://USER:PASSWORD@HOST:3128")
	}

	var defaultPort string
	switch u.Scheme {
	case "socks5", "socks5h":
		defaultPort = "1080"
	case "http":
		defaultPort = "80"
	default:
		return nil, fmt.Errorf("the scheme %q is not one of socks5, socks5h or http", u.Scheme)
	}
	if u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), defaultPort)
	}
	if _, err := parseHostPort(u.Host); err != nil {
		return nil, err
	}
	return u, nil
}

// connectedDialer hands the SOCKS library a connection that is open already.
type connectedDialer struct{ net.Conn }

func (d connectedDialer) Dial(string, string) (net.Conn, error) { return d.Conn, nil }

const proxyLoginHint = "give the user name and password in --proxy, or in MQTK_PROXY"

// tunnel asks the proxy at the other end of conn to connect it to the broker. The proxy looks the name up.
func (e *endpoint) tunnel(conn net.Conn) error {
	if e.way.Proxy.Scheme == "http" {
		return e.tunnelByHTTP(conn)
	}
	return e.tunnelBySOCKS(conn)
}

func (e *endpoint) tunnelBySOCKS(conn net.Conn) error {
	socks, err := proxy.FromURL(e.way.Proxy, connectedDialer{conn})
	if err == nil {
		_, err = socks.Dial("tcp", e.hostPort())
	}
	if err == nil {
		return nil
	}

	// The library has no error types, so only the text tells its failures apart.
	cause := strings.TrimPrefix(Cause(err), "unknown error ")
	switch {
	case strings.Contains(cause, "authentication"):
		return Proxy.errorf(proxyLoginHint, "SOCKS5: %s", cause)
	case hungUp(err) || strings.Contains(cause, "protocol version"):
		return Proxy.errorf("for an HTTP proxy, use http://", "%s does not answer as a SOCKS5 proxy", e.way.Proxy.Host)
	default:
		return Proxy.errorf("check that the proxy can and may reach that host and port", "SOCKS5: %s", cause)
	}
}

func (e *endpoint) tunnelByHTTP(conn net.Conn) error {
	headers := []string{"Host: " + e.hostPort()}
	if user := e.way.Proxy.User; user != nil {
		password, _ := user.Password()
		credentials := base64.StdEncoding.EncodeToString([]byte(user.Username() + ":" + password))
		headers = append(headers, "Proxy-Authorization: Basic "+credentials)
	}

	answer, err := sendHTTPRequest(conn, "CONNECT "+e.hostPort(), headers)
	switch {
	case err != nil:
		return Proxy.errorf("for a SOCKS5 proxy, use socks5h://", "%s does not answer as an HTTP proxy: %s", e.way.Proxy.Host, Cause(err))
	case answer.code == 407:
		return Proxy.errorf(proxyLoginHint, "it refused CONNECT with HTTP %s", answer.status)
	case answer.code/100 != 2:
		return Proxy.errorf("many proxies allow only port 443, where a broker may offer wss://", "it refused CONNECT with HTTP %s", answer.status)
	}
	return nil
}
