package credentials

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/textfile"
)

// largestFile has room for a million rows with long tokens.
const largestFile = 1 << 30

// Load reads a file as a spreadsheet saves it. The table has at least one row.
func Load(path string) (*Table, error) {
	data, err := textfile.ReadFile(path, largestFile)
	if err != nil {
		return nil, exit.Unreadable(path, err)
	}
	return Parse(path, data)
}

// Parse is [Load] for bytes at hand.
func Parse(path string, data []byte) (*Table, error) {
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, exit.Usage.Errorf("%s: %w", path, err)
	}
	text := string(data)
	if strings.HasPrefix(text, "PK\x03\x04") {
		return nil, exit.Usage.Errorf("%s is a workbook, not text", path).WithHint("save it as CSV")
	}
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}

	h := findHeader(text)
	if h.known == 0 {
		return nil, exit.Usage.Errorf("%s:1: no header names any of the columns %s", path, output.Or(knownColumns)).
			WithHint("start the file with a line such as client_id,username,password")
	}
	if err := h.check(); err != nil {
		return nil, exit.Usage.Errorf("%s:%d: %w", path, h.line, err)
	}

	t, err := readRows(path, &h, text[h.end:], false)
	if errors.Is(err, csv.ErrBareQuote) { // as in a password that was written by hand
		t, err = readRows(path, &h, text[h.end:], true)
	}
	if err != nil {
		return nil, err
	}
	if len(t.Rows) == 0 {
		return nil, exit.Usage.Errorf("%s:%d: no row follows the header", path, h.line)
	}
	return t, t.checkClientIDs()
}

func readRows(path string, h *header, text string, lazy bool) (*Table, error) {
	t := &Table{Path: path, Columns: slices.DeleteFunc(slices.Clone(h.names), func(name string) bool { return name == "" || name == Password })}
	reader := h.reader(text, lazy)
	reader.TrimLeadingSpace = h.padded
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return t, nil
		}
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, exit.Usage.Errorf("%s:%d: %w", path, h.line+bad.StartLine, bad.Err).WithHint(`inside quotes, write a quote twice, as in "a""b"`)
		}
		if isBlank(cells) || h.isRepeatedIn(cells) {
			continue
		}

		line, _ := reader.FieldPos(0)
		row, err := h.row(cells)
		row.Line = h.line + line
		if err != nil {
			return nil, exit.Usage.Errorf("%s:%d: %w", path, row.Line, err)
		}
		t.Rows = append(t.Rows, row)
	}
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return strings.TrimSpace(cell) != "" })
}

// isRepeatedIn reports the header of a further file that was appended.
func (h *header) isRepeatedIn(cells []string) bool {
	n := len(h.names)
	return len(cells) >= n && slices.EqualFunc(cells[:n], h.names, func(cell, name string) bool { return columnName(cell) == name })
}

func (h *header) row(cells []string) (row Row, err error) {
	if len(cells) > len(h.names) && !isBlank(cells[len(h.names):]) {
		return row, fmt.Errorf("the row has more cells than the %d of the header; a cell with %q in it needs quotes", len(h.names), h.separator)
	}
	// Some programs leave out empty cells at the end. But here the password may have moved into another column.
	if slices.Index(h.names, Password) >= len(cells) {
		return row, fmt.Errorf("the row has only %d of the %d cells of the header, and none for the password", len(cells), len(h.names))
	}
	for i, name := range h.names {
		cell := ""
		if i < len(cells) {
			cell = cells[i]
		}
		if name != Password {
			cell = strings.TrimSpace(cell)
		}
		if err := checkCell(name, cell); err != nil {
			return row, fmt.Errorf("the %s %w", name, err)
		}
		switch name {
		case "":
		case Password:
			row.Password = cell
		default:
			row.Cells = append(row.Cells, cell)
		}
	}
	return row, nil
}

func checkCell(column, cell string) error {
	switch {
	case !slices.Contains(knownColumns, column):
		return nil
	case !utf8.ValidString(cell):
		return errors.New("is not UTF-8; save the file as CSV UTF-8")
	case strings.ContainsAny(cell, "\r\n"):
		return errors.New("runs over several lines; is a quote not closed?")
	case column != Password && strings.ContainsFunc(cell, unicode.IsControl):
		return errors.New("has a control character")
	case len(cell) > packet.MaxField:
		return fmt.Errorf("is longer than the %d bytes that MQTT allows", packet.MaxField)
	}
	return nil
}
