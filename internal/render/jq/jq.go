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
	"unicode/utf8"

	"github.com/itchyny/gojq"

	"mqtk/internal/output"
)

// prelude replaces the built-in functions that would sort an object's keys.
const prelude = `
def tojson: _ordered_json;
def tostring: _ordered_string;
def to_entries: [keys_unsorted[] as $k | {key: $k, value: .[$k]}];
`

// shownError is how many columns of an error are kept, as it may quote a whole payload.
const shownError = 200

// Expression is a jq expression that is known to compile.
type Expression struct {
	syntax  *gojq.Query
	path    path
	isPath  bool // the expression is only a path, which needs no gojq
	written writtenKeys
	memory  int // see maxMemory
}

// Compile reads an expression. Its error is one line that names the place or the word at fault.
func Compile(expr string) (*Expression, error) {
	syntax, err := gojq.Parse(expr)
	switch {
	case err != nil:
		return nil, locate(err, expr)
	case len(syntax.Imports) > 0:
		return nil, errors.New("import and include are not available: define the functions in the expression")
	case syntax.Term == nil && syntax.Left == nil:
		return nil, errors.New("there is no expression to run; . gives the whole message")
	}
	e := &Expression{syntax: syntax, memory: maxMemory}
	e.path, e.isPath = appendPath(nil, syntax)

	definitions, err := gojq.Parse(prelude)
	if err != nil {
		return nil, err
	}
	syntax.FuncDefs = append(definitions.FuncDefs, syntax.FuncDefs...)
	e.written = keysWrittenIn(syntax)
	if _, err := e.bind(&writer{}); err != nil {
		if strings.HasPrefix(err.Error(), "input(s)/0") { // gojq exports no type for it
			return nil, errors.New("input and inputs are not available: the expression sees one message at a time")
		}
		return nil, oneLine(err)
	}
	return e, nil
}

// bind returns code whose functions use w, and so belongs to one goroutine.
func (e *Expression) bind(w *writer) (*gojq.Code, error) {
	return gojq.Compile(e.syntax,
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
