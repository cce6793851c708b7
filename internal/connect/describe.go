package connect

import (
	"strconv"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/profile"
	"mqtk/internal/transport"
)

// What the flags come to, in words, for a command that shows settings and does not connect.

// BrokerName returns the broker as a session records it: each address as a full URL, without secrets.
func (c *Flags) BrokerName() (string, error) {
	addresses, err := c.resolvedAddresses()
	if err != nil {
		return "", err
	}
	return c.way.To(addresses...).String(), nil
}

// BrokerOf returns the name of the broker that a profile gives by itself.
func BrokerOf(p *profile.Profile) (string, error) {
	c := NewFlags()
	c.RouteGroups() // which makes c.flags
	var values cli.Values
	if err := p.AddTo(&values, c.flags, cli.FromProfile); err != nil {
		return "", err
	}
	return c.setFrom(&values)
}

// Profile returns the profile in use, or nil.
func (c *Flags) Profile() *profile.Profile { return c.profiles.InUse }

// Default returns the value in force for a flag that was not given, if that is worth showing, or else "".
func (c *Flags) Default(key string) string {
	switch key {
	case "protocol-version":
		return "auto"
	case "keepalive":
		return strconv.Itoa(int(c.connect.KeepAlive))
	case "connect-timeout":
		return c.timeout.String()
	}

	addresses, err := c.resolvedAddresses()
	if err != nil || len(addresses) != 1 || addresses[0].Socket != "" {
		return ""
	}
	switch {
	case key == "host":
		return addresses[0].Host
	case key == "port" && c.addresses[0].Port == 0:
		// Which port is the default depends on TLS and WebSocket. The URL has it written out.
		if full, err := transport.ParseAddress(addresses[0].String()); err == nil {
			return strconv.Itoa(full.Port)
		}
	}
	return ""
}

// NoDestination is the error of a command whose --to flags name no broker.
func NoDestination() error {
	return exit.Usage.Errorf("no destination").WithHint("name it with --to ADDRESS or --to-profile NAME")
}

// NamesBroker reports whether a flag, a variable or a profile gives this set an address.
func (c *Flags) NamesBroker(call *cli.Call) bool {
	values := c.valuesIn(call)
	return namesBroker(values) || values.Has("port")
}
