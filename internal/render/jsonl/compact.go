package jsonl

import "errors"

// AppendCompact appends a JSON document without its white space, and otherwise
// untouched. If it is not JSON that jq can read, dst comes back as it was.
func AppendCompact(dst, document []byte) ([]byte, error) {
	s := scanner{src: document, out: dst}
	switch {
	case !s.document():
		return dst, s.err()
	case s.upsetsJQ:
		return dst, errors.New("it is nested too deeply, or has half of a surrogate pair")
	}
	return s.out, nil
}
