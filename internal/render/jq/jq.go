// Package jq runs a jq expression on the JSON form of messages.
//
// Each message is a run of its own. So input and inputs are refused, halt ends
// the results for one message only, and halt_error is an error like any other.
// There are no modules. env and $ENV leave out MQTK_*, which may hold passwords.
package jq

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/itchyny/gojq"

	"mqtk/internal/output"
	"mqtk/internal/render/jsonl"
)

// prelude replaces the built-in functions that would sort an object's keys or refuse
// a fraction of a second, and adds those of jq 1.6 that gojq lacks.
const prelude = `
def tojson: _ordered_json;
def tostring: _ordered_string;
def to_entries: [keys_unsorted[] as $k | {key: $k, value: .[$k]}];
def fromdateiso8601: _from_rfc3339;
def fromdate: _from_rfc3339;
def leaf_paths: paths(scalars);
def recurse_down: recurse;
def scalars_or_empty: select(type != "array" and type != "object" or length == 0);
def pow10: pow(10; .);
def lgamma_r: [lgamma, if . < 0 and (floor % 2) != 0 then -1 else 1 end];
def input_filename: null;
`

// Variable is a value of --arg or --argjson.
type Variable struct {
	Name string
	JSON []byte // valid and compact
}

// shownError is how many columns of an error are kept, as it may quote a whole payload.
const shownError = 200

// Expression is a jq expression that is known to compile.
type Expression struct {
	prelude   []*gojq.FuncDef
	body      *gojq.Query // without the prelude
	variables []Variable
	onlyGojq  bool // for the tests that compare the two ways
	written   writtenKeys
	memory    int // see maxMemory
}

// Compile reads an expression. Its error is one line that names the place or the word at fault.
func Compile(expr string, variables ...Variable) (*Expression, error) {
	syntax, err := gojq.Parse(expr)
	switch {
	case err != nil:
		return nil, locate(err, expr)
	case len(syntax.Imports) > 0:
		return nil, errors.New("import and include are not available: define the functions in the expression")
	case syntax.Term == nil && syntax.Left == nil:
		return nil, errors.New("there is no expression to run; . gives the whole message")
	}
	definitions, err := gojq.Parse(prelude)
	if err != nil {
		return nil, err
	}
	e := &Expression{body: syntax, prelude: definitions.FuncDefs, variables: variables, memory: maxMemory}
	e.written = keysWrittenIn(e.withPrelude(syntax))
	if _, err := e.bind(syntax, &writer{}); err != nil {
		if strings.HasPrefix(err.Error(), "input(s)/0") { // gojq exports no type for it
			return nil, errors.New("input and inputs are not available: the expression sees one message at a time")
		}
		return nil, oneLine(err)
	}
	return e, nil
}

func (e *Expression) withPrelude(q *gojq.Query) *gojq.Query {
	whole := *q
	whole.FuncDefs = slices.Concat(e.prelude, q.FuncDefs)
	return &whole
}

// values returns those of the variables, in the order in which [Expression.bind] declares them.
func (e *Expression) values(in *input) (values []any) {
	named := []byte("{")
	for _, v := range e.variables {
		values = append(values, in.read(v.JSON))
		named = append(jsonl.AppendKey(named, v.Name), v.JSON...)
	}
	return append(values, in.read(fmt.Appendf(nil, `{"positional":[],"named":%s}}`, named)))
}

// fromRFC3339 is a function of the jq language. It keeps a fraction of a second.
func fromRFC3339(v any, _ []any) any {
	text, _ := v.(string)
	t, err := time.Parse(time.RFC3339Nano, text)
	switch {
	case err != nil:
		return fmt.Errorf("date %s is not like 2026-03-01T09:30:00Z", gojq.Preview(v))
	case t.Nanosecond() == 0:
		return int(t.Unix())
	}
	return float64(t.UnixMicro()) / 1e6
}

// bind compiles the expression, or a part of it. The code's functions use w, so it belongs to one goroutine.
func (e *Expression) bind(q *gojq.Query, w *writer) (*gojq.Code, error) {
	var names []string
	for _, v := range e.variables {
		names = append(names, "$"+v.Name)
	}
	return gojq.Compile(e.withPrelude(q),
		gojq.WithVariables(append(names, "$ARGS")),
		gojq.WithFunction("_from_rfc3339", 0, 0, fromRFC3339),
		gojq.WithEnvironLoader(environment),
		gojq.WithFunction("keys_unsorted", 0, 0, w.keysUnsorted),
		gojq.WithFunction("_ordered_json", 0, 0, w.toJSON),
		gojq.WithFunction("_ordered_string", 0, 0, w.toString),
	)
}

func environment() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(strings.ToUpper(entry), "MQTK_")
	})
}

// locate adds the place in expr to an error of the parser.
func locate(err error, expr string) error {
	var bad *gojq.ParseError
	if !errors.As(err, &bad) {
		return oneLine(err)
	}
	cause := oneLine(err).Error()
	if bad.Token == "" && bad.Offset >= len(expr) {
		cause = strings.Replace(cause, "unexpected EOF", "the expression ends early", 1)
	}
	before := expr[:min(max(bad.Offset-len(bad.Token), 0), len(expr))]
	column := utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]) + 1
	if strings.Contains(expr, "\n") {
		return fmt.Errorf("line %d, column %d: %s", strings.Count(before, "\n")+1, column, cause)
	}
	return fmt.Errorf("column %d: %s", column, cause)
}

func oneLine(err error) error {
	return errors.New(output.Escape(output.Cut(err.Error(), shownError)))
}
