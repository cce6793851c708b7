package jq

import (
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// keptInput is the length of JSON up to which its maps are used again for the next message.
const keptInput = 4 << 10

// input builds the values that gojq works on, and remembers the order of keys, which maps do not.
type input struct {
	text    string
	objects []*object // the first used of them belong to text
	used    int
	byMap   map[uintptr]*object
}

type object struct {
	members map[string]any
	keys    []string
}

// read takes an object, array or string from a line of [record.Encoder], which
// is valid, compact and not deep. The result is good until release.
func (in *input) read(text []byte) any {
	in.text = string(text)
	value, _ := in.value(0)
	return value
}

func (in *input) release() {
	if len(in.text) > keptInput {
		*in = input{}
	}
	for _, o := range in.objects[:in.used] {
		clear(o.members)
		clear(o.keys)
		o.keys = o.keys[:0]
	}
	in.text, in.used = "", 0
}

// keysOf returns the keys of an object that read has made. gojq changes only copies of those.
func (in *input) keysOf(members map[string]any) (keys []string, ok bool) {
	if o := in.byMap[identity(members)]; o != nil {
		return o.keys, true
	}
	return nil, false
}

func identity(members map[string]any) uintptr { return reflect.ValueOf(members).Pointer() }

func (in *input) newObject() *object {
	if in.used == len(in.objects) {
		if in.byMap == nil {
			in.byMap = map[uintptr]*object{}
		}
		o := &object{members: map[string]any{}}
		in.objects, in.byMap[identity(o.members)] = append(in.objects, o), o
	}
	in.used++
	return in.objects[in.used-1]
}

func (in *input) value(i int) (value any, end int) {
	switch in.text[i] {
	case '{':
		return in.object(i)
	case '[':
		return in.array(i)
	case '"':
		return in.string(i)
	case 't':
		return true, i + len("true")
	case 'f':
		return false, i + len("false")
	case 'n':
		return nil, i + len("null")
	}
	end = skipWord(in.text, i)
	return json.Number(in.text[i:end]), end
}

func (in *input) object(i int) (members map[string]any, end int) {
	o := in.newObject()
	if in.text[i+1] == '}' {
		i++
	}
	for in.text[i] != '}' {
		key, colon := in.string(i + 1)
		o.members[key], i = in.value(colon + 1)
		if len(o.members) > len(o.keys) { // as in jq, a repeated key keeps its first place
			o.keys = append(o.keys, key)
		}
	}
	return o.members, i + 1
}

func (in *input) array(i int) (elements []any, end int) {
	if in.text[i+1] == ']' {
		return []any{}, i + 2
	}
	for in.text[i] != ']' {
		var element any
		element, i = in.value(i + 1)
		elements = append(elements, element)
	}
	return elements, i + 1
}

func (in *input) string(i int) (text string, end int) {
	end, escaped := skipString(in.text, i)
	if text = in.text[i+1 : end-1]; escaped {
		text = unescape(text)
	}
	return text, end
}

// unescape reads the inside of a valid string, in which surrogates come in pairs.
func unescape(s string) string {
	text := make([]byte, 0, len(s))
	for {
		plain, rest, found := strings.Cut(s, `\`)
		if text = append(text, plain...); !found {
			return string(text)
		}
		if rest[0] != 'u' {
			text, s = append(text, "\"\\/\b\f\n\r\t"[strings.IndexByte(`"\/bfnrt`, rest[0])]), rest[1:]
			continue
		}
		r := hexRune(rest[1:5])
		if s = rest[5:]; utf16.IsSurrogate(r) {
			r, s = utf16.DecodeRune(r, hexRune(s[2:6])), s[6:]
		}
		text = utf8.AppendRune(text, r)
	}
}

func hexRune(digits string) rune {
	n, _ := strconv.ParseUint(digits, 16, 16) // the encoder has checked them
	return rune(n)
}
