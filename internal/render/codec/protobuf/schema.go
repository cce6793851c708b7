// Package protobuf turns protobuf messages into JSON and back, with a schema or without.
package protobuf

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	"mqtk/internal/exit"
	"mqtk/internal/textfile"
)

const largestFile = 64 << 20

// Schema is the message types of some files and of their imports.
type Schema struct {
	own, imported []protoreflect.MessageDescriptor
	files         protoregistry.Files
}

// loader finds the files that the compiler asks for.
type loader struct {
	directories []string
	described   map[string]*descriptorpb.FileDescriptorProto // from descriptor sets
}

// Load reads .proto files and descriptor sets. Imports are looked for in the
// directories, beside each file, in the working directory, and among Google's own.
func Load(paths, directories []string) (*Schema, error) {
	l := &loader{directories: slices.Clone(directories), described: map[string]*descriptorpb.FileDescriptorProto{}}
	var names []string
	for _, path := range paths {
		more, err := l.add(path)
		if err != nil {
			return nil, err
		}
		names = append(names, more...)
	}
	l.directories = append(l.directories, ".")

	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(l), MaxParallelism: 1}
	files, err := compiler.Compile(context.Background(), names...)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, exit.Usage.Errorf("bad schema: %w", err).
			WithHint("--proto-path names a directory of imports; make a descriptor set with protoc --include_imports")
	}
	if err != nil {
		return nil, exit.Usage.Errorf("bad schema: %w", err)
	}

	s := new(Schema)
	for _, file := range files {
		s.register(file, names)
	}
	return s, nil
}

// add returns the names under which the compiler knows what is in a file.
func (l *loader) add(path string) (names []string, err error) {
	data, err := textfile.ReadFile(path, largestFile)
	if err != nil {
		return nil, exit.Unreadable(path, err)
	}
	var set descriptorpb.FileDescriptorSet
	if filepath.Ext(path) != ".proto" && proto.Unmarshal(data, &set) == nil && len(set.File) > 0 && set.File[0].GetName() != "" {
		for _, file := range set.File {
			if !strings.HasPrefix(file.GetName(), "google/protobuf/") {
				l.described[file.GetName()] = file
				names = append(names, file.GetName())
			}
		}
		return names, nil
	}

	// A file must have the name by which others import it, or it would be compiled twice.
	for _, directory := range l.directories {
		if relative, ok := below(directory, path); ok {
			return []string{filepath.ToSlash(relative)}, nil
		}
	}
	l.directories = append(l.directories, filepath.Dir(path))
	return []string{filepath.Base(path)}, nil
}

func below(directory, path string) (relative string, ok bool) {
	directory, directoryErr := filepath.Abs(directory)
	path, pathErr := filepath.Abs(path)
	relative, err := filepath.Rel(directory, path)
	return relative, errors.Join(directoryErr, pathErr, err) == nil && filepath.IsLocal(relative)
}

// FindFileByPath makes the loader a [protocompile.Resolver].
func (l *loader) FindFileByPath(name string) (protocompile.SearchResult, error) {
	if file := l.described[name]; file != nil {
		return protocompile.SearchResult{Proto: file}, nil
	}
	for _, directory := range l.directories {
		data, err := textfile.ReadFile(filepath.Join(directory, name), largestFile)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			data, err = textfile.Decode(data)
		}
		return protocompile.SearchResult{Source: strings.NewReader(string(data))}, err
	}
	return protocompile.SearchResult{}, fmt.Errorf("cannot import %s: %w", name, fs.ErrNotExist)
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
