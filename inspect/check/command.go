// Package check is mqtk check, the one question of a monitoring system: is this broker, or this value, in order?
package check

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/connect"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/render"
	"mqtk/internal/render/jq"
	"mqtk/internal/topic"
)

type options struct {
	prefix     string
	qos        byte
	warn, crit time.Duration
	timeout    time.Duration
	certDays   int

	filters              []string
	noRetained           bool
	expect, value        string
	valueWarn, valueCrit threshold
	payloads             render.Options

	format format
	output string
}

// Command returns mqtk check.
func Command(streams *output.Streams) *cli.Command {
	o := &options{prefix: "mqtk/check", qos: 1, timeout: 10 * time.Second}
	connection := connect.NewThrowaway()
	viewFlags := o.payloads.ViewFlags("")
	query := viewFlags[slices.IndexFunc(viewFlags, func(f *cli.Flag) bool { return f.Name == "jq" })]
	return &cli.Command{
		Name:    "check",
		Guesses: []string{"monitor", "health", "ping"},
		Summary: "check a broker or a value, for a monitoring system",
		About:   "It connects, sends one message to itself, and leaves nothing behind. It always ends within -W, and always prints its format.",
		Examples: []cli.Example{
			{Purpose: "as a Nagios plugin", Line: "mqtk check -h broker --warn 100ms --crit 1s --format nagios"},
			{Purpose: "is the freezer cold?", Line: "mqtk check -t freezer/state --value .payload.temp --value-crit '~:-15'"},
		},
		Common: []string{"warn", "crit", "cert-days", "timeout", "format", "output", "topic", "expect", "value", "value-warn", "value-crit"},
		Groups: append([]cli.Group{
			{Title: "Flags", Flags: o.flags()},
			{Title: "A message in place of the round trip", Flags: append(o.messageFlags(), o.payloads.DecodeFlags()...)},
		}, connection.Groups()...),
		Run: func(ctx context.Context, call *cli.Call) error {
			o.payloads.MaxPacket = connection.MaxPacket()
			if err := o.check(call, query); err != nil {
				return err
			}
			return o.report(o.measure(ctx, call, connection), streams)
		},
	}
}

func (o *options) flags() []*cli.Flag {
	setPrefix := func(value string) error {
		o.prefix = strings.TrimRight(value, "/")
		return topic.CheckName([]byte(o.prefix))
	}
	return []*cli.Flag{
		{Name: "warn", Arg: "D", Set: cli.PositiveDuration(&o.warn), Help: "warn when the round trip takes longer"},
		{Name: "crit", Arg: "D", Set: cli.PositiveDuration(&o.crit), Help: "fail when it takes longer"},
		{Name: "cert-days", Arg: "N", Set: cli.Number(&o.certDays, 1, math.MaxInt32), Help: "fail when the broker's certificate has fewer days left"},
		{Name: "timeout", Short: "W", Arg: "SECS", Set: cli.PositiveDuration(&o.timeout), Help: "fail this long after starting (10)"},
		{Name: "format", Arg: "FORMAT", Set: cli.Choice(&o.format, formats...), Help: "text, json, nagios or prometheus (text)"},
		{Name: "json", Set: func(on string) error { return o.format.setJSON(on) }, Help: "the same as --format json"},
		{Name: "output", Arg: "FILE", Set: cli.NotEmpty(&o.output), Path: true, Help: "replace this file in one step, in place of stdout"},
		{Name: "topic-prefix", Arg: "TOPIC", Set: setPrefix, Setting: true, Help: "where the throwaway topic goes (mqtk/check)"},
		connect.QoS(&o.qos, "the QoS, if the broker has it (1)"),
	}
}

func (o *options) messageFlags() []*cli.Flag {
	expression := func(target *string) func(string) error {
		return func(text string) error {
			*target = text
			_, err := jq.Compile(text)
			return err
		}
	}
	return []*cli.Flag{
		{Name: "topic", Short: "t", Arg: "FILTER", Set: connect.AddFilter(&o.filters), Repeats: true, Help: "wait for a message here, and publish nothing"},
		{Name: "no-retained", Short: "R", Set: cli.Switch(&o.noRetained), Help: "a retained one does not count"},
		{Name: "expect", Arg: "EXPR", Set: expression(&o.expect), Help: "with -t: the message must make this jq expression true"},
		{Name: "value", Arg: "EXPR", Set: expression(&o.value), Help: "with -t: a jq expression for the number to report"},
		{Name: "value-warn", Arg: "RANGE", Set: o.valueWarn.set, Help: "warn outside 10:20, 10:, ~:20 or 20 (from 0); inside @10:20"},
		{Name: "value-crit", Arg: "RANGE", Set: o.valueCrit.set, Help: "fail likewise"},
	}
}

// check refuses a flag that would have no effect, since the result would then be falsely green.
func (o *options) check(call *cli.Call, query *cli.Flag) error {
	if err := call.Needs("-t", "no-retained", "expect", "value"); err != nil && len(o.filters) == 0 {
		return err
	}
	if err := call.Needs("--value", "value-warn", "value-crit"); err != nil && !call.Has("value") {
		return err
	}
	if len(o.filters) > 0 && o.warn+o.crit > 0 {
		return exit.Usage.Errorf("--warn and --crit limit the round trip, which -t replaces").WithHint("use -W, or --value-warn and --value-crit")
	}
	if call.Has("expect") && strings.TrimSpace(o.expect) == "" || call.Has("value") && strings.TrimSpace(o.value) == "" {
		return exit.Usage.Errorf("the expression of --expect or --value is empty")
	}
	if o.expect+o.value != "" {
		// One run gives the results of both. The newlines end any comment.
		if err := query.Set("{expect: [" + o.expect + "\n], value: [" + o.value + "\n]}"); err != nil {
			return exit.Usage.Errorf("bad expression: %w", err)
		}
	}
	return o.payloads.Check(call.Streams)
}
