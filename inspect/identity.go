package inspect

import (
	"mqtk/internal/client"
	"mqtk/internal/connect"
	"mqtk/internal/packet"
)

// identity is who a connection claims to be.
type identity struct {
	id         string
	persistent bool
	expiry     uint32
}

// cleanIdentity returns a throwaway identity that leaves no session.
func cleanIdentity() identity { return identity{id: connect.RandomID()} }

// persistentIdentity returns a throwaway identity whose session the broker is to keep.
func (l *inspector) persistentIdentity() identity {
	who := identity{connect.RandomID(), true, leftoverExpiry}
	l.sessions = append(l.sessions, who.id)
	return who
}

func (who identity) clean() identity { return identity{id: who.id} }

func (l *inspector) optionsFor(who identity) client.Options {
	o := l.client
	o.Connect.ClientID = who.id
	o.Connect.Clean = !who.persistent
	o.Connect.Will = nil
	o.Connect.Props = o.Connect.Props.Without(packet.SessionExpiry)
	if who.persistent {
		o.Connect.Props = o.Connect.Props.WithNumber(packet.SessionExpiry, who.expiry)
	}
	o.Policy = client.Policy{}
	return o
}
