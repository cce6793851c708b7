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
	objects []*object // objects[:used] belong to text, and the rest are spare
	used    int
	byMap   map[uintptr]*object
}

type object struct {
	members map[string]any
	keys    []string
}

// read takes JSON that is valid, compact and not deep, as a line of [jsonl.Encoder] is.
// The result is good until release.
func (in *input) read(text []byte) any {
	in.text = string(text)
	value, _ := in.value(0)
	return value
}

// release forgets the message, and keeps its maps for the next one unless it was long.
func (in *input) release() {
	if len(in.text) > keptInput {
		*in = input{}
	}
	for _, o := range in.objects[:in.used] {
		clear(o.members)
		clear(o.keys)
		o.keys = o.keys[:0]
	}
	in.text = ""
	in.used = 0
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
		in.objects = append(in.objects, o)
		in.byMap[identity(o.members)] = o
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
	text = in.text[i+1 : end-1]
	if escaped {
		text = unescape(text)
	}
	return text, end
}

// unescape reads the inside of a valid string, in which surrogates come in pairs.
func unescape(s string) string {
	const letters, characters = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
	text := make([]byte, 0, len(s))
	for {
		plain, escape, found := strings.Cut(s, `\`)
		text = append(text, plain...)
		if !found {
			return string(text)
		}

		if escape[0] != 'u' {
			text = append(text, characters[strings.IndexByte(letters, escape[0])])
			s = escape[1:]
			continue
		}

		r := hexRune(escape[1:5])
		s = escape[5:]
		if utf16.IsSurrogate(r) {
			r = utf16.DecodeRune(r, hexRune(s[2:6]))
			s = s[6:]
		}
		text = utf8.AppendRune(text, r)
	}
}

func hexRune(digits string) rune {
	n, _ := strconv.ParseUint(digits, 16, 16) // the encoder has checked them
	return rune(n)
}
