package jsonl

import (
	"errors"
	"math"
	"strconv"
)

// MaxDepth is how deep a decoder may nest. It is within the 128 objects that jq 1.6 reads, with room for a line around them.
const MaxDepth = 100

// ErrTooDeep is a payload that is nested beyond [MaxDepth].
var ErrTooDeep = errors.New("the value is nested too deeply")

// AppendFloat adds the fewest digits that tell a float of so many bits apart,
// or all of them if it is a whole number. NaN and the infinities become null.
func AppendFloat(dst []byte, f float64, bits int) []byte {
	size := math.Abs(f)
	switch {
	case math.IsNaN(f), math.IsInf(f, 0):
		return append(dst, "null"...)
	case size != 0 && size < 1e-6, size >= 1e21:
		return strconv.AppendFloat(dst, f, 'e', -1, bits)
	case f == math.Trunc(f):
		return strconv.AppendFloat(dst, f, 'f', 0, 64)
	}
	return strconv.AppendFloat(dst, f, 'f', -1, bits)
}

// AppendKey adds a member's key to an object that is being written, after a comma unless it is the first.
func AppendKey(dst []byte, key string) []byte {
	dst = AppendString(AppendComma(dst), []byte(key))
	return append(dst, ':')
}

// AppendComma adds a comma, unless an object or array has just been opened.
func AppendComma(dst []byte) []byte {
	if last := dst[len(dst)-1]; last == '{' || last == '[' {
		return dst
	}
	return append(dst, ',')
}
