// Package trace shows, and comments on, what another client and its broker say to each other. Its source is a relay, or a capture.
package trace

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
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

type options struct {
	listen     netip.AddrPort
	file       string // of a capture
	client     string
	findings   bool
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
		{Name: "listen", Arg: "[ADDRESS:]PORT", Set: cli.ListenAddress(&o.listen), Help: "where the client connects; a port alone is on 127.0.0.1, and 0 is a free one"},
		{Name: "read", Arg: "FILE", Set: cli.NotEmpty(&o.file), Path: true, Help: "read a pcap or pcapng capture instead; - for stdin"},
		{Name: "client", Arg: "ID", Set: cli.NotEmpty(&o.client), Help: "show only the connections with this client id"},
		{Name: "findings", Set: cli.Switch(&o.findings), Help: "show only the findings"},
		{Name: "json", Set: cli.Switch(&o.json), Help: "print one JSON object a line"},
	}, o.payloads.ViewFlags("what to show of a PUBLISH, as in .payload.temp; no result hides it")...)

	return &cli.Command{
		Name:    "trace",
		Summary: "show every packet of another client, by a relay or from a capture",
		About: "Point the client at the port given with --listen. Its bytes pass unchanged. " +
			"Lost sessions, late and unanswered pings, and two connections with one client id are pointed out. " +
			"Passwords are masked. It runs until Ctrl-C.",
		Examples: []cli.Example{
			{Purpose: "watch a client that connects to 127.0.0.1:1884", Line: "mqtk inspect trace --listen 1884 -h broker"},
			{Purpose: "read a client that sends CBOR", Line: "mqtk inspect trace --listen 1884 --decode cbor"},
			{Purpose: "why did this device lose its session?", Line: "mqtk inspect trace --read gateway.pcap --client pump-7 --findings"},
		},
		Common: []string{"listen", "read", "client", "findings", "json", "jq", "decode"},
		Groups: slices.Concat([]cli.Group{{Title: "Flags", Flags: flags}}, route),
		Run: func(ctx context.Context, call *cli.Call) error {
			switch {
			case call.Has("listen") && call.Has("read"):
				return exit.Usage.Errorf("--listen and --read are two sources").WithHint("leave one out")
			case !call.Has("listen") && !call.Has("read"):
				return exit.Usage.Errorf("no port to listen on").WithHint("add --listen 1884, and point the client at that port; or --read a capture")
			}
			o.payloads.MaxPacket = connection.MaxPacket()
			if err := o.payloads.Check(streams); err != nil {
				return err
			}

			if call.Has("max-packet") {
				o.maxPublish = connection.MaxPacket()
			}
			if o.file != "" {
				return readCapture(ctx, &o, streams)
			}

			upstream, err := connection.Options(call, streams, 0)
			if err != nil {
				return err
			}
			o.broker = upstream.Broker
			o.timeout = upstream.Timeout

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
	listener, err := net.Listen("tcp", o.listen.String())
	port := int(o.listen.Port())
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
	return slices.ContainsFunc(addresses, func(a netip.Addr) bool {
		a = a.Unmap()
		return a == o.listen.Addr() || a.IsUnspecified() || o.listen.Addr().IsUnspecified() && isOfThisMachine(a)
	})
}

func isOfThisMachine(a netip.Addr) bool {
	own, _ := net.InterfaceAddrs() // without them, only loopback is known
	return a.IsLoopback() || slices.ContainsFunc(own, func(n net.Addr) bool { return strings.HasPrefix(n.String(), a.String()+"/") })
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
	printer.sumUp(streams)
	return nil
}
