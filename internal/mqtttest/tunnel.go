package mqtttest

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"io"
	"net"
	"net/textproto"
	"strconv"
	"testing"
)

// Serve listens on loopback until the test ends, and gives each connection to handle, after which it is closed.
func Serve(t testing.TB, handle func(net.Conn)) (addr string) {
	t.Helper()
	listener, err := listenOnLoopback()
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				handle(conn)
			}()
		}
	}()
	return listener.Addr().String()
}

// Tunnel is a SOCKS5 or HTTP proxy that leads to one place.
type Tunnel struct {
	Target   string // the HOST:PORT that a client must ask for. It is never looked up
	Upstream string // where that leads
	Login    string // USER:PASSWORD, if one is needed
}

// StartHTTP starts the tunnel as an HTTP proxy, and returns its address.
func (p Tunnel) StartHTTP(t testing.TB) string {
	t.Helper()
	return Serve(t, func(conn net.Conn) {
		head := textproto.NewReader(bufio.NewReader(conn))
		line, _ := head.ReadLine()
		header, _ := head.ReadMIMEHeader()
		switch {
		case p.Login != "" && header.Get("Proxy-Authorization") != "Basic "+base64.StdEncoding.EncodeToString([]byte(p.Login)):
			_, _ = io.WriteString(conn, "HTTP/1.1 407 Proxy Authentication Required\r\n\r\n")
		case line != "CONNECT "+p.Target+" HTTP/1.1" || header.Get("Host") != p.Target:
			_, _ = io.WriteString(conn, "HTTP/1.1 403 Forbidden\r\n\r\n")
		default:
			p.relay(conn, "HTTP/1.1 200 Connection established\r\n\r\n")
		}
	})
}

// StartSOCKS starts the tunnel as a SOCKS5 proxy, and returns its address.
func (p Tunnel) StartSOCKS(t testing.TB) string {
	t.Helper()
	return Serve(t, func(conn net.Conn) {
		const boundAddress = "\x00\x01\x00\x00\x00\x00\x00\x00" // 0.0.0.0:0
		client := socksClient{conn}
		if !client.logIn(p.Login) {
			return
		}
		if client.readTarget() != p.Target {
			_, _ = io.WriteString(conn, "\x05\x02"+boundAddress) // not allowed
			return
		}
		p.relay(conn, "\x05\x00"+boundAddress)
	})
}

// socksClient is the proxy's view of a SOCKS5 client. It drops errors, since a failed read gives zeros, which match nothing.
type socksClient struct{ conn net.Conn }

func (c socksClient) read(n byte) []byte {
	b := make([]byte, n)
	_, _ = io.ReadFull(c.conn, b)
	return b
}

// readField reads a length byte, and then that many bytes.
func (c socksClient) readField() []byte { return c.read(c.read(1)[0]) }

func (c socksClient) reply(b ...byte) { _, _ = c.conn.Write(b) }

// logIn reports whether the client gave the login, or none is needed.
func (c socksClient) logIn(login string) bool {
	const (
		version    = 5
		noLogin    = 0
		byPassword = 2
		noMethod   = 0xFF
	)
	if c.read(1)[0] != version {
		return false
	}
	methods := c.readField()
	if login == "" {
		c.reply(version, noLogin)
		return true
	}
	if bytes.IndexByte(methods, byPassword) < 0 {
		c.reply(version, noMethod)
		return false
	}

	c.reply(version, byPassword)
	c.read(1) // the version of the password exchange
	user := c.readField()
	password := c.readField()
	if string(user)+":"+string(password) != login {
		c.reply(1, 1)
		return false
	}
	c.reply(1, 0)
	return true
}

// readTarget returns the HOST:PORT that the client asks for.
func (c socksClient) readTarget() string {
	const ipv4, ipv6 = 1, 4
	var host string
	switch addressType := c.read(4)[3]; addressType {
	case ipv4:
		host = net.IP(c.read(net.IPv4len)).String()
	case ipv6:
		host = net.IP(c.read(net.IPv6len)).String()
	default:
		host = string(c.readField())
	}
	port := binary.BigEndian.Uint16(c.read(2))
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}

func (p Tunnel) relay(client net.Conn, granted string) {
	upstream, err := net.Dial("tcp", p.Upstream)
	if err != nil {
		return
	}
	defer upstream.Close()
	_, _ = io.WriteString(client, granted) // the copies find a client that has gone
	go func() {
		_, _ = io.Copy(upstream, client)
		_ = upstream.(*net.TCPConn).CloseWrite()
	}()
	_, _ = io.Copy(client, upstream)
}
