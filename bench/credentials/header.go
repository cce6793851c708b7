package credentials

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"mqtk/internal/spelling"
)

// mostTitleLines is how many lines with text may stand above the header.
const mostTitleLines = 20

var knownColumns = []string{ClientID, Username, Password, Cert, Key}

// header is the line that names the columns.
type header struct {
	line      int // from 1
	end       int // the offset of the line after it
	separator rune
	padded    bool     // a space follows each separator
	names     []string // "" for a column without a name
	known     int      // how many of them are among knownColumns
}

// findHeader takes the line, and the separator, that give the most known columns. So a
// title is passed over even if it has such a word in it.
func findHeader(text string) (best header) {
	var here header
	seen := 0
	for line := range strings.Lines(text) {
		here.line++
		here.end += len(line)
		for _, here.separator = range []rune{',', ';', '\t'} {
			here.read(line)
			if here.beats(&best) {
				best = here
			}
		}
		if strings.Trim(line, ",;\t \r\n") != "" {
			seen++
		}
		if seen > mostTitleLines {
			break
		}
	}
	return best
}

func (h *header) read(line string) {
	cells, _ := h.reader(line, true).Read() // a line that is no CSV has no cells
	h.padded = len(cells) > 1 && strings.HasPrefix(cells[1], " ") && h.separator != '\t'
	h.names = nil
	h.known = 0
	for _, cell := range cells {
		name := columnName(cell)
		if slices.Contains(knownColumns, name) && !slices.Contains(h.names, name) {
			h.known++
		}
		h.names = append(h.names, name)
	}
	for len(h.names) > 0 && h.names[len(h.names)-1] == "" {
		h.names = h.names[:len(h.names)-1]
	}
}

func (h *header) beats(earlier *header) bool {
	if h.known != earlier.known {
		return h.known > earlier.known
	}
	return len(earlier.names) == 1 && len(h.names) > 1 // a lone word above a line of several is a title
}

// reader takes a quote inside a cell for text if lazy is set.
func (h *header) reader(text string, lazy bool) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma = h.separator
	r.FieldsPerRecord = -1
	r.LazyQuotes = lazy
	return r
}

// columnName turns "Client ID" and "clientId" into client_id, and "Serial No." into serial_no.
func columnName(cell string) string {
	words := strings.FieldsFunc(strings.ToLower(cell), func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) })
	for _, known := range knownColumns {
		if strings.Join(words, "") == strings.ReplaceAll(known, "_", "") {
			return known
		}
	}
	return strings.Join(words, "_")
}

// check refuses a column that would be taken for a field, when it was meant to log in with.
func (h *header) check() error {
	for i, name := range h.names {
		if name != "" && slices.Index(h.names, name) < i {
			return fmt.Errorf("two columns are named %s", name)
		}
		if meant := meantColumn(name); meant != "" && !slices.Contains(h.names, meant) {
			return fmt.Errorf("column %d is named %s; did you mean %s?", i+1, name, meant)
		}
	}
	return nil
}

func meantColumn(name string) string {
	switch name {
	case "pass", "passwd", "pwd", "pw", "secret":
		return Password
	case "user", "login":
		return Username
	case "certificate", "certfile", "cert_file":
		return Cert
	case "keyfile", "key_file":
		return Key
	}
	if len(name) < len(Password)-1 || strings.HasSuffix(name, "_ip") { // a short word is near to too much
		return ""
	}
	return spelling.Nearest(name, []string{ClientID, Username, Password})
}
