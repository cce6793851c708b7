package cli

import (
	"errors"
	"math"
	"net"
	"net/netip"
)

// ListenAddress reads [ADDRESS:]PORT. Without an address it is on loopback, so that nothing is exposed by accident.
func ListenAddress(target *netip.AddrPort) func(string) error {
	return func(value string) error {
		address := netip.AddrFrom4([4]byte{127, 0, 0, 1})
		if host, port, err := net.SplitHostPort(value); err == nil {
			value = port
			if host != "localhost" && host != "" {
				address, err = netip.ParseAddr(host)
			}
			if err != nil {
				return errors.New("want an IP address of this machine before the port, or 0.0.0.0 for all")
			}
		}
		var port int
		err := Number(&port, 0, math.MaxUint16)(value)
		*target = netip.AddrPortFrom(address, uint16(port))
		return err
	}
}
