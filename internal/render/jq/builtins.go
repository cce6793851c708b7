package jq

import (
	"bytes"
	"math"
	"regexp"
	"time"
	"unicode/utf8"

	"mqtk/internal/render/jsonl"

	"github.com/itchyny/gojq"
)

// builtin returns nil for a function that the machine does not have. Those that it
// has deal with the usual inputs, and return false for the rest.
func (m *machine) builtin(f *gojq.Func) node {
	switch {
	case len(f.Args) == 0:
		return m.builtinWithoutArguments(f.Name)
	case len(f.Args) > 1:
		return nil
	case f.Name == "del":
		return m.deletion(f.Args[0])
	}

	apply := m.builtinOfText(f.Name)
	if apply == nil {
		return nil
	}
	argument := m.compile(f.Args[0])
	return func(in []byte) bool {
		value, ok := m.single(argument, in)
		if !ok {
			return false
		}
		text, plain := plainText(value)
		return plain && apply(in, text)
	}
}

func (m *machine) builtinWithoutArguments(name string) node {
	switch name {
	case "floor":
		return m.ofNumber(math.Floor)
	case "ceil":
		return m.ofNumber(math.Ceil)
	case "round":
		return m.ofNumber(math.Round)
	case "fabs":
		return m.ofNumber(math.Abs)
	case "sqrt":
		return m.ofNumber(math.Sqrt)
	case "ascii_downcase":
		return m.changeCase('A', 'a')
	case "ascii_upcase":
		return m.changeCase('a', 'A')
	case "tostring", "@text":
		return func(in []byte) bool { return m.pushJoined(in) }
	case "type":
		names := bytes.Fields([]byte(`"null" "boolean" "boolean" "number" "string" "array" "object"`))
		return func(in []byte) bool { return m.push(names[rank(in)]) }
	case "length":
		return m.length
	case "add":
		return m.sum
	case "fromdate":
		return m.fromDate
	case "@csv":
		return func(in []byte) bool { return m.join(in, []byte(","), `\"`) }
	case "@tsv":
		return func(in []byte) bool { return m.join(in, []byte(`\t`), "") }
	}
	return nil
}

// builtinOfText returns a function whose argument is a string without escapes.
func (m *machine) builtinOfText(name string) func(in, argument []byte) bool {
	onText := func(apply func(text, argument []byte) bool) func(in, argument []byte) bool {
		return func(in, argument []byte) bool {
			text, plain := plainText(in)
			return plain && apply(text, argument)
		}
	}
	asking := func(test func(text, argument []byte) bool) func(in, argument []byte) bool {
		return onText(func(text, argument []byte) bool { return m.push(boolean(test(text, argument))) })
	}

	switch name {
	case "startswith":
		return asking(bytes.HasPrefix)
	case "endswith":
		return asking(bytes.HasSuffix)
	case "contains":
		return asking(bytes.Contains)
	case "ltrimstr":
		return onText(func(text, prefix []byte) bool { return m.pushString(bytes.TrimPrefix(text, prefix)) })
	case "rtrimstr":
		return onText(func(text, suffix []byte) bool { return m.pushString(bytes.TrimSuffix(text, suffix)) })
	case "split":
		return onText(m.split)
	case "test":
		return onText(m.matcher())
	case "join":
		return func(in, separator []byte) bool { return m.join(in, separator, "") }
	case "has":
		return func(in, key []byte) bool {
			return in[0] == '{' && m.push(boolean(findMember(in, 0, string(key), true) != absent))
		}
	}
	return nil
}

func (m *machine) ofNumber(apply func(float64) float64) node {
	return func(in []byte) bool {
		f, ok := number(in)
		return ok && m.pushNumber(apply(f))
	}
}

// pushString takes text that needs no escape.
func (m *machine) pushString(text []byte) bool {
	start := len(m.text)
	m.text = append(append(append(m.text, '"'), text...), '"')
	return m.pushText(start)
}

// changeCase takes the first letter of each of the two alphabets.
func (m *machine) changeCase(from, to byte) node {
	return func(in []byte) bool {
		text, plain := plainText(in)
		if !plain || !m.pushString(text) {
			return false
		}
		changed := m.values[len(m.values)-1]
		for i, c := range changed {
			if c-from < 26 {
				changed[i] = c - from + to
			}
		}
		return true
	}
}

// elementsOf returns an array's elements, which are valid until the next push.
func (m *machine) elementsOf(in []byte) (elements [][]byte, ok bool) {
	base := len(m.values)
	ok = m.elements(in)
	elements = m.values[base:]
	m.values = m.values[:base]
	return elements, ok
}

func (m *machine) length(in []byte) bool {
	if text, plain := plainText(in); plain {
		return m.pushNumber(float64(utf8.RuneCount(text)))
	}
	elements, ok := m.elementsOf(in)
	return ok && m.pushNumber(float64(len(elements)))
}

func (m *machine) sum(in []byte) bool {
	elements, ok := m.elementsOf(in)
	total := 0.0
	for _, element := range elements {
		f, exact := m.operand(element)
		total += f
		ok = ok && exact && isOrdinary(total)
	}
	return ok && len(elements) > 1 && m.pushNumber(total)
}

func (m *machine) fromDate(in []byte) bool {
	text, _ := plainText(in)
	t, err := time.Parse(time.RFC3339Nano, string(text))
	return err == nil && m.pushNumber(float64(t.UnixMicro())/1e6)
}

func (m *machine) split(text, separator []byte) bool {
	start := len(m.text)
	m.text = append(m.text, '[')
	for part := range bytes.SplitSeq(text, separator) {
		m.text = append(append(append(jsonl.AppendComma(m.text), '"'), part...), '"')
	}
	m.text = append(m.text, ']')
	return len(text) > 0 && len(separator) > 0 && m.pushText(start)
}

// join is for an array of numbers, booleans, and strings without escapes, which it puts between quotes.
func (m *machine) join(in, separator []byte, quote string) bool {
	elements, ok := m.elementsOf(in)
	start := len(m.text)
	m.text = append(m.text, '"')
	for i, element := range elements {
		if i > 0 {
			m.text = append(m.text, separator...)
		}
		text, plain := plainText(element)
		switch {
		case plain:
			m.text = append(append(append(m.text, quote...), text...), quote...)
		case bytes.IndexByte([]byte(`"[{n`), element[0]) < 0:
			m.text = append(m.text, element...)
		default:
			return false
		}
	}
	m.text = append(m.text, '"')
	return ok && m.pushText(start)
}

// matcher returns test, which keeps its last pattern.
func (m *machine) matcher() func(text, pattern []byte) bool {
	var compiled *regexp.Regexp
	return func(text, pattern []byte) bool {
		if compiled == nil || compiled.String() != string(pattern) {
			compiled, _ = regexp.Compile(string(pattern)) // gojq says what is wrong with it
		}
		return compiled != nil && m.push(boolean(compiled.Match(text)))
	}
}
