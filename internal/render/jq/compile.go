package jq

import (
	"slices"

	"github.com/itchyny/gojq"
)

// compileOwn returns nil for a query that the machine leaves to gojq.
func (m *machine) compileOwn(q *gojq.Query) node {
	switch {
	case len(q.FuncDefs) > 0 || len(q.Patterns) > 0:
		return nil
	case q.Term != nil:
		return m.compileTerm(q.Term)
	}

	switch q.Op {
	case gojq.OpPipe:
		return m.pipe(m.compile(q.Left), m.compile(q.Right))
	case gojq.OpComma:
		left, right := m.compile(q.Left), m.compile(q.Right)
		return func(in []byte) bool { return left(in) && right(in) }
	case gojq.OpAnd, gojq.OpOr, gojq.OpAlt:
		return m.shortCircuit(q.Op, m.compile(q.Left), m.compile(q.Right))
	case gojq.OpEq, gojq.OpNe, gojq.OpLt, gojq.OpLe, gojq.OpGt, gojq.OpGe, gojq.OpAdd, gojq.OpSub, gojq.OpMul, gojq.OpDiv, gojq.OpMod:
		return m.binary(q.Op, m.compile(q.Left), m.compile(q.Right))
	default:
		return nil
	}
}

func (m *machine) pipe(left, right node) node {
	return func(in []byte) bool {
		base := len(m.values)
		if !left(in) {
			return false
		}
		end := len(m.values)
		for i := base; i < end; i++ {
			if !right(m.values[i]) {
				return false
			}
		}
		m.values = m.values[:base+copy(m.values[base:], m.values[end:])]
		return true
	}
}

// compileTerm joins the steps after a term into paths. A ? matters only after an error, which is left to gojq.
func (m *machine) compileTerm(t *gojq.Term) node {
	var n node // nil for the input itself
	suffixes := t.SuffixList
	switch t.Type {
	case gojq.TermTypeIdentity:
	case gojq.TermTypeIndex:
		suffixes = slices.Concat([]*gojq.Suffix{{Index: t.Index}}, suffixes)
	default:
		n = m.compileBare(t)
		if n == nil {
			return nil
		}
	}
	then := func(next node) {
		if n == nil {
			n = next
		} else {
			n = m.pipe(n, next)
		}
	}

	var steps path
	for _, suffix := range suffixes {
		constant := true
		if suffix.Index != nil {
			steps, constant = appendStep(steps, suffix.Index)
		}
		if !constant {
			return nil
		}
		if suffix.Iter {
			then(m.follow(steps))
			then(m.elements)
			steps = nil
		}
	}
	if len(steps) > 0 || n == nil {
		then(m.follow(steps))
	}
	return n
}

func (m *machine) follow(steps path) node {
	if len(steps) == 0 {
		return m.push
	}
	return func(in []byte) bool {
		value, ok := steps.find(in, &in[0] == &m.line[0])
		return ok && m.push(value)
	}
}

// elements is .[] for an array.
func (m *machine) elements(in []byte) bool {
	if in[0] != '[' {
		return false
	}
	for i := 1; i < len(in)-1 && !m.failed; {
		end := skipValue(in, i)
		m.push(in[i:end])
		i = end + 1
	}
	return !m.failed
}

// compileBare is for a term without the steps after it.
func (m *machine) compileBare(t *gojq.Term) node {
	switch t.Type {
	case gojq.TermTypeNull, gojq.TermTypeTrue, gojq.TermTypeFalse, gojq.TermTypeNumber:
		return m.constant(t)
	case gojq.TermTypeString:
		if t.Str.Queries == nil {
			return m.constant(t)
		}
		return m.interpolation(t.Str.Queries)
	case gojq.TermTypeUnary:
		if t.Unary.Term.Type == gojq.TermTypeNumber {
			return m.constant(t)
		}
	case gojq.TermTypeQuery:
		return m.compile(t.Query)
	case gojq.TermTypeArray:
		if t.Array.Query == nil {
			return m.constant(t)
		}
		return m.array(m.compile(t.Array.Query))
	case gojq.TermTypeObject:
		return m.object(t.Object)
	case gojq.TermTypeIf:
		return m.conditional(t.If.Cond, t.If.Then, t.If.Elif, t.If.Else)
	case gojq.TermTypeFormat:
		if t.Str == nil {
			return m.builtinWithoutArguments(t.Format)
		}
	case gojq.TermTypeFunc:
		return m.function(t)
	}
	return nil
}

// constant has gojq work the value out once.
func (m *machine) constant(t *gojq.Term) node {
	bare := *t
	bare.SuffixList = nil
	foreign := m.foreign(&gojq.Query{Term: &bare})
	var value []byte
	return func([]byte) bool {
		if value == nil {
			first, ok := m.single(foreign, null)
			if !ok {
				return false
			}
			value = slices.Clone(first)
		}
		return m.push(value)
	}
}

func (m *machine) function(t *gojq.Term) node {
	args := t.Func.Args
	switch name := t.Func.Name; {
	case name[0] == '$':
		return m.constant(t)
	case name == "empty" && len(args) == 0:
		return func([]byte) bool { return true }
	case name == "not" && len(args) == 0:
		return func(in []byte) bool { return m.push(boolean(!isTrue(in))) }
	case name == "map" && len(args) == 1:
		return m.array(m.pipe(m.elements, m.compile(args[0])))
	case name == "select" && len(args) == 1:
		return m.branch(m.compile(args[0]), m.push, func([]byte) bool { return true })
	}
	return m.builtin(t.Func)
}

func (m *machine) conditional(condition, then *gojq.Query, others []*gojq.IfElif, last *gojq.Query) node {
	otherwise := node(m.push)
	switch {
	case len(others) > 0:
		otherwise = m.conditional(others[0].Cond, others[0].Then, others[1:], last)
	case last != nil:
		otherwise = m.compile(last)
	}
	return m.branch(m.compile(condition), m.compile(then), otherwise)
}

func (m *machine) branch(condition, then, otherwise node) node {
	return func(in []byte) bool {
		value, ok := m.single(condition, in)
		if ok && isTrue(value) {
			return then(in)
		}
		return ok && otherwise(in)
	}
}
