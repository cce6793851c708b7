package jq

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/itchyny/gojq"
)

var yes, no = []byte("true"), []byte("false")

func boolean(b bool) []byte {
	if b {
		return yes
	}
	return no
}

func isTrue(value []byte) bool { return value[0] != 'n' && value[0] != 'f' }

// shortCircuit is and, or and //, for a left side with one result.
func (m *machine) shortCircuit(op gojq.Operator, left, right node) node {
	return func(in []byte) bool {
		value, ok := m.single(left, in)
		switch {
		case !ok:
			return false
		case op == gojq.OpAlt && isTrue(value):
			return m.push(value)
		case op == gojq.OpAlt:
			return right(in)
		case isTrue(value) != (op == gojq.OpOr):
			value, ok = m.single(right, in)
		}
		return ok && m.push(boolean(isTrue(value)))
	}
}

func (m *machine) binary(op gojq.Operator, left, right node) node {
	both := []node{left, right}
	return func(in []byte) bool {
		values, ok := m.collect(both, in)
		if !ok {
			return false
		}
		a, b := values[0], values[1]
		switch op {
		case gojq.OpAdd, gojq.OpSub, gojq.OpMul, gojq.OpDiv, gojq.OpMod:
			return m.calculate(op, a, b)
		default:
			order, ok := compare(a, b)
			return ok && m.push(boolean(holds(op, order)))
		}
	}
}

func holds(comparison gojq.Operator, order int) bool {
	switch comparison {
	case gojq.OpEq:
		return order == 0
	case gojq.OpNe:
		return order != 0
	case gojq.OpLt:
		return order < 0
	case gojq.OpLe:
		return order <= 0
	case gojq.OpGt:
		return order > 0
	default:
		return order >= 0
	}
}

// rank is the place of a value's type in jq's order.
func rank(value []byte) int {
	const numbers = 3
	if i := bytes.IndexByte([]byte(`nft0"[{`), value[0]); i >= 0 {
		return i
	}
	return numbers
}

func compare(a, b []byte) (order int, ok bool) {
	if order := cmp.Compare(rank(a), rank(b)); order != 0 {
		return order, true
	}
	switch a[0] {
	case 'n', 'f', 't':
		return 0, true
	case '"':
		x, xPlain := plainText(a)
		y, yPlain := plainText(b)
		return bytes.Compare(x, y), xPlain && yPlain
	}
	x, xExact := number(a)
	y, yExact := number(b)
	return cmp.Compare(x, y), xExact && yExact
}

// plainText returns the inside of a string that has no escape.
func plainText(value []byte) (text []byte, ok bool) {
	if value[0] != '"' || bytes.IndexByte(value, '\\') >= 0 {
		return nil, false
	}
	return value[1 : len(value)-1], true
}

// number reads a number on which floats give what gojq's integers would.
func number(value []byte) (f float64, ok bool) {
	if value[0] != '-' && (value[0] < '0' || value[0] > '9') {
		return 0, false
	}
	f, err := strconv.ParseFloat(string(value), 64)
	return f, err == nil && isOrdinary(f)
}

// operand is [number] for arithmetic. With a huge integer, the result depends on whether
// the other operand was a float, which its text does not show. So gojq does all of that message.
func (m *machine) operand(value []byte) (f float64, ok bool) {
	f, ok = number(value)
	m.failed = m.failed || !ok && f != 0
	return f, ok
}

// isOrdinary reports a float that is written without an exponent, and is exact if it is whole.
func isOrdinary(f float64) bool {
	size := math.Abs(f)
	return size >= 1e-6 && size < 1e15 || f == 0 && !math.Signbit(f)
}

func (m *machine) calculate(op gojq.Operator, a, b []byte) bool {
	if op == gojq.OpAdd && a[0] == '"' && b[0] == '"' {
		return m.pushJoined(a, b)
	}
	if op == gojq.OpAdd && a[0] == '{' && b[0] == '{' {
		return m.pushMerged(a, b)
	}
	x, xExact := m.operand(a)
	y, yExact := m.operand(b)
	switch op {
	case gojq.OpAdd:
		x += y
	case gojq.OpSub:
		x -= y
	case gojq.OpMul:
		x *= y
	case gojq.OpMod:
		x = math.Mod(math.Trunc(x), math.Trunc(y))
	default:
		x /= y
	}
	return xExact && yExact && m.pushNumber(x)
}

func (m *machine) pushNumber(f float64) bool {
	start := len(m.text)
	m.text = strconv.AppendFloat(m.text, f, 'f', -1, 64)
	return isOrdinary(f) && m.pushText(start)
}

// isCanonical reports JSON that the writer would give back unchanged: it has no unusual escape, no character that may need one, and no key twice.
func isCanonical(value []byte) bool {
	hasObject := false
	for i, c := range value {
		if c == '\\' && strings.IndexByte(`"\nt`, value[i+1]) < 0 || c == 0x7F || c == 0xC2 || c == 0xE2 {
			return false
		}
		hasObject = hasObject || c == '{'
	}
	if !hasObject {
		return true
	}
	_, unique := skipUnique(value, 0)
	return unique
}

// skipUnique is [skipValue], and reports whether it is sure that no object has a key twice.
func skipUnique(text []byte, i int) (end int, unique bool) {
	opening := text[i]
	if opening != '{' && opening != '[' || text[i+1] == '}' || text[i+1] == ']' {
		return skipValue(text, i), true
	}
	keys := make([][]byte, 0, 32)
	for more := true; more; more = text[i] == ',' {
		i++
		if opening == '{' {
			colon, _ := skipString(text, i)
			key := text[i:colon]
			if len(keys) == cap(keys) || slices.ContainsFunc(keys, func(other []byte) bool { return bytes.Equal(key, other) }) {
				return 0, false
			}
			keys = append(keys, key)
			i = colon + 1
		}
		i, unique = skipUnique(text, i)
		if !unique {
			return 0, false
		}
	}
	return i + 1, true
}
