package protobuf

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"

	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

const source = `syntax = "proto3";
message A { map<string, A> b = 1; oneof c { E d = 2; } enum E { F = 0; } repeated float g = 3; optional bytes h = 4; }`

func loadBytes(t testing.TB, path string, schema []byte) (*Schema, error) {
	t.Helper()
	if err := os.WriteFile(path, schema, 0o600); err != nil {
		t.Fatal(err)
	}
	return Load([]string{path}, nil)
}

// descriptorSet is that of source, after a change.
func descriptorSet(t testing.TB, change func(*descriptorpb.FileDescriptorProto)) []byte {
	t.Helper()
	schema, err := loadBytes(t, filepath.Join(t.TempDir(), "a.proto"), []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	file := protodesc.ToFileDescriptorProto(schema.own[0].ParentFile())
	change(file)
	set, err := proto.Marshal(&descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{file}})
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func TestDamagedDescriptorSetIsAUsageError(t *testing.T) {
	for name, damage := range map[string]func(*descriptorpb.FileDescriptorProto){
		"an import that is not there": func(f *descriptorpb.FileDescriptorProto) { f.PublicDependency = []int32{48} },
		"a map without a value": func(f *descriptorpb.FileDescriptorProto) {
			f.MessageType[0].NestedType[0].Field[1].Number = new(int32(3))
		},
	} {
		_, err := loadBytes(t, filepath.Join(t.TempDir(), "set"), descriptorSet(t, damage))
		if err == nil || exit.From(err).Code != exit.Usage || !strings.Contains(err.Error(), "a.proto") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// FuzzLoad wants a usage error, or a schema with which a codec works without a panic.
func FuzzLoad(f *testing.F) {
	const payload = "\x0a\x05\x0a\x01k\x12\x00\x10\x01\x1d\x00\x00\x80\x3f\x22\x01x"
	f.Add([]byte(source))
	f.Add(descriptorSet(f, func(*descriptorpb.FileDescriptorProto) {}))
	f.Add(descriptorSet(f, func(file *descriptorpb.FileDescriptorProto) { file.WeakDependency = []int32{48} }))
	path := filepath.Join(f.TempDir(), "schema")
	f.Fuzz(func(t *testing.T, text []byte) {
		schema, err := loadBytes(t, path, text)
		if err != nil {
			if exit.From(err).Code != exit.Usage {
				t.Errorf("%q: %v is no usage error", text, err)
			}
			return
		}
		if codec, err := schema.Codec("", func(_, _, _ string) {}); err == nil {
			_, _ = codec.Decode(nil, &packet.Message{Payload: []byte(payload)})
			_, _ = codec.Encode(nil, &packet.Message{Payload: []byte(`{"b":{"k":{}},"d":"F","g":[1]}`)})
		}
	})
}
