// Package trace is the relay that shows, and comments on, what another client and its broker say to each other.
package trace

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/dissect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/render"
	"mqtk/internal/transport"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

type options struct {
	port       int
	json       bool
	payloads   render.Options
	broker     client.Broker
	timeout    time.Duration
	maxPublish int
}

// Command returns mqtk inspect trace.
func Command(streams *output.Streams) *cli.Command {
	o := options{maxPublish: dissect.DefaultMaxPacket}
	connection := connect.NewFlags()
	route := connection.RouteGroups()
	for _, f := range route[0].Flags {
		switch f.Name {
		case "connect-timeout":
			f.Help = "how long to try to reach the broker (10s)"
		case "max-packet":
			f.Help = "show a larger PUBLISH without its payload (1M)"
		}
	}
	flags := append([]*cli.Flag{
		{Name: "listen", Arg: "PORT", Set: cli.Number(&o.port, 0, math.MaxUint16), Help: "the port for the client; 0 for a free one"},
		{Name: "json", Set: cli.Switch(&o.json), Help: "print one JSON object a line"},
	}, o.payloads.ViewFlags("what to show of a PUBLISH, as in .payload.temp; no result hides it")...)

	return &cli.Command{
		Name:    "trace",
		Summary: "relay another client to the broker, and show every packet",
		About: "Point the client at the port given with --listen, on 127.0.0.1. Its bytes pass unchanged. " +
			"Lost sessions, late and unanswered pings, and two connections with one client id are pointed out. " +
			"Passwords are masked. It runs until Ctrl-C.",
		Examples: []cli.Example{
			{Purpose: "watch a client that connects to 127.0.0.1:1884", Line: "mqtk inspect trace --listen 1884 -h broker"},
			{Purpose: "read a client that sends CBOR", Line: "mqtk inspect trace --listen 1884 --decode cbor"},
			{Purpose: "only the findings", Line: `mqtk inspect trace --listen 1884 --json | jq 'select(.type == "finding")'`},
		},
		Groups: slices.Concat([]cli.Group{{Title: "Flags", Flags: flags}}, route),
		Run: func(ctx context.Context, call *cli.Call) error {
			if !call.Has("listen") {
				return exit.Usage.Errorf("no port to listen on").WithHint("add --listen 1884, and point the client at that port")
			}
			o.payloads.MaxPacket = connection.MaxPacket()
			if err := o.payloads.Check(streams); err != nil {
				return err
			}

			upstream, err := connection.Options(call, streams, 0)
			if err != nil {
				return err
			}
			o.broker = upstream.Broker
			o.timeout = upstream.Timeout
			if call.Has("max-packet") {
				o.maxPublish = upstream.MaxPacket
			}

			listener, err := listen(ctx, &o)
			if err != nil {
				return err
			}
			streams.Note(fmt.Sprintf("listening on %v, relaying to %v", listener.Addr(), o.broker))
			return run(ctx, listener, &o, streams)
		},
	}
}

func listen(ctx context.Context, o *options) (net.Listener, error) {
	listener, err := net.Listen("tcp", netip.AddrPortFrom(loopback, uint16(o.port)).String())
	port := o.port
	if err == nil {
		port = listener.Addr().(*net.TCPAddr).Port
	}
	switch {
	case isOwnPort(ctx, o, port): // which is also why the port may be in use
		if err == nil {
			listener.Close()
		}
		return nil, exit.Usage.Errorf("--listen %d is the broker's own address, %v, so the relay would connect to itself", port, o.broker).
			WithHint("listen on another port, or name the broker with -h and -p")
	case err != nil:
		return nil, exit.Failure.Errorf("cannot listen on port %d: %s", port, transport.Cause(err)).WithHint("--listen 0 takes a free port")
	}
	return listener, nil
}

func isOwnPort(ctx context.Context, o *options, port int) bool {
	broker, err := url.Parse(o.broker.String())
	if err != nil || broker.Port() != strconv.Itoa(port) {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, o.timeout)
	defer cancel()
	addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", broker.Hostname()) // the first dial reports a bad name
	return slices.ContainsFunc(addresses, func(a netip.Addr) bool { return a.Unmap() == loopback || a.Unmap().IsUnspecified() })
}

// run relays until ctx ends, or stdout does.
func run(ctx context.Context, listener net.Listener, o *options, streams *output.Streams) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	spool := newSpool(streams)
	printer := newPrinter(ctx, streams.Out, o)
	var line []byte
	dissector := dissect.New(func(e dissect.Event) {
		line = printer.append(line[:0], e)
		spool.add(line)
	})

	r := &relay{options: o, streams: streams, spool: spool, dissector: dissector}
	served := make(chan struct{})
	go func() {
		defer close(served)
		r.serve(ctx, listener)
	}()

	readerGone := false
	select {
	case <-ctx.Done():
	case <-spool.done:
	case <-streams.Out.ReaderGone():
		readerGone = true
	}
	stop()
	<-served

	unwritten, err := spool.finish()
	switch {
	case readerGone || output.IsClosedPipe(err):
		return nil
	case err != nil:
		return output.WriteFailure(err)
	case unwritten > 0:
		streams.Warn(fmt.Sprintf("stdout is not being read, so up to %s went unwritten", output.Count(unwritten, "line")), "")
	}
	streams.Note(printer.summary())
	return nil
}
