package browse

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mqtk/internal/render/jsonl"
)

// largestCompared is the largest payload whose fields are compared and charted.
const largestCompared = 16 << 10

// leaf is a value in a payload, and the way to it. A payload that is no object or list is one leaf without a path.
type leaf struct{ path, text string }

func leavesOf(payload []byte) []leaf {
	if len(payload) <= largestCompared {
		if root, err := jsonl.Parse(payload); err == nil {
			return appendLeaves(nil, "", root)
		}
	}
	return []leaf{{text: brief(payload)}}
}

func appendLeaves(leaves []leaf, path string, n *jsonl.Node) []leaf {
	if n.Kind != jsonl.Object && n.Kind != jsonl.Array {
		return append(leaves, leaf{safe(strings.TrimPrefix(path, "."), 200), safe(n.Text, 200)})
	}
	for i := range n.Children {
		child := &n.Children[i]
		step := "." + child.Key
		if n.Kind == jsonl.Array {
			step = fmt.Sprintf("[%d]", i)
			if name := child.Member("name"); name != nil { // as in Sparkplug, whose metrics come in any order
				step = "[" + name.Text + "]"
			}
		}
		leaves = appendLeaves(leaves, path+step, child)
	}
	return leaves
}

// changes says how a payload differs from the one before.
func changes(before, now []byte) (l line) {
	if bytes.Equal(before, now) {
		return line{{faint, "the same"}}
	}
	old := map[string]string{}
	gone := leavesOf(before)
	for _, f := range gone {
		old[f.path] = f.text
	}

	for _, f := range leavesOf(now) {
		was, had := old[f.path]
		delete(old, f.path)
		name := span{naming, strings.TrimPrefix(f.path+" ", " ")}
		if !had {
			l = append(l, span{faint, "+"}, name, span{plain, f.text + "  "})
		} else if was != f.text {
			l = append(l, name, span{faint, was + " → "}, span{plain, f.text + "  "})
		}
	}
	for _, f := range gone {
		if _, left := old[f.path]; left && f.path != "" {
			l = append(l, span{faint, "-" + f.path + "  "})
		}
	}
	if len(l) == 0 {
		return line{{faint, "other bytes: "}, {plain, brief(now)}}
	}
	return l
}

func (f leaf) number() (value float64, ok bool) {
	value, err := strconv.ParseFloat(f.text, 64)
	return value, err == nil && math.Abs(value) < 1e300 // which NaN is not
}

// numericFields lists what can be charted in a payload.
func numericFields(payload []byte) (paths []string) {
	for _, f := range leavesOf(payload) {
		if _, ok := f.number(); ok {
			paths = append(paths, f.path)
		}
	}
	return paths
}

// series returns up to so many of the latest values of a field, the oldest first.
func series(messages []message, path string, most int) (values []float64) {
	for i := range messages[:min(len(messages), most)] {
		for _, f := range leavesOf(messages[i].shown()) {
			if value, ok := f.number(); ok && f.path == path {
				values = append(values, value)
				break
			}
		}
	}
	slices.Reverse(values)
	return values
}

// chart draws a bar for each value, scaled from the least to the greatest.
func chart(values []float64, height int) (lines []line) {
	bars := []rune(" ▁▂▃▄▅▆▇█")
	const steps = 8 // in one line
	least, greatest := slices.Min(values), slices.Max(values)
	for row := height - 1; row >= 0; row-- {
		var text []rune
		for _, value := range values {
			level := 1
			if greatest > least {
				level += int(math.Round((value - least) / (greatest - least) * float64(height*steps-1)))
			}
			text = append(text, bars[max(0, min(level-row*steps, steps))])
		}
		lines = append(lines, line{{naming, string(text)}})
	}
	return lines
}
