package check

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/prometheus"
)

type format int

const (
	textFormat format = iota
	jsonFormat
	nagiosFormat
	prometheusFormat
)

var formats = []cli.Option[format]{
	{Word: "text", Value: textFormat}, {Word: "json", Value: jsonFormat}, {Word: "nagios", Value: nagiosFormat}, {Word: "prometheus", Value: prometheusFormat},
}

func (f *format) setJSON(value string) error {
	var on bool
	err := cli.Switch(&on)(value)
	if on {
		*f = jsonFormat
	}
	return err
}

// report writes the result, and returns the error that gives the exit code.
func (o *options) report(r result, streams *output.Streams) error {
	var text string
	switch o.format {
	case textFormat:
		text = fmt.Sprintf("%v: %s\n", r.Status, output.Escape(r.Text))
	case jsonFormat:
		line, _ := json.Marshal(r) // its numbers are finite
		text = string(line) + "\n"
	case nagiosFormat:
		text = o.nagios(r)
	case prometheusFormat:
		text = metricsOf(r)
	}
	if err := o.write(text, streams); err != nil {
		return err
	}
	switch {
	case o.format == nagiosFormat && r.Status != ok:
		return exit.Code(r.Status).Silently()
	case r.failure != nil:
		return r.failure
	}
	return nil
}

func (o *options) write(text string, streams *output.Streams) error {
	if o.output == "" {
		_, err := streams.Out.Write([]byte(text))
		return output.WriteFailure(err)
	}
	if err := replaceFile(o.output, text); err != nil {
		return exit.Failure.Errorf("cannot write %s: %w", o.output, exit.WithoutPath(err))
	}
	return nil
}

// replaceFile lets no reader see half of the text. A collector passes over the temporary name, by its ending.
func replaceFile(path, text string) error {
	const forCollector = 0o644
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(path, []byte(text), forCollector)
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".mqtk-*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(text)
	if err := cmp.Or(err, file.Close(), os.Chmod(file.Name(), forCollector)); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func (o *options) nagios(r result) string {
	var data []string
	add := func(label string, value *float64, unit, warn, crit string) {
		if value != nil {
			data = append(data, strings.TrimRight(fmt.Sprintf("%s=%s%s;%s;%s", label, number(*value), unit, warn, crit), ";"))
		}
	}
	limit := func(d time.Duration) string {
		if d == 0 {
			return ""
		}
		return number(d.Seconds())
	}
	add("round_trip", r.RoundTrip, "s", limit(o.warn), limit(o.crit))
	add("value", r.Value, "", o.valueWarn.text, o.valueCrit.text)
	add("connect", r.Connect, "s", "", "")
	add("cert_days", r.CertDays, "", "", "")

	line := fmt.Sprintf("MQTT %v: %s", r.Status, strings.ReplaceAll(output.Escape(r.Text), "|", "¦")) // a bar starts the data
	if len(data) > 0 {
		line += " | " + strings.Join(data, " ")
	}
	return line + "\n"
}

func metricsOf(r result) string {
	var text prometheus.Text
	gauge := func(name, help string, value *float64) {
		if value != nil {
			text.Gauge(name, help, *value)
		}
	}
	bit := func(is bool) *float64 {
		if is {
			return new(1.0)
		}
		return new(0.0)
	}
	gauge("up", "Whether the check passed, perhaps with a warning.", bit(r.Status <= warning))
	gauge("check_status", "0 for OK, 1 for a warning, 2 for critical, 3 for unknown.", new(float64(r.Status)))
	gauge("connected", "Whether the broker accepted the connection.", bit(r.Connected))
	gauge("connect_seconds", "The time until the CONNACK.", r.Connect)
	gauge("round_trip_seconds", "The time that a message took to come back.", r.RoundTrip)
	gauge("value", "The number that --value gave.", r.Value)
	if r.CertDays != nil {
		gauge("certificate_remaining_seconds", "The time until the broker's certificate expires.", new(*r.CertDays*24*60*60))
	}
	return text.String()
}

// ForNagios turns an error that left no result, such as a bad flag, into UNKNOWN
// if the command line asks for that format. The parser may have stopped before that flag.
func ForNagios(args []string, err error, streams *output.Streams) error {
	line := "\x00" + strings.Join(args, "\x00") + "\x00"
	isNagios := strings.Contains(line, "\x00--format\x00nagios\x00") || strings.Contains(line, "\x00--format=nagios\x00")
	if err == nil || exit.IsSilent(err) || !isNagios || !slices.Contains(args, "check") {
		return err
	}
	return (&options{format: nagiosFormat}).report(result{Status: unknown, Text: err.Error()}, streams)
}
