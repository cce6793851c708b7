package load

import (
	"regexp"
	"strings"
	"testing"

	"mqtk/bench/credentials"
)

var everyField = []Field{RunField, ClientField, StampField, RandomField, ChoiceField, NowField, NowMsField, UUIDField}

func deviceGroup() *Group {
	rows := &credentials.Table{Columns: []string{"username", "serial_no"}, Rows: []credentials.Row{{Cells: []string{"ann", `a"\b`}, Password: "sesame"}}}
	return &Group{Clients: 1, Identity: Identity{Credentials: rows, ClientID: Ending("dev-", ClientField)}}
}

func TestFields(t *testing.T) {
	t.Parallel()
	g := deviceGroup()
	values := g.ValuesOf(0, "r")
	values.stamp.due = 1_700_000_000_012_345
	for text, want := range map[string]string{
		`{"a":"{now}","b":{now},"c":{now_ms}}`:   `\{"a":"2023-11-14T22:13:20\.012Z","b":1700000000,"c":1700000000012\}`,
		`"\"{now}"`:                              `"\\"2023.*Z"`,
		`{uuid}`:                                 `[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}`,
		`{random:10.0:30.0}`:                     `[12]\d\.\d|30\.0`,
		`{random:-0.05:0.1}`:                     `-0\.0[1-5]|0\.0\d|0\.10`,
		`{random:-2:2}`:                          `-[12]|[012]`,
		`{choice:on|off|}`:                       `on|off|`,
		`{choice:"a"|null}`:                      `"a"|null`,
		`{client_id}/{username}/{Serial_No}`:     `dev-0/ann/a"\\b`,
		`{"s":"{serial_no}","t":"{client_id}:"}`: `\{"s":"a\\"\\\\b","t":"dev-0:"\}`,
	} {
		template, err := g.Scope(everyField...).Parse(text)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		pattern := regexp.MustCompile("^(" + want + ")$")
		seen := map[string]bool{}
		for range 200 {
			got := template.Text(values)
			seen[got] = true
			if !pattern.MatchString(got) {
				t.Fatalf("%s gave %s", text, got)
			}
		}
		if varies := regexp.MustCompile("uuid|random|choice").MatchString(text); varies != (len(seen) > 1) {
			t.Errorf("%s gave %d different texts", text, len(seen))
		}
	}
}

// Scenarios that people have saved rely on this.
func TestBracesThatWereTextStayText(t *testing.T) {
	t.Parallel()
	for _, text := range []string{`{client_id}`, `{Name}`, `{a1}`, `{a:"b"}`, `{}`, `{"a":{"b":1}}`} {
		if template, err := ParseTemplate(text, everyField...); err != nil || template.Text(Values{}) != text {
			t.Errorf("%s gave %v, %v", text, template, err)
		}
	}
}

func TestBadFields(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"{password}": "must not travel", "{serial_nr}": "is not one of", "{choice}": "needs something", "{uuid:4}": "takes nothing",
		"{random:2.0:1.9}": "needs two numbers", "{random:1.2.3:4}": "needs two numbers", "{random::0.5}": "needs two numbers",
	} {
		if _, err := deviceGroup().Scope(everyField...).Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
}

func TestAsFilter(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{"dev/{username}/up": "dev/+/up", "a-{client}-b/{run}/x{username}": "+/r/+", "/a/": "/a/"} {
		template, err := deviceGroup().Scope(everyField...).Parse(text)
		if got := template.AsFilter().Text(Values{Run: "r"}); err != nil || got != want {
			t.Errorf("%s gave %s, %v; want %s", text, got, err, want)
		}
	}
}

func FuzzTemplate(f *testing.F) {
	f.Add(`{"a":"{now}","b":{random:-1.5:2},"c":"{choice:a|b}{serial_no}"}`)
	f.Fuzz(func(t *testing.T, text string) {
		g := deviceGroup()
		template, err := g.Scope(everyField...).Parse(text)
		if filled := template.Text(g.ValuesOf(0, "r")); err == nil && !strings.Contains(text, "{") && filled != text {
			t.Errorf("%q gave %q", text, filled)
		}
	})
}
