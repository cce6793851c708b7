package load

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mqtk/internal/output"
)

// Field is a name in braces that a template fills in.
type Field string

// The fields.
const (
	RunField    Field = "run"
	GroupField  Field = "group"
	ClientField Field = "client" // from 0, within its group
	TopicField  Field = "topic"  // from 0
	StampField  Field = "stamp"  // the header that makes a message countable
	SeqField    Field = "seq"
	RandomField Field = "random" // written {random:LOW:HIGH}, a whole number
)

// Values are what fields stand for.
type Values struct {
	Run, Group    string
	Client, Topic int
	stamp         stamp
}

// Template is text with fields. Braces around anything but a lower-case word are text, so JSON needs no escapes.
type Template []piece

// piece is text, and then a field if it has one.
type piece struct {
	text      string
	field     Field
	low, high int64
}

// Literal returns a template with no fields.
func Literal(text string) Template { return Template{{text: text}} }

// Ending returns a template of text and then a field.
func Ending(text string, f Field) Template { return Template{{text: text, field: f}} }

// ParseTemplate reads text that may use the given fields.
func ParseTemplate(text string, allowed ...Field) (t Template, err error) {
	pattern := regexp.MustCompile(`\{([a-z]+)(:[^{}"]*)?\}`)
	for at := pattern.FindStringSubmatchIndex(text); at != nil; at = pattern.FindStringSubmatchIndex(text) {
		p := piece{text: text[:at[0]], field: Field(text[at[2]:at[3]])}
		arguments := text[at[3] : at[1]-1]
		switch {
		case !slices.Contains(allowed, p.field):
			var names []string
			for _, f := range allowed {
				names = append(names, "{"+string(f)+"}")
			}
			return nil, fmt.Errorf("{%s} is not one of %s", p.field, output.Or(names))
		case p.field == RandomField:
			p.low, p.high, err = parseRange(arguments)
			if err != nil {
				return nil, err
			}
		case arguments != "":
			return nil, fmt.Errorf("{%s} takes nothing after its name", p.field)
		}
		t, text = append(t, p), text[at[1]:]
	}
	return append(t, piece{text: text}), nil
}

func parseRange(arguments string) (low, high int64, err error) {
	from, to, _ := strings.Cut(strings.TrimPrefix(arguments, ":"), ":")
	low, lowErr := strconv.ParseInt(from, 10, 48)
	high, highErr := strconv.ParseInt(to, 10, 48)
	if lowErr != nil || highErr != nil || low > high {
		return 0, 0, errors.New("{random} needs two whole numbers, the lower first, as in {random:10:30}")
	}
	return low, high, nil
}

// Has reports whether the template uses the field.
func (t Template) Has(f Field) bool {
	return slices.ContainsFunc(t, func(p piece) bool { return p.field == f })
}

// Text fills the template in.
func (t Template) Text(v Values) string { return string(t.append(nil, &v)) }

func (t Template) append(dst []byte, v *Values) []byte {
	for i := range t {
		p := &t[i]
		dst = append(dst, p.text...)
		switch p.field {
		case RunField:
			dst = append(dst, v.Run...)
		case GroupField:
			dst = append(dst, v.Group...)
		case ClientField:
			dst = strconv.AppendInt(dst, int64(v.Client), 10)
		case TopicField:
			dst = strconv.AppendInt(dst, int64(v.Topic), 10)
		case StampField:
			dst = append(dst, make([]byte, StampSize)...)
			v.stamp.put(dst[len(dst)-StampSize:])
		case SeqField:
			dst = strconv.AppendInt(dst, v.stamp.seq, 10)
		case RandomField:
			dst = strconv.AppendInt(dst, p.low+rand.Int64N(p.high-p.low+1), 10)
		}
	}
	return dst
}

// Payload describes the messages' bytes: a template that has {stamp}, or if
// Template is nil, a stamp that is padded to Size.
type Payload struct {
	Template Template
	Size     int
}
