package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// trace runs a step through the relay of inspect trace, and then shows what the relay saw.
func (d *demo) trace(client step) {
	d.prompt("mqtk inspect trace --listen 0 &")
	if d.err != nil {
		return
	}
	relay := d.command("inspect", "trace", "--listen", "0")
	pipe, err := relay.StdoutPipe()
	if err != nil {
		d.err = err
		return
	}
	relay.Stderr = relay.Stdout
	d.err = relay.Start()
	if d.err != nil {
		return
	}
	defer func() { _ = errors.Join(relay.Process.Kill(), relay.Wait()) }() // it has no other end

	lines := bufio.NewScanner(pipe)
	listening := d.showUntil(lines, "listening on ")
	client.line += " -h " + regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(listening)
	d.run(client)
	d.showUntil(lines, "-- closed by ")
}

// showUntil prints the relay's lines up to the first that has the text, and returns that line.
func (d *demo) showUntil(lines *bufio.Scanner, text string) string {
	for d.err == nil && lines.Scan() {
		d.print(lines.Text())
		if strings.Contains(lines.Text(), text) {
			return lines.Text()
		}
	}
	d.err = cmp.Or(d.err, context.Cause(d.ctx), fmt.Errorf("mqtk inspect trace ended before it said %q", text))
	return ""
}
