package cli

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/output"
)

// Switch sets a flag that takes no value.
func Switch(target *bool) func(string) error {
	return func(value string) error {
		switch strings.ToLower(value) {
		case "true", "yes", "on", "1":
			*target = true
		case "false", "no", "off", "0":
			*target = false
		default:
			return errors.New("it must be true or false")
		}
		return nil
	}
}

// Text sets a flag that takes any text.
func Text(target *string) func(string) error {
	return func(value string) error {
		*target = value
		return nil
	}
}

// NotEmpty is [Text] where an empty value, which an unset shell variable gives, must not pass for no flag.
func NotEmpty(target *string) func(string) error {
	return func(value string) error {
		*target = value
		if strings.TrimSpace(value) == "" {
			return errors.New("it is empty")
		}
		return nil
	}
}

// Number sets a flag that takes a whole number within bounds.
func Number[N byte | int | int64](target *N, lowest, highest N) func(string) error {
	return func(value string) error {
		n, err := strconv.ParseInt(strings.TrimSpace(value), 10, 64)
		unbounded := int64(highest) >= math.MaxInt32 // as far as the user is concerned
		switch {
		case err == nil && n >= int64(lowest) && n <= int64(highest):
			*target = N(n)
			return nil
		case unbounded && n >= int64(highest): // a number beyond 64 bits comes as the highest of them
			return fmt.Errorf("it must be at most %d", highest)
		case unbounded:
			return fmt.Errorf("it must be a whole number, %d or more", lowest)
		}
		return fmt.Errorf("it must be a whole number from %d to %d", lowest, highest)
	}
}

// Option is a word that a flag takes, and what it stands for.
type Option[T any] struct {
	Word  string
	Value T
}

// Choice sets a flag that takes one of a few words.
func Choice[T any](target *T, options ...Option[T]) func(string) error {
	return func(value string) error {
		var words []string
		for _, o := range options {
			if strings.EqualFold(strings.TrimSpace(value), o.Word) {
				*target = o.Value
				return nil
			}
			words = append(words, o.Word)
		}
		return choiceError(words)
	}
}

// choiceError is a value that is none of these words.
type choiceError []string

func (words choiceError) Error() string { return "it must be " + output.Or(words) }

// Duration sets a flag that takes a time, which may be 0.
func Duration(target *time.Duration) func(string) error {
	return func(value string) (err error) {
		*target, err = ParseDuration(value)
		return err
	}
}

// PositiveDuration sets a flag that takes a time above 0.
func PositiveDuration(target *time.Duration) func(string) error {
	return func(value string) error {
		if err := Duration(target)(value); err != nil {
			return err
		}
		if *target == 0 {
			return errors.New("it must be more than 0")
		}
		return nil
	}
}

var errNotATime = errors.New("it must be a time such as 30 (seconds), 500ms, 2h or 7d")

// ParseDuration reads seconds (30, 0.5) or a time with units (500ms, 2h, 7d, 1d12h).
func ParseDuration(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	if text == "" || strings.ContainsAny(text, "+-") {
		return 0, errNotATime
	}
	if isDecimal(text) {
		text += "s"
	}

	// Go's own times have no days.
	var days time.Duration
	if count, rest, found := strings.Cut(text, "d"); found {
		asHours, err := time.ParseDuration(count + "h")
		if err != nil || !isDecimal(count) || asHours > math.MaxInt64/24 {
			return 0, errNotATime
		}
		days = 24 * asHours
		if rest == "" {
			return days, nil
		}
		text = rest
	}

	d, err := time.ParseDuration(text)
	if err != nil || d+days < 0 {
		return 0, errNotATime
	}
	return d + days, nil
}

func isDecimal(text string) bool { return strings.Trim(text, "0123456789.") == "" }

// Rate sets a flag that takes a number for each second: 500, 10k, 1.5M, or with /s, /m or /h.
func Rate(target *float64) func(string) error {
	const slowest, fastest = 1e-5, 1e9
	return func(value string) error {
		number, unit, _ := strings.Cut(strings.TrimSpace(value), "/")
		scale, knownUnit := map[string]float64{"": 1, "s": 1, "m": 1.0 / 60, "min": 1.0 / 60, "h": 1.0 / 3600}[unit]
		if thousands, found := strings.CutSuffix(strings.ToLower(number), "k"); found {
			number = thousands
			scale *= 1e3
		} else if millions, found := strings.CutSuffix(number, "M"); found {
			number = millions
			scale *= 1e6
		}

		n, err := strconv.ParseFloat(number, 64)
		rate := n * scale
		inRange := n == 0 || rate >= slowest && rate <= fastest
		if err != nil || !knownUnit || !inRange {
			return errors.New("it must be a rate such as 500, 10k or 30/m, up to 1000M")
		}
		*target = rate
		return nil
	}
}

// Size sets a flag that takes bytes within bounds: 1500, 64k or 10MB, in units of 1024.
func Size(target *int, lowest, highest int) func(string) error {
	return func(value string) error {
		digits := strings.ToLower(strings.TrimSpace(value))
		digits = strings.TrimSuffix(digits, "b")
		digits = strings.TrimSuffix(digits, "i")
		unit := uint64(1)
		if kibibytes, found := strings.CutSuffix(digits, "k"); found {
			digits = kibibytes
			unit = 1 << 10
		} else if mebibytes, found := strings.CutSuffix(digits, "m"); found {
			digits = mebibytes
			unit = 1 << 20
		}

		n, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 32)
		size := n * unit
		if err != nil || size < uint64(lowest) || size > uint64(highest) {
			return fmt.Errorf("it must be a size such as 1500, 64k or 10M, from %d to %d bytes", lowest, highest)
		}
		*target = int(size)
		return nil
	}
}
