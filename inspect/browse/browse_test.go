package browse

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gdamore/tcell/v2"

	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/topictree"
)

// desk is a browser on a simulated screen of 80 by 24, and its broker.
type desk struct {
	*testing.T
	display
	screen tcell.SimulationScreen
	asked  []string // of the broker, and of the clipboard
}

func newDesk(t *testing.T, historyBudget int) *desk {
	d := &desk{T: t, screen: tcell.NewSimulationScreen("UTF-8")}
	var o options
	o.payloads.DecodeByDefault()
	if err := errors.Join(d.screen.Init(), o.payloads.Check(&output.Streams{Quiet: true})); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.screen.Fini)
	d.screen.SetSize(80, 24)
	d.model = newModel(&world{history: history{budget: historyBudget}, viewer: o.payloads.Viewer(t.Context())})
	d.model.broker = d
	d.model.copy = func(text []byte) { d.asked = append(d.asked, "copy "+string(text)) }
	d.painter.canvas = newCanvas(d.screen, true)
	return d
}

func (d *desk) subscribe(filter string) { d.asked = append(d.asked, "subscribe "+filter) }

func (d *desk) publish(m packet.Message) {
	d.asked = append(d.asked, fmt.Sprintf("publish %s %q %d %t", m.Topic, m.Payload, m.QoS, m.Retain))
}

func (d *desk) clear(topics []*topictree.Node) {
	for _, n := range topics {
		d.asked = append(d.asked, "clear "+n.Path())
	}
}

// arrive takes messages as "TOPIC PAYLOAD". One that starts with ! is retained.
func (d *desk) arrive(messages ...string) {
	for _, text := range messages {
		text, retained := strings.CutPrefix(text, "!")
		name, payload, _ := strings.Cut(text, " ")
		if err := d.model.world.add(time.Now(), &packet.Message{Topic: []byte(name), Payload: []byte(payload), Retain: retained}, true); err != nil {
			d.Fatal(err)
		}
	}
	d.draw(d.model.refresh)
}

func (d *desk) send(event tcell.Event) { d.draw(func(now time.Time) { d.handle(event, now) }) }

func (d *desk) keys(text string) {
	special := map[rune]tcell.Key{'\n': tcell.KeyEnter, '\t': tcell.KeyTab, '\x1b': tcell.KeyEscape, '\x15': tcell.KeyCtrlU}
	for _, r := range text {
		if key, ok := special[r]; ok {
			d.send(tcell.NewEventKey(key, 0, 0))
		} else {
			d.send(tcell.NewEventKey(tcell.KeyRune, r, 0))
		}
	}
}

func (d *desk) picture() string {
	cells, width, _ := d.screen.GetContents()
	var text strings.Builder
	for i, cell := range cells {
		text.WriteString(string(cell.Runes))
		if (i+1)%width == 0 {
			text.WriteByte('\n')
		}
	}
	return text.String()
}

func (d *desk) shows(patterns ...string) {
	d.Helper()
	for _, pattern := range patterns {
		pattern, negated := strings.CutPrefix(pattern, "!")
		if regexp.MustCompile("(?s)"+pattern).MatchString(d.picture()) == negated {
			d.Fatalf("a match for %q is wanted: %v, in\n%s", pattern, !negated, d.picture())
		}
	}
}

func (d *desk) wasAsked(want ...string) {
	d.Helper()
	if !slices.Equal(d.asked, want) {
		d.Fatalf("got %q, want %q", d.asked, want)
	}
	d.asked = nil
}

func TestTreeSortsNumbersAndKeepsTheCursor(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive("dev10 ten", "!dev2/a/b two")
	d.keys("k")
	d.arrive("dev1 one", "dev2/c fork", "dev10 ten", "dev10 ten")
	d.shows(`dev1 .*dev2 .*a/b +1 .*R two.*dev10 +3 `)
	d.keys("Yys")
	d.wasAsked("copy dev2/a/b", "copy two")
	d.shows(`busiest first.*dev10 .*dev2 .*dev1 `)
	d.keys("hh")
	d.shows(`▸ dev2`, `!fork`)
}

func TestMessageIsShownByItsKind(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive(`a {"on":true}`, "b \x00\x01AB", "spBv1.0/g/NDATA/n \x18\x03")
	d.shows(`QoS 0  11 B.*\n  "on": true`)
	d.keys("j")
	d.shows(`00000 00 01 41 42 +\.\.AB`)
	d.keys("j")
	d.shows(`decoded.*"seq": 3`)
}

func TestHistoryShowsChangesAndAChart(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive(`t {"a":1,"b":"x"}`, `t {"a":5,"b":"x"}`, `t {"a":9,"c":2}`)
	d.shows(`a 5 → 9  \+c 2  -b.*a 1 → 5 `)
	d.keys("f")
	d.shows(`a 1 to 9.*█`)
	d.keys("\t\tjy")
	d.arrive(`t {"a":0}`)
	d.keys("y")
	d.wasAsked(`copy {"a":5,"b":"x"}`, `copy {"a":5,"b":"x"}`)
}

func TestPauseHoldsTheViewWhileMessagesCome(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive("t old")
	d.keys("p")
	d.arrive("t young", "u young")
	d.shows(`PAUSED`, `!young`)
	d.keys("p")
	d.shows(`old → young`)
}

func TestClearAsksAndSparesWhatASearchHides(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive("!h/a/x ON", "!h/b/x off", "h/c/x on", "!h/d/y 1")
	d.keys("/h/+/y")
	d.shows(`d/y`, `!a/x`)
	d.keys("\x15oN\n")
	d.shows(`h/a/x .*retained`, `!b/x`)
	d.keys("kd")
	d.shows(`Clear 1 retained message under h\?`)
	d.keys("ndy")
	d.wasAsked("clear h/a/x")

	d.model.readOnly = true
	d.keys("dye")
	d.shows(`--read-only`, `!Enter publishes`)
	d.wasAsked()
}

func TestEditorPublishes(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive("!t 1")
	d.keys("e")
	d.send(tcell.NewEventPaste(true))
	d.keys("2\n3")
	d.send(tcell.NewEventPaste(false))
	d.wasAsked()
	d.keys("\t2\t \n$")
	d.wasAsked(`publish t "12\n3" 2 false`, "subscribe $SYS/#")
}

func TestSaveKeepsEveryByteAndReplacesNoFile(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive(`!a/x { "t":1}`, "a/y 2", "b 3")
	path := filepath.Join(t.TempDir(), "f")
	d.keys("w\x15" + path + "\nw\x15" + path + "\n")
	d.shows(`cannot write`)
	saved, err := os.ReadFile(path)
	want := `\A.*"topic":"a/x".*"retain":true,"encoding":"text","payload":"{ \\"t\\":1}"}\n.*"topic":"a/y".*"payload":2}\n\z`
	if !regexp.MustCompile(want).Match(saved) {
		t.Errorf("saved %s, %v", saved, err)
	}
}

func TestMouse(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive("a 1", "b 2", "c 3", "d 4", "e 5")
	d.send(tcell.NewEventMouse(5, 2, tcell.Button1, 0))
	d.keys("Y")
	d.send(tcell.NewEventMouse(5, 2, tcell.WheelDown, 0))
	d.keys("Y")
	d.wasAsked("copy b", "copy e")
}

func TestMemoryIsBoundedAndSaysSo(t *testing.T) {
	d := newDesk(t, 4096)
	for i := range 1000 {
		d.arrive(fmt.Sprint("t ", i))
	}
	d.shows(`old history dropped`, `998 → 999`)
	for i := range 8 {
		d.arrive(fmt.Sprint("u", i, " ", strings.Repeat("x", 10<<20)))
	}
	d.shows(`some last messages dropped`)
	if w := d.model.world; w.history.size > 4096 || w.latestSize > latestBudget {
		t.Errorf("the history has %d bytes, and the last messages %d", w.history.size, w.latestSize)
	}
}

func TestHostileTextFitsAnyWindow(t *testing.T) {
	d := newDesk(t, defaultHistory)
	d.arrive("\x1b]0;x\a/日本語🙂 \x1b[2J\u202e日本語", "j \"\u009b\u202e\"", strings.Repeat("/", 65535)+" 1", "z "+strings.Repeat("é", 5<<20), strings.Repeat("長", 21845)+" 1")
	for _, size := range [][2]int{{80, 24}, {30, 10}, {1, 1}, {31, 11}, {250, 70}} {
		d.screen.SetSize(size[0], size[1])
		for _, key := range "gjjjj?xe\x1bw\x1bkkk\t\tf\t" {
			d.keys(string(key))
			if i := strings.IndexAny(d.picture(), "\x1b\a\u009b\u202e"); i >= 0 {
				t.Fatalf("a control character is on the screen:\n%q", d.picture())
			}
		}
	}
	d.keys("/z\n\tG")
	d.shows(`MB more; w saves it whole`)
}
