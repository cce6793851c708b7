package jq

import (
	"github.com/itchyny/gojq"
)

const (
	// Beyond these, a message is left to gojq, whose limits then apply.
	mostValues, mostText = 10_000, 1 << 20
	// After so many messages in a row that gojq had to do again, the machine rests for a while.
	mostMisses, restFor = 16, 1000
)

// machine runs the commonest parts of jq on the bytes of JSON, which spares building
// maps for all of a message. Each other part goes to gojq, with just the value that it works on.
// After any error, gojq runs the whole expression, and so gives the results before it and its words.
type machine struct {
	runner *Runner
	root   node

	line   []byte
	values [][]byte // a stack, each valid and compact JSON
	text   []byte   // behind the values that the run has made
	failed bool

	misses       int
	foreignParts int // of the expression, which always go to gojq
}

// node pushes its results for one input. After false, what it has pushed does not count.
type node func(in []byte) bool

// newMachine returns nil if it would gain nothing.
func newMachine(r *Runner) *machine {
	m := &machine{runner: r}
	m.root = m.compileOwn(r.expression.body)
	// Each start of gojq costs about as much as its whole run on a small message.
	if m.root == nil || m.foreignParts > 1 || r.expression.onlyGojq {
		return nil
	}
	return m
}

// run returns the results for a message, valid until the next call. m may be nil.
func (m *machine) run(line []byte) (values [][]byte, ok bool) {
	if m == nil {
		return nil, false
	}
	if m.misses >= mostMisses {
		m.misses = (m.misses + 1) % (mostMisses + restFor)
		return nil, false
	}

	clear(m.values)
	m.line = line
	m.values = m.values[:0]
	m.text = m.text[:0]
	m.failed = false
	ok = m.root(line)
	m.line = nil
	m.misses++
	if ok {
		m.misses = 0
	}
	return m.values, ok
}

func (m *machine) push(value []byte) bool {
	m.values = append(m.values, value)
	m.failed = m.failed || len(m.values) > mostValues || len(m.text) > mostText
	return !m.failed
}

// pushText pushes what has been written to m.text since start.
func (m *machine) pushText(start int) bool { return m.push(m.text[start:len(m.text):len(m.text)]) }

// single runs a node that must have just one result.
func (m *machine) single(n node, in []byte) (value []byte, ok bool) {
	base := len(m.values)
	if !n(in) || len(m.values) != base+1 {
		return nil, false
	}
	value = m.values[base]
	m.values = m.values[:base]
	return value, true
}

// compile returns a node for any query.
func (m *machine) compile(q *gojq.Query) node {
	own := m.compileOwn(q)
	foreign := m.foreign(q)
	if own == nil {
		m.foreignParts++
		return foreign
	}
	return func(in []byte) bool {
		base := len(m.values)
		if own(in) {
			return true
		}
		m.values = m.values[:base]
		return !m.failed && foreign(in)
	}
}

// foreign has gojq run a query, which it compiles on its first use.
func (m *machine) foreign(q *gojq.Query) node {
	r := m.runner
	var code *gojq.Code
	return func(in []byte) bool {
		if code == nil {
			// The whole has compiled, and no part is taken out of the scope of a variable, label or function.
			code, _ = r.expression.bind(q, &r.writer)
		}
		defer r.input.release()
		results := code.RunWithContext(r.watchdog, r.input.read(in), r.variables...)
		for !m.failed {
			result, more := results.Next()
			if !more {
				break
			}
			m.pushResult(result)
		}
		return !m.failed
	}
}

func (m *machine) pushResult(result any) {
	if _, isError := result.(error); isError {
		m.failed = true
		return
	}
	w := &m.runner.writer
	w.inexact = false
	start := len(m.text)
	text, err := w.append(m.text, start, result)
	m.text = text
	m.failed = err != nil || w.inexact
	m.pushText(start)
}
