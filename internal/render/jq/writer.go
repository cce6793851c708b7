package jq

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/itchyny/gojq"

	"mqtk/internal/render/jsonl"
)

// maxDepth bounds the writer's recursion.
const maxDepth = 10000

var errTooDeep = errors.New("a result is nested too deeply")

// writer turns gojq's values into compact JSON.
type writer struct {
	order   order
	allowed int64 // bytes for one message

	start int
	err   error
	// inexact is set by a value that would not be the same if it were read again.
	inexact bool
}

// append adds v to dst, which may grow to w.allowed bytes past start.
func (w *writer) append(dst []byte, start int, v any) ([]byte, error) {
	w.start = start
	w.err = nil
	dst = w.value(dst, v, 0)
	return dst, w.err
}

func (w *writer) checkSize(size int) error {
	if int64(size) > w.allowed {
		return fmt.Errorf("the results were cut off after %d MiB", w.allowed>>20)
	}
	return nil
}

func (w *writer) value(dst []byte, v any, depth int) []byte {
	if depth > maxDepth {
		w.err = errTooDeep
		return dst
	}
	switch v := v.(type) {
	case nil:
		dst = append(dst, null...)
	case bool:
		dst = strconv.AppendBool(dst, v)
	case int:
		dst = strconv.AppendInt(dst, int64(v), 10)
	case json.Number:
		dst = append(dst, v...)
	case string:
		w.inexact = w.inexact || !utf8.ValidString(v)
		dst = jsonl.AppendString(dst, []byte(v))
	case []any:
		dst = w.array(dst, v, depth+1)
	case map[string]any:
		dst = w.object(dst, v, depth+1)
	default:
		if f, isFloat := v.(float64); isFloat && !isOrdinary(f) {
			w.inexact = true
		}
		var number []byte
		number, w.err = gojq.Marshal(v)
		dst = append(dst, number...)
	}
	if w.err == nil {
		w.err = w.checkSize(len(dst) - w.start)
	}
	return dst
}

func (w *writer) array(dst []byte, elements []any, depth int) []byte {
	dst = append(dst, '[')
	for i, element := range elements {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = w.value(dst, element, depth)
		if w.err != nil {
			break
		}
	}
	return append(dst, ']')
}

func (w *writer) object(dst []byte, members map[string]any, depth int) []byte {
	dst = append(dst, '{')
	for i, key := range w.order.keys(members) {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = jsonl.AppendString(dst, []byte(key))
		dst = append(dst, ':')
		dst = w.value(dst, members[key], depth)
		if w.err != nil {
			break
		}
	}
	return append(dst, '}')
}

// The methods below are functions of the jq language, so they return a value or an error.

func (w *writer) toJSON(v any, _ []any) any {
	text, err := w.append(nil, 0, v)
	if err != nil {
		return err
	}
	return string(text)
}

func (w *writer) toString(v any, _ []any) any {
	if _, is := v.(string); is {
		return v
	}
	return w.toJSON(v, nil)
}

func (w *writer) keysUnsorted(v any, _ []any) any {
	keys := []any{}
	switch v := v.(type) {
	case map[string]any:
		for _, key := range w.order.keys(v) {
			keys = append(keys, key)
		}
	case []any:
		for i := range v {
			keys = append(keys, i)
		}
	default:
		return fmt.Errorf("%s (%s) has no keys", gojq.TypeOf(v), gojq.Preview(v))
	}
	return keys
}
