//go:build unix

package docs_test

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"mqtk/internal/e2e"
)

// A page shows commands in blocks marked "console". In one, "$ " starts a
// command, "> " continues it, and "# " is a cue: something that happens
// meanwhile. The rest is stdout and stderr, where "..." stands for any part of a line,
// and a line "[...]" for any number of lines. For what else may differ, see varyingText.

// pageBlock is one such block, named by the heading above it.
type pageBlock struct {
	heading string
	steps   []pageStep
}

// pageStep is a command or a cue.
type pageStep struct{ place, command, cue, output string }

// pageEnv is what a block runs in.
type pageEnv struct {
	*e2e.Shell
	dir   string            // the working directory
	hosts map[string]string // an address for each name that follows -h or --to
	cues  map[string]func()
}

func readPage(path, text string) (blocks []pageBlock, err error) {
	var heading, fence string
	for i, line := range strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n") {
		switch {
		case strings.HasPrefix(line, "```") && fence != "":
			fence = ""
		case strings.HasPrefix(line, "```"):
			fence = line
			if fence == "```console" {
				blocks = append(blocks, pageBlock{heading: heading})
			}
		case fence == "" && strings.HasPrefix(line, "#"):
			heading = strings.TrimLeft(line, "# ")
		case fence == "```console":
			if err := blocks[len(blocks)-1].add(fmt.Sprintf("%s:%d", path, i+1), line); err != nil {
				return nil, err
			}
		}
	}
	return blocks, nil
}

func (b *pageBlock) add(place, line string) error {
	switch last := len(b.steps) - 1; {
	case strings.HasPrefix(line, "$ "):
		b.steps = append(b.steps, pageStep{place: place, command: line[2:]})
	case strings.HasPrefix(line, "# "):
		b.steps = append(b.steps, pageStep{place: place, cue: line[2:]})
	case last < 0 || b.steps[last].command == "":
		return fmt.Errorf("%s: output with no command", place)
	case strings.HasPrefix(line, "> ") && b.steps[last].output == "":
		b.steps[last].command += "\n" + line[2:]
	default:
		b.steps[last].output += line + "\n"
	}
	return nil
}

func (b pageBlock) mentions(text string) bool {
	for _, step := range b.steps {
		if strings.Contains(step.command, text) {
			return true
		}
	}
	return false
}

// run gives the block a bash of its own, and wants every command to succeed and to print what the page shows.
func (s pageEnv) run(block pageBlock) error {
	if err := block.checkRoutes(); err != nil {
		return err
	}

	bash := s.Tool("bash", "-o", "pipefail")
	bash.Cmd.Dir = s.dir
	bash.Cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	bash.Start()
	defer func() { _ = syscall.Kill(-bash.Cmd.Process.Pid, syscall.SIGKILL) }() // with whatever a failure left running

	end := pageStep{place: "a background command of " + block.heading, command: `for job in $(jobs -p); do wait $job || echo "exit $?"; done`}
	for _, step := range append(block.steps[:len(block.steps):len(block.steps)], end) {
		if step.command == "" {
			if s.cues[step.cue] == nil {
				return fmt.Errorf("%s: the test does not know the cue %q", step.place, step.cue)
			}
			s.cues[step.cue]()
			continue
		}
		command, err := s.withAddresses(step.command)
		if err != nil {
			return fmt.Errorf("%s: %w", step.place, err)
		}
		bash.Send("{ " + command + "\n} < /dev/null 2>&1; echo \"<<exit $?>>\"\n")
		ran := bash.Stdout.Await(`(?s)\A(.*?)<<exit (\d+)>>\n`)
		output, code := ran[1], ran[2]
		if code != "0" || !outputPattern(step.output).MatchString(output) {
			return fmt.Errorf("%s: exit code %s, and the output\n%sThe page shows\n%s", step.place, code, output, step.output)
		}
	}
	return nil
}

// varyingText is what a page may show in place of the output of this run.
var varyingText = []struct {
	shown  *regexp.Regexp
	actual string
}{
	{regexp.MustCompile(`\A\[\.\.\.\]\n`), `(?:.*\n)*`},
	{regexp.MustCompile(`\A\.\.\.`), `.*`},
	{regexp.MustCompile(`\A\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?`), `[\d-]{10}[ T][\d:.]+`},
	{regexp.MustCompile(`\A\d+(\.\d+)? ms\b`), `[\d.,]+ m?s`},
	{regexp.MustCompile(`\A\d+s ago`), `\w+ ago`},
	{regexp.MustCompile(`\Amqtt://localhost:188[34]\b`), `mqtt://(?:localhost|127\.0\.0\.1):\d+`},
	{regexp.MustCompile(`\A  +`), `  +`}, // a column is as wide as its figures
}

// outputPattern matches each output that the shown text may stand for.
func outputPattern(shown string) *regexp.Regexp {
	var pattern strings.Builder
	for shown != "" {
		text, actual := nextOfOutput(shown)
		pattern.WriteString(actual)
		shown = shown[len(text):]
	}
	return regexp.MustCompile(`\A` + pattern.String() + `\z`)
}

// nextOfOutput returns the varying text or the character that shown starts with, and its pattern.
func nextOfOutput(shown string) (text, pattern string) {
	for _, varying := range varyingText {
		if text := varying.shown.FindString(shown); text != "" {
			return text, varying.actual
		}
	}
	_, size := utf8.DecodeRuneInString(shown)
	return shown[:size], regexp.QuoteMeta(shown[:size])
}

var pageHost = regexp.MustCompile(`(\s(?:-h\s*|--(?:host|to|to-host)[\s=]+))([^\s;|&)]+)`)

// otherRoutes finds the ways to a broker that withAddresses cannot redirect.
var otherRoutes = regexp.MustCompile(strings.Join([]string{
	`\s(-p\s*|--(to-)?port[\s=]+)[1-9]\d*`,
	`\s(-L|--(to-)?(url|unix|proxy|proxy-command)|--to-profile)[\s=]`,
	`\bMQTK_(TO_)?(HOST|PORT|URL|UNIX|PROXY|PROXY_COMMAND|TO_PROFILE)=`,
	`(\bunset|\benv -u)\s.*\bMQTK_HOST\b`,
	`\bmosquitto_(pub|sub|rr)\s`, // they ignore MQTK_HOST
}, "|"))

// ownSandbox is a sandbox that a block starts on a free port. It captures the file that gets the URL.
var ownSandbox = regexp.MustCompile(`mqtk broker -p 0 > (\S+)`)

// checkRoutes keeps a page from reaching any broker but the test's own, or a sandbox of the block.
func (b pageBlock) checkRoutes() error {
	toSandbox := ""
	for _, step := range b.steps {
		if started := ownSandbox.FindStringSubmatch(step.command); started != nil {
			toSandbox = "export MQTK_HOST=$(cat " + started[1] + ")"
		}
		if route := otherRoutes.FindString(step.command); route != "" && step.command != toSandbox {
			return fmt.Errorf("%s: %q could reach a broker that is not the test's own", step.place, strings.TrimSpace(route))
		}
	}
	return nil
}

// withAddresses puts the test's brokers in place of those that a command names.
func (s pageEnv) withAddresses(command string) (string, error) {
	var err error
	command = pageHost.ReplaceAllStringFunc(command, func(text string) string {
		match := pageHost.FindStringSubmatch(text)
		flag, name := match[1], match[2]
		if s.hosts[name] == "" {
			err = fmt.Errorf("the test has no broker named %q", name)
		}
		return flag + s.hosts[name]
	})
	return command, err
}

func TestStalePageFails(t *testing.T) {
	t.Parallel()
	for lines, want := range map[string]string{
		"$ echo one two\none ...":         ``,
		"$ echo 'a\n> b'\na\nb":           ``,
		"$ true\n$ echo new\nold":         `page.md:4: exit code 0, and the output`,
		"$ echo surprise >&2":             `surprise`,
		"$ printf 'a\\nb\\n'\n...":        `The page shows`,
		"$ seq 4\n1\n[...]\n4":            ``,
		"$ seq 4\n1\n[...]\n5":            `The page shows`,
		"$ echo took 7.5 ms\ntook 0.2 ms": ``,
		"$ echo lost 7\nlost 0":           `The page shows`,
		"$ false | true":                  `exit code 1`,
		"$ { sleep 0.2; echo late; } &":   `late`,
		"# it rains":                      `does not know the cue`,
		"$ echo -h elsewhere\n-h a.test":  `no broker named "elsewhere"`,
		"$ echo --to-host=elsewhere":      `no broker named "elsewhere"`,
		"$ echo -p 1883":                  `not the test's own`,
		"$ echo -L mqtt://a.test/t":       `not the test's own`,
		"$ MQTK_HOST=a.test true":         `not the test's own`,
	} {
		blocks, err := readPage("page.md", "# Title\n```console\n"+lines+"\n```\n")
		e2e.Must(t, err)
		err = pageEnv{Shell: e2e.WithoutBroker(t), dir: t.TempDir()}.run(blocks[0])
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", lines, err, want)
		}
	}
}
