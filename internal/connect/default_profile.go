package connect

import (
	"cmp"
	"slices"

	"mqtk/internal/cli"
	"mqtk/internal/output"
	"mqtk/internal/store"
	"mqtk/internal/transport"
)

// The profile that default: names is in use without being asked for. So its secrets
// must reach its own broker, and must not reach another without the user's knowing.

func fromDefaultProfile(a cli.Assignment) bool { return a.Source == cli.FromDefaultProfile }

// namesBroker is false for a profile that is meant for any broker.
func namesBroker(profile *cli.Values) bool {
	return profile.Has("host") || profile.Has("unix") || profile.Has("port")
}

// defaultProfileIsFor reports whether the default profile's settings suit a broker. It leaves c set from that profile.
func (c *Flags) defaultProfileIsFor(values *cli.Values, broker string) bool {
	profile := values.Filter(fromDefaultProfile)
	if !namesBroker(profile) {
		return true
	}
	own, err := c.setFrom(profile)
	return err == nil && own == broker
}

// leaveSecretsToDefaultProfile removes those settings of a session that are only the
// profile's without their secrets. They would outrank the profile's, and lose the secrets.
func leaveSecretsToDefaultProfile(values *cli.Values, stored []store.Setting) []store.Setting {
	for _, a := range values.Filter(fromDefaultProfile).All() {
		if !a.HasSecret() {
			continue
		}
		key := a.Flag.Key()
		var same, others []store.Setting
		for _, setting := range stored {
			if setting.Name == key {
				same = append(same, setting)
			} else {
				others = append(others, setting)
			}
		}
		// The session spells its broker in its own way, but that is known to be the profile's.
		if key == "host" || slices.Equal(StoredForm(a), same) {
			stored = others
		}
	}
	return stored
}

// warnOfStraySecrets says when the default profile's password or headers go to a host that it does not name.
func (c *Flags) warnOfStraySecrets(values *cli.Values, streams *output.Streams) {
	profile := values.Filter(fromDefaultProfile)
	hostIsOverridden := max(values.Source("host"), values.Source("unix")) > cli.FromDefaultProfile
	if !namesBroker(profile) || !hostIsOverridden {
		return
	}
	home := firstPlace(profile)
	if slices.ContainsFunc(c.addresses, func(a transport.Address) bool { return placeOf(a) == home }) {
		return
	}

	warn := func(secret string) {
		streams.Warn(secret+" of the default profile, which is for "+home+", goes to another host", "--profile '' leaves that profile out")
	}
	if c.password.given() && !c.askPassword && !passwordIsOverridden(values) {
		warn("the password")
	}
	headers, _ := values.Strongest("ws-header")
	usesHeaders := c.webSocket || slices.ContainsFunc(c.addresses, isWebSocket)
	if usesHeaders && fromDefaultProfile(headers) && headers.HasSecret() {
		warn("a WebSocket header")
	}
}

// firstPlace returns the first host or socket of a profile whose values are known to be good.
func firstPlace(profile *cli.Values) string {
	scratch := NewFlags()
	if profile.Has("host") {
		_ = scratch.setHost(profile.Value("host"))
	}
	if profile.Has("unix") {
		_ = scratch.setSocket(profile.Value("unix"))
	}
	return placeOf(scratch.addresses[0])
}

func placeOf(a transport.Address) string { return cmp.Or(a.Socket, a.Host) }

// passwordIsOverridden reports whether a source stronger than the default profile gives a password, by itself or in a URL.
func passwordIsOverridden(values *cli.Values) bool {
	if max(values.Source("password"), values.Source("password-file"), values.Source("password-command")) > cli.FromDefaultProfile {
		return true
	}
	scratch := NewFlags()
	if values.Source("host") > cli.FromDefaultProfile {
		_ = scratch.setHost(values.Value("host")) // it was read without a fault before
	}
	return scratch.password.given()
}
