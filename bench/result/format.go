package result

import (
	"math"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/output"
)

// Thousands words a count, as in "1,234,567".
func Thousands(n int64) string { return grouped(strconv.FormatInt(n, 10)) }

func grouped(number string) string {
	whole, fraction, hasFraction := strings.Cut(number, ".")
	for at := len(whole) - 3; at > 0 && whole[at-1] != '-'; at -= 3 {
		whole = whole[:at] + "," + whole[at:]
	}
	if hasFraction {
		return whole + "." + fraction
	}
	return whole
}

// decimal words a number with at most so many places.
func decimal(value float64, places int) string {
	text := strconv.FormatFloat(value, 'f', places, 64)
	if places > 0 {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	return grouped(text)
}

// PerSecond words a rate, as in "12.5/s" and "10,000/s".
func PerSecond(rate float64) string {
	switch {
	case rate < 1:
		return decimal(rate, 3) + "/s"
	case rate < 100:
		return decimal(rate, 1) + "/s"
	}
	return decimal(rate, 0) + "/s"
}

// Millis words a time given in milliseconds.
func Millis(ms float64) string {
	return output.Brief(fromMillis(ms))
}

func fromMillis(ms float64) time.Duration {
	return time.Duration(math.Round(ms*1000)) * time.Microsecond
}

// seconds words the length of a run.
func seconds(s float64) string {
	switch {
	case s < 1:
		return Millis(s * 1000)
	case s < 120:
		return decimal(s, 1) + " s"
	}
	return output.Span(time.Duration(math.Round(s)) * time.Second)
}

// percent words a share, and never rounds some to none or to all.
func percent(part, whole int64) string {
	if part == 0 || whole == 0 {
		return "0%"
	}
	share := 100 * float64(part) / float64(whole)
	switch {
	case share < 1:
		return decimal(share, 1-int(math.Floor(math.Log10(share)))) + "%"
	case part < whole:
		share = min(share, 99.9)
	}
	return decimal(share, 1) + "%"
}

// counted is [output.Count] with separators.
func counted[N int | int64](n N, noun string) string {
	_, noun, _ = strings.Cut(output.Count(n, noun), " ")
	return Thousands(int64(n)) + " " + noun
}

// Round words a round time given in milliseconds, such as the edge of a bin, with no trailing zeros.
func Round(ms float64) string {
	if ms >= 1000 {
		return decimal(ms/1000, 3) + " s"
	}
	return decimal(ms, 4) + " ms"
}
