package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"

	"mqtk/internal/broker"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
)

func demoCommand(streams *output.Streams) *cli.Command {
	var browsing bool
	return &cli.Command{
		Name:     "demo",
		Summary:  "take a short tour on the sandbox broker",
		Examples: []cli.Example{{Purpose: "read it at your own pace", Line: "mqtk demo | less"}},
		About:    "It starts a sandbox broker on a free port, runs each command that it shows, and leaves nothing behind.",
		Groups: []cli.Group{{Title: "Flags", Flags: []*cli.Flag{
			{Name: "browse", Set: cli.Switch(&browsing), Help: "in place of the tour, browse a made-up home and factory"},
		}}},
		Run: func(ctx context.Context, _ *cli.Call) error {
			self, err := os.Executable()
			if err != nil {
				return err
			}
			d := &demo{ctx: ctx, streams: streams, self: self}
			d.home, err = os.MkdirTemp("", "mqtk-demo-")
			if err != nil {
				return err
			}
			defer os.RemoveAll(d.home)
			d.broker, err = broker.Listen(0, broker.Options{})
			if err != nil {
				return err
			}
			defer func() { _ = d.broker.Close() }()
			if browsing {
				return d.browse()
			}
			d.tour()
			if output.IsClosedPipe(d.err) { // as under head
				return nil
			}
			return d.err
		},
	}
}

func (d *demo) tour() {
	d.heading("A sandbox broker is listening, and the commands below really run on it.")
	d.prompt("export MQTK_HOST=mqtt://" + d.broker.Addr())

	d.heading("Publish a retained message, and read it back as JSON.")
	d.run(step{line: `pub plant/status '{"state":"running"}' -r -q 1`})
	d.run(step{line: `sub plant/status -C 1 --json`})

	d.heading("Encode JSON as CBOR, and decode it again.")
	d.run(step{line: `pub plant/oven '{"temp":180}' --encode cbor -r`})
	d.run(step{line: `sub plant/oven -C 1 --decode cbor`})

	d.heading("Check a value, for a monitoring system.")
	d.run(step{line: `check -t plant/oven --decode cbor --value .payload.temp --value-crit 200`})

	d.heading("Forward to a second broker, and list what that one now retains.")
	d.withSecondBroker(func(addr string) {
		d.run(step{line: `bridge plant/status --to ` + addr + ` --add-prefix site7/ -C 1`})
		d.run(step{line: `retained list -h ` + addr})
	})

	d.heading("Have the broker queue for an absent client. -C takes exactly what it prints.")
	d.run(step{line: `sub -c -i worker -q 1 -t jobs -E`})
	d.run(step{line: `pub -t jobs -q 1 -l`, stdin: "one\ntwo\nthree\n"})
	d.run(step{line: `sub -c -i worker -C 1`})
	d.run(step{line: `sub -c -i worker --idle 200ms`})

	d.heading("A stored session resumes by its name. Messages queue while sub is away.")
	d.run(step{line: `sub --session plant -t 'plant/temp' -q 2 -E`})
	d.run(step{line: `pub -t plant/temp -q 2 -l`, stdin: "21.5\n21.7\n"})
	d.run(step{line: `sub --session plant --idle 200ms -v`})

	d.heading("The broker goes down. pub --queue keeps its message on disk.")
	d.restartBroker(func() { d.run(step{line: `pub --session out --queue plant/temp 22.0 -q 2`}) })

	d.heading("It is back, and has forgotten everything. mqtk says so, and carries on.")
	d.run(step{line: `sub --session plant -E`})
	d.run(step{line: `session flush out`})
	d.run(step{line: `sub --session plant -C 1 -v`})
	d.run(step{line: `session list`})

	d.heading("Ask what the broker does with a connection and a session.")
	d.run(step{line: `inspect`})

	d.heading("Put a load on it, drop five connections a second, and count every message.")
	d.run(step{line: `bench -q 1 --rate 10k --duration 1s --persistent --churn 5 --max-loss 0`})

	d.heading("See every packet of any client, here an exactly-once publish, through a relay.")
	d.trace(step{line: `pub plant/temp 21.5 -q 2 -i sensor`})

	d.heading("A mistake gets its cause, a hint and an exit code.")
	d.run(step{line: `pub 'plant/#' 21.5`, wantExit: exit.Usage})

	d.heading("To go on by yourself, run mqtk broker in one terminal and these in another.")
	d.remark("mqtk browse shows a broker's topics live. To try it, run mqtk demo --browse.")
}

// demo shows commands and runs them. After the first failure it does nothing.
type demo struct {
	ctx     context.Context
	streams *output.Streams
	self    string
	home    string // for its sessions
	broker  *broker.Broker
	started bool
	err     error
}

// step is one use of mqtk. Single quotes in line only guard a word from the reader's shell.
type step struct {
	line     string
	stdin    string
	wantExit exit.Code
}

func (d *demo) print(line string) {
	if d.err == nil {
		_, d.err = fmt.Fprintln(d.streams.Out, line)
	}
}

func (d *demo) heading(text string) {
	if d.started {
		d.print("")
	}
	d.started = true
	d.remark(text)
}

func (d *demo) remark(text string) { d.print(d.streams.Out.Paint(output.Green, "# "+text)) }

func (d *demo) prompt(line string) { d.print(d.streams.Out.Paint(output.Bold, "$ "+line)) }

// restartBroker stops the broker, and after meanwhile starts an empty one on the same port.
func (d *demo) restartBroker(meanwhile func()) {
	port := int(netip.MustParseAddrPort(d.broker.Addr()).Port())
	d.err = cmp.Or(d.err, d.broker.Close())
	meanwhile()
	if restarted, err := broker.Listen(port, broker.Options{}); err == nil {
		d.broker = restarted
	} else {
		d.err = cmp.Or(d.err, err)
	}
}

// withSecondBroker runs another sandbox broker for as long as use takes.
func (d *demo) withSecondBroker(use func(addr string)) {
	second, err := broker.Listen(0, broker.Options{})
	if err != nil {
		d.err = cmp.Or(d.err, err)
		return
	}
	use(second.Addr())
	d.err = cmp.Or(d.err, second.Close())
}

func (d *demo) run(s step) {
	shown := "mqtk " + s.line
	if s.stdin != "" {
		shown = fmt.Sprintf("printf '%s' | %s", output.Escape(s.stdin), shown)
	}
	d.prompt(shown)
	if d.err != nil {
		return
	}
	cmd := d.command(strings.Fields(strings.ReplaceAll(s.line, "'", ""))...)
	// Warnings are part of what the tour shows.
	cmd.Stdin = strings.NewReader(s.stdin)
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stdout

	err := cmd.Run()
	_, exited := errors.AsType[*exec.ExitError](err)
	switch code := exit.Code(cmd.ProcessState.ExitCode()); {
	case d.ctx.Err() != nil:
		d.err = context.Cause(d.ctx)
	case err != nil && !exited:
		d.err = err
	case code != s.wantExit:
		d.err = fmt.Errorf("%s exited with code %d, not %d", shown, code, s.wantExit)
	case code != exit.OK:
		d.print(d.streams.Out.Paint(output.Faint, fmt.Sprintf("(exit code %d)", code)))
	}
}

// command returns mqtk with these arguments. The user's own settings must not send it to another broker.
func (d *demo) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(d.ctx, d.self, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "MQTK_") })
	cmd.Env = append(cmd.Env, "MQTK_HOST=mqtt://"+d.broker.Addr(), "MQTK_STATE_DIR="+d.home, "MQTK_CONFIG="+os.DevNull)
	return cmd
}
