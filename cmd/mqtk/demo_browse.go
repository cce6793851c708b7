package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"syscall"
	"time"

	"mqtk/internal/exit"
)

// browse runs the browser on the sandbox, while made-up devices publish there.
func (d *demo) browse() error {
	if !d.streams.Out.Live {
		return exit.Usage.Errorf("--browse needs a terminal").WithHint("without it, mqtk demo prints a tour")
	}
	devices := d.command("pub", "--json", "--encode", "spBv1.0/#=sparkplug")
	lines, err := devices.StdinPipe()
	if err != nil {
		return err
	}
	if err := devices.Start(); err != nil {
		return err
	}
	go playDevices(lines)
	defer func() { _ = errors.Join(devices.Process.Kill(), devices.Wait()) }() // it has no other end

	browser := d.command("browse")
	browser.Stdin = os.Stdin
	browser.Stdout = os.Stdout
	browser.Stderr = os.Stderr
	browser.Cancel = func() error { return browser.Process.Signal(syscall.SIGTERM) } // so that it gives the screen back
	if err := browser.Run(); err != nil && d.ctx.Err() == nil {
		return fmt.Errorf("mqtk browse failed: %w", err)
	}
	return nil
}

// playDevices writes lines for pub --json until nobody reads them.
func playDevices(to io.Writer) {
	var err error
	send := func(topic string, retain bool, format string, args ...any) {
		if err == nil {
			_, err = fmt.Fprintf(to, `{"topic":%q,"retain":%t,"payload":%s}`+"\n", topic, retain, fmt.Sprintf(format, args...))
		}
	}
	send("home/bridge/state", true, `"online"`)
	send("home/door/camera", true, `"/9j/4AAQSkZJRgABAQAAAQABAAD/2wBDAAgGBgcGBQg=","encoding":"base64"`)
	send("plant/config", true, `{"site":"north","shifts":["early","late"],"limits":{"bar":7.5,"temp":80}}`)

	for tick := 0; err == nil; tick++ {
		wave := func(period, phase int) float64 { return math.Sin(float64(tick)/float64(period) + float64(phase)) }
		for press := 1; press <= 12; press++ {
			if tick%press == 0 {
				send(fmt.Sprintf("plant/press%d/state", press), true, `{"bar":%.1f,"temp":%.1f,"strokes":%d}`, 6+wave(5, press), 61+4*wave(23, press), tick/press)
			}
		}
		for i, room := range []string{"kitchen", "living", "office"} {
			if tick%4 == i {
				send("home/"+room+"/temperature", true, "%.1f", 21+wave(30, i))
				send("home/"+room+"/light", true, `{"on":%t,"brightness":180}`, wave(40, i) > 0)
			}
		}
		if tick%20 == 0 {
			send("spBv1.0/north/NBIRTH/oven", false, `{"seq":0,"metrics":[{"name":"temp","alias":1,"type":"Int16","value":180}]}`)
		} else {
			send("spBv1.0/north/NDATA/oven", false, `{"seq":%d,"metrics":[{"name":"temp","type":"Int16","value":%.0f}]}`, tick%20, 180+9*wave(9, 0))
		}
		time.Sleep(250 * time.Millisecond)
	}
}
