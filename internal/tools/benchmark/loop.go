package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// loopWord, as the first argument, makes this program a bare loop: a client that moves the
// same bytes as mqtk does, and checks nothing. No client in Go could be much faster.
const loopWord = "loop"

const loopBuffer = 256 << 10

// loopRow sets a row's mqtk beside the loop. It may take one and a half times as long.
func loopRow(name, mqtk, loop string, j job) row {
	return row{name: name + ", beside a bare loop", job: j, target: 1 / 1.5, brief: true, mqtk: mqtk + connect, peer: loopWord + " " + loop + " {port} {n}"}
}

func runLoop(args []string) error {
	if len(args) != 3 {
		return errors.New("a loop takes pub or sub, a port and a count")
	}
	count, err := strconv.Atoi(args[2])
	if err != nil {
		return err
	}
	conn, err := net.Dial("tcp", "127.0.0.1:"+args[1])
	if err != nil {
		return err
	}
	defer conn.Close()

	if err := ask(conn, &packet.Connect{Version: packet.V5, ClientID: loopWord, Clean: true}); err != nil {
		return err
	}
	if args[0] == "pub" {
		return publishLines(conn)
	}
	return printPayloads(conn, count)
}

// ask sends a packet, and reads the short one that answers it.
func ask(conn net.Conn, p packet.Packet) error {
	if _, err := conn.Write(p.Append(nil, packet.V5)); err != nil {
		return err
	}
	answer := make([]byte, 2+127)
	if _, err := io.ReadFull(conn, answer[:2]); err != nil {
		return err
	}
	_, err := io.ReadFull(conn, answer[2:2+answer[1]&127])
	return err
}

// publishLines takes every line for a short one.
func publishLines(conn net.Conn) error {
	head := fmt.Appendf(nil, "\x30?\x00%c%s\x00", len(topicName), topicName)
	in := make([]byte, loopBuffer/2)
	out := make([]byte, 0, loopBuffer)
	for kept := 0; ; {
		n, err := os.Stdin.Read(in[kept:])
		if errors.Is(err, io.EOF) {
			return ask(conn, new(packet.Pingreq))
		}
		if err != nil {
			return err
		}

		rest := in[:kept+n]
		out = out[:0]
		for end := bytes.IndexByte(rest, '\n'); end >= 0; end = bytes.IndexByte(rest, '\n') {
			head[1] = byte(len(head) - 2 + end)
			out = append(out, head...)
			out = append(out, rest[:end]...)
			rest = rest[end+1:]
		}
		kept = copy(in, rest)
		if _, err := conn.Write(out); err != nil {
			return err
		}
	}
}

// printPayloads takes every packet for a short PUBLISH at QoS 0.
func printPayloads(conn net.Conn, count int) error {
	if err := ask(conn, &packet.Subscribe{ID: 1, Subscriptions: []packet.Subscription{{Filter: topicName}}}); err != nil {
		return err
	}
	const beforePayload = 2 + 2 + len(topicName) + 1
	output.System().Out.WidenPipe(2 * loopBuffer)
	in := make([]byte, loopBuffer)
	out := make([]byte, 0, loopBuffer)
	for kept := 0; count > 0; {
		n, err := conn.Read(in[kept:])
		if err != nil {
			return err
		}

		rest := in[:kept+n]
		out = out[:0]
		for ; len(rest) >= 2 && len(rest) >= 2+int(rest[1]); count-- {
			size := 2 + int(rest[1])
			out = append(out, rest[beforePayload:size]...)
			out = append(out, '\n')
			rest = rest[size:]
		}
		kept = copy(in, rest)
		if _, err := os.Stdout.Write(out); err != nil {
			return err
		}
	}
	return nil
}
