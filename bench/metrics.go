package bench

import (
	"net"
	"net/netip"
	"sync/atomic"

	"mqtk/bench/load"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/prometheus"
	"mqtk/internal/transport"
)

// metrics is --metrics.
type metrics struct {
	address netip.AddrPort
	latest  atomic.Pointer[load.Progress]
}

func (m *metrics) flag() *cli.Flag {
	return &cli.Flag{Name: "metrics", Arg: "[ADDRESS:]PORT", Set: cli.ListenAddress(&m.address),
		Help: "serve Prometheus metrics during the run; a port alone is on 127.0.0.1"}
}

// serve does nothing without the flag.
func (m *metrics) serve(streams *output.Streams) (stop func(), err error) {
	if !m.address.IsValid() {
		return func() {}, nil
	}
	listener, err := net.Listen("tcp", m.address.String())
	if err != nil {
		return nil, exit.Usage.Errorf("cannot serve --metrics on %v: %s", m.address, transport.Cause(err)).WithHint("--metrics 0 takes a free port")
	}
	if m.address.Port() == 0 {
		streams.Note("the metrics are at http://" + listener.Addr().String() + "/metrics")
	}
	m.latest.Store(new(load.Progress))
	go prometheus.Serve(listener, func() string { return m.latest.Load().Metrics() })
	return func() { _ = listener.Close() }, nil
}
