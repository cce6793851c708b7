package credentials

import (
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"mqtk/internal/exit"
)

const clean = "client_id,username,password,site\nd1,ann,007,north\nd2,bo,1e3,south\n"

func TestReadsAsSpreadsheetsSave(t *testing.T) {
	t.Parallel()
	wide, _ := binary.Append([]byte{0xFF, 0xFE}, binary.LittleEndian, utf16.Encode([]rune(strings.ReplaceAll(clean, ",", "\t"))))
	for name, c := range map[string]struct {
		text          string
		first, second int // the lines of the rows
	}{
		"clean":            {clean, 2, 3},
		"a mark and CRLF":  {"\xEF\xBB\xBF" + strings.ReplaceAll(clean, "\n", "\r\n"), 2, 3},
		"CR alone":         {strings.ReplaceAll(clean, "\n", "\r"), 2, 3},
		"UTF-16 with tabs": {string(wide), 2, 3},
		"semicolons":       {"sep=;\n" + strings.ReplaceAll(clean, ",", ";"), 3, 4},
		"spaces":           {strings.ReplaceAll(clean, ",", ", "), 2, 3},
		"a title":          {"Username,,,\nThe \"north\" fleet; by password\n,,,\n" + clean, 5, 6},
		"empty rows":       {"client_id,username,password,site,,\n\nd1,ann,007,north,,\n,,,,,\nd2,bo,1e3,south,,", 3, 5},
		"quotes and case":  {`"Client ID","UserName","PASSWORD"," Site"` + "\n" + `"d1","ann","007","north"` + "\nd2,bo,1e3,south\n", 2, 3},
		"an index column":  {",client_id,username,password,site\n0,d1,ann,007,north\n1,d2,bo,1e3,south\n", 2, 3},
		"two files":        {strings.Replace(clean, "d2", "client_id,username,password,site\nd2", 1), 2, 4},
	} {
		want := &Table{Path: "f.csv", Columns: []string{"client_id", "username", "site"}, Rows: []Row{
			{c.first, []string{"d1", "ann", "north"}, "007"}, {c.second, []string{"d2", "bo", "south"}, "1e3"},
		}}
		if got, err := Parse("f.csv", []byte(c.text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestAPasswordStaysAsWritten(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{{" a b ", " a b "}, {`a"b`, `a"b`}, {`"a"",b"`, `a",b`}, {"=1+1", "=1+1"}, {"a;b;c", "a;b;c"}, {"#a", "#a"}} {
		cell, want := c[0], c[1]
		if got, err := Parse("f.csv", []byte("password,username\n"+cell+",u\n")); err != nil || got.Rows[0].Password != want {
			t.Errorf("%s gave %+v, %v", cell, got, err)
		}
	}
}

func TestRefusesWithTheLine(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"":                               "f.csv:1: no header names",
		"d1,ann,sesame\n":                "f.csv:1: no header names",
		"username,password\n,\n":         "f.csv:1: no row follows",
		"username,Username\na,b\n":       "f.csv:1: two columns are named username",
		"username,pasword\na,sesame\n":   "f.csv:1: column 2 is named pasword; did you mean password?",
		"user,password\na,sesame\n":      "f.csv:1: column 1 is named user; did you mean username?",
		clean + "\nd1,cy,sesame,x\n":     `f.csv:5: the client id "d1" is also on line 2`,
		clean + "d3,cy,open,sesame,x\n":  "f.csv:4: the row has more cells",
		clean + "d3,cy,\"sesame,x\nd4\n": "f.csv:4: extraneous or missing",
		clean + "d3,cy,sesame\xE9,x\n":   "f.csv:4: the password is not UTF-8",
		clean + "cy,sesame\n":            "f.csv:4: the row has only 2 of the 4 cells",
		"PK\x03\x04":                     "f.csv is a workbook",
	} {
		_, err := Parse("f.csv", []byte(text))
		if err == nil || exit.From(err).Code != exit.Usage || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(clean)
	f.Add("title\n\"client_id\";password\na;\"b\"\"\"\n")
	f.Fuzz(func(t *testing.T, text string) {
		table, err := Parse("f.csv", []byte(text))
		if err != nil {
			if exit.From(err).Code != exit.Usage {
				t.Errorf("%v is no usage error", err)
			}
			return
		}
		for _, row := range table.Rows {
			if len(row.Cells) != len(table.Columns) || table.Has(Password) {
				t.Errorf("%+v does not fit %q", row, table.Columns)
			}
		}
	})
}
