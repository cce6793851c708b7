package e2e

import (
	"io"
	"net"
	"testing"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// NoNagle keeps mosquitto's own delay out of a latency.
const NoNagle = "set_tcp_nodelay true"

// OnMosquitto returns a shell whose default broker is a new mosquitto.
func OnMosquitto(t *testing.T, config ...string) (*Shell, *mqtttest.Mosquitto) {
	t.Helper()
	mosquitto := mqtttest.StartMosquitto(t, config...)
	return NewShell(t, mosquitto.Addr), mosquitto
}

// ThroughProxy is OnMosquitto with a fault proxy in between.
func ThroughProxy(t *testing.T, config ...string) (*Shell, *mqtttest.Proxy) {
	t.Helper()
	proxy := mqtttest.StartProxy(t, mqtttest.StartMosquitto(t, config...).Addr)
	return NewShell(t, proxy.Addr), proxy
}

// PortOf returns the port of HOST:PORT.
func PortOf(t *testing.T, addr string) string {
	t.Helper()
	_, port, err := net.SplitHostPort(addr)
	Must(t, err)
	return port
}

// Listen returns a listener on loopback that lasts as long as the test.
func Listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

// DeadAddr returns an address that refuses connections. It is the near end of
// a connection that the test holds, so no other server is given the port meanwhile.
func DeadAddr(t *testing.T) string {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}}
	conn, err := dialer.Dial("tcp", Listen(t).Addr().String())
	Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn.LocalAddr().String()
}

// MockBroker gives each packet of each client to answer, and writes the bytes
// that it returns, malformed or not. It hangs up when the client does, or when answer says so.
func MockBroker(t *testing.T, answer func(packet.Packet) (reply string, hangUp bool)) (addr string) {
	t.Helper()
	return mqtttest.Serve(t, func(conn net.Conn) {
		packets := packet.NewReader(conn, 0)
		for {
			p, err := packets.Read()
			if err != nil {
				return
			}
			reply, hangUp := answer(p)
			if _, err := io.WriteString(conn, reply); err != nil || hangUp {
				return
			}
		}
	})
}

// UnboundedQueues has mosquitto keep every message for an absent client.
const UnboundedQueues = "max_queued_messages 0"

// OnSandbox returns a shell whose default broker is a new mqtk broker.
func OnSandbox(t *testing.T, flags ...string) (*Shell, *Process) {
	t.Helper()
	sandbox := NewShell(t, DeadAddr(t)).Mqtk(append([]string{"broker", "-p", "0"}, flags...)...).Start()
	return NewShell(t, sandbox.Stdout.Await(`\Amqtt://(127\.0\.0\.1:\d+)\n`)[1]), sandbox
}
