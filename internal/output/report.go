package output

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"mqtk/internal/exit"
)

// Width is the number of columns that help and reports fit into.
const Width = 80

// Cell is a piece of text in a report. The zero Style is plain.
type Cell struct {
	Text  string
	Style Style
	Right bool // aligned to the right of its column
}

// Plain returns unstyled cells.
func Plain(texts ...string) []Cell { return Styled(0, texts...) }

// Styled returns cells in one style.
func Styled(style Style, texts ...string) []Cell {
	cells := make([]Cell, len(texts))
	for i, text := range texts {
		cells[i] = Cell{Text: text, Style: style}
	}
	return cells
}

// Field returns a row of a table that gives a value its label.
func Field(label string, value ...Cell) []Cell { return append(Styled(Faint, label), value...) }

// TextField is [Field] for plain text.
func TextField(label, value string) []Cell { return Field(label, Cell{Text: value}) }

// Bit writes a flag as 0 or 1.
func Bit(set bool) string {
	if set {
		return "1"
	}
	return "0"
}

// Report lays out text for people. All that it is given is escaped.
type Report struct {
	to   Stream
	text strings.Builder
}

// NewReport returns an empty report for the stream.
func NewReport(to Stream) *Report { return &Report{to: to} }

// Heading starts a part. The remark, which may be empty, follows the title faintly.
func (r *Report) Heading(title, remark string) {
	if r.text.Len() > 0 {
		r.text.WriteByte('\n')
	}
	r.text.WriteString(r.to.Paint(Bold, Escape(title)))
	if remark != "" {
		r.text.WriteString("  " + r.to.Paint(Faint, Escape(remark)))
	}
	r.text.WriteByte('\n')
}

// Line adds the cells as they are, with nothing between them.
func (r *Report) Line(cells ...Cell) {
	for _, c := range cells {
		r.text.WriteString(r.to.Paint(c.Style, Escape(c.Text)))
	}
	r.text.WriteByte('\n')
}

// Table adds rows in aligned columns. The last cell of a row takes no part in
// the alignment of the others, and is wrapped if there is room for that.
func (r *Report) Table(indent int, rows ...[]Cell) {
	widths := columnWidths(rows)
	for _, row := range rows {
		r.tableRow(indent, widths, row)
	}
}

func columnWidths(rows [][]Cell) (widths []int) {
	for _, row := range rows {
		for i, c := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			if i < len(row)-1 || c.Right {
				widths[i] = max(widths[i], Columns(Escape(c.Text)))
			}
		}
	}
	return widths
}

func (r *Report) tableRow(indent int, widths []int, row []Cell) {
	const gap = "  "
	line := strings.Repeat(" ", indent)
	column := indent

	for i, c := range row {
		text := Escape(c.Text)
		pad := Padding(text, widths[i])
		switch {
		case c.Right:
			line += pad + r.to.Paint(c.Style, text)
		case i < len(row)-1:
			line += r.to.Paint(c.Style, text) + pad
		case column+Columns(text) > Width && column <= Width*2/3:
			line += r.to.Paint(c.Style, Wrap(text, column, Width))
		default:
			line += r.to.Paint(c.Style, text)
		}
		line += gap
		column += widths[i] + len(gap)
	}

	r.text.WriteString(strings.TrimRight(line, " ") + "\n")
}

// Print writes the report.
func (r *Report) Print() error { return r.to.Print([]byte(r.text.String())) }

// PrintJSON writes a report as one indented JSON value.
func (s Stream) PrintJSON(report any) error {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(report); err != nil {
		return err
	}
	return s.Print(AppendEscapedJSON(nil, text.Bytes()))
}

// Print writes text. A reader that has gone, as head does once it has enough, is no error.
func (s Stream) Print(text []byte) error {
	if _, err := s.Write(text); !IsClosedPipe(err) {
		return WriteFailure(err)
	}
	return nil
}

// WriteFailure describes a failed write to stdout. It returns nil for nil.
func WriteFailure(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot write the output: %w", exit.WithoutPath(err))
}
