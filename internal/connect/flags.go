// Package connect turns the connection, TLS, session and will flags into [client.Options].
//
// A command lists [Flags.Groups] among its flags, and once they are set calls
// [Flags.Options], or [Sessions.Options] if it can use a stored session.
// [Flags.Twin] gives a second set of the flags, for a second broker.
package connect

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/packet"
	"mqtk/internal/profile"
	"mqtk/internal/transport"
)

const (
	defaultKeepAlive = 60 // seconds
	defaultTimeout   = 10 * time.Second
	retryHelp        = "keep trying to connect, or to reconnect, for this long"
)

// What the short help says in place of all these flags.
const (
	routeSummary = "-h HOST or URL, -p PORT, --tls, --cafile FILE, --proxy URL, --profile NAME"
	loginSummary = "-h HOST or URL, -p PORT, -u NAME, -P PASSWORD, -i ID, -V 5|311|31, --tls, " +
		"--cafile FILE, --cert FILE, --key FILE, --profile NAME, -d to see each packet"
)

// Flags is the flags that every command that connects takes.
type Flags struct {
	settings

	prefix       string // of a twin's names, as in "to-"
	keepAlive    uint16 // the default
	manyClients  bool
	ownPasswords bool // see [Flags.ExpectLogins]
	sends        []packet.Type
	profiles     *profile.Flags
	flags        []*cli.Flag // those that set the settings
}

// settings is what the flags set.
type settings struct {
	route
	connect     packet.Connect
	password    secret
	askPassword bool
	authMethod  string
	reauth      time.Duration
	lenient     bool
	persistent  bool
	expiry      uint32
	expiryGiven bool
	idPrefix    string
	properties  [packet.DISCONNECT + 1]packet.Properties
	quiet       bool
	will        packet.Message
	timeout     time.Duration
	retry       time.Duration
	maxPacket   int
	debug       bool
}

// NewFlags returns the defaults.
func NewFlags() *Flags {
	c := &Flags{keepAlive: defaultKeepAlive, profiles: new(profile.Flags)}
	c.reset()
	return c
}

// Twin returns a second set of the flags, for a command that also has those of c.
// With the name "to" they are --to-port, MQTK_TO_PORT, --to-profile and so on, and --to is short for --to-host.
// No flag, variable or profile of one set reaches the other. They share only --config.
func (c *Flags) Twin(name string) *Flags {
	twin := NewFlags()
	twin.prefix = name + "-"
	twin.profiles = c.profiles.Twin(twin.prefix)
	return twin
}

func (c *Flags) reset() {
	c.settings = settings{
		route:     route{addresses: []transport.Address{{Host: "localhost"}}},
		connect:   packet.Connect{KeepAlive: c.keepAlive},
		expiry:    packet.NeverExpires,
		timeout:   defaultTimeout,
		maxPacket: packet.MaxSize,
	}
}

// DefaultKeepAlive changes the default of -k. Call it before [Flags.Groups].
func (c *Flags) DefaultKeepAlive(seconds uint16) {
	c.keepAlive = seconds
	c.reset()
}

// ForManyClients makes -i the start of the ids that the command makes up. Call it before [Flags.Groups].
func (c *Flags) ForManyClients() { c.manyClients = true }

// ExpectLogins says that clients will bring passwords or certificates of their own. Call it before [Flags.Options].
func (c *Flags) ExpectLogins(passwords, certificates bool) {
	c.ownPasswords = passwords
	c.tls.on = c.tls.on || certificates
}

// MaxPacket is the value of --max-packet.
func (c *Flags) MaxPacket() int { return c.maxPacket }

// Groups returns the flags, which set c.
func (c *Flags) Groups() []cli.Group {
	// A session keeps its settings in the order in which the flags are adopted here.
	mosquitto := c.adopt("As in mosquitto's clients", c.mosquittoFlags())
	return []cli.Group{
		c.connectionGroup(c.loginFlags()),
		c.adopt("TLS", asSettings(c.tlsFlags())),
		c.adopt("Session", asSettings(c.sessionFlags())),
		c.adopt("Will", asSettings(c.willFlags())),
		c.profileGroup(),
		mosquitto,
	}
}

// RouteGroups is [Flags.Groups] for a command that reaches a broker but sends no CONNECT of its own.
func (c *Flags) RouteGroups() []cli.Group {
	return []cli.Group{c.connectionGroup(nil), c.adopt("TLS", asSettings(c.tlsFlags())), c.profileGroup()}
}

// ProfileGroup returns the flags that choose a profile, for a command that does not connect.
func ProfileGroup() cli.Group { return new(profile.Flags).Group() }

func (c *Flags) profileGroup() cli.Group {
	group := c.profiles.Group()
	group.Title = c.title(group.Title)
	return group
}

func (c *Flags) connectionGroup(login []*cli.Flag) cli.Group {
	address := c.addressFlags()
	limits := []*cli.Flag{
		{Name: "connect-timeout", Arg: "D", Set: cli.PositiveDuration(&c.timeout), Help: "how long to wait for the CONNACK, at each address (10s)"},
		{Name: "max-packet", Arg: "SIZE", Set: cli.Size(&c.maxPacket, 16, packet.MaxSize), Help: "largest packet to accept or build (256M)"},
	}
	group := c.adopt("Connection", asSettings(slices.Concat(address, login, c.transportFlags(), limits)))

	if c.isTwin() {
		address[0].Alias = c.twinName()
		address[0].Help = "the other broker, written as for -h (localhost)"
		return group
	}
	group.Summary = loginSummary
	if login == nil {
		group.Summary = routeSummary
	}
	return group
}

// asSettings lets the environment and profiles set the flags too.
func asSettings(flags []*cli.Flag) []*cli.Flag {
	for _, f := range flags {
		f.Setting = true
	}
	return flags
}

// adopt notes the flags as c's own, gives them its prefix, and returns them as a group.
func (c *Flags) adopt(title string, flags []*cli.Flag) cli.Group {
	if c.isTwin() {
		for _, f := range flags {
			f.AddPrefix(c.prefix)
		}
	}
	c.flags = append(c.flags, flags...)
	return cli.Group{Title: c.title(title), Flags: flags}
}

func (c *Flags) isTwin() bool     { return c.prefix != "" }
func (c *Flags) twinName() string { return strings.TrimSuffix(c.prefix, "-") }

func (c *Flags) title(title string) string {
	if c.isTwin() {
		return title + ", for --" + c.twinName()
	}
	return title
}

// flag returns the flag that has this long name apart from the prefix, or nil.
func (c *Flags) flag(key string) *cli.Flag {
	for _, f := range c.flags {
		if f.Key() == key {
			return f
		}
	}
	return nil
}

// long spells a flag of this set for a message, as in --id or --to-id.
func (c *Flags) long(key string) string { return "--" + c.prefix + key }

// short is [Flags.long], but prefers the short name, as in -i.
func (c *Flags) short(key string) string {
	if f := c.flag(key); f != nil {
		return f.String()
	}
	return c.long(key)
}

func (c *Flags) loginFlags() []*cli.Flag {
	retry := retryHelp
	if c.manyClients {
		retry = "keep trying to connect for this long"
	}
	return []*cli.Flag{
		{Name: "username", Short: "u", Arg: "NAME", Set: c.setUsername, Help: "user name; a terminal asks for the password if the broker wants one"},
		{Name: "password", Short: "P", Alias: "pw", Arg: "TEXT", Set: c.password.set, Secret: true, Help: "password; " + c.variable("password") + " keeps it out of ps"},
		{Name: "password-file", Arg: "FILE", Set: c.password.setFile, Path: true, Remember: true, Help: "a file that holds it, read for each connection"},
		{Name: "password-command", Arg: "CMD", Set: c.password.setCommand, Remember: true, Help: "a command that prints it, run for each connection"},
		{Name: "auth-method", Arg: "NAME", Set: c.setAuthMethod, Remember: true,
			Help: "MQTT 5 authentication: SCRAM-SHA-1, -256 or -512, or a method that takes the password as its data"},
		{Name: "reauth", Arg: "D", Set: cli.Duration(&c.reauth), Remember: true, Help: "authenticate again on the live connection, this often"},
		{Name: "ask-password", Set: cli.Switch(&c.askPassword), Help: "ask for it before connecting"},
		{Name: "protocol-version", Short: "V", Arg: "V", Set: c.setVersion, Help: "5, 311, 31, or auto: 5 and then 311 (auto)"},
		{Name: "keepalive", Short: "k", Arg: "SECS", Set: c.setKeepAlive, Remember: true, Help: fmt.Sprintf("time between pings; 0 for none (%d)", c.keepAlive)},
		{Name: "lenient", Set: cli.Switch(&c.lenient), Remember: true, Help: "go on after a breach of the protocol whose meaning is plain"},
		{Name: "retry", Arg: "D", Set: cli.Duration(&c.retry), Help: retry},
		{Name: "debug", Short: "d", Set: cli.Switch(&c.debug), Help: "print every packet on stderr"},
	}
}

// variable names the environment variable of a flag of this set.
func (c *Flags) variable(key string) string { return (&cli.Flag{Name: c.prefix + key}).EnvName() }

func (c *Flags) sessionFlags() []*cli.Flag {
	id := &cli.Flag{Name: "id", Short: "i", Arg: "ID", Set: mqttString(&c.connect.ClientID), TypedProfileOnly: inJob(), Help: "client id (a random one)"}
	keep := &cli.Flag{Name: "disable-clean-session", Short: "c", Set: cli.Switch(&c.persistent), Help: "have the broker keep the session; needs -i"}
	expiry := &cli.Flag{Name: "session-expiry", Short: "x", Arg: "D", Set: c.setExpiry, Help: "how long it keeps it; needs MQTT 5 (never, with -c)"}
	switch {
	case c.manyClients:
		id.Help = "what the client ids start with (something random)"
		keep.Help = "use persistent sessions, and remove them afterwards"
		expiry.Help = "how long the broker keeps one that is left behind; needs MQTT 5"
	case c.isTwin():
		keep.Help = "have the broker keep the session; needs " + c.long("id")
		expiry.Help = "how long it keeps it; needs MQTT 5 (never)"
	}
	return []*cli.Flag{id, keep, expiry}
}

func (c *Flags) willFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "will-topic", Arg: "TOPIC", Set: TopicName(&c.will.Topic), Remember: true, Help: "where the broker publishes if this client dies"},
		{Name: "will-payload", Arg: "TEXT", Set: mqttBinary(&c.will.Payload), Remember: true, Help: "what it publishes there"},
		{Name: "will-qos", Arg: "N", Set: cli.Number(&c.will.QoS, 0, 2), Remember: true, Help: "at which QoS (0)"},
		{Name: "will-retain", Set: cli.Switch(&c.will.Retain), Remember: true, Help: "as a retained message"},
	}
}

func (c *Flags) setUsername(value string) error {
	c.connect.HasUsername = true
	return mqttString(&c.connect.Username)(value)
}

// setVersion takes the versions as people write them: 3.1.1, v5, mqttv311, 5.0.
func (c *Flags) setVersion(value string) error {
	word := strings.TrimPrefix(strings.ToLower(value), "mqtt")
	word = strings.TrimPrefix(word, "v")
	word = strings.ReplaceAll(word, ".", "")
	if word == "50" {
		word = "5"
	}

	versions := []cli.Option[packet.Version]{
		{Word: "5", Value: packet.V5},
		{Word: "311", Value: packet.V311},
		{Word: "31", Value: packet.V31},
		{Word: "auto", Value: 0},
	}
	return cli.Choice(&c.connect.Version, versions...)(word)
}

func (c *Flags) setKeepAlive(value string) error {
	seconds, err := parseSeconds(value, math.MaxUint16)
	c.connect.KeepAlive = uint16(seconds)
	return err
}

func (c *Flags) setExpiry(value string) (err error) {
	c.expiryGiven = true
	if value == "-1" || value == "never" || value == "∞" {
		c.expiry = packet.NeverExpires
		return nil
	}
	if seconds, err := strconv.ParseUint(value, 0, 32); err == nil { // mosquitto's clients take 0x and octal too
		c.expiry = uint32(seconds)
		return nil
	}
	c.expiry, err = parseSeconds(value, packet.NeverExpires)
	return err
}
