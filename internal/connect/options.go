package connect

import (
	"context"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// SenderReconnect is how long a command that sends tries to get a lost connection back.
const SenderReconnect = 30 * time.Second

// quotaPatience is how long a message that is refused for quota or rate is tried again, unless --retry is given.
const quotaPatience = 10 * time.Second

// Options checks the flags against each other, and returns what they ask for.
// reconnect is how long the command tries to regain a lost connection, unless --retry is given.
func (c *Flags) Options(call *cli.Call, streams *output.Streams, reconnect time.Duration) (client.Options, error) {
	return c.options(call.Context(), c.valuesIn(call), streams, reconnect)
}

// valuesIn returns a copy of the call's values for c's own flags, which it finds by their keys.
func (c *Flags) valuesIn(call *cli.Call) *cli.Values {
	return call.Under(c.prefix).Filter(func(a cli.Assignment) bool { return slices.Contains(c.flags, a.Flag) })
}

func (c *Flags) options(ctx context.Context, values *cli.Values, streams *output.Streams, reconnect time.Duration) (client.Options, error) {
	streams.Quiet = streams.Quiet || c.quiet
	c.warnOfUnusedProperties(streams)

	o := client.Options{
		Farewell:  c.Properties(packet.DISCONNECT),
		Timeout:   c.timeout,
		MaxPacket: c.maxPacket,
		Reauth:    c.reauth,
		Policy:    client.Policy{Connect: c.retry, Reconnect: reconnect, Quota: quotaPatience},
	}
	if values.Has("retry") {
		o.Policy.Reconnect = c.retry
		o.Policy.Quota = c.retry
	}
	if c.debug {
		o.Trace = output.TracePackets(streams)
	}

	if c.lenient {
		o.Tolerate = warnOfLapses(streams)
	}

	var err error
	o.Auth, err = c.authenticator()
	if err != nil {
		return o, err
	}
	o.Connect, err = c.connectPacket(values)
	if err != nil {
		return o, err
	}
	o.Broker, err = c.broker(ctx, values, streams)
	if err != nil {
		return o, err
	}
	c.warnOfStraySecrets(values, streams)
	o.Login, err = c.login(ctx, values, streams)
	return o, err
}

// connectPacket returns the CONNECT, but for its password. It reads no file.
func (c *Flags) connectPacket(values *cli.Values) (packet.Connect, error) {
	typedPersistence := max(values.Source("disable-clean-session"), values.Source("session-expiry")) == cli.FromFlag
	if inJob() && !values.Has("id") && !typedPersistence {
		// These go with the id, which a job does not take over.
		c.persistent = false
		c.expiryGiven = false
	}

	connect := c.connect
	if err := c.checkSession(values); err != nil {
		return connect, err
	}
	connect.Clean = !c.persistent
	connect.Props = c.Properties(packet.CONNECT)
	if c.persistent || c.expiryGiven {
		connect.Props = connect.Props.WithNumber(packet.SessionExpiry, c.expiry)
	}

	switch {
	case values.Has("id-prefix"):
		connect.ClientID = c.idPrefix + strconv.Itoa(os.Getpid())
	case !values.Has("id"):
		connect.ClientID = RandomID()
	}

	if values.Has("will-topic") {
		c.will.Props = c.Properties(packet.InWill)
		connect.Will = &c.will
	} else if err := values.Needs(c.long("will-topic"), "will-payload", "will-qos", "will-retain"); err != nil {
		return connect, err
	}

	if err := connect.Props.Check(packet.CONNECT); err != nil {
		return connect, exit.Usage.Errorf("bad %s connect: %w", c.short("property"), err)
	}
	if feature := c.featureOfV5(values); feature != "" && !insistOnV5(&connect) {
		return connect, versionError(feature, c.short("protocol-version"), connect.Version)
	}
	return connect, nil
}

// checkSession refuses flags that ask for a session which could not be found again, or cannot exist.
func (c *Flags) checkSession(values *cli.Values) error {
	id := c.short("id")
	idPrefix := c.short("id-prefix")
	expiry := c.short("session-expiry")
	neverExpires := c.expiry == packet.NeverExpires

	if values.Has("id-prefix") {
		if values.Source("id") >= cli.FromSession {
			return exit.Usage.Errorf("%s makes a new client id for each run, so it cannot go with %s or --session", idPrefix, id)
		}
		if c.persistent && neverExpires {
			return exit.Usage.Errorf("with %s, a session that never expires could not be found again", idPrefix).
				WithHint("use " + id + " ID, or add " + expiry)
		}
		return nil
	}

	endsWithConnection := !c.persistent && !c.expiryGiven || c.expiry == 0
	if endsWithConnection && c.Properties(packet.DISCONNECT).Number(packet.SessionExpiry, 0) > 0 {
		return exit.Usage.Errorf("a DISCONNECT cannot give an expiry to a session that had none").WithHint("add " + expiry)
	}

	isKept := c.persistent || c.expiryGiven && neverExpires
	if isKept && c.connect.ClientID == "" && !c.manyClients {
		return exit.Usage.Errorf("a session that the broker keeps needs a client id to be found by").WithHint("add " + id + " ID")
	}
	return nil
}

// featureOfV5 names something that was asked for and that only MQTT 5 can do, or returns "".
func (c *Flags) featureOfV5(values *cli.Values) string {
	asInV3 := c.persistent && c.expiry == packet.NeverExpires
	switch {
	case values.Has("property"):
		return c.short("property")
	case c.authMethod != "":
		return c.long("auth-method")
	case c.expiryGiven && !asInV3:
		return c.short("session-expiry")
	case (c.password.given() || c.askPassword) && !c.connect.HasUsername:
		return "a password without a user name"
	}
	return ""
}

// NeedV5 rules out the fall-back to 3.1.1, on behalf of what only MQTT 5 can do.
func NeedV5(connect *packet.Connect, what string) error {
	if !insistOnV5(connect) {
		return versionError(what, "-V", connect.Version)
	}
	return nil
}

// insistOnV5 makes the version 5, and reports false if another was asked for.
func insistOnV5(connect *packet.Connect) bool {
	if connect.Version == 0 {
		connect.Version = packet.V5
	}
	return connect.Version == packet.V5
}

func versionError(feature, versionFlag string, asked packet.Version) error {
	return exit.Usage.Errorf("%s needs MQTT 5, but %s asks for %v", feature, versionFlag, asked)
}

const randomIDStart = "mqtk"

// RandomID returns a client id that every broker must accept: at most 23 letters and digits.
func RandomID() string {
	const letters = "abcdefghijklmnopqrstuvwxyz234567"
	id := []byte(randomIDStart)
	for range 14 {
		id = append(id, letters[rand.N(len(letters))]) // seeded by the system, and quicker to start than crypto/rand
	}
	return string(id)
}
