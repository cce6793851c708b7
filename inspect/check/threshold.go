package check

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// threshold is a range as Nagios writes it. The zero value never alerts.
type threshold struct {
	text      string
	low, high float64
	inside    bool
}

func (t *threshold) set(text string) error {
	limits, inside := strings.CutPrefix(text, "@")
	low, high, hasLow := strings.Cut(limits, ":")
	if !hasLow {
		low, high = "", limits
	}
	*t = threshold{text: text, high: math.Inf(1), inside: inside}

	var lowErr, highErr error
	if low == "~" {
		t.low = math.Inf(-1)
	} else if low != "" {
		t.low, lowErr = strconv.ParseFloat(low, 64)
	}
	if high != "" {
		t.high, highErr = strconv.ParseFloat(high, 64)
	}
	switch {
	case lowErr != nil, highErr != nil, low+high == "", math.IsNaN(t.low), math.IsNaN(t.high):
		return errors.New("want a range such as 10, 10:, ~:10, 10:20 or @10:20")
	case t.low > t.high:
		return errors.New("its start is above its end; a range without a start begins at 0, and ~: at minus infinity")
	}
	return nil
}

func (t threshold) alerts(value float64) bool {
	return t.text != "" && (value >= t.low && value <= t.high) == t.inside
}

// broken says how a value that alerts stands to the range.
func (t threshold) broken() string {
	if t.inside {
		return "inside " + t.text
	}
	return "outside " + t.text
}
