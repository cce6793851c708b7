// Package protobuf turns protobuf messages into JSON and back, with a schema or without.
package protobuf

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"
)

// Schema is the message types of some files and of their imports.
type Schema struct {
	own, imported []protoreflect.MessageDescriptor
	files         protoregistry.Files
}

func (s *Schema) register(file protoreflect.FileDescriptor, own []string) {
	if s.files.RegisterFile(file) != nil { // several files import it
		return
	}
	if slices.Contains(own, file.Path()) {
		s.own = appendMessages(s.own, file.Messages())
	} else {
		s.imported = appendMessages(s.imported, file.Messages())
	}
	for i := range file.Imports().Len() {
		s.register(file.Imports().Get(i).FileDescriptor, own)
	}
}

func appendMessages(all []protoreflect.MessageDescriptor, messages protoreflect.MessageDescriptors) []protoreflect.MessageDescriptor {
	for i := range messages.Len() {
		if m := messages.Get(i); !m.IsMapEntry() {
			all = appendMessages(append(all, m), m.Messages())
		}
	}
	return all
}

// Codec returns the codec of a type. Its package may be left out, and so may the name if there is only one.
func (s *Schema) Codec(name string, warn func(kind, text, hint string)) (*Typed, error) {
	found := s.find(strings.TrimPrefix(name, "."))
	if len(found) == 1 {
		return &Typed{descriptor: found[0], types: dynamicpb.NewTypes(&s.files), warn: warn}, nil
	}

	problem := fmt.Sprintf("the schema has no type %q; its types are", name)
	if len(found) > 1 || name == "" {
		problem = "name the type with --proto-type or protobuf:NAME, among"
	}
	if len(found) == 0 {
		found = s.own
	}
	var names []string
	for _, m := range found {
		names = append(names, string(m.FullName()))
	}
	if len(names) == 0 {
		return nil, errors.New("the schema has no message type")
	}
	return nil, fmt.Errorf("%s: %s", problem, strings.Join(names, ", "))
}

func (s *Schema) find(name string) (found []protoreflect.MessageDescriptor) {
	for _, candidates := range [][]protoreflect.MessageDescriptor{s.own, s.imported} {
		for _, m := range candidates {
			_, topLevel := m.Parent().(protoreflect.FileDescriptor)
			switch {
			case string(m.FullName()) == name:
				return []protoreflect.MessageDescriptor{m}
			case strings.HasSuffix(string(m.FullName()), "."+name), name == "" && topLevel:
				found = append(found, m)
			}
		}
		if name == "" {
			break
		}
	}
	return found
}
