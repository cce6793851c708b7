package protobuf

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bufbuild/protocompile/ast"
	"github.com/bufbuild/protocompile/linker"
	"github.com/bufbuild/protocompile/options"
	"github.com/bufbuild/protocompile/parser"
	"github.com/bufbuild/protocompile/reporter"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	// These register the files that every protoc brings along.
	_ "google.golang.org/protobuf/types/known/anypb"
	_ "google.golang.org/protobuf/types/known/durationpb"
	_ "google.golang.org/protobuf/types/known/emptypb"
	_ "google.golang.org/protobuf/types/known/fieldmaskpb"
	_ "google.golang.org/protobuf/types/known/structpb"
	_ "google.golang.org/protobuf/types/known/timestamppb"
	_ "google.golang.org/protobuf/types/known/wrapperspb"

	"mqtk/internal/exit"
	"mqtk/internal/textfile"
)

const largestFile = 64 << 20

// loader compiles files and their imports. It joins protocompile's parser and linker by
// itself, because importing that library's own compiler would slow the start of every command.
type loader struct {
	directories []string
	described   map[string]*descriptorpb.FileDescriptorProto // from descriptor sets
	linked      map[string]linker.File                       // nil while a file is being linked
	symbols     linker.Symbols
}

// Load reads .proto files and descriptor sets. Imports are looked for in the
// directories, beside each file, in the working directory, and among Google's own.
func Load(paths, directories []string) (*Schema, error) {
	l := &loader{directories: slices.Clone(directories), described: map[string]*descriptorpb.FileDescriptorProto{}, linked: map[string]linker.File{}}
	var names []string
	for _, path := range paths {
		more, err := l.add(path)
		if err != nil {
			return nil, err
		}
		names = append(names, more...)
	}
	l.directories = append(l.directories, ".")

	s := new(Schema)
	for _, name := range names {
		file, err := l.link(name)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, exit.Usage.Errorf("bad schema: %w", err).
				WithHint("--proto-path names a directory of imports; make a descriptor set with protoc --include_imports")
		}
		if err != nil {
			return nil, exit.Usage.Errorf("bad schema: %w", err)
		}
		s.register(file, names)
	}
	return s, nil
}

// add returns the names under which the linker knows what is in a file.
func (l *loader) add(path string) (names []string, err error) {
	data, err := textfile.ReadFile(path, largestFile)
	if err != nil {
		return nil, exit.Unreadable(path, err)
	}
	var set descriptorpb.FileDescriptorSet
	if filepath.Ext(path) != ".proto" && proto.Unmarshal(data, &set) == nil && len(set.File) > 0 && set.File[0].GetName() != "" {
		for _, file := range set.File {
			l.described[file.GetName()] = file
			if !strings.HasPrefix(file.GetName(), "google/protobuf/") {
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

// link compiles a file once, after its imports.
func (l *loader) link(name string) (file linker.File, err error) {
	file, begun := l.linked[name]
	if begun && file == nil {
		return nil, fmt.Errorf("%s imports itself", name)
	}
	if begun {
		return file, nil
	}

	l.linked[name] = nil
	if wellKnown, notFound := protoregistry.GlobalFiles.FindFileByPath(name); notFound == nil {
		file, err = linker.NewFileRecursive(wellKnown)
	} else {
		file, err = l.compile(name)
	}
	l.linked[name] = file
	return file, err
}

func (l *loader) compile(name string) (linker.File, error) {
	faults := reporter.NewHandler(nil)
	parsed, err := l.parse(name, faults)
	if err != nil {
		return nil, err
	}
	var imports linker.Files
	for _, imported := range parsed.FileDescriptorProto().GetDependency() {
		file, err := l.link(imported)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", placeOfImport(parsed, imported), err)
		}
		imports = append(imports, file)
	}

	if parsed.AST() == nil {
		return fromDescription(parsed.FileDescriptorProto(), imports)
	}
	file, err := linker.Link(parsed, imports, &l.symbols, faults)
	if err != nil {
		return nil, err
	}
	if _, err := options.InterpretOptions(file, faults); err != nil {
		return nil, err
	}
	return file, cmp.Or(file.ValidateOptions(faults, &l.symbols), faults.Error())
}

// fromDescription builds a file of a descriptor set. The linker would trust it, and
// panic on a damaged one or leave that to the decoder, so protobuf's own builder checks it.
func fromDescription(description *descriptorpb.FileDescriptorProto, imports linker.Files) (linker.File, error) {
	var known Schema
	for _, file := range imports {
		known.register(file, nil)
	}
	file, err := protodesc.NewFile(description, &known.files)
	if err != nil {
		return nil, fmt.Errorf("the description of %q is not valid: %s", description.GetName(), plain(err))
	}
	return linker.NewFile(file, imports)
}

// placeOfImport is the file, and the line if there is a source.
func placeOfImport(parsed parser.Result, imported string) string {
	if source := parsed.AST(); source != nil {
		for _, declaration := range source.Decls {
			if statement, ok := declaration.(*ast.ImportNode); ok && statement.Name.AsString() == imported {
				return source.NodeInfo(statement).Start().String()
			}
		}
	}
	return parsed.FileDescriptorProto().GetName()
}

func (l *loader) parse(name string, faults *reporter.Handler) (parser.Result, error) {
	if file := l.described[name]; file != nil {
		return parser.ResultWithoutAST(file), nil
	}
	for _, directory := range l.directories {
		path := filepath.Join(directory, name)
		text, err := textfile.ReadFile(path, largestFile)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			text, err = textfile.Decode(text)
		}
		if err != nil {
			return nil, exit.Unreadable(path, err)
		}
		if !bytes.Contains(text, []byte("\n")) { // or a comment would never end
			text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
		}
		source, err := parser.Parse(name, bytes.NewReader(text), faults)
		if err != nil {
			return nil, err
		}
		return parser.ResultFromAST(source, true, faults)
	}
	return nil, fmt.Errorf("cannot import %s: %w", name, fs.ErrNotExist)
}
