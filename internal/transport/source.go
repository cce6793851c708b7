package transport

import (
	"net"
	"net/netip"
	"sync/atomic"
)

// Sources holds local addresses that connections take in turn. Each has its own
// range of ports, so together they hold more connections than one could.
type Sources struct {
	Addresses []netip.Addr
	taken     atomic.Uint64
}

// next returns the address whose turn it is. With no addresses it returns nil, which leaves the choice to the system.
func (s *Sources) next() net.Addr {
	if s == nil || len(s.Addresses) == 0 {
		return nil
	}
	turn := (s.taken.Add(1) - 1) % uint64(len(s.Addresses))
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.Addresses[turn], 0))
}
