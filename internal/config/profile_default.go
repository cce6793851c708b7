package config

import (
	"cmp"
	"slices"

	"mqtk/internal/output"
	"mqtk/internal/store"
	"mqtk/internal/transport"
)

// The profile that default: names is in use unasked. So its secrets must reach its own broker, and no other unseen.

func fromDefaultProfile(a assignment) bool { return a.source == FromDefaultProfile }

// dropDefaultProfile forgets its values. It does not undo what they have set.
func (c *Call) dropDefaultProfile() { c.given = slices.DeleteFunc(c.given, fromDefaultProfile) }

// defaultProfile is the call with no other source, and whether that names a broker. If not, it is for any.
func (c *Call) defaultProfile() (alone *Call, namesBroker bool) {
	alone = &Call{given: slices.DeleteFunc(slices.Clone(c.given), func(a assignment) bool { return !fromDefaultProfile(a) })}
	return alone, alone.Has("host") || alone.Has("unix") || alone.Has("port")
}

func (u *Use) defaultProfileIsFor(broker string) bool {
	alone, namesBroker := u.Call.defaultProfile()
	if !namesBroker {
		return true
	}
	its, err := u.Connection.reapply(alone)
	return err == nil && its == broker
}

// leaveSecretsToDefaultProfile removes the settings that are only the profile's less their secrets, and would outrank it.
func (c *Call) leaveSecretsToDefaultProfile(settings []store.Setting) []store.Setting {
	for _, a := range c.given {
		if !fromDefaultProfile(a) || !a.hasSecret() {
			continue
		}
		other := func(s store.Setting) bool { return s.Name != a.flag.Name }
		// The session spells its broker in its own way, but that is known to be the profile's.
		if a.flag.Name == hostKey || slices.Equal(a.stored(), slices.DeleteFunc(slices.Clone(settings), other)) {
			settings = slices.DeleteFunc(settings, func(s store.Setting) bool { return !other(s) })
		}
	}
	return settings
}

func (a *assignment) hasSecret() bool {
	return slices.ContainsFunc(a.values, func(value string) bool { return a.flag.masked(value) != value })
}

// warnOfStraySecrets says when the profile's password or headers go to a host that it does not name.
func (c *Connection) warnOfStraySecrets(call *Call, streams *output.Streams) {
	alone, namesBroker := call.defaultProfile()
	if !namesBroker {
		return
	}
	its, chosen := NewConnection(), NewConnection()
	// Both were read without a fault before.
	if alone.Has(hostKey) {
		_ = its.setHost(alone.value(hostKey))
	}
	if alone.Has("unix") {
		_ = its.setSocket(alone.value("unix"))
	}
	if call.Source(hostKey) > FromDefaultProfile {
		_ = chosen.setHost(call.value(hostKey))
	}
	place := func(a transport.Address) string { return cmp.Or(a.Socket, a.Host) }
	home := place(its.addresses[0])
	if max(call.Source(hostKey), call.Source("unix")) <= FromDefaultProfile ||
		slices.ContainsFunc(c.addresses, func(a transport.Address) bool { return place(a) == home }) {
		return
	}
	warn := func(secret string) {
		streams.Warn(secret+" of the default profile, which is for "+home+", goes to another host", "--profile '' leaves that profile out")
	}
	if c.password.given() && !c.askFirst && !chosen.password.given() && max(call.Source("password"), call.Source("password-file")) <= FromDefaultProfile {
		warn("the password")
	}
	usesHeaders := c.webSocket || slices.ContainsFunc(c.addresses, func(a transport.Address) bool { return a.WebSocket })
	if headers, _ := call.strongest("ws-header"); usesHeaders && fromDefaultProfile(headers) && headers.hasSecret() {
		warn("a WebSocket header")
	}
}
