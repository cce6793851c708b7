package connect

import (
	"context"
	"errors"
	"math"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"mqtk/internal/cli"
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
	tls       tlsSettings
}

func (c *Flags) addressFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "host", Short: "h", Arg: "HOST", Set: c.setHost, Redact: redactURL, CommaList: true, Refines: true,
			Help: "a name, an address or a URL: mqtt://, mqtts://, ws://, wss:// or unix://; several with commas (localhost)"},
		{Name: "port", Short: "p", Arg: "PORT", Set: c.setPort, Help: "the broker's port (1883, or 8883 with TLS)"},
	}
}

func (r *route) transportFlags() []*cli.Flag {
	return []*cli.Flag{
		{Name: "unix", Arg: "PATH", Set: r.setSocket, Path: true, Help: "connect to this Unix socket"},
		{Name: "ws", Set: cli.Switch(&r.webSocket), Remember: true, Help: "use WebSocket, on the path /mqtt and the usual MQTT port"},
		{Name: "ws-header", Arg: "'NAME: VALUE'", Set: r.addHeader, Repeats: true, Remember: true, Redact: redactHeader,
			Help: "add this to the WebSocket upgrade; may be repeated"},
		{Name: "proxy", Arg: "URL", Set: r.setProxy, Remember: true, Redact: redactURL, Help: "go through a socks5h:// or http:// proxy"},
		{Name: "proxy-command", Arg: "CMD", Set: r.setCommand, Remember: true,
			Help: "speak over this command's stdin and stdout; %h and %p are the host and port"},
		{Name: "bind", Short: "A", Arg: "ADDRESS", Set: r.addSources, Repeats: true, Remember: true,
			Help: "connect from this local address; several are taken in turn"},
	}
}

func (r *route) setPort(value string) error {
	err := cli.Number(&r.port, 1, math.MaxUint16)(value)
	for i := range r.addresses {
		r.addresses[i].Port = r.port
	}
	return err
}

func (r *route) setSocket(path string) error {
	if path == "" {
		return errors.New("the path is empty")
	}
	r.addresses = []transport.Address{{Socket: path}}
	return nil
}

func (r *route) addHeader(value string) error {
	header := strings.TrimSpace(value)
	r.way.Headers = append(r.way.Headers, header)
	return transport.CheckHeader(header)
}

// setProxy and setCommand replace each other. An empty value undoes that of a weaker source.
func (r *route) setProxy(value string) (err error) {
	if value == "" {
		r.way.Proxy = nil
		return nil
	}
	r.way.Command = ""
	r.way.Proxy, err = transport.ParseProxy(value)
	return err
}

func (r *route) setCommand(value string) error {
	r.way.Command = value
	if value != "" {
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

func isWebSocket(a transport.Address) bool { return a.WebSocket }
func isSocket(a transport.Address) bool    { return a.Socket != "" }
func isTLS(a transport.Address) bool       { return a.TLS }

// resolvedAddresses returns the addresses as the other flags make them. Those flags turn TLS on, and never off.
func (c *Flags) resolvedAddresses() ([]transport.Address, error) {
	addresses := slices.Clone(c.addresses)
	for i := range addresses {
		a := &addresses[i]
		if a.TLS && c.tls.off {
			return nil, exit.Usage.Errorf("%s contradicts the address %v", c.long("no-tls"), a)
		}
		onTLSPort := a.Port == transport.TLSPort && a.Socket == ""
		if !c.tls.off && (c.tls.implied() || onTLSPort) {
			a.TLS = true
		}

		if c.webSocket && !a.WebSocket {
			a.Port = a.PortInUse() // that of MQTT, as with mosquitto's clients
			a.WebSocket = true
		}

		if a.Socket != "" {
			absolute, err := filepath.Abs(a.Socket) // a session is resumed from any directory
			if err != nil {
				return nil, err
			}
			a.Socket = absolute
		}
	}
	return addresses, nil
}

// broker returns the way to the broker. It reads the files that TLS needs.
func (c *Flags) broker(ctx context.Context, values *cli.Values, streams *output.Streams) (transport.Broker, error) {
	addresses, err := c.resolvedAddresses()
	if err != nil {
		return nil, err
	}
	if err := c.checkRoute(values, addresses); err != nil {
		return nil, err
	}

	way := c.way
	if len(c.sources) > 0 {
		way.From = &transport.Sources{Addresses: c.sources}
	}
	if slices.ContainsFunc(addresses, isTLS) {
		way.Trust = c.tls.trust
		way.TLS, err = c.tlsConfig(ctx, streams)
	}
	return way.To(addresses...), err
}

func (c *Flags) checkRoute(values *cli.Values, addresses []transport.Address) error {
	typed := func(key string) bool { return values.Source(key) == cli.FromFlag }
	for _, pair := range [][2]string{{"proxy", "proxy-command"}, {"unix", "host"}, {"unix", "proxy-command"}} {
		if typed(pair[0]) && typed(pair[1]) {
			return exit.Usage.Errorf("%s and %s rule each other out", c.long(pair[0]), c.long(pair[1]))
		}
	}
	if typed("ws-header") && !slices.ContainsFunc(addresses, isWebSocket) {
		return exit.Usage.Errorf("%s needs a ws:// or wss:// address", c.long("ws-header"))
	}
	if c.way.Proxy != nil && slices.ContainsFunc(addresses, isSocket) {
		return exit.Usage.Errorf("a proxy cannot reach a Unix socket").WithHint(c.long("proxy") + " '' turns off one that is set elsewhere")
	}
	return nil
}
