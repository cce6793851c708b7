package compat_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqtk/internal/e2e"
)

// field is one value inside a JSON text, with its path as jq writes it.
type field struct {
	path  string
	value json.RawMessage
}

func (f field) kind() string {
	switch f.value[0] {
	case '{':
		return "object"
	case '[':
		return "array"
	case '"':
		return "string"
	case 't', 'f':
		return "boolean"
	case 'n':
		return "null"
	}
	return "number"
}

// flatten returns the field and all the fields inside it.
func (f field) flatten(t *testing.T) []field {
	fields := []field{f}
	switch f.kind() {
	case "object":
		var members map[string]json.RawMessage
		e2e.Must(t, json.Unmarshal(f.value, &members))
		for _, key := range slices.Sorted(maps.Keys(members)) {
			fields = append(fields, field{f.path + "." + key, members[key]}.flatten(t)...)
		}
	case "array":
		var items []json.RawMessage
		e2e.Must(t, json.Unmarshal(f.value, &items))
		for i, item := range items {
			fields = append(fields, field{fmt.Sprintf("%s[%d]", f.path, i), item}.flatten(t)...)
		}
	}
	return fields
}

// fieldsOf returns the fields of each JSON text in the output.
func fieldsOf(t *testing.T, output string) []field {
	t.Helper()
	var fields []field
	texts := json.NewDecoder(strings.NewReader(output))
	for {
		var text json.RawMessage
		err := texts.Decode(&text)
		if errors.Is(err, io.EOF) {
			return fields
		}
		e2e.Must(t, err)
		fields = append(fields, field{"$", text}.flatten(t)...)
	}
}

var arrayIndex = regexp.MustCompile(`\[\d+\]`)

// typesOf returns a line such as "$.series[].sent number" for each field.
func typesOf(t *testing.T, output string) []string {
	t.Helper()
	var lines []string
	for _, f := range fieldsOf(t, output) {
		lines = append(lines, arrayIndex.ReplaceAllString(f.path, "[]")+" "+f.kind())
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

// valuesOf returns a line such as "$.series[0].sent 20" for each field that has no fields inside.
func valuesOf(t *testing.T, output string) []string {
	t.Helper()
	var lines []string
	for _, f := range fieldsOf(t, output) {
		if f.kind() != "object" && f.kind() != "array" {
			lines = append(lines, f.path+" "+string(f.value))
		}
	}
	return lines
}
