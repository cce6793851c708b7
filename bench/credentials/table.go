// Package credentials reads the CSV file that gives each client of a load test its own identity.
// No error repeats a cell that may be a password.
package credentials

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"mqtk/internal/exit"
	"mqtk/internal/output"
)

// The columns that have a meaning of their own.
const (
	ClientID = "client_id"
	Username = "username"
	Password = "password"
	Cert     = "cert"
	Key      = "key"
)

// Table is the rows of a file, or some of them.
type Table struct {
	Path string
	// Columns names the cells of a row. The password is none of them, so that no template can reach it.
	Columns []string
	Rows    []Row
}

// Row is one client's.
type Row struct {
	Line     int
	Cells    []string
	Password string
}

// Has reports whether there is such a column. t may be nil.
func (t *Table) Has(column string) bool { return t != nil && slices.Contains(t.Columns, column) }

// Cell returns "" if there is no such column. t may be nil.
func (t *Table) Cell(row int, column string) string {
	if !t.Has(column) {
		return ""
	}
	return t.Rows[row].Cells[slices.Index(t.Columns, column)]
}

// File returns the path in a cell, which is relative to the table's own folder. t may be nil.
func (t *Table) File(row int, column string) string {
	path := t.Cell(row, column)
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(t.Path), path)
}

// Place is FILE:LINE.
func (t *Table) Place(row int) string { return fmt.Sprintf("%s:%d", t.Path, t.Rows[row].Line) }

// Take returns the rows for n clients, after the first skip rows. whose names the clients for an error.
func (t *Table) Take(skip, n int, whose string) (*Table, error) {
	if skip+n <= len(t.Rows) {
		return &Table{Path: t.Path, Columns: t.Columns, Rows: t.Rows[skip : skip+n]}, nil
	}
	after := ""
	if skip > 0 {
		after = fmt.Sprintf(" after the first %d", skip)
	}
	return nil, exit.Usage.Errorf("%s: too few rows: the file ends on this line with %s, and %s need %d%s",
		t.Place(len(t.Rows)-1), output.Count(len(t.Rows), "row"), whose, n, after).WithHint("each client needs a row of its own")
}

// checkClientIDs refuses an id that two rows have, since each client would throw the other out.
func (t *Table) checkClientIDs() error {
	lines := map[string]int{}
	for i, row := range t.Rows {
		id := t.Cell(i, ClientID)
		if first := lines[id]; first > 0 && id != "" {
			return exit.Usage.Errorf("%s: the client id %q is also on line %d", t.Place(i), id, first).
				WithHint("a broker throws a client out when another connects with its id")
		}
		lines[id] = cmp.Or(lines[id], row.Line)
	}
	return nil
}
