// Package sqlitefile finds the rows in an SQLite file that SQLite itself calls
// damaged. It looks at each page alone, so it needs neither the header nor the
// trees. The layout is that of https://www.sqlite.org/fileformat2.html, for a
// file with pages of the default size and with auto_vacuum, as every session is.
package sqlitefile

import (
	"bytes"
	"encoding/binary"
	"os"
)

const (
	pageSize       = 4096
	tableLeaf      = 0x0D
	leafHeaderSize = 8
	linkSize       = 4 // the number of the next overflow page

	// A pointer map has an entry for each of the pages that follow it.
	mapEntrySize = 5
	pagesPerMap  = pageSize/mapEntrySize + 1
	firstMap     = 2
	freePage     = 2 // the kinds of entry from here on are free, first overflow and later overflow pages
	lastOverflow = 4
)

// File is an open file.
type File struct {
	file  *os.File
	pages int64
}

// Open opens a file for reading.
func Open(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return &File{file: file, pages: (info.Size() + pageSize - 1) / pageSize}, nil
}

// Close closes the file.
func (f *File) Close() error { return f.file.Close() }

// page returns as much as can be read of a page. Pages count from 1.
func (f *File) page(number int64) []byte {
	if number < 1 || number > f.pages {
		return nil
	}
	page := make([]byte, pageSize)
	n, _ := f.file.ReadAt(page, (number-1)*pageSize)
	return page[:n]
}

// mayHaveRows rules out the pages that only look like a table's: a free page still has its deleted rows.
func (f *File) mayHaveRows(number int64) bool {
	mapPage := (number-firstMap)/pagesPerMap*pagesPerMap + firstMap
	if number == mapPage {
		return false
	}
	kind := make([]byte, 1)
	_, _ = f.file.ReadAt(kind, (mapPage-1)*pageSize+(number-mapPage-1)*mapEntrySize) // without its map, a page counts
	return kind[0] < freePage || kind[0] > lastOverflow
}

// Row is the place of a row.
type Row struct {
	Key    int64
	page   int64
	offset int
}

// Rows finds the rows that have so many columns, in any table.
func (f *File) Rows(columns int) (rows []Row) {
	for number := int64(firstMap); number <= f.pages; number++ {
		page := f.page(number)
		if len(page) < leafHeaderSize || page[0] != tableLeaf || !f.mayHaveRows(number) {
			continue
		}
		pointers := page[leafHeaderSize:]
		for i := range min(int(binary.BigEndian.Uint16(page[3:])), len(pointers)/2) {
			offset := int(binary.BigEndian.Uint16(pointers[2*i:]))
			c := readCell(page, offset)
			if types, _ := recordTypes(c.local); len(types) == columns {
				rows = append(rows, Row{Key: c.key, page: number, offset: offset})
			}
		}
	}
	return rows
}

// Values reads a row. whole is false if a part of it is gone.
func (f *File) Values(row Row) (values []Value, whole bool) {
	c := readCell(f.page(row.page), row.offset)
	if c.size > f.pages*pageSize {
		return nil, false
	}
	record := append(make([]byte, 0, c.size), c.local...)
	for next := c.overflow; int64(len(record)) < c.size; {
		page := f.page(next)
		want := int(min(c.size-int64(len(record)), pageSize-linkSize))
		if len(page) < linkSize+want || isWiped(page) {
			return nil, false
		}
		record = append(record, page[linkSize:][:want]...)
		next = int64(binary.BigEndian.Uint32(page))
		if int64(len(record)) == c.size && next != 0 {
			return nil, false
		}
	}
	return recordValues(record)
}

// isWiped reports a page of zeros. It could be the true end of a row, but it is also what damage most often looks like.
func isWiped(page []byte) bool { return bytes.Count(page, []byte{0}) == len(page) }

// cell is a row as its page has it.
type cell struct {
	key, size int64
	local     []byte // the start of the record
	overflow  int64  // the page with more of it
}

func readCell(page []byte, offset int) (c cell) {
	rest := page[min(offset, len(page)):]
	c.size, rest = readVarint(rest)
	c.key, rest = readVarint(rest)
	if c.size < 0 {
		return cell{}
	}
	local := localSize(c.size)
	c.local = rest[:min(local, len(rest))]
	if int64(local) < c.size && len(rest) >= local+linkSize {
		c.overflow = int64(binary.BigEndian.Uint32(rest[local:]))
	}
	return c
}

// localSize is how much of a record stays on its own page.
func localSize(size int64) int {
	const (
		most  = pageSize - 35
		least = (pageSize-12)*32/255 - 23
	)
	if size <= most {
		return int(size)
	}
	if fitting := least + (size-least)%(pageSize-linkSize); fitting <= most {
		return int(fitting)
	}
	return least
}
