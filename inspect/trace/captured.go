package trace

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"

	"mqtk/internal/capture"
	"mqtk/internal/dissect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// captured is the reading of one capture.
type captured struct {
	*options
	dissector *dissect.Dissector
	brokers   map[netip.AddrPort]bool // that a CONNECT has gone to

	encrypted, foreign int // connections
	missing, snapped   int // gaps in those that speak MQTT
}

// input lets the lines so far out before it waits for more, and ends at Ctrl-C.
type input struct {
	ctx    context.Context
	file   io.Reader
	out    *bufio.Writer
	buffer []byte // its own, since a read may outlast the wait for it
}

func (in *input) Read(p []byte) (int, error) {
	if in.out.Flush() != nil || in.ctx.Err() != nil {
		return 0, io.EOF // the caller finds the cause
	}
	if len(in.buffer) < len(p) {
		in.buffer = make([]byte, len(p))
	}
	var n int
	done := make(chan error, 1)
	go func(buffer []byte) {
		var err error
		n, err = in.file.Read(buffer)
		done <- err
	}(in.buffer[:len(p)])
	select {
	case err := <-done:
		return copy(p, in.buffer[:n]), err
	case <-in.ctx.Done():
		return 0, io.EOF
	}
}

func readCapture(ctx context.Context, o *options, streams *output.Streams) error {
	name, file := "stdin", os.Stdin
	if o.file != "-" {
		opened, err := os.Open(o.file)
		if err != nil {
			return exit.Unreadable(o.file, err)
		}
		defer opened.Close()
		name, file = o.file, opened
	}

	out := bufio.NewWriterSize(streams.Out, 64<<10)
	printer := newPrinter(ctx, streams.Out, o)
	var line []byte
	c := &captured{options: o, brokers: map[netip.AddrPort]bool{}}
	c.dissector = dissect.New(func(e dissect.Event) {
		line = printer.append(line[:0], e)
		_, _ = out.Write(line) // Flush reports it
	})
	totals, err := capture.Read(&input{ctx: ctx, file: file, out: out}, c.newFlow)

	switch writeErr := out.Flush(); {
	case output.IsClosedPipe(writeErr):
		return nil
	case writeErr != nil:
		return output.WriteFailure(writeErr)
	case ctx.Err() != nil && o.file != "-":
		return context.Cause(ctx)
	case ctx.Err() != nil: // the usual end of a live capture
		err = nil
	case errors.Is(err, capture.ErrCut):
		streams.Warn(err.Error()+"; what came before it is shown", "")
		err = nil
	}
	if err == nil && totals.UnknownLink > 0 && totals.UnknownLink == totals.Frames {
		err = fmt.Errorf("its link type, %d, is not Ethernet, Linux cooked, loopback or raw IP", totals.LinkType)
	}
	if err != nil {
		return exit.Unreadable(name, err)
	}
	c.warn(streams, totals)
	printer.sumUp(streams)
	return nil
}

func (c *captured) warn(streams *output.Streams, totals capture.Totals) {
	if c.snapped > 0 {
		streams.Warn("the capture's snap length has cut "+output.Count(c.snapped, "segment")+" short, so packets are missing here", "capture with tcpdump -s 0")
	}
	if c.missing > 0 {
		streams.Warn("the capture has "+output.Count(c.missing, "gap")+", so packets are missing here", "capture both directions, with a larger buffer: tcpdump -B 65536")
	}
	if c.encrypted > 0 {
		streams.Warn(output.Count(c.encrypted, "TLS connection")+" in the capture, unreadable without the keys", "--listen relays a plain client to a TLS broker")
	}
	if totals.UnknownLink > 0 {
		streams.Warn(fmt.Sprintf("left out %s of link type %d, which cannot be read", output.Count(totals.UnknownLink, "frame"), totals.LinkType), "")
	}
	if c.foreign > 0 {
		streams.Note("left out " + output.Count(c.foreign, "connection") + " of other protocols")
	}
}
