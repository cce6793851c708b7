package config

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/transport"
)

// SenderRegain is how long a command that sends tries to get a lost connection back.
const SenderRegain = 30 * time.Second

// Connection is the flags that every command that connects takes.
type Connection struct {
	connectionValues
	keepAlive uint16 // the default
	manyIDs   bool
	sends     []packet.Type
	flags     []*Flag
}

// connectionValues is what the flags set.
type connectionValues struct {
	route
	connect     packet.Connect
	password    secret
	askFirst    bool // for the password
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

// NewConnection returns the defaults.
func NewConnection() *Connection {
	c := new(Connection)
	c.DefaultKeepAlive(60)
	return c
}

func (c *Connection) reset() {
	c.connectionValues = connectionValues{
		route:     route{addresses: []transport.Address{{Host: "localhost"}}},
		connect:   packet.Connect{KeepAlive: c.keepAlive},
		expiry:    packet.NeverExpires,
		timeout:   10 * time.Second,
		maxPacket: packet.MaxSize,
	}
}

// DefaultKeepAlive changes the default of -k. Call it before [Connection.Groups].
func (c *Connection) DefaultKeepAlive(seconds uint16) {
	c.keepAlive = seconds
	c.reset()
}

// ForManyClients makes -i the start of the ids that the command makes up. Call it before [Connection.Groups].
func (c *Connection) ForManyClients() { c.manyIDs = true }

const retryHelp = "keep trying to connect, or to reconnect, for this long"

// Groups returns the flags, which set c.
func (c *Connection) Groups() []Group {
	idHelp, keepHelp := "client id (a random one)", "have the broker keep the session; needs -i"
	patienceHelp, expiryHelp := retryHelp, "how long it keeps it; needs MQTT 5 (never, with -c)"
	if c.manyIDs {
		idHelp, keepHelp = "what the client ids start with (something random)", "use persistent sessions, and remove them afterwards"
		patienceHelp, expiryHelp = "keep trying to connect for this long", "how long the broker keeps one that is left behind; needs MQTT 5"
	}
	mosquitto := c.mosquittoGroup()
	c.flags = append(c.flags, mosquitto.Flags...)
	return append(c.groups([]*Flag{
		{Name: "username", Short: "u", Arg: "NAME", Set: c.setUsername, Help: "user name; a terminal asks for the password if the broker wants one"},
		{Name: "password", Short: "P", Alias: "pw", Arg: "TEXT", Set: c.password.set, Secret: true, Help: "password; MQTK_PASSWORD keeps it out of ps"},
		{Name: "password-file", Arg: "FILE", Set: c.password.setFile, Path: true, Remember: true, Help: "a file that holds it, read for each connection"},
		{Name: "ask-password", Set: Switch(&c.askFirst), Rare: true, Help: "ask for it before connecting"},
		{Name: "protocol-version", Short: "V", Arg: "V", Set: c.setVersion, Help: "5, 311, 31, or auto: 5 and then 311 (auto)"},
		{Name: "keepalive", Short: "k", Arg: "SECS", Set: c.setKeepAlive, Remember: true, Help: fmt.Sprintf("time between pings; 0 for none (%d)", c.keepAlive)},
		{Name: "retry", Arg: "D", Set: Duration(&c.retry), Help: patienceHelp},
		{Name: "debug", Short: "d", Set: Switch(&c.debug), Help: "print every packet on stderr"},
	}, Group{"Session", []*Flag{
		{Name: "id", Short: "i", Arg: "ID", Set: mqttString(&c.connect.ClientID), Help: idHelp},
		{Name: "disable-clean-session", Short: "c", Set: Switch(&c.persistent), Help: keepHelp},
		{Name: "session-expiry", Short: "x", Arg: "D", Set: c.setExpiry, Help: expiryHelp},
	}}, Group{"Will", []*Flag{
		{Name: "will-topic", Arg: "TOPIC", Set: TopicName(&c.will.Topic), Remember: true, Rare: true, Help: "where the broker publishes if this client dies"},
		{Name: "will-payload", Arg: "TEXT", Set: mqttBinary(&c.will.Payload), Remember: true, Rare: true, Help: "what it publishes there"},
		{Name: "will-qos", Arg: "N", Set: Number(&c.will.QoS, 0, 2), Remember: true, Rare: true, Help: "at which QoS (0)"},
		{Name: "will-retain", Set: Switch(&c.will.Retain), Remember: true, Rare: true, Help: "as a retained message"},
	}}), mosquitto)
}

// RouteGroups is [Connection.Groups] for a command that reaches a broker but sends no CONNECT of its own.
func (c *Connection) RouteGroups() []Group { return c.groups(nil) }

func (c *Connection) groups(connect []*Flag, more ...Group) []Group {
	groups := append([]Group{
		{"Connection", slices.Concat(c.addressFlags(), connect, c.transportFlags(), []*Flag{
			{Name: "connect-timeout", Arg: "D", Set: PositiveDuration(&c.timeout), Rare: true, Help: "how long to wait for the CONNACK, at each address (10s)"},
			{Name: "max-packet", Arg: "SIZE", Set: Size(&c.maxPacket, 16, packet.MaxSize), Rare: true, Help: "largest packet to accept or build (256M)"},
		})},
		{"TLS", c.tls.flags()},
	}, more...)
	for _, g := range groups {
		for _, f := range g.Flags {
			f.Setting, c.flags = true, append(c.flags, f)
		}
	}
	return append(groups, ProfileGroup())
}

// MaxPacket is the value of --max-packet.
func (c *Connection) MaxPacket() int { return c.maxPacket }

func (c *Connection) setUsername(value string) error {
	c.connect.HasUsername = true
	return mqttString(&c.connect.Username)(value)
}

func (c *Connection) setVersion(value string) error {
	word := strings.ReplaceAll(strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(value), "mqtt"), "v"), ".", "")
	if word == "50" {
		word = "5"
	}
	return Choice(&c.connect.Version, []Option[packet.Version]{{"5", packet.V5}, {"311", packet.V311}, {"31", packet.V31}, {"auto", 0}}...)(word)
}

func (c *Connection) setKeepAlive(value string) error {
	seconds, err := parseSeconds(value, math.MaxUint16)
	c.connect.KeepAlive = uint16(seconds)
	return err
}

func (c *Connection) setExpiry(value string) (err error) {
	if c.expiryGiven = true; value == "-1" || value == "never" || value == "∞" {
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

// Options checks the flags against each other, and returns what they ask for.
// regain is the command's patience with a lost connection, unless --retry is given.
func (c *Connection) Options(call *Call, streams *output.Streams, regain time.Duration) (client.Options, error) {
	streams.Quiet = streams.Quiet || c.quiet
	c.warnOfUnusedProperties(streams)
	o, err := c.mqttOptions(call, streams, regain)
	if err == nil {
		o.Broker, err = c.broker(call, streams)
	}
	if err == nil {
		c.warnOfStraySecrets(call, streams)
		o.Login, err = c.login(call, streams)
	}
	return o, err
}

func (c *Connection) login(call *Call, streams *output.Streams) (*login, error) {
	l := &login{secret: c.password}
	ask := func(s *secret) error {
		return s.ask(call.Context(), streams, strings.TrimSuffix("Password for "+c.connect.Username, " for "))
	}
	switch {
	case call.Source("password") == FromFlag && call.Source("password-file") == FromFlag:
		return nil, exit.Usage.Errorf("-P and --password-file rule each other out")
	case c.askFirst:
		return l, ask(&l.secret)
	case !l.given() && c.connect.HasUsername && streams.Err.Terminal:
		l.ask = ask // a user name alone may be enough, so the broker has the first word
	}
	_, err := l.Password()
	return l, err
}

// mqttOptions is the part of [Connection.Options] that reads no file.
func (c *Connection) mqttOptions(call *Call, streams *output.Streams, regain time.Duration) (client.Options, error) {
	o := client.Options{Connect: c.connect, Timeout: c.timeout, MaxPacket: c.maxPacket, Policy: client.Policy{Connect: c.retry, Reconnect: regain}}
	if call.Has("retry") {
		o.Policy.Reconnect = c.retry
	}
	if c.debug {
		o.Trace = output.TracePackets(streams)
	}
	if inJob() && !call.Has("id") && max(call.Source("disable-clean-session"), call.Source("session-expiry")) < FromFlag {
		c.persistent, c.expiryGiven = false, false // they go with the id, which a job does not take over
	}
	connect := &o.Connect
	connect.Clean, connect.Props, c.will.Props, o.Farewell = !c.persistent, c.Properties(packet.CONNECT), c.Properties(packet.InWill), c.Properties(packet.DISCONNECT)
	switch {
	case call.Has("id-prefix") && call.Source("id") >= FromSession:
		return o, exit.Usage.Errorf("-I makes a new client id for each run, so it cannot go with -i or --session")
	case call.Has("id-prefix") && c.persistent && c.expiry == packet.NeverExpires:
		return o, exit.Usage.Errorf("with -I, a session that never expires could not be found again").WithHint("use -i ID, or add -x")
	case call.Has("id-prefix"):
		connect.ClientID = c.idPrefix + strconv.Itoa(os.Getpid())
	case o.Farewell.Number(packet.SessionExpiry, 0) > 0 && (!c.persistent && !c.expiryGiven || c.expiry == 0):
		return o, exit.Usage.Errorf("a DISCONNECT cannot give an expiry to a session that had none").WithHint("add -x")
	}
	if c.persistent || c.expiryGiven {
		connect.Props = connect.Props.WithNumber(packet.SessionExpiry, c.expiry)
	}
	if connect.ClientID == "" && !c.manyIDs && (c.persistent || c.expiryGiven && c.expiry == packet.NeverExpires) {
		return o, exit.Usage.Errorf("a session that the broker keeps needs a client id to be found by").WithHint("add -i ID")
	}
	if !call.Has("id") && !call.Has("id-prefix") {
		connect.ClientID = RandomID()
	}
	if call.Has("will-topic") {
		connect.Will = &c.will
	} else if err := call.Needs("--will-topic", "will-payload", "will-qos", "will-retain"); err != nil {
		return o, err
	}
	switch {
	case connect.Props.Check(packet.CONNECT) != nil:
		return o, exit.Usage.Errorf("bad -D connect: %w", connect.Props.Check(packet.CONNECT))
	case call.Has("property"):
		return o, NeedV5(connect, "-D")
	case c.expiryGiven && (!c.persistent || c.expiry != packet.NeverExpires): // which is what 3.x does anyway
		return o, NeedV5(connect, "-x")
	case (c.password.given() || c.askFirst) && !connect.HasUsername:
		return o, NeedV5(connect, "a password without a user name")
	}
	return o, nil
}

// NeedV5 rules out the fall-back to 3.1.1, on behalf of what only MQTT 5 can do.
func NeedV5(connect *packet.Connect, what string) error {
	if connect.Version != 0 && connect.Version != packet.V5 {
		return exit.Usage.Errorf("%s needs MQTT 5, but -V asks for %v", what, connect.Version)
	}
	connect.Version = packet.V5
	return nil
}

// RandomID returns a client id that every broker must accept: at most 23 letters and digits.
func RandomID() string {
	const letters = "abcdefghijklmnopqrstuvwxyz234567"
	id := []byte("mqtk")
	for range 14 {
		id = append(id, letters[rand.N(len(letters))]) // seeded by the system, and quicker to start than crypto/rand
	}
	return string(id)
}
