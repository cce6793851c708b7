package client_test

import (
	"fmt"
	"net"
	"runtime"
	"testing"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// forgetfulStore makes a client commit, and keeps nothing.
type forgetfulStore struct{}

func (forgetfulStore) Load() (*client.Saved, error) { return new(client.Saved), nil }
func (forgetfulStore) Commit(*client.Changes) error { return nil }

func TestAStoredSessionJoinsThePartsOfAWindow(t *testing.T) {
	const part = 20
	messages := func(from uint16) (packets []packet.Packet) {
		for id := from; id < from+part; id++ {
			packets = append(packets, &packet.Publish{Message: packet.Message{Topic: []byte("t"), QoS: 2}, ID: id})
		}
		return packets
	}
	releases := func(from uint16) (packets []packet.Packet) {
		for id := from; id < from+part; id++ {
			packets = append(packets, ack(packet.PUBREL, id))
		}
		return packets
	}
	scripted(t, func(r *rig) {
		r.persistent()
		r.opts.Store = forgetfulStore{}
		peer := r.connect(accepted)
		want := func(kind string, from, to int) {
			for id := from; id < to; id++ {
				peer.Want(fmt.Sprintf("%s id=%d...", kind, id))
			}
		}
		peer.Send(messages(1)...) // which also makes the read buffer grow
		want("PUBREC", 1, 1+part)
		peer.Send(append(releases(1), messages(1+part)...)...)
		want("PUBREC", 1+part, 1+2*part)
		peer.WantNothing(time.Second)
		peer.Send(releases(1 + part)...)
		want("PUBCOMP", 1, 1+2*part)
	})
}

// batchSizes is a handler that reports the size of each batch.
type batchSizes struct {
	size    int
	flushed chan int
}

func (b *batchSizes) Message(*packet.Publish) (bool, error) {
	b.size++
	return false, nil
}

func (b *batchSizes) Flush() error {
	b.flushed <- b.size
	b.size = 0
	return nil
}

// The read buffer starts small, so a window that has arrived whole still takes several reads.
func TestAStoredSessionTakesAllThatHasArrivedBeforeItSyncs(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("its sockets cannot be asked for input")
	}
	t.Parallel()
	const window = 1000
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	near, err := net.Dial("tcp", listener.Addr().String())
	must(t, err)
	far, err := listener.Accept()
	must(t, err)

	packets := []packet.Packet{accepted}
	for id := range uint16(window) {
		packets = append(packets, message(2, id+1, "1"))
	}
	_, err = far.Write(mqtttest.Encode(packet.V5, packets...))
	must(t, err)

	handler := &batchSizes{flushed: make(chan int, window)}
	opts := sessionOptions("c", packet.V5, socket{near})
	opts.Policy = client.Policy{}
	opts.Store = forgetfulStore{}
	opts.Handler = handler
	c, err := client.Connect(t.Context(), opts)
	must(t, err)
	defer c.Close()
	defer far.Close()

	const fewestJoined = 32
	var sizes []int
	for taken := 0; taken < window; {
		size := <-handler.flushed
		sizes = append(sizes, size)
		taken += size
		if size >= fewestJoined && taken < window {
			t.Fatalf("batches of %v left messages in the socket", sizes)
		}
	}
}
