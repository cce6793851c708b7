package scenario

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
	"unicode"

	"mqtk/bench/credentials"
	"mqtk/bench/load"
	"mqtk/internal/cli"
	"mqtk/internal/packet"
	"mqtk/internal/yamlfile"
)

// deviceKeys say who the clients of a group are, and how they connect.
func deviceKeys(g *load.Group) []yamlfile.Field {
	return []yamlfile.Field{
		{Key: "credentials"},
		{Key: "client_id"},
		{Key: "username"},
		{Key: "will"},
		{Key: "keepalive", Set: keepAlive(g)},
		{Key: "connect_rate", Set: cli.Rate(&g.ConnectRate)},
		{Key: "churn", Set: cli.Rate(&g.Churn)},
	}
}

func keepAlive(g *load.Group) func(string) error {
	return func(value string) error {
		d, err := cli.ParseDuration(value)
		if err != nil || d%time.Second != 0 || d > math.MaxUint16*time.Second {
			return fmt.Errorf("it must be whole seconds, from 0 to %d", math.MaxUint16)
		}
		g.KeepAlive = new(uint16(d / time.Second))
		return nil
	}
}

// readDevice reads those of [deviceKeys] that depend on other keys.
func (r *Reader) readDevice(keys yamlfile.Mapping, g *load.Group) error {
	if err := r.takeRows(keys, g); err != nil {
		return err
	}
	// In the order written, so that the second may use the first.
	for _, entry := range keys {
		var err error
		switch entry.Key() {
		case "client_id":
			err = entry.Set(identity(&g.ClientID, g))
			if err == nil && g.Clients > 1 && !g.ClientID.PerClient() {
				err = entry.Errorf("all %d clients would have the same client id", g.Clients).WithHint("put {client} in it")
			}
		case "username":
			err = entry.Set(identity(&g.Username, g))
		}
		if err != nil {
			return err
		}
	}
	if will, found := keys.Get("will"); found {
		return readWill(will, g)
	}
	return nil
}

// takeRows gives the group the next rows of its file. Only where
// the rows bring no client ids can several groups have the same ones.
func (r *Reader) takeRows(keys yamlfile.Mapping, g *load.Group) (err error) {
	table := r.Credentials
	entry, ownFile := keys.Get("credentials")
	if ownFile {
		err = entry.Set(func(path string) (err error) {
			table, err = r.table(path)
			return err
		})
	}
	if err != nil || table == nil {
		return err
	}
	skip := r.taken[table]
	if _, ownIDs := keys.Get("client_id"); ownFile && (ownIDs || !table.Has(credentials.ClientID)) {
		skip = 0
	} else {
		r.taken[table] += g.Clients
	}
	g.Credentials, err = table.Take(skip, g.Clients, "the clients of group "+g.Name)
	return err
}

func (r *Reader) table(written string) (table *credentials.Table, err error) {
	if written == "" {
		return nil, errors.New("it is empty")
	}
	path := r.path(written)
	if r.tables[path] == nil {
		r.tables[path], err = credentials.Load(path)
	}
	return r.tables[path], err
}

func identity(target *load.Template, g *load.Group) func(string) error {
	return func(text string) error {
		t, err := g.ParseTopic(text, filterFields, func(filled string) error {
			if filled == "" || strings.ContainsFunc(filled, unicode.IsControl) {
				return errors.New("it must be one line of text")
			}
			return nil
		})
		*target = t
		return err
	}
}

func readWill(entry yamlfile.Node, g *load.Group) error {
	w := new(load.Will)
	setPayload := func(text string) (err error) {
		if len(text) > packet.MaxField/2 { // with room for what its fields become
			return fmt.Errorf("it must be at most %d bytes", packet.MaxField/2)
		}
		w.Payload, err = g.Scope(slices.Concat(filterFields, valueFields)...).Parse(text)
		return err
	}
	_, err := entry.Fields(
		yamlfile.Field{Key: "topic", Set: topicName(&w.Topic, g, filterFields)},
		yamlfile.Field{Key: "payload", Set: setPayload},
		yamlfile.Field{Key: "qos", Set: cli.Number(&w.QoS, 0, 2)},
		yamlfile.Field{Key: "retain", Set: cli.Switch(&w.Retain)},
	)
	if err == nil && w.Topic == nil {
		return entry.Errorf("a will needs a topic").WithHint("as in: will: {topic: 'dev/{client}/status', payload: offline}")
	}
	g.Will = w
	return err
}
