package load

import (
	"strings"
	"testing"
)

func TestARowThatSpoilsATopicIsNamed(t *testing.T) {
	t.Parallel()
	for cell, want := range map[string]string{"": "its username is empty", "a\tb": "control character", "a+b": "wildcard"} {
		g := deviceGroup()
		g.Credentials.Path = "f.csv"
		g.Credentials.Rows[0].Line = 7
		g.Credentials.Rows[0].Cells[0] = cell
		g.Publish = &Publishing{Topic: g.Scope().Named["username"]}
		err := (&Plan{Groups: []Group{*g}}).CheckIdentities()
		if err == nil || !strings.HasPrefix(err.Error(), "f.csv:7: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", cell, err, want)
		}
	}
}

func TestAClientIDIsUniqueAcrossGroups(t *testing.T) {
	t.Parallel()
	plan := Plan{Groups: []Group{
		{Name: "a", Clients: 3, Identity: Identity{ClientID: Ending("dev-", ClientField)}},
		{Name: "b", Clients: 1, Identity: Identity{ClientID: Literal("dev-2")}},
	}}
	const want = `client 0 of group b: the client id "dev-2" is also that of client 2 of group a`
	if err := plan.CheckIdentities(); err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
