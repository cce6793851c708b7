package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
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
	return func(value string) error { *target = value; return nil }
}

// NotEmpty is [Text] where an empty value, which an unset shell variable gives, must not pass for no flag.
func NotEmpty(target *string) func(string) error {
	return func(value string) error {
		if *target = value; strings.TrimSpace(value) == "" {
			return errors.New("it is empty")
		}
		return nil
	}
}

// mqttString sets a flag whose text travels as an MQTT string.
func mqttString(target *string) func(string) error {
	return func(value string) error { *target = value; return packet.CheckString([]byte(value)) }
}

// mqttBinary sets a flag whose text travels as an MQTT binary field.
func mqttBinary(target *[]byte) func(string) error {
	return func(value string) error {
		if *target = []byte(value); len(value) > packet.MaxField {
			return fmt.Errorf("it is %d bytes long, and MQTT allows %d", len(value), packet.MaxField)
		}
		return nil
	}
}

// Number sets a flag that takes a whole number within bounds.
func Number[N byte | int | int64](target *N, lowest, highest N) func(string) error {
	return func(value string) error {
		n, err := strconv.ParseInt(strings.TrimSpace(value), 10, 64)
		switch {
		case err == nil && n >= int64(lowest) && n <= int64(highest):
			*target = N(n)
			return nil
		case int64(highest) >= math.MaxInt32 && n >= int64(highest): // a number beyond 64 bits comes as the highest of them
			return fmt.Errorf("it must be at most %d", highest)
		case int64(highest) >= math.MaxInt32:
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
		return notAmong(words)
	}
}

// notAmong is a value that is none of these words.
type notAmong []string

func (words notAmong) Error() string { return "it must be " + output.Or(words) }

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
		if err := Duration(target)(value); err != nil || *target > 0 {
			return err
		}
		return errors.New("it must be more than 0")
	}
}

// ParseDuration reads seconds (30, 0.5) or a time with units (500ms, 2h, 7d, 1d12h).
func ParseDuration(text string) (time.Duration, error) {
	bad := errors.New("it must be a time such as 30 (seconds), 500ms, 2h or 7d")
	text = strings.TrimSpace(text)
	if text == "" || strings.ContainsAny(text, "+-") {
		return 0, bad
	}
	if strings.Trim(text, "0123456789.") == "" {
		text += "s"
	}
	var days time.Duration
	if count, rest, found := strings.Cut(text, "d"); found {
		asHours, err := time.ParseDuration(count + "h")
		if err != nil || strings.Trim(count, "0123456789.") != "" || asHours > math.MaxInt64/24 {
			return 0, bad
		}
		if days, text = 24*asHours, rest; rest == "" {
			return days, nil
		}
	}
	d, err := time.ParseDuration(text)
	if err != nil || d+days < 0 {
		return 0, bad
	}
	return d + days, nil
}

// parseSeconds reads a time that MQTT carries in whole seconds.
func parseSeconds(text string, highest uint32) (uint32, error) {
	d, err := ParseDuration(text)
	if err == nil && (d%time.Second != 0 || d/time.Second > time.Duration(highest)) {
		err = fmt.Errorf("it must be whole seconds, from 0 to %d", highest)
	}
	return uint32(d / time.Second), err
}

// Rate sets a flag that takes a number for each second: 500, 10k, 1.5M, or with /s, /m or /h.
func Rate(target *float64) func(string) error {
	return func(value string) error {
		number, per, _ := strings.Cut(strings.TrimSpace(value), "/")
		scale := map[string]float64{"": 1, "s": 1, "m": 1.0 / 60, "min": 1.0 / 60, "h": 1.0 / 3600}[per]
		if rest, ok := strings.CutSuffix(strings.ToLower(number), "k"); ok {
			number, scale = rest, scale*1e3
		} else if rest, ok := strings.CutSuffix(number, "M"); ok {
			number, scale = rest, scale*1e6
		}
		n, err := strconv.ParseFloat(number, 64)
		if *target = n * scale; err != nil || scale == 0 || n != 0 && !(*target >= 1e-5 && *target <= 1e9) {
			return errors.New("it must be a rate such as 500, 10k or 30/m, up to 1000M")
		}
		return nil
	}
}

// Size sets a flag that takes bytes within bounds: 1500, 64k or 10MB, in units of 1024.
func Size(target *int, lowest, highest int) func(string) error {
	return func(value string) error {
		digits, shift := strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(strings.TrimSpace(value)), "b"), "i"), 0
		if rest, ok := strings.CutSuffix(digits, "k"); ok {
			digits, shift = rest, 10
		} else if rest, ok := strings.CutSuffix(digits, "m"); ok {
			digits, shift = rest, 20
		}
		n, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 32)
		if n <<= shift; err != nil || n < uint64(lowest) || n > uint64(highest) {
			return fmt.Errorf("it must be a size such as 1500, 64k or 10M, from %d to %d bytes", lowest, highest)
		}
		*target = int(n)
		return nil
	}
}
