package trace

import (
	"strings"
	"testing"

	"mqtk/internal/dissect"
	"mqtk/internal/dissect/dissecttest"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/render"
)

// scene also keeps the trace, in both formats.
type scene struct {
	*dissecttest.Scene
	text, json []byte
}

func newScene(t *testing.T, v packet.Version) *scene {
	s := &scene{Scene: dissecttest.New(t, v)}
	s.printTo(output.Stream{})
	return s
}

// printTo starts the trace anew, for a stream and with flags that are given as "name=value".
func (s *scene) printTo(out output.Stream, flags ...string) {
	var payloads render.Options
	for _, flag := range payloads.ViewFlags("") {
		for _, given := range flags {
			value, matches := strings.CutPrefix(given, flag.Name+"=")
			if !matches {
				continue
			}
			if err := flag.Set(value); err != nil {
				s.T.Fatal(err)
			}
		}
	}
	if err := payloads.Check(&output.Streams{Quiet: true}); err != nil {
		s.T.Fatal(err)
	}

	asText := newPrinter(s.T.Context(), out, &options{payloads: payloads})
	asJSON := newPrinter(s.T.Context(), out, &options{payloads: payloads, json: true})
	s.Restart()
	s.Watch = func(e dissect.Event) {
		s.text = asText.append(s.text, e)
		s.json = asJSON.append(s.json, e)
	}
}
