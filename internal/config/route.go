package config

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/transport"
)

// route is the flags that say where the broker is, and how to get there.
type route struct {
	addresses []transport.Address
	port      int // for those that have none
	webSocket bool
	sources   []netip.Addr
	way       transport.Way
	tls       tlsFlags
}

func (c *Connection) addressFlags() []*Flag {
	return []*Flag{
		{Name: "host", Short: "h", Arg: "HOST", Set: c.setHost, Redact: redactURL,
			Help: "a name, an address or a URL: mqtt://, mqtts://, ws://, wss:// or unix://; several with commas (localhost)"},
		{Name: "port", Short: "p", Arg: "PORT", Set: c.setPort, Help: "the broker's port (1883, or 8883 with TLS)"},
	}
}

func (r *route) transportFlags() []*Flag {
	return []*Flag{
		{Name: "unix", Arg: "PATH", Set: r.setSocket, Path: true, Help: "connect to this Unix socket"},
		{Name: "ws", Set: Switch(&r.webSocket), Remember: true, Rare: true, Help: "use WebSocket, on the path /mqtt and the usual MQTT port"},
		{Name: "ws-header", Arg: "'NAME: VALUE'", Set: r.addHeader, Repeats: true, Remember: true, Redact: redactHeader, Rare: true,
			Help: "add this to the WebSocket upgrade; may be repeated"},
		{Name: "proxy", Arg: "URL", Set: r.setProxy, Remember: true, Redact: redactURL, Help: "go through a socks5h:// or http:// proxy"},
		{Name: "proxy-command", Arg: "CMD", Set: r.setCommand, Remember: true, Rare: true,
			Help: "speak over this command's stdin and stdout; %h and %p are the host and port"},
		{Name: "bind", Short: "A", Arg: "ADDRESS", Set: r.addSources, Repeats: true, Remember: true, Rare: true,
			Help: "connect from this local address; several are taken in turn"},
	}
}

func (c *Connection) setHost(value string) error {
	value = strings.TrimSpace(value)
	scheme, rest := cutScheme(value)
	rest, err := c.takeUserInfo(strings.ToLower(scheme), rest)
	if err != nil {
		return err
	}
	before := c.addresses
	c.addresses = nil
	for _, text := range splitAddresses(scheme + rest) {
		if !strings.Contains(text, "://") {
			text = scheme + text
		}
		address, err := transport.ParseAddress(text)
		if err != nil {
			return err
		}
		bare := !strings.Contains(text, "://")
		if same := slices.IndexFunc(before, func(a transport.Address) bool { return a.Host == address.Host }); bare && same >= 0 {
			// Naming the host of a profile or a session again does not take its TLS away.
			port := address.Port
			address = before[same]
			address.Port = cmp.Or(port, address.Port)
		} else if bare {
			address.Port = cmp.Or(address.Port, c.port)
		}
		c.addresses = append(c.addresses, address)
	}
	return nil
}

// cutScheme returns the scheme with its ://, or "" if text is no URL.
func cutScheme(text string) (scheme, rest string) {
	letters := len(text) - len(strings.TrimLeftFunc(text, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }))
	if rest, isURL := strings.CutPrefix(text[letters:], "://"); isURL {
		return text[:letters] + "://", rest
	}
	return "", text
}

// splitAddresses splits at commas. Within a path or a query, only one that is followed by a scheme counts.
func splitAddresses(list string) (texts []string) {
	inPath := false
	for piece := range strings.SplitSeq(list, ",") {
		scheme, rest := cutScheme(strings.TrimSpace(piece))
		if inPath && scheme == "" {
			texts[len(texts)-1] += "," + piece
			continue
		}
		texts, inPath = append(texts, scheme+rest), strings.ContainsAny(rest, "/?")
	}
	return texts
}

// cutUserInfo splits at the last @, since a password may hold nearly anything.
func cutUserInfo(text string) (info, after string, found bool) {
	at := strings.LastIndex(text, "@")
	return text[:max(0, at)], text[at+1:], at >= 0
}

// startsWithAnAddress spots a list in what would be a login, as in USER@HOST,USER or HOST:PORT,USER:PASSWORD.
func startsWithAnAddress(info string) bool {
	first, rest, isList := strings.Cut(info, ",")
	_, port, _ := strings.Cut(first, ":")
	_, notAPort := strconv.ParseUint(port, 10, 16)
	return isList && strings.Contains(rest, ":") && (strings.Contains(first, "@") || notAPort == nil)
}

// takeUserInfo sets the user name and password of a URL, and returns what follows them.
func (c *Connection) takeUserInfo(scheme, rest string) (string, error) {
	beforeQuery, hasPath := rest, scheme == "ws://" || scheme == "wss://"
	if hasPath {
		beforeQuery, _, _ = strings.Cut(rest, "?")
	}
	info, _, found := cutUserInfo(beforeQuery)
	switch {
	case !found || scheme == "" || scheme == "unix://":
		return rest, nil
	case strings.Contains(info, "://"), startsWithAnAddress(info):
		return "", errors.New("only the first address may have a user name and password; a comma in one is written %2C")
	case hasPath && strings.Contains(info, "/"):
		return "", errors.New("an @ in the path must be written %40, and a / in the password %2F")
	}
	user, password, hasPassword := strings.Cut(info, ":")
	user, userErr := url.PathUnescape(user)
	password, passwordErr := url.PathUnescape(password)
	if userErr != nil || passwordErr != nil {
		return "", errors.New("a % in the user name or password must be written %25")
	}
	err := c.setUsername(user)
	if err == nil && hasPassword {
		err = c.password.set(password)
	}
	return rest[len(info)+1:], err
}

// redactURL hides a password, and a query, which may hold a token.
func redactURL(value, mask string) string {
	hideFrom := func(text, marks string) string {
		i := strings.IndexAny(text, marks)
		switch {
		case i < 0:
			return text
		case mask == "":
			return text[:i]
		}
		return text[:i+1] + mask
	}
	scheme, rest := cutScheme(value)
	info, after, found := cutUserInfo(rest)
	switch {
	case !found:
		return scheme + hideFrom(rest, "?")
	case strings.Contains(info, "?"): // a password with a ?, or a query with an @
		return scheme + hideFrom(rest, ":?")
	}
	return scheme + hideFrom(info, ":") + "@" + hideFrom(after, "?")
}

// redactHeader takes any header for a secret, but for those that are known not to be.
func redactHeader(value, mask string) string {
	name, _, _ := strings.Cut(strings.TrimSpace(value), ":")
	switch {
	case transport.CheckHeader(strings.TrimSpace(value)) != nil:
		return mask
	case slices.Contains([]string{"host", "origin", "user-agent", "sec-websocket-protocol"}, strings.ToLower(name)):
		return value
	case mask == "":
		return ""
	}
	return name + ": " + mask
}

func (r *route) setPort(value string) error {
	err := Number(&r.port, 1, math.MaxUint16)(value)
	for i := range r.addresses {
		r.addresses[i].Port = r.port
	}
	return err
}

func (r *route) setSocket(path string) error {
	if r.addresses = []transport.Address{{Socket: path}}; path == "" {
		return errors.New("the path is empty")
	}
	return nil
}

func (r *route) addHeader(value string) error {
	r.way.Headers = append(r.way.Headers, strings.TrimSpace(value))
	return transport.CheckHeader(strings.TrimSpace(value))
}

// setProxy and setCommand replace each other. An empty value undoes that of a weaker source.
func (r *route) setProxy(value string) (err error) {
	if r.way.Proxy = nil; value != "" {
		r.way.Command = ""
		r.way.Proxy, err = transport.ParseProxy(value)
	}
	return err
}

func (r *route) setCommand(value string) error {
	if r.way.Command = value; value != "" {
		r.way.Proxy = nil
	}
	return nil
}

func (r *route) addSources(value string) error {
	for text := range strings.SplitSeq(value, ",") {
		source, err := netip.ParseAddr(strings.TrimSpace(text))
		if err != nil {
			return errors.New("it must be an IP address of this machine, or several with commas")
		}
		r.sources = append(r.sources, source)
	}
	return nil
}

// resolved returns the addresses as the other flags make them. TLS is only ever turned on by them, never off.
func (r *route) resolved() ([]transport.Address, error) {
	addresses := slices.Clone(r.addresses)
	for i := range addresses {
		a := &addresses[i]
		if a.TLS && r.tls.off {
			return nil, exit.Usage.Errorf("--no-tls contradicts the address %v", a)
		}
		a.TLS = a.TLS || !r.tls.off && (r.tls.wanted() || a.Port == transport.TLSPort && a.Socket == "")
		if r.webSocket && !a.WebSocket {
			a.Port = a.PortInUse() // that of MQTT, as with mosquitto's clients
			a.WebSocket = true
		}
		if a.Socket != "" { // a session is resumed from any directory
			var err error
			if a.Socket, err = filepath.Abs(a.Socket); err != nil {
				return nil, err
			}
		}
	}
	return addresses, nil
}

// name is the broker as a session records it.
func (r *route) name() (string, error) {
	addresses, err := r.resolved()
	return r.way.To(addresses...).String(), err
}

func (r *route) broker(call *Call, streams *output.Streams) (transport.Broker, error) {
	addresses, err := r.resolved()
	if err != nil {
		return nil, err
	}
	uses := func(layer func(transport.Address) bool) bool { return slices.ContainsFunc(addresses, layer) }
	for _, pair := range [][2]string{{"proxy", "proxy-command"}, {"unix", "host"}, {"unix", "proxy-command"}} {
		if call.Source(pair[0]) == FromFlag && call.Source(pair[1]) == FromFlag {
			return nil, exit.Usage.Errorf("--%s and --%s rule each other out", pair[0], pair[1])
		}
	}
	switch {
	case call.Source("ws-header") == FromFlag && !uses(func(a transport.Address) bool { return a.WebSocket }):
		return nil, exit.Usage.Errorf("--ws-header needs a ws:// or wss:// address")
	case r.way.Proxy != nil && uses(func(a transport.Address) bool { return a.Socket != "" }):
		return nil, exit.Usage.Errorf("a proxy cannot reach a Unix socket").WithHint("--proxy '' turns off one that is set elsewhere")
	}
	way := r.way
	if len(r.sources) > 0 {
		way.From = &transport.Sources{Addresses: r.sources}
	}
	if uses(func(a transport.Address) bool { return a.TLS }) {
		way.TLS, err = r.tls.config(call, streams)
	}
	return way.To(addresses...), err
}
