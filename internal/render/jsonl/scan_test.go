package jsonl

import (
	"bytes"
	"encoding/json"
	"testing"
	"unicode/utf8"
)

// checkScanner compares with encoding/json, which lets bad UTF-8 through and has its own limit on nesting.
func checkScanner(t *testing.T, src []byte) {
	t.Helper()
	if bytes.Count(src, []byte("["))+bytes.Count(src, []byte("{")) >= maxStack/jqObjectCost {
		return
	}
	var want bytes.Buffer
	valid := json.Compact(&want, src) == nil && utf8.Valid(src)
	s := scanner{src: src}
	switch ok := s.document(); {
	case ok != valid:
		t.Fatalf("%q: valid is %v, want %v (%s)", src, ok, valid, s.fault)
	case ok && !bytes.Equal(s.out, want.Bytes()):
		t.Fatalf("%q: got %q, want %q", src, s.out, want.Bytes())
	case !ok && (s.fault == "" || s.faultAt < 0 || s.faultAt > len(src)):
		t.Fatalf("%q: fault %q at %d", src, s.fault, s.faultAt)
	}
}

func TestScannerAgreesWithEncodingJSON(t *testing.T) {
	for _, payload := range corpus(20000) {
		checkScanner(t, []byte(payload))
	}
}

func FuzzScanner(f *testing.F) {
	for _, payload := range corpus(80) {
		f.Add([]byte(payload))
	}
	f.Fuzz(checkScanner)
}
