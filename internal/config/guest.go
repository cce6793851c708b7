package config

import (
	"slices"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

// Guest is the connection flags of a command that must disturb no other client: it is clean, with a throwaway id and no will.
type Guest struct{ flags *Connection }

// NewGuest returns the defaults.
func NewGuest() Guest {
	flags := NewConnection()
	flags.ForManyClients()
	return Guest{flags}
}

func refusedToGuests() []string {
	return []string{"disable-clean-session", "session-expiry", "will-topic", "will-payload", "will-qos", "will-retain"}
}

// Groups returns the flags, which set c.
func (c Guest) Groups() []Group {
	groups := c.flags.Groups()
	for _, g := range groups {
		for _, f := range g.Flags {
			switch {
			case slices.Contains(refusedToGuests(), f.Name):
				f.Rare, f.Help = true, "refused, since the connection is a throwaway"
			case f.Name == "retry":
				f.Help = retryHelp
			case f.Name == "id":
				f.Help = "what the throwaway client id starts with"
			}
		}
	}
	return groups
}

// Options is [Connection.Options]. A session or a will is refused on the
// command line, and left out where a profile or the environment has it for other commands.
func (c Guest) Options(call *Call, streams *output.Streams, regain time.Duration) (client.Options, error) {
	for _, name := range refusedToGuests() {
		if call.Source(name) == FromFlag {
			if name == "disable-clean-session" {
				name += " (-c)"
			}
			return client.Options{}, exit.Usage.Errorf("--%s is refused: this command uses a clean throwaway connection, so that it touches no client's session", name).
				WithHint("leave it out")
		}
	}
	o, err := c.flags.Options(call, streams, regain)
	o.Connect.Clean, o.Connect.Will, o.Connect.Props = true, nil, o.Connect.Props.Without(packet.SessionExpiry)
	if call.Has("id") {
		o.Connect.ClientID += RandomID()[len("mqtk"):]
	}
	return o, err
}

// GuestFilters checks the arguments, and drops repeats. With none, it returns #.
func GuestFilters(args []string) (filters []string, err error) {
	for _, filter := range args {
		if err := topic.CheckFilter(filter); err != nil {
			return nil, exit.Usage.Errorf("bad filter %q: %w", filter, err)
		}
		if _, rest, shared := topic.Shared(filter); shared {
			return nil, exit.Usage.Errorf("bad filter %q: a shared subscription gets no retained messages, and takes live ones from its group", filter).
				WithHint("use " + rest)
		}
		if !slices.Contains(filters, filter) {
			filters = append(filters, filter)
		}
	}
	if len(filters) == 0 {
		return []string{"#"}, nil
	}
	return filters, nil
}
