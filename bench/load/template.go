package load

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"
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
	RandomField Field = "random" // written {random:LOW:HIGH}
	ChoiceField Field = "choice" // written {choice:a|b|c}
	NowField    Field = "now"    // inside quotes as in RFC 3339, and otherwise Unix seconds
	NowMsField  Field = "now_ms"
	UUIDField   Field = "uuid"

	columnField Field = "a column" // of the client's row of credentials
)

// Values are what fields stand for.
type Values struct {
	Run, Group    string
	Client, Topic int
	cells         []string
	stamp         stamp
}

// Template is text with fields. Braces around anything but a word are text, so JSON needs no escapes.
type Template []piece

// piece is text, and then a field if it has one.
type piece struct {
	text   string
	field  Field
	quoted bool // the field stands between double quotes

	low, high int64 // of a random number, in units of its last decimal place
	places    int
	choices   []string
	column    int
}

// Literal returns a template with no fields.
func Literal(text string) Template { return Template{{text: text}} }

// Ending returns a template of text and then a field.
func Ending(text string, f Field) Template { return Template{{text: text, field: f}} }

// Count is how often the template uses the field.
func (t Template) Count(f Field) (n int) {
	for i := range t {
		if t[i].field == f {
			n++
		}
	}
	return n
}

// Has reports whether the template uses the field.
func (t Template) Has(f Field) bool { return t.Count(f) > 0 }

// PerClient reports that each client fills the template in differently.
func (t Template) PerClient() bool { return t.Has(ClientField) || t.Has(columnField) }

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
		case columnField:
			dst = appendCell(dst, v.cells[p.column], p.quoted)
		case StampField:
			dst = v.stamp.append(dst)
		case SeqField:
			dst = strconv.AppendInt(dst, v.stamp.seq, 10)
		case RandomField:
			dst = appendDecimal(dst, p.low+rand.Int64N(p.high-p.low+1), p.places)
		case ChoiceField:
			dst = append(dst, p.choices[rand.IntN(len(p.choices))]...)
		case NowField:
			dst = appendTime(dst, v.stamp.due, p.quoted)
		case NowMsField:
			dst = strconv.AppendInt(dst, v.stamp.due/1000, 10)
		case UUIDField:
			dst = appendUUID(dst)
		}
	}
	return dst
}

// appendCell escapes a cell that stands between quotes, so that it cannot break a JSON string.
func appendCell(dst []byte, cell string, quoted bool) []byte {
	if !quoted {
		return append(dst, cell...)
	}
	for i := range len(cell) {
		switch c := cell[i]; {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ':
			dst = hex.AppendEncode(append(dst, `\u00`...), []byte{c})
		default:
			dst = append(dst, c)
		}
	}
	return dst
}

// appendDecimal writes n with a point before its last places digits.
func appendDecimal(dst []byte, n int64, places int) []byte {
	if places == 0 {
		return strconv.AppendInt(dst, n, 10)
	}
	if n < 0 {
		dst = append(dst, '-')
		n = -n
	}
	start := len(dst)
	dst = strconv.AppendInt(dst, n, 10)
	for len(dst)-start <= places {
		dst = slices.Insert(dst, start, '0')
	}
	return slices.Insert(dst, len(dst)-places, '.')
}

func appendTime(dst []byte, micros int64, asText bool) []byte {
	if !asText {
		return strconv.AppendInt(dst, micros/microsPerSecond, 10)
	}
	// The layout without a fraction is several times as fast, so the milliseconds are put in by hand.
	dst = time.UnixMicro(micros).UTC().AppendFormat(dst, time.RFC3339)
	ms := micros / 1000 % 1000
	return append(dst[:len(dst)-1], '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10), 'Z')
}

// appendUUID writes a random one, of version 4.
func appendUUID(dst []byte) []byte {
	var id [16]byte
	binary.LittleEndian.PutUint64(id[:], rand.Uint64())
	binary.LittleEndian.PutUint64(id[8:], rand.Uint64())
	id[6] = id[6]&0x0F | 0x40
	id[8] = id[8]&0x3F | 0x80

	const hexDigits = "0123456789abcdef"
	text := [36]byte{8: '-', 13: '-', 18: '-', 23: '-'}
	for i, at := range [16]int{0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34} {
		text[at] = hexDigits[id[i]>>4]
		text[at+1] = hexDigits[id[i]&0x0F]
	}
	return append(dst, text[:]...)
}
