package inspect

import (
	"cmp"
	"context"
	"errors"

	"mqtk/internal/client"
	"mqtk/internal/packet"
	"mqtk/internal/transport"
)

// connectAsUser connects as the user's flags say. With -i it uses that client
// id, in a way that leaves the real client's session as it was.
func (l *inspector) connectAsUser(trail *transport.Trail, will *packet.Message) (*rawConn, error) {
	who := cleanIdentity()
	if l.ownID {
		// An expiry of 0 would end the session with this connection.
		who = identity{l.client.Connect.ClientID, true, cmp.Or(l.client.Connect.Props.Number(packet.SessionExpiry, 0), packet.NeverExpires)}
	} else if expiry, given := l.client.Connect.Props.Find(packet.SessionExpiry); given && expiry.Number > 0 {
		who = l.persistentIdentity()
		who.expiry = expiry.Number
	} else if l.client.Connect.ClientID == "" {
		who.id = ""
	}
	o := l.optionsFor(who)
	o.Connect.Will = will
	if l.ownID {
		o.Connect.Props = o.Connect.Props.Without(packet.ReceiveMaximum).WithNumber(packet.ReceiveMaximum, 1)
	}
	p, err := l.dialRaw(transport.WithTrail(l.ctx, trail), o)
	// If this made an empty session, the real client would take it for its own and not notice a loss.
	if err == nil && l.madeSession(p) {
		l.closeLater(func() { l.removeEmptySession(p, who) })
	}
	return p, err
}

// madeSession reports that the real client of -i had no session before p.
func (l *inspector) madeSession(p *rawConn) bool {
	return l.ownID && p.Sent.Version != packet.V31 && p.Connack.Code == packet.Success && !p.Connack.SessionPresent()
}

// connectToBeClosed is [inspector.connectAsUser] for a connection that the broker is to end.
// That end could also be the real client of -i coming back, so no session can safely be
// removed after it. If that client has no session, this therefore makes none.
// first is the run's first connection.
func (l *inspector) connectToBeClosed(first *rawConn, will *packet.Message) (*rawConn, error) {
	if l.madeSession(first) {
		before := len(l.closers)
		again, err := accepted(l.connectAsUser(new(transport.Trail), nil))
		l.closeSince(before)
		if err != nil {
			return nil, err
		}
		if l.madeSession(again) {
			o := l.optionsFor(identity{id: again.Sent.ClientID})
			o.Connect.Will = will
			return accepted(l.dialRaw(l.ctx, o))
		}
	}
	return accepted(l.connectAsUser(new(transport.Trail), will))
}

// removeEmptySession removes a session that p's own CONNECT has made.
func (l *inspector) removeEmptySession(p *rawConn, who identity) {
	open := p.isOpen()
	if open && p.Sent.Version == packet.V5 {
		p.disconnectWith(&packet.Disconnect{Props: packet.Properties{}.WithNumber(packet.SessionExpiry, 0)})
		return
	}
	p.disconnect()
	if !open {
		if !takenOver(&p.end) {
			l.streams.Warn("connecting made a session for "+who.id+", which stays, since that client may have come back and be using it", "")
		}
		return
	}
	if err := client.Discard(context.WithoutCancel(l.ctx), l.optionsFor(who)); err != nil {
		l.streams.Warn("could not remove the empty session that connecting made for "+who.id+": "+err.Error(), "")
	}
}

// takenOver reports an end that the real client of -i has caused by coming back.
func takenOver(end error) bool {
	rejected, ok := errors.AsType[*client.RejectedError](end)
	return ok && rejected.Reason == packet.SessionTakenOver
}
