package result

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"mqtk/internal/exit"
	"mqtk/internal/textfile"
)

// Read returns a saved result, once its figures and histograms have been found sound.
func Read(name string, data []byte) (*Result, error) {
	const save = "save one with: mqtk bench --json > run.json"
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, exit.Usage.Errorf("%s: %w", name, err)
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, exit.Usage.Errorf("%s is empty", name).WithHint("a run that never began writes no result")
	}
	// The format comes first, as a newer one may give its fields other types.
	var head struct {
		Format int `json:"mqtk_bench"`
	}
	err = json.Unmarshal(data, &head)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line := 1 + bytes.Count(data[:max(0, min(syntax.Offset, int64(len(data)))-1)], []byte("\n"))
		return nil, exit.Usage.Errorf("%s is not JSON: line %d: %w", name, line, err).WithHint(save)
	}
	switch {
	case err != nil || head.Format < 1:
		return nil, exit.Usage.Errorf("%s is not a result of mqtk bench", name).WithHint(save)
	case head.Format > Format:
		return nil, exit.Usage.Errorf("%s is of the newer format %d, and this mqtk reads up to %d", name, head.Format, Format).WithHint("upgrade mqtk")
	}
	r := &Result{}
	err = json.Unmarshal(data, r)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("%s cannot be the %s that it is", wrong.Field, wrong.Value)
	}
	if err == nil {
		err = r.validate()
	}
	if err == nil {
		err = r.validateHistograms()
	}
	if err != nil {
		return nil, exit.Usage.Errorf("%s is damaged: %w", name, err)
	}
	if r.Errors == nil {
		r.Errors = map[string]int64{}
	}
	if r.Series == nil {
		r.Series = []Second{}
	}
	return r, nil
}
