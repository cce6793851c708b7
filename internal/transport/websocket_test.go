package transport_test

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/coder/websocket"

	"mqtk/internal/mqtttest"
	"mqtk/internal/transport"
)

// connectWebSocket connects to a server that shares no code with the client, and returns both ends.
func connectWebSocket(t *testing.T, path string, headers ...string) (net.Conn, *websocket.Conn, *http.Request) {
	t.Helper()
	var request *http.Request
	accepted := make(chan *websocket.Conn, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		far, _ := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{"mqtt"}}) // the client gets the refusal
		request = r
		accepted <- far
	}))
	t.Cleanup(server.Close)
	near := connect(t, transport.Way{Headers: headers}, "ws://"+server.Listener.Addr().String()+path)
	far := <-accepted
	t.Cleanup(func() { _, _ = near.Close(), far.CloseNow() })
	return near, far, request
}

// upgraded is a 101 with the fewest headers, less the empty line at its end.
const upgraded = "HTTP/1.1 101 OK\r\nupgrade: WebSocket\r\nconnection: keep-alive, upgrade\r\nsec-websocket-accept: ACCEPT\r\n"

// upgradingServer sends an answer in one write, with the right value for ACCEPT.
func upgradingServer(t *testing.T, answer string) (url string, accepted <-chan net.Conn) {
	conns := make(chan net.Conn, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, _, _ := w.(http.Hijacker).Hijack()
		t.Cleanup(func() { conn.Close() })
		sum := sha1.Sum([]byte(r.Header.Get("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
		fmt.Fprint(conn, strings.Replace(answer, "ACCEPT", base64.StdEncoding.EncodeToString(sum[:]), 1))
		conns <- conn
	}))
	t.Cleanup(server.Close)
	return "ws://" + server.Listener.Addr().String(), conns
}

// framesBehindUpgrade connects to a server that sends the bytes in one write with its 101. Later bytes go to far.
func framesBehindUpgrade(t *testing.T, frames string) (near, far net.Conn) {
	t.Helper()
	url, accepted := upgradingServer(t, upgraded+"\r\n"+frames)
	near = connect(t, transport.Way{}, url)
	return near, <-accepted
}

func TestHeadersOfTheUpgradeAreChecked(t *testing.T) {
	t.Parallel()
	for answer, want := range map[string]string{
		strings.Replace(upgraded, "WebSocket", "h2c", 1):              `lacks the header Upgrade`,
		strings.Replace(upgraded, ", upgrade", "", 1):                 `lacks the header Connection`,
		upgraded + "Sec-WebSocket-Protocol: chat\r\n":                 `"chat", which was not offered`,
		upgraded + "Sec-WebSocket-Extensions: permessage-deflate\r\n": `"permessage-deflate", and mqtk speaks none`,
	} {
		url, _ := upgradingServer(t, answer+"\r\n")
		_, err := dial(t, transport.Way{}, url)
		wantError(t, err, transport.WebSocket, want)
	}
}

func TestEarlyHintsArePassedOver(t *testing.T) {
	t.Parallel()
	url, _ := upgradingServer(t, "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"+upgraded+"\r\n\x82\x02hi")
	wantText(t, connect(t, transport.Way{}, url), "hi")
}

func TestCloseFrameIsAnsweredAndShown(t *testing.T) {
	t.Parallel()
	near, far, _ := connectWebSocket(t, "")
	answered := make(chan error, 1)
	go func() { answered <- far.Close(websocket.StatusPolicyViolation, "token expired") }()
	_, err := near.Read(make([]byte, 1))
	wantError(t, err, transport.WebSocket, `closed it with status 1008, "token expired"`)
	if err := <-answered; err != nil {
		t.Errorf("the server got no Close frame back: %v", err)
	}
}

func TestUpgradeRequest(t *testing.T) {
	t.Parallel()
	for path, want := range map[string]string{"": "/mqtt", "/": "/", "/a%2Fb?t=1&u=/": "/a%2Fb?t=1&u=/", "?t=why?": "/mqtt?t=why?"} {
		if _, far, r := connectWebSocket(t, path); r.RequestURI != want || far.Subprotocol() != "mqtt" {
			t.Errorf("%q asks for %q with the subprotocol %q, want %q", path, r.RequestURI, far.Subprotocol(), want)
		}
	}
	_, _, r := connectWebSocket(t, "", "host: front.test", "X-A: 1", "X-A: 2", "Sec-WebSocket-Protocol: mqttv3.1")
	const want = "front.test[1 2] [mqttv3.1]"
	got := fmt.Sprint(r.Host, r.Header["X-A"], r.Header["Sec-Websocket-Protocol"])
	if got != want {
		t.Errorf("the headers are %s, want %s", got, want)
	}
}

// frameSizes has each way to write a length, and both sides of each limit.
var frameSizes = []int{0, 1, 7, 8, 9, 125, 126, 0, 32 << 10, 32<<10 + 1, 65535, 65536, 1 << 20, 3}

func TestWebSocketReadsFramesAsOneStream(t *testing.T) {
	t.Parallel()
	near, far, _ := connectWebSocket(t, "")
	var want strings.Builder
	for _, size := range frameSizes {
		want.WriteString(noise(size))
	}
	go func() { // a write that fails shows in what is received
		for _, size := range frameSizes {
			_ = far.Write(t.Context(), websocket.MessageBinary, []byte(noise(size)))
		}
		fragments, _ := far.Writer(t.Context(), websocket.MessageBinary)
		for _, size := range frameSizes {
			_, _ = io.WriteString(fragments, noise(size))
		}
		fragments.Close()
		far.Close(websocket.StatusNormalClosure, "")
	}()
	wantText(t, near, want.String())
	wantText(t, iotest.HalfReader(near), want.String())
	wantEOF(t, near)
}

func TestWebSocketWritesAndCloses(t *testing.T) {
	t.Parallel()
	near, far, _ := connectWebSocket(t, "")
	go func() { // a write that fails shows in what is received
		for _, size := range frameSizes {
			_, _ = io.WriteString(near, noise(size))
		}
		transport.CloseWrite(near)
	}()
	for _, size := range frameSizes {
		var got []byte
		for len(got) < size {
			kind, message, err := far.Read(t.Context()) // which by default takes no more than 32 KiB
			if err != nil || kind != websocket.MessageBinary {
				t.Fatalf("got %v, %v", kind, err)
			}
			got = append(got, message...)
		}
		wantText(t, strings.NewReader(string(got)), noise(size))
	}
	if _, _, err := far.Read(t.Context()); websocket.CloseStatus(err) != websocket.StatusNormalClosure {
		t.Fatalf("got %v, want a normal close", err)
	}
	wantEOF(t, near)
}

func TestWebSocketAnswersPings(t *testing.T) {
	t.Parallel()
	near, far, _ := connectWebSocket(t, "")
	ctx := far.CloseRead(t.Context())
	go func() {
		result := fmt.Sprint(far.Ping(ctx), far.Ping(ctx)) // each waits for a pong with its own payload
		_ = far.Write(ctx, websocket.MessageBinary, []byte(result))
	}()
	wantText(t, near, "<nil> <nil>")
}

func TestWebSocketRefusesText(t *testing.T) {
	t.Parallel()
	near, far, _ := connectWebSocket(t, "")
	must(t, far.Write(t.Context(), websocket.MessageText, []byte("hello")))
	_, err := near.Read(make([]byte, 9))
	wantError(t, err, transport.WebSocket, `not binary; check the path`)
}

func TestOneReadTakesAllFramesAndWaitsForNoMore(t *testing.T) {
	t.Parallel()
	const data, empty, ping, pong = "\x82\x02ab", "\x82\x00", "\x89\x01p", "\x8A\x00"
	near, far := framesBehindUpgrade(t, strings.Repeat(data+empty+pong, 100)+"\x02\x01c"+ping+"\x80\x01d"+"\x82\x7E\x00")
	wantTextInOneRead(t, near, strings.Repeat("ab", 100)+"cd")
	wantTimeout(t, near) // in the middle of a head
	send(t, far, "\x80e")
	wantTextInOneRead(t, near, "e")
	wantTimeout(t, near) // in the middle of a payload
	send(t, far, noise(127)+"\x88\x00")
	wantTextInOneRead(t, near, noise(127))
	wantEOF(t, near)
}

func TestMalformedFramesComeAfterTheDataBeforeThem(t *testing.T) {
	t.Parallel()
	for name, frame := range map[string]string{
		"masked": "\x82\x81\x00\x00\x00\x00a", "compressed": "\xC2\x01a", "long ping": "\x89\x7E\x01\x00", "unknown control": "\x8B\x00",
	} {
		t.Run(name, func(t *testing.T) {
			near, _ := framesBehindUpgrade(t, "\x82\x02ok"+frame)
			wantTextInOneRead(t, near, "ok")
			_, err := near.Read(make([]byte, 9))
			wantError(t, err, transport.WebSocket, `malformed frame`)
		})
	}
}

func TestFailedUpgrades(t *testing.T) {
	t.Parallel()
	for answer, want := range map[string]string{
		"HTTP/1.1 404 Not Found\r\n\r\n":                       `upgrade of /p was refused with HTTP 404 Not Found; check the path`,
		"HTTP/1.0 401 No\n\n":                                  `HTTP 401 No; .*--ws-header`,
		"HTTP/1.1 400\r\n\r\n":                                 `HTTP 400; .*wss://`,
		"HTTP/1.1 502 Bad Gateway\r\n\r\n":                     `HTTP 502 .*--retry`,
		"HTTP/1.1 302 Found\r\nLocation: /q?token=1\r\n\r\n":   `redirects to /q, and`,
		"HTTP/1.1 101 OK\r\nSec-WebSocket-Accept: a\r\n\r\n":   `wrong Sec-WebSocket-Accept`,
		"HTTP/1.1 101 OK\r\nX: " + strings.Repeat("x", 65<<10): `does not answer the upgrade with HTTP`,
		"HTTP/\r\n\r\n":                                        `does not answer the upgrade with HTTP`,
		"\x20\x02\x00\x01":                                     `does not answer the upgrade with HTTP; for plain MQTT`,
		"":                                                     `does not answer the upgrade with HTTP`,
	} {
		_, err := dial(t, transport.Way{}, "ws://"+mqtttest.Serve(t, answering(answer))+"/p?token=1")
		wantError(t, err, transport.WebSocket, want)
	}
}
