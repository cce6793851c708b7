package bench

import (
	"context"
	"io"

	"mqtk/bench/result"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/textfile"
)

func reportCommand(streams *output.Streams) *cli.Command {
	var compare bool
	r := &reporter{streams: streams}
	return &cli.Command{
		Name:    "report",
		Summary: "show a saved result, merge the parts of a run, or compare runs",
		Args:    "FILE.json...",
		About:   "It reads what --json writes; - is stdin. With --compare, the thresholds are for the last run.",
		Examples: []cli.Example{
			{Purpose: "merge shards, exactly", Line: "mqtk bench report shard-*.json --html run.html"},
			{Purpose: "before and after", Line: "mqtk bench report --compare old.json new.json"},
		},
		Groups: r.groups(&cli.Flag{Name: "compare", Set: cli.Switch(&compare), Help: "set the runs side by side"}),
		Run: func(_ context.Context, call *cli.Call) error {
			if len(call.Args) == 0 || compare && len(call.Args) == 1 {
				return exit.Usage.Errorf("too few results are named").WithHint("save one with: mqtk bench --json > run.json")
			}
			var runs []*result.Result
			for _, name := range call.Args {
				res, err := readResult(name, streams.In)
				if err != nil {
					return err
				}
				runs = append(runs, res)
			}
			if compare {
				if err := r.loadBaseline(runs[len(runs)-1]); err != nil {
					return err
				}
				return r.compare(call.Args, runs)
			}
			merged, err := result.Merge(runs)
			if err != nil {
				return err
			}
			if err := r.loadBaseline(merged); err != nil {
				return err
			}
			return r.report(merged)
		},
	}
}

// largestResult is far beyond a week of seconds.
const largestResult = 512 << 20

func readResult(name string, stdin io.Reader) (*result.Result, error) {
	read := func() ([]byte, error) { return textfile.ReadFile(name, largestResult) }
	if name == "-" {
		read = func() ([]byte, error) { return textfile.ReadAll(stdin, largestResult) }
	}
	data, err := read()
	if err != nil {
		return nil, exit.Unreadable(name, err)
	}
	return result.Read(name, data)
}
