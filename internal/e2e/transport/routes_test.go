//go:build unix

package transport_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
)

// routes gives the flags for each way to a broker.
var routes = map[string]func(t *testing.T, l *mqtttest.Listeners) []string{
	"TCP": func(_ *testing.T, l *mqtttest.Listeners) []string { return []string{"-h", l.Addr} },
	"IPv6": func(t *testing.T, l *mqtttest.Listeners) []string {
		if l.IPv6 == "" {
			t.Skip("this machine has no ::1")
		}
		return []string{"-h", "::1", "-p", e2e.PortOf(t, l.IPv6)}
	},
	"TLS": func(_ *testing.T, l *mqtttest.Listeners) []string {
		return []string{"-h", l.TLS, "--capath", filepath.Dir(l.CAFile)}
	},
	"mutual TLS": e2e.MutualTLS,
	"WebSocket":  func(_ *testing.T, l *mqtttest.Listeners) []string { return []string{"-h", "ws://" + l.WebSocket} },
	"WSS": func(_ *testing.T, l *mqtttest.Listeners) []string {
		return []string{"-h", l.SecureWebSocket, "--ws", "--cafile", l.CAFile}
	},
	"Unix": func(_ *testing.T, l *mqtttest.Listeners) []string { return []string{"--unix", l.Socket} },
	// Nothing listens at the address that these three are given, so they cannot pass by going straight there.
	"SOCKS5": func(t *testing.T, l *mqtttest.Listeners) []string {
		tunnel := mqtttest.Tunnel{Target: e2e.DeadAddr(t), Upstream: l.Addr}
		return []string{"-h", tunnel.Target, "--proxy", "socks5h://" + tunnel.StartSOCKS(t)}
	},
	"WSS by HTTP proxy": func(t *testing.T, l *mqtttest.Listeners) []string {
		tunnel := mqtttest.Tunnel{Target: e2e.DeadAddr(t), Upstream: l.SecureWebSocket}
		return []string{"-h", "wss://" + tunnel.Target, "--cafile", l.CAFile, "--proxy", "http://" + tunnel.StartHTTP(t)}
	},
	"command": func(t *testing.T, l *mqtttest.Listeners) []string {
		return []string{"-h", e2e.DeadAddr(t), "--proxy-command", mqtttest.Tool(t, "socat") + " - TCP:%h:" + e2e.PortOf(t, l.Addr) + ",nodelay"}
	},
}

// relativeTo rewrites the paths among the flags.
func relativeTo(t *testing.T, dir string, flags []string) []string {
	flags = slices.Clone(flags)
	for i, flag := range flags {
		if _, err := os.Stat(flag); err == nil {
			flags[i], err = filepath.Rel(dir, flag)
			e2e.Must(t, err)
		}
	}
	return flags
}

func TestEveryRoute(t *testing.T) {
	t.Parallel()
	for name, flagsFor := range routes {
		e2e.Parallel(t, name, func(t *testing.T) {
			if strings.HasPrefix(name, "WSS") {
				e2e.SkipIfShort(t, "mosquitto's secure WebSocket listener is slow to answer")
			}
			route := flagsFor(t, mqtttest.StartListeners(t, e2e.UnboundedQueues, e2e.NoNagle))
			sh := e2e.WithoutBroker(t)
			queued := e2e.Numbered("%d", 1, 1000)
			live := e2e.Numbered("%d", 1001, 3000) + strings.Repeat("long", 10_000) + "\n"
			sh.MqtkVia(relativeTo(t, sh.Home, route), "sub", "--session", "plant", "-q", "1", "-t", "line", "-E").InDirectory(sh.Home).Succeeds()
			sh.MqtkVia(route, "pub", "-q", "1", "-t", "line", "-l").Reading(queued).Succeeds()
			sub := sh.Resume("-C", "3001").WithoutDefaultBroker().InDirectory("/").Start()
			sub.Stdout.Await(`^1000$`)
			sh.MqtkVia(route, "pub", "-V", "311", "-t", "line", "-l").Reading(live).Succeeds()
			sub.Succeeds().Stdout.Is(queued + live)

			e2e.Equal(t, "the protocol", sh.Inspect(route...).Reports(exit.OK).Has("fail").Protocol, "5")
			sh.Bench("-q 1 --count 200 --subs 2 --drain 1m", route...).Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 200, Acked: 200, Received: 400})
		})
	}
}

func TestSessionOverAPseudoTerminal(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t, e2e.NoNagle)
	socat := mqtttest.Tool(t, "socat")
	line := filepath.Join(sh.Home, "tty")
	// A gateway makes a connection to the broker for each user of the line.
	overLine := func(p *e2e.Process) *e2e.Process {
		gateway := sh.Tool("socat", "-d", "-d", "PTY,rawer,link="+line, "TCP:"+mosquitto.Addr).Start()
		gateway.Stderr.Await(`starting data transfer`)
		p.Succeeds()
		gateway.Exits(exit.OK)
		return p
	}
	var everyByte []byte
	for b := range 256 {
		everyByte = append(everyByte, byte(b))
	}
	overLine(sh.Resume("-h", e2e.DeadAddr(t), "--proxy-command", socat+" - "+line+",rawer", "-q", "2", "-t", "line", "-E"))
	sh.Publish(e2e.Numbered("%d", 1, 200))
	sh.Mqtk("pub", "-q", "2", "-t", "line", "-s").Reading(string(everyByte)).Succeeds()
	overLine(sh.Resume("-C", "201").WithoutDefaultBroker()).Stdout.Is(e2e.Numbered("%d", 1, 200) + string(everyByte) + "\n")
}

func TestReconnectOnARoute(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"mutual TLS", "WebSocket", "WSS", "Unix", "command"} {
		e2e.Parallel(t, name, func(t *testing.T) {
			l := mqtttest.StartListeners(t, "persistence true")
			sh := e2e.NewShell(t, l.Addr)
			sub := sh.MqtkVia(routes[name](t, l), "sub", "-c", "-i", "reader", "-q", "2", "-t", "line", "-d").Start()
			sub.Stderr.Await(`<- SUBACK`)
			l.Restart()
			sh.Publish("after\n")
			sub.Stderr.Await(`lost the connection.*reconnecting\n(.*\n)*.*reconnected.*the session is intact`)
			sub.Stdout.Await(`\Aafter\n\z`)
			sub.Signal(syscall.SIGTERM)
			sub.Exits(exit.OK)
		})
	}
}

func TestHalfOpenOnARoute(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for the keep-alive to run out")
	t.Parallel()
	sh := e2e.WithoutBroker(t)
	l := mqtttest.StartListeners(t)
	var subs []*e2e.Process
	for _, name := range []string{"TLS", "WSS", "command"} {
		sub := sh.MqtkVia(routes[name](t, l), "sub", "-k", "1", "-t", "a", "-d").Start()
		sub.Stderr.Await(`<- SUBACK`)
		subs = append(subs, sub)
	}
	e2e.Must(t, l.Signal(syscall.SIGSTOP))
	for _, sub := range subs {
		sub.Stderr.Await(`half-open`)
	}
	e2e.Must(t, l.Signal(syscall.SIGCONT))
	for _, sub := range subs {
		sub.Stderr.Await(`reconnected`)
	}
}
