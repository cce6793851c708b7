package mqtttest

import (
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"mqtk/internal/packet"
)

// wire is one end of an MQTT 5 connection, driven by hand.
type wire struct {
	net.Conn
	t  *testing.T
	in *packet.Reader
}

func newWire(t *testing.T, c net.Conn, err error) wire {
	t.Helper()
	must(t, err)
	t.Cleanup(func() { c.Close() })
	must(t, c.SetDeadline(time.Now().Add(waitLimit)))
	return wire{c, t, packet.NewReader(c, packet.V5)}
}

func dialWire(t *testing.T, addr string) wire {
	t.Helper()
	c, err := net.Dial("tcp", addr)
	return newWire(t, c, err)
}

func (w wire) put(p packet.Packet) {
	w.t.Helper()
	send(w.t, w, string(p.Append(nil, packet.V5)))
}

func (w wire) get() packet.Packet {
	w.t.Helper()
	p, err := w.in.Read()
	must(w.t, err)
	return p
}

func (w wire) ask(p packet.Packet) packet.Packet {
	w.t.Helper()
	w.put(p)
	return w.get()
}

func persistentConnect() *packet.Connect {
	return &packet.Connect{Version: packet.V5, ClientID: "c", Props: packet.Properties{}.WithNumber(packet.SessionExpiry, 600)}
}

func TestMosquittoKeepsSessionsOnlyWhenStoppedGently(t *testing.T) {
	m := StartMosquitto(t, "persistence true")
	resumes := func() bool { return dialWire(t, m.Addr).ask(persistentConnect()).(*packet.Connack).SessionPresent() }
	resumes()
	m.Kill()
	m.Start()
	if resumes() {
		t.Error("the session outlived Kill")
	}
	m.Restart()
	if !resumes() {
		t.Error("the session did not outlive Restart")
	}
	if err := m.MosquittoProcess.Start(); err == nil {
		t.Error("a running broker was started again")
	}
	m.Close()
	if n := strings.Count(m.Log(), " running\n"); n != 3 {
		t.Errorf("the log shows %d starts, want 3", n)
	}
	if _, err := os.Stat(m.dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the directory was not removed: %v", err)
	}
}

func TestMosquittoRecognisesATakenPort(t *testing.T) {
	m := StartMosquitto(t)
	m.Stop()
	squatter, err := net.Listen("tcp", m.Addr)
	must(t, err)
	defer squatter.Close()
	if err := m.run(); !errors.Is(err, errPortTaken) {
		t.Fatalf("got %v", err)
	}
}

func TestMosquittoReportsBadConfig(t *testing.T) {
	Tool(t, "mosquitto")
	if _, err := LaunchMosquitto("no_such_option 1"); err == nil || !strings.Contains(err.Error(), "no_such_option") {
		t.Fatalf("got %v", err)
	}
}

func TestPasswordFile(t *testing.T) {
	m := StartMosquitto(t, PasswordFile(t, map[string]string{"meter": "right"}))
	for password, want := range map[string]packet.Reason{"right": packet.Success, "wrong": packet.NotAuthorized, "": packet.NotAuthorized} {
		c := persistentConnect()
		if password != "" {
			c.HasUsername, c.Username = true, "meter"
			c.HasPassword = true
			c.Password = []byte(password)
		}
		if got := dialWire(t, m.Addr).ask(c).(*packet.Connack); got.Code != want {
			t.Errorf("password %q: %v", password, got)
		}
	}
}

func TestACLFile(t *testing.T) {
	w := dialWire(t, StartMosquitto(t, ACLFile(t, "topic readwrite open/#")).Addr)
	w.ask(persistentConnect())
	for name, denied := range map[string]bool{"open/a": false, "shut/a": true} {
		ack := w.ask(&packet.Publish{ID: 1, Message: packet.Message{Topic: []byte(name), QoS: 1}}).(*packet.Ack)
		if ack.Reason.Failed() != denied {
			t.Errorf("%s: %v", name, ack)
		}
	}
}

func TestDenySubscription(t *testing.T) {
	w := dialWire(t, StartMosquitto(t, DenySubscription(t, "shut/#")).Addr)
	w.ask(persistentConnect())
	for filter, denied := range map[string]bool{"open/#": false, "shut/#": true, "shut/a": true} {
		ack := w.ask(&packet.Subscribe{ID: 1, Subscriptions: []packet.Subscription{{Filter: filter}}}).(*packet.Suback)
		if ack.Reasons[0].Failed() != denied {
			t.Errorf("%s: %v", filter, ack)
		}
	}
	if got := w.ask(&packet.Publish{Message: packet.Message{Topic: []byte("open/a")}}); got.Type() != packet.PUBLISH {
		t.Errorf("got %v, want the message back", got)
	}
}
