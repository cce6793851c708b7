package dissect

import (
	"fmt"
	"strings"
	"time"

	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// Finding is something that a trace points out.
type Finding struct {
	ID       string
	Broken   bool // a rule of the protocol or a session was broken; otherwise it is only a surprise
	Title    string
	Expected string
	Observed string
	Rule     Citation
	Hint     string
}

// Status is "fail" or "warn".
func (f Finding) Status() string {
	if f.Broken {
		return "fail"
	}
	return "warn"
}

// Citation is a statement id or a section. The same id means different things in different versions.
type Citation struct {
	Version packet.Version
	ID      string
}

func (c Citation) String() string {
	if strings.HasPrefix(c.ID, "§") {
		return fmt.Sprintf("MQTT %v %s", c.Version, c.ID)
	}
	return fmt.Sprintf("MQTT %v [%s]", c.Version, c.ID)
}

// cite picks the rule of a connection's version. MQTT 3.1 numbers no rules, so 3.1.1 stands in for it.
func cite(v packet.Version, in311, in5 string) Citation {
	if v == packet.V5 {
		return Citation{packet.V5, in5}
	}
	return Citation{packet.V311, in311}
}

// Elapsed formats a measured time, to a tenth of a second while that matters.
func Elapsed(d time.Duration) string {
	if d < 100*time.Second {
		return fmt.Sprintf("%.1fs", d.Seconds())
	}
	return output.Span(d)
}
