package output

import (
	"strings"
	"testing"
)

const (
	accented = "e\u0301"
	family   = "👨\u200d👩\u200d👧"
	flag     = "🇯🇵"
)

func TestColumnsIsTheWidthOnTheScreen(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]int{
		"": 0, "plant": 5, "größe": 5, "├─ a": 4, "温度計": 6, "ｱｲ": 2, "한글": 4, "\u1112\u1161\u11ab": 2,
		accented: 1, "🚀": 2, family: 2, flag: 2, "👍🏽": 2, "❤\ufe0f": 2, "a\u200bb": 2,
	} {
		if got := Columns(text); got != want {
			t.Errorf("Columns(%q) = %d, want %d", text, got, want)
		}
	}
}

type cutExample struct {
	text    string
	columns int
	want    string
}

func checkCuts(t *testing.T, cut func(string, int) string, examples []cutExample) {
	t.Helper()
	for _, e := range examples {
		if got := cut(e.text, e.columns); got != e.want {
			t.Errorf("%q in %d columns is %q, want %q", e.text, e.columns, got, e.want)
		}
	}
}

func TestCutCountsColumns(t *testing.T) {
	t.Parallel()
	checkCuts(t, Cut, []cutExample{
		{"abc", 3, "abc"},
		{"abcd", 3, "ab…"},
		{"温度計", 4, "温…"},
		{"温度計", 5, "温度…"},
		{"🚀🚀", 3, "🚀…"},
		{accented + accented, 2, accented + accented},
		{family + family, 3, family + "…"},
		{flag + flag, 2, "…"},
		{"a", 0, ""},
	})
}

func TestCutStartKeepsTheEnd(t *testing.T) {
	t.Parallel()
	checkCuts(t, CutStart, []cutExample{
		{"abc", 3, "abc"},
		{"abcd", 3, "…cd"},
		{"温度計", 4, "…計"},
		{"温度計", 5, "…度計"},
		{"温度", 2, "…"},
		{"a", 0, ""},
	})
}

func TestCutStyledCountsOnlyWhatIsSeen(t *testing.T) {
	t.Parallel()
	const cyan, reset = "\x1b[36m", "\x1b[0m"
	checkCuts(t, CutStyled, []cutExample{
		{cyan + "温度" + reset, 4, cyan + "温度" + reset},
		{cyan + "温度計" + reset + " 21", 5, cyan + "温度…" + reset},
		{cyan + "a" + reset + " 温度計", 6, cyan + "a" + reset + " 温…"},
		{"\x1b]2;title\aabc", 3, "\x1b]2;title\aabc"},
		{"abcd\x1b]2;title\x1b\\e", 3, "ab…\x1b]2;title\x1b\\"},
		{"a\tb", 9, "a\tb"},
		{"a\tbcd", 10, "a\tb…"},
		{"a\tb", 5, "a…"},
	})
}

func TestHardWrapBreaksWideWords(t *testing.T) {
	t.Parallel()
	got := HardWrap("a  b "+strings.Repeat("温", 7), 3, 10)
	if want := "a  b\n   温温温\n   温温温\n   温"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
