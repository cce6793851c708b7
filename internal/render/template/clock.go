package template

import (
	"strconv"
	"time"
)

// clockLetters may follow @: those of strftime, and N for nanoseconds.
const clockLetters = "%ABCDFGHIMNPRSTUVWXYZabcdeghjklmnprstuwxyz"

// appendClock appends what strftime prints for the letter in the C locale.
func appendClock(dst []byte, letter byte, t time.Time) []byte {
	if layout := goLayouts[letter]; layout != "" {
		return t.AppendFormat(dst, layout)
	}
	number := func(n, width int, filler byte) []byte {
		return widen(strconv.AppendInt(dst, int64(n), 10), len(dst), width, filler, false)
	}
	sinceSunday := int(t.Weekday())
	sinceMonday := (sinceSunday + 6) % 7
	switch letter {
	case 'C':
		return number(t.Year()/100, 2, '0')
	case 'G':
		year, _ := t.ISOWeek()
		return number(year, 4, '0')
	case 'g':
		year, _ := t.ISOWeek()
		return number(year%100, 2, '0')
	case 'V':
		_, week := t.ISOWeek()
		return number(week, 2, '0')
	case 'U':
		return number((t.YearDay()+6-sinceSunday)/7, 2, '0')
	case 'W':
		return number((t.YearDay()+6-sinceMonday)/7, 2, '0')
	case 'u':
		return number(sinceMonday+1, 1, '0')
	case 'w':
		return number(sinceSunday, 1, '0')
	case 'k':
		return number(t.Hour(), 2, ' ')
	case 'l':
		return number((t.Hour()+11)%12+1, 2, ' ')
	case 'N':
		return number(t.Nanosecond(), 9, '0')
	case 's':
		return strconv.AppendInt(dst, t.Unix(), 10)
	case 'n':
		return append(dst, '\n')
	case 't':
		return append(dst, '\t')
	}
	return append(dst, '%')
}

// goLayouts holds the letters that the time package has a layout for.
var goLayouts = [128]string{
	'a': "Mon", 'A': "Monday", 'b': "Jan", 'h': "Jan", 'B': "January",
	'd': "02", 'e': "_2", 'j': "002", 'm': "01", 'y': "06", 'Y': "2006",
	'H': "15", 'I': "03", 'M': "04", 'S': "05", 'p': "PM", 'P': "pm", 'z': "-0700", 'Z': "MST",
	'c': time.ANSIC, 'D': "01/02/06", 'x': "01/02/06", 'F': time.DateOnly,
	'r': "03:04:05 PM", 'R': "15:04", 'T': time.TimeOnly, 'X': time.TimeOnly,
}
