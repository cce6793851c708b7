//go:build unix

package transport_test

import (
	"bufio"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// gsasl is the server's side of one SCRAM exchange, for the password "pencil".
type gsasl struct {
	in  io.WriteCloser
	out *bufio.Scanner
}

func startGsasl(t *testing.T, program, method string) *gsasl {
	cmd := exec.CommandContext(t.Context(), program, "--server", "--mechanism", method, "--password", "pencil", "--no-cb", "--quiet")
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Error(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // it is killed
	g := &gsasl{in, bufio.NewScanner(out)}
	g.out.Scan() // the method
	g.out.Scan() // an empty challenge
	return g
}

// step returns "" once gsasl has refused.
func (g *gsasl) step(data string) string {
	fmt.Fprintln(g.in, base64.StdEncoding.EncodeToString([]byte(data)))
	g.out.Scan()
	answer, _ := base64.StdEncoding.DecodeString(g.out.Text())
	return string(answer)
}

// scramBroker has gsasl authenticate, and passes its signature through forge. It counts the exchanges that succeed.
func scramBroker(t *testing.T, forge func(string) string) (*e2e.Shell, *atomic.Int64) {
	program := mqtttest.Tool(t, "gsasl")
	succeeded := new(atomic.Int64)
	addr := mqtttest.Serve(t, func(conn net.Conn) {
		var server *gsasl
		var method string
		connected := false
		carrying := func(data string) packet.Properties {
			return packet.Properties{}.WithText(packet.AuthMethod, method).WithText(packet.AuthData, data)
		}
		challenge := func(props packet.Properties) packet.Packet {
			method = props.Text(packet.AuthMethod)
			server = startGsasl(t, program, method)
			return &packet.Auth{Reason: packet.ContinueAuth, Props: carrying(server.step(props.Text(packet.AuthData)))}
		}
		verdict := func(props packet.Properties) packet.Packet {
			signature := server.step(props.Text(packet.AuthData))
			if signature == "" {
				return &packet.Connack{Code: packet.NotAuthorized}
			}
			succeeded.Add(1)
			if connected {
				return &packet.Auth{Props: carrying(forge(signature))}
			}
			connected = true
			return &packet.Connack{Props: carrying(forge(signature))}
		}

		for reader := packet.NewReader(conn, 0); ; {
			var reply packet.Packet
			switch p, _ := reader.Read(); p := p.(type) {
			case *packet.Connect:
				if p.HasPassword {
					t.Error("the CONNECT has the password")
				}
				reply = challenge(p.Props)
			case *packet.Auth:
				if p.Reason == packet.Reauthenticate {
					reply = challenge(p.Props)
				} else {
					reply = verdict(p.Props)
				}
			case *packet.Pingreq:
				reply = &packet.Pingresp{}
			case *packet.Publish:
				continue
			default:
				return
			}
			_, _ = conn.Write(mqtttest.Encode(packet.V5, reply)) // the next read fails too
		}
	})
	return e2e.NewShell(t, addr), succeeded
}

func TestSCRAM(t *testing.T) {
	t.Parallel()
	sh, succeeded := scramBroker(t, strings.Clone)
	for _, method := range []string{"SCRAM-SHA-1", "SCRAM-SHA-256"} {
		sh.Mqtk("pub", "--auth-method", method, "-u", "user", "-P", "pencil", "t", "x").Succeeds()
	}
	login := []string{"--auth-method", "SCRAM-SHA-256", "-u", "user", "--password-command", "echo pencil"}
	sh.Mqtk(append([]string{"inspect", "keepalive", "-k", "0", "--json"}, login...)...).Exits(exit.OK).
		Stdout.Await(`"method": ?"SCRAM-SHA-256"(?s:.*)"AUTH"`)
	sh.Mqtk("pub", "--auth-method", "SCRAM-SHA-256", "-u", "user", "-P", "pen", "t", "x").Fails(exit.Rejected, `Not authorized`)
	sh.Mqtk("pub", "--auth-method", "scram-sha-256", "-u", "user", "-P", "pencil", "t", "x").Fails(exit.Usage, `the SCRAM methods are`)

	before := succeeded.Load()
	pub := sh.Mqtk(append([]string{"pub", "-t", "t", "-l", "--reauth", "20ms"}, login...)...).Start()
	e2e.Eventually(t, "three exchanges more", func() bool { return succeeded.Load() > before+3 })
	pub.EndInput()
	pub.Succeeds()
}

func TestSCRAMFailsWithoutTheBrokersSignature(t *testing.T) {
	t.Parallel()
	for forged, want := range map[string]string{"": "missing", "v=AAAA": "wrong"} {
		sh, _ := scramBroker(t, func(string) string { return forged })
		sh.Mqtk("pub", "--auth-method", "SCRAM-SHA-256", "-u", "user", "-P", "pencil", "t", "x").Fails(exit.Rejected, `signature is `+want)
	}
}

func TestPasswordCommand(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	passwords := make(chan string, 2)
	e2e.OnEach(proxy, packet.CONNECT, func(p packet.Packet) []packet.Packet {
		passwords <- string(p.(*packet.Connect).Password)
		return []packet.Packet{p}
	})
	first := sh.Mqtk("pub", "-d", "--session", "s", "-q", "1", "-u", "u", "--password-command", `printf 'hu%s \r\n' sh; echo hush >&2`, "t", "x").Exits(exit.OK)
	e2e.Equal(t, "the password shows", strings.Contains(first.Stderr.String(), "hush"), false)
	sh.Mqtk("pub", "--session", "s", "-q", "1", "t", "x").Succeeds()
	e2e.Equal(t, "the passwords", []string{<-passwords, <-passwords}, []string{"hush ", "hush "})

	for command, want := range map[string]string{"exit 3": `status 3`, "echo": `printed nothing`, "sleep 600": `no answer within`, "yes": `more than`} {
		sh.Mqtk("pub", "-u", "u", "--password-command", command, "--connect-timeout", "2", "t", "x").Fails(exit.Usage, `password command failed: .*`+want)
	}
}
