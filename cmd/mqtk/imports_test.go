package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// layers lists the packages from the top down. One may import only those of later layers.
var layers = [][]string{
	{"cmd/mqtk"},
	{"pub", "sub", "session", "inspect", "bench"},
	{"sub/retained", "sub/bridge", "inspect/trace", "inspect/topics", "inspect/browse", "inspect/check", "bench/scenario", "bench/page"},
	{"bench/load"},
	{"bench/result", "bench/credentials"},
	{"internal/render", "internal/dissect"},
	{"internal/connect", "internal/rewrite"},
	{"internal/profile"},
	{"internal/cli"},
	{"internal/explain", "internal/store", "internal/render/template", "internal/render/jq", "internal/topictree", "internal/certs", "internal/yamlfile"},
	{"internal/output", "internal/idle", "internal/render/codec"},
	{"internal/render/codec/sparkplug", "internal/render/codec/avro"},
	{"internal/render/codec/protobuf"},
	{"internal/render/jsonl", "internal/textfile", "internal/exit", "internal/spelling", "internal/auth", "internal/broker"},
	{"internal/client"},
	{"internal/state", "internal/transport"},
	{"internal/topic", "internal/shell", "internal/malloc", "internal/pace", "internal/prometheus", "internal/capture", "internal/store/sqlitefile"},
	{"internal/packet"},
}

// core may use no library, and so knows nothing of flags, colour or SQL.
var core = []string{"internal/client", "internal/state", "internal/packet", "internal/topic"}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	listing, err := exec.Command("go", "list", "-buildvcs=false", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, ".").Output()
	must(t, err)
	layerOf := func(name string) int {
		return slices.IndexFunc(layers, func(layer []string) bool { return slices.Contains(layer, name) })
	}
	family := func(name string) string { return strings.Split(name, "/")[0] }
	seen := 0
	for line := range strings.Lines(string(listing)) {
		words := strings.Fields(line)
		from, ours := strings.CutPrefix(words[0], "mqtk/")
		if !ours {
			continue
		}
		seen++
		if layerOf(from) < 0 {
			t.Errorf("%s is in the binary, and in no layer", from)
		}
		for _, imported := range words[1:] {
			switch to, ours := strings.CutPrefix(imported, "mqtk/"); {
			case !ours && slices.Contains(core, from) && strings.Contains(family(imported), "."):
				t.Errorf("%s, of the core, imports the library %s", from, imported)
			case !ours:
			case layerOf(to) <= layerOf(from):
				t.Errorf("%s imports %s, which is not below it", from, to)
			case family(from) != "cmd" && family(to) != "internal" && family(to) != family(from):
				t.Errorf("%s imports %s, of another command family", from, to)
			case to == "internal/broker" && from != "cmd/mqtk" && from != "bench":
				t.Errorf("%s imports the sandbox broker", from)
			}
		}
	}
	if want := len(slices.Concat(layers...)); seen != want {
		t.Errorf("the binary has %d of our packages, and the layers name %d", seen, want)
	}
}
