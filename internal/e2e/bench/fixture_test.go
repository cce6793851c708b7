package bench_test

import (
	"strconv"
	"sync/atomic"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// merge gives what the processes printed to bench report.
func merge(sh *e2e.Shell, parts ...*e2e.Process) *e2e.Measurement {
	sh.T.Helper()
	var files []string
	for i, p := range parts {
		files = append(files, sh.WriteFile("part"+strconv.Itoa(i)+".json", p.Stdout.String()))
	}
	return sh.Bench("report", files...).Measures(exit.OK)
}

// expectNth looks out for the nth packet of a type that goes one way, on all connections together.
func expectNth(proxy *mqtttest.Proxy, n int64, kind packet.Type, d mqtttest.Direction) *mqtttest.Expectation {
	var seen atomic.Int64
	return proxy.Expect(func(s mqtttest.Seen) bool {
		return s.Direction == d && s.Packet.Type() == kind && seen.Add(1) == n
	})
}

// startUnderLoad starts a run, and returns once its subscribers have been sent 50 messages.
func startUnderLoad(p *e2e.Process, proxy *mqtttest.Proxy) *e2e.Process {
	p.T.Helper()
	delivered := expectNth(proxy, 50, packet.PUBLISH, mqtttest.ToClient)
	p.Start()
	delivered.Wait(p.T)
	return p
}

// onPublish has the proxy pass each PUBLISH that goes one way to hook, numbered from 1 on its connection.
func onPublish(proxy *mqtttest.Proxy, way mqtttest.Direction, hook func(n int, p *packet.Publish) []packet.Packet) {
	proxy.SetHook(func(_ int, d mqtttest.Direction) mqtttest.Hook {
		n := 0
		return func(p packet.Packet) []packet.Packet {
			if publish, ok := p.(*packet.Publish); ok && d == way {
				n++
				return hook(n, publish)
			}
			return []packet.Packet{p}
		}
	})
}

// dropDeliveries loses those from first to last of each subscriber.
func dropDeliveries(proxy *mqtttest.Proxy, first, last int) {
	onPublish(proxy, mqtttest.ToClient, func(n int, p *packet.Publish) []packet.Packet {
		if first <= n && n <= last {
			return nil
		}
		return []packet.Packet{p}
	})
}
