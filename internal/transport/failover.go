package transport

import (
	"cmp"
	"context"
	"net"
	"strings"
	"sync/atomic"
)

// failover is one broker with more than one address.
type failover struct {
	endpoints []Broker
	lastGood  atomic.Int32 // the index of the endpoint that worked last
}

func (f *failover) String() string {
	var names []string
	for _, e := range f.endpoints {
		names = append(names, e.String())
	}
	return strings.Join(names, ",")
}

// Dial returns the first stream that opens, or else the first error.
func (f *failover) Dial(ctx context.Context) (net.Conn, error) {
	var conn net.Conn
	var firstErr error
	InTurn(f, func(b Broker) bool {
		var err error
		conn, err = b.Dial(ctx)
		firstErr = cmp.Or(firstErr, err)
		return err == nil
	})
	if conn == nil {
		return nil, firstErr
	}
	return conn, nil
}

// InTurn calls try with each of a broker's addresses until it returns true.
// It starts with the address that worked last.
func InTurn(b Broker, try func(Broker) bool) {
	f, ok := b.(*failover)
	if !ok {
		try(b)
		return
	}

	first := int(f.lastGood.Load())
	for i := range f.endpoints {
		index := (first + i) % len(f.endpoints)
		if try(f.endpoints[index]) {
			f.lastGood.Store(int32(index))
			return
		}
	}
}
