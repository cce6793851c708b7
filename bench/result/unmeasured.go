package result

import (
	"bytes"
	"encoding/json"
	"slices"
)

// The fields that [Result.Unmeasured] may name.
const (
	LostField         = "lost"
	DuplicatedField   = "duplicated"
	ReorderedField    = "reordered"
	LatencyField      = "latency_ms"
	SessionsLostField = "sessions_lost"
)

const notMeasured = "not measured"

// Measured reports whether the run could measure a field.
func (r *Result) Measured(field string) bool { return !slices.Contains(r.Unmeasured, field) }

// MarshalJSON writes null for a count that was not measured, so that no script takes it for 0.
func (r *Result) MarshalJSON() ([]byte, error) {
	type plain Result
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if len(r.Unmeasured) == 0 {
		err := encoder.Encode((*plain)(r))
		return text.Bytes(), err
	}

	count := func(field string, n int64) *int64 {
		if r.Measured(field) {
			return &n
		}
		return nil
	}
	err := encoder.Encode(struct {
		*plain
		Lost         *int64 `json:"lost"`
		Duplicated   *int64 `json:"duplicated"`
		Reordered    *int64 `json:"reordered"`
		SessionsLost *int64 `json:"sessions_lost"`
	}{(*plain)(r), count(LostField, r.Lost), count(DuplicatedField, r.Duplicated), count(ReorderedField, r.Reordered), count(SessionsLostField, r.SessionsLost)})
	return text.Bytes(), err
}
