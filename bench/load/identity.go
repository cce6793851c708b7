package load

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"mqtk/bench/credentials"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

// Identity says who the clients of a group are. What it leaves out comes from the connection's flags.
type Identity struct {
	// Credentials, if set, has one row for each client.
	Credentials *credentials.Table
	// ClientID and Username, if set, take the place of those columns.
	ClientID, Username Template
}

// Scope returns the given fields, and those of the clients' own.
func (id *Identity) Scope(fields ...Field) Scope {
	s := Scope{Fields: fields, Named: map[string]Template{}}
	if id.Credentials != nil {
		for i, name := range id.Credentials.Columns {
			s.Named[name] = Template{{field: columnField, column: i}}
		}
	}
	if id.ClientID != nil {
		s.Named[credentials.ClientID] = id.ClientID
	}
	if id.Username != nil {
		s.Named[credentials.Username] = id.Username
	}
	return s
}

// ValuesOf returns what fields stand for with one client.
func (g *Group) ValuesOf(client int, run string) Values {
	v := Values{Run: run, Group: g.Name, Client: client}
	if g.Credentials != nil {
		v.cells = g.Credentials.Rows[client].Cells
	}
	return v
}

// clientIDOf returns "" for a client whose id is made up.
func (g *Group) clientIDOf(client int, run string) string {
	return cmp.Or(g.ClientID.Text(g.ValuesOf(client, run)), g.Credentials.Cell(client, credentials.ClientID))
}

func (g *Group) usernameOf(client int, run string) string {
	return cmp.Or(g.Username.Text(g.ValuesOf(client, run)), g.Credentials.Cell(client, credentials.Username))
}

func (g *Group) passwordOf(client int) string {
	if g.Credentials == nil {
		return ""
	}
	return g.Credentials.Rows[client].Password
}

// placeOf names a client in a way by which the user can find it.
func (g *Group) placeOf(client int) string {
	if g.Credentials != nil {
		return g.Credentials.Place(client)
	}
	return fmt.Sprintf("client %d of group %s", client, g.Name)
}

func (g *Group) hasIdentity() bool {
	return g.Credentials != nil || g.ClientID != nil || g.Username != nil
}

// Logins is what the clients of a plan bring to log in with.
type Logins struct{ Passwords, PasswordAlone, Certificates bool }

// Logins looks at the clients of every shard.
func (p *Plan) Logins() (l Logins) {
	for i := range p.Groups {
		g := &p.Groups[i]
		for client := 0; client < g.Clients && g.Credentials != nil; client++ {
			hasPassword := g.passwordOf(client) != ""
			l.Passwords = l.Passwords || hasPassword
			l.PasswordAlone = l.PasswordAlone || hasPassword && g.usernameOf(client, p.RunID) == ""
			l.Certificates = l.Certificates || g.Credentials.Cell(client, credentials.Cert) != ""
		}
	}
	return l
}

// CheckIdentities fails if two clients of any shards have one id, or if a client's own fields spoil a topic.
func (p *Plan) CheckIdentities() error {
	run := cmp.Or(p.RunID, "run")
	places := map[string]string{} // by client id
	for i := range p.Groups {
		g := &p.Groups[i]
		for client := 0; client < g.Clients && g.hasIdentity(); client++ {
			id, place := g.clientIDOf(client, run), g.placeOf(client)
			if first, taken := places[id]; taken && id != "" {
				return exit.Usage.Errorf("%s: the client id %q is also that of %s", place, id, first).
					WithHint("each client needs an id of its own, such as dev-{client}")
			}
			places[id] = place
			if err := g.checkClient(client, run); err != nil {
				return exit.Usage.Errorf("%s: %w", place, err)
			}
		}
	}
	return nil
}

func (g *Group) checkClient(client int, run string) error {
	v := g.ValuesOf(client, run)
	if max(len(g.clientIDOf(client, run)), len(g.usernameOf(client, run))) > packet.MaxField {
		return fmt.Errorf("its id or user name is longer than the %d bytes that MQTT allows", packet.MaxField)
	}
	if g.Credentials.Cell(client, credentials.Key) != "" && g.Credentials.Cell(client, credentials.Cert) == "" {
		return fmt.Errorf("it has a %s, but no %s", credentials.Key, credentials.Cert)
	}

	var topics []Template
	if g.Publish != nil {
		topics = append(topics, g.Publish.Topic)
	}
	if g.Will != nil {
		topics = append(topics, g.Will.Topic)
	}
	for i, t := range slices.Concat(topics, g.Filters) {
		if err := g.checkCells(t, v.cells); err != nil {
			return err
		}
		text := t.Text(v)
		err := topic.CheckFilter(text)
		if i < len(topics) {
			err = topic.CheckName([]byte(text))
		}
		if err != nil {
			return fmt.Errorf("bad topic %q: %w", text, err)
		}
	}
	return nil
}

// checkCells looks at the cells that a topic uses.
func (g *Group) checkCells(t Template, cells []string) error {
	for _, p := range t {
		switch {
		case p.field != columnField:
		case cells[p.column] == "":
			return fmt.Errorf("its %s is empty, and a topic needs it", g.Credentials.Columns[p.column])
		case strings.ContainsFunc(cells[p.column], unicode.IsControl):
			return fmt.Errorf("its %s has a control character, which brokers refuse in a topic", g.Credentials.Columns[p.column])
		}
	}
	return nil
}
