package connect

import (
	"slices"
	"strings"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

// Throwaway is the connection flags of a command that must disturb no other
// client. Its connection is clean, with a random id and no will.
type Throwaway struct{ flags *Flags }

// refusedForThrowaway are the flags that would leave something behind.
var refusedForThrowaway = []string{"disable-clean-session", "session-expiry", "will-topic", "will-payload", "will-qos", "will-retain"}

// NewThrowaway returns the defaults.
func NewThrowaway() Throwaway { return throwawayOf(NewFlags()) }

// MaxPacket is the value of --max-packet.
func (t Throwaway) MaxPacket() int { return t.flags.MaxPacket() }

// NamesBroker is [Flags.NamesBroker].
func (t Throwaway) NamesBroker(call *cli.Call) bool { return t.flags.NamesBroker(call) }

// Twin is [Flags.Twin] for a second throwaway connection.
func (t Throwaway) Twin(name string) Throwaway { return throwawayOf(t.flags.Twin(name)) }

func throwawayOf(flags *Flags) Throwaway {
	flags.ForManyClients()
	return Throwaway{flags}
}

// Groups returns the flags, which set t.
func (t Throwaway) Groups() []cli.Group {
	groups := t.flags.Groups()
	t.flags.flag("retry").Help = retryHelp
	t.flags.flag("id").Help = "what the throwaway client id starts with"
	for _, key := range refusedForThrowaway {
		t.flags.flag(key).Help = "refused, since the connection is a throwaway"
	}
	return groups
}

// Options is [Flags.Options]. A session or a will is refused on the command
// line, and left out where a profile or the environment has it for other commands.
func (t Throwaway) Options(call *cli.Call, streams *output.Streams, reconnect time.Duration) (client.Options, error) {
	values := t.flags.valuesIn(call)
	for _, key := range refusedForThrowaway {
		if values.Source(key) == cli.FromFlag {
			return client.Options{}, t.refusal(key)
		}
	}

	o, err := t.flags.options(call.Context(), values, streams, reconnect)
	o.Connect.Clean = true
	o.Connect.Will = nil
	o.Connect.Props = o.Connect.Props.Without(packet.SessionExpiry)
	if values.Has("id") {
		o.Connect.ClientID += strings.TrimPrefix(RandomID(), randomIDStart)
	}
	return o, err
}

func (t Throwaway) refusal(key string) error {
	name := t.flags.long(key)
	if name == "--disable-clean-session" {
		name += " (-c)" // which is how nearly everyone writes it
	}
	return exit.Usage.Errorf("%s is refused: this command uses a clean throwaway connection, so that it touches no client's session", name).
		WithHint("leave it out")
}

// ThrowawayFilters checks the arguments, and drops repeats. With none, it returns #.
func ThrowawayFilters(args []string) ([]string, error) {
	var filters []string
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
