package jq

import (
	"reflect"
	"slices"

	"github.com/itchyny/gojq"
)

// maxModels is how many of a message's objects are compared with a new one,
// and maxModelKeys how many keys they may have for each key of it. They keep
// the work for a message linear.
const maxModels, maxModelKeys = 32, 64

// writtenKeys is what an expression shows of the order in which it wants keys.
type writtenKeys struct {
	objects [][]string // of each {...}
	leading []string   // of each {...} on the left of a +
	all     []string   // those and each .name, as they are first written
}

func keysWrittenIn(q *gojq.Query) (w writtenKeys) {
	walk(reflect.ValueOf(q), func(node any) {
		switch node := node.(type) {
		case *gojq.Query:
			if node.Op == gojq.OpAdd && node.Left.Term != nil && node.Left.Term.Object != nil {
				w.leading = appendNew(w.leading, literalKeys(node.Left.Term.Object)...)
			}
		case *gojq.Object:
			keys := literalKeys(node)
			w.objects = append(w.objects, keys)
			w.all = appendNew(w.all, keys...)
		case *gojq.Index:
			if steps, ok := appendStep(nil, node); ok && steps[0].index == byKey {
				w.all = appendNew(w.all, steps[0].key)
			}
		}
	})
	return w
}

// walk visits each node of a syntax tree, for which gojq has no function.
func walk(v reflect.Value, visit func(node any)) {
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() {
			visit(v.Interface())
			walk(v.Elem(), visit)
		}
	case reflect.Struct:
		for i := range v.NumField() {
			walk(v.Field(i), visit)
		}
	case reflect.Slice:
		for i := range v.Len() {
			walk(v.Index(i), visit)
		}
	}
}

// literalKeys returns the keys of a {...}, less those that are computed.
func literalKeys(o *gojq.Object) (keys []string) {
	for _, member := range o.KeyVals {
		switch {
		case member.KeyString != nil && member.KeyString.Queries == nil:
			keys = appendNew(keys, member.KeyString.Str)
		case member.Key == "":
		case member.Key[0] != '$':
			keys = appendNew(keys, member.Key)
		case member.Val == nil:
			keys = appendNew(keys, member.Key[1:])
		}
	}
	return keys
}

func appendNew(keys []string, more ...string) []string {
	for _, key := range more {
		if !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys
}

// order puts keys in the order that jq would, which gojq's maps have lost.
type order struct {
	written writtenKeys
	input   *input
}

// keys is exact for an object of the message. For a new one it is inferred: the
// keys of the object that it is most like, then others that the expression
// names, then the rest sorted.
func (o *order) keys(members map[string]any) []string {
	if keys, ok := o.input.keysOf(members); ok {
		return keys
	}
	model, exact := o.model(members)
	if exact {
		return model
	}

	keys := make([]string, 0, len(members))
	placed := make(map[string]bool, len(members))
	for _, known := range [][]string{o.written.leading, model, o.written.all} {
		for _, key := range known {
			if _, has := members[key]; has && !placed[key] {
				keys = append(keys, key)
				placed[key] = true
			}
		}
	}

	ordered := len(keys)
	for key := range members {
		if !placed[key] {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys[ordered:])
	return keys
}

// model returns the keys of the object, in the expression or else the message,
// that shares most with members, and whether they are just the same.
func (o *order) model(members map[string]any) (best []string, exact bool) {
	most := 0
	matches := func(keys []string) bool {
		shared := 0
		for _, key := range keys {
			if _, has := members[key]; has {
				shared++
			}
		}
		if shared > most || shared == most && len(keys) < len(best) {
			best = keys
			most = shared
		}
		return most == len(members) && most == len(best)
	}

	if slices.ContainsFunc(o.written.objects, matches) {
		return best, true
	}
	for _, candidate := range o.input.objects[:min(o.input.used, maxModels)] {
		if len(candidate.keys) <= maxModelKeys*len(members) && matches(candidate.keys) {
			return best, true
		}
	}
	return best, false
}
