package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"sync"
	"syscall"
)

// Broker is a way to reach a broker, and its name in messages.
type Broker interface {
	Dial(ctx context.Context) (net.Conn, error)
	String() string
}

// Way holds the options for reaching a broker, other than its addresses. The zero value dials directly.
type Way struct {
	From    *Sources
	Proxy   *url.URL
	Command string      // a command line whose stdin and stdout stand in for TCP
	TLS     *tls.Config // for addresses that have TLS
	Trust   Trust
	Headers []string // for addresses that have WebSocket, each as "Name: value"
}

// To returns the broker that has these addresses.
func (w *Way) To(addresses ...Address) Broker {
	if len(addresses) == 1 {
		return &endpoint{Address: addresses[0], way: w}
	}
	f := new(failover)
	for _, a := range addresses {
		f.endpoints = append(f.endpoints, w.To(a))
	}
	return f
}

// endpoint is one address, and the way to it.
type endpoint struct {
	Address
	way         *Way
	certificate *tls.Certificate // if set, in place of the way's

	diagnosed sync.Once
	diagnosis error
}

// Dial opens a stream. An error is an [*Error]. If ctx has ended, it names the stage that was under way.
func (e *endpoint) Dial(ctx context.Context) (net.Conn, error) {
	trail := startTrail(ctx)
	base, stage, err := e.dialBase(ctx, trail)
	if err != nil {
		return nil, err
	}
	trail.Complete(stage)

	// The handshakes take no context, so the end of ctx stops them by closing the stream.
	stop := context.AfterFunc(ctx, func() { _ = base.Close() })
	conn, err := e.addLayers(base, trail)
	closedByContext := !stop()
	if closedByContext && err == nil {
		err = &Error{Stage: TCP, Err: context.Cause(ctx)}
	}
	if err != nil {
		_ = base.Close()
		return nil, err
	}
	return conn, nil
}

// dialBase opens the lowest layer, and says which stage that is.
func (e *endpoint) dialBase(ctx context.Context, trail *Trail) (net.Conn, Stage, error) {
	switch {
	case e.way.Command != "":
		conn, err := e.startCommand()
		return conn, Command, err
	case e.Socket != "":
		conn, err := new(net.Dialer).DialContext(ctx, "unix", e.Socket)
		if err != nil {
			err = &Error{Unix, err, "check the path, its permissions, and that the broker has a listener on it"}
		}
		return conn, Unix, err
	case e.way.Proxy != nil:
		conn, err := e.dialTCP(ctx, e.way.Proxy.Host, trail)
		if err != nil {
			err = Proxy.errorf("check --proxy", "%s: %s", e.way.Proxy.Host, Cause(err))
		}
		return conn, TCP, err
	default:
		conn, err := e.dialTCP(ctx, e.hostPort(), trail)
		return conn, TCP, err
	}
}

// addLayers makes the handshakes of the proxy, TLS and WebSocket, as far as the address needs them.
func (e *endpoint) addLayers(conn net.Conn, trail *Trail) (_ net.Conn, err error) {
	if e.way.Proxy != nil {
		if err := e.tunnel(conn); err != nil {
			return nil, err
		}
		trail.Complete(Proxy)
	}
	if e.TLS {
		conn, err = e.startTLS(conn, trail)
		if err != nil {
			return nil, err
		}
		trail.Complete(TLS)
	}
	if e.WebSocket {
		conn, err = e.upgrade(conn)
		if err != nil {
			return nil, err
		}
		trail.Complete(WebSocket)
	}
	return conn, nil
}

func (e *endpoint) dialTCP(ctx context.Context, hostPort string, trail *Trail) (net.Conn, error) {
	from := e.way.From.next()
	dialer := net.Dialer{
		KeepAlive: -1, // MQTT has its own keep-alive, and turning that off must mean silence
		LocalAddr: from,
		Control: func(_, _ string, socket syscall.RawConn) error {
			trail.Complete(DNS) // a socket is made only once the name has been looked up
			if from != nil {
				deferPortChoice(socket)
			}
			return nil
		},
	}

	conn, err := dialer.DialContext(ctx, "tcp", hostPort)
	if err != nil {
		return nil, explainDial(err, from != nil)
	}
	trail.Remote = conn.RemoteAddr().String()
	return conn, nil
}

// explainDial gives a failed TCP dial its stage and hint. bound says whether a source address was chosen.
func explainDial(err error, bound bool) *Error {
	_, lookUpFailed := errors.AsType[*net.DNSError](err)
	_, wrongFamily := errors.AsType[*net.AddrError](err)
	noLocalAddress := errors.Is(err, syscall.EADDRNOTAVAIL)
	switch {
	case lookUpFailed:
		return &Error{DNS, err, "check the name given with -h"}
	case bound && (wrongFamily || noLocalAddress):
		return &Error{TCP, err, "--bind needs addresses of this machine, of the broker's kind, with ports to spare"}
	case noLocalAddress:
		return &Error{TCP, err, "the local ports may be used up; --bind takes more source addresses"}
	}
	return &Error{TCP, err, "check -h and -p, or start a sandbox with: mqtk broker"}
}

// CloseWrite tells the peer that nothing more will be sent, on a stream that can.
func CloseWrite(conn net.Conn) {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite() // the stream is about to be closed either way
	}
}
