//go:build unix

package transport_test

import (
	"crypto/tls"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// device is mosquitto with a certificate that OpenSSL has made.
type device struct {
	*e2e.Shell
	t   *testing.T
	dir string
}

// openssl runs a command line in which the file names are those of the device's directory.
func (d *device) openssl(line string) string {
	d.t.Helper()
	cmd := exec.Command(mqtttest.Tool(d.t, "openssl"), strings.Fields(line)...)
	cmd.Dir = d.dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		d.t.Fatalf("openssl %s: %v\n%s", line, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (d *device) file(name string) string { return filepath.Join(d.dir, name) }

// readableDir is one that mosquitto can read after it has given up root.
func readableDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "mqtk-device-")
	e2e.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	e2e.Must(t, os.Chmod(dir, 0o755))
	return dir
}

// startDevice takes more words for the request and for the signing, and more lines for mosquitto.
func startDevice(t *testing.T, request, signing string, config ...string) *device {
	d := &device{t: t, dir: readableDir(t)}
	d.openssl("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=maker -keyout ca.key -out ca.pem")
	d.openssl("req -newkey rsa:2048 -nodes -keyout key.pem -out request.pem " + request)
	d.openssl("x509 -req -in request.pem -copy_extensions copy -CA ca.pem -CAkey ca.key -out cert.pem " + signing)
	e2e.Must(t, os.Chmod(d.file("key.pem"), 0o644))
	d.Shell, _ = e2e.OnMosquitto(t, append(config, "certfile "+d.file("cert.pem"), "keyfile "+d.file("key.pem"))...)
	return d
}

func (d *device) pub(flags ...string) *e2e.Process {
	return d.Mqtk(append([]string{"pub", "-q", "1", "t", "x"}, flags...)...)
}

func TestOddCertificatesPassOnlyUnderANamedAuthority(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ request, signing string }{
		"common name alone":   {"-subj /CN=127.0.0.1", ""},
		"address as DNS name": {"-subj /CN=x -addext subjectAltName=DNS:127.0.0.1", ""},
		"negative serial":     {"-subj /CN=x -addext subjectAltName=IP:127.0.0.1", "-set_serial -5"},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			d := startDevice(t, c.request, c.signing)
			d.pub("--cafile", d.file("ca.pem")).Succeeds()
			d.pub("--cafile", d.file("ca.pem"), "--tls-server-name", "127.0.0.2").Fails(exit.Unreachable, `--tls-any-name`)
			if runtime.GOOS == "linux" {
				asSystem := d.pub("--tls")
				asSystem.Cmd.Env = append(asSystem.Cmd.Env, "SSL_CERT_FILE="+d.file("ca.pem"))
				asSystem.Fails(exit.Unreachable, `common name|not for the host name|negative serial`)
			}
		})
	}
}

func TestAnyNameAndPin(t *testing.T) {
	t.Parallel()
	d := startDevice(t, "-subj /CN=127.0.0.1 -addext subjectAltName=DNS:printer", "")
	printed := d.openssl("x509 -in cert.pem -noout -fingerprint -sha256")
	plain := strings.ToLower(strings.ReplaceAll(printed[strings.Index(printed, "=")+1:], ":", ""))
	other := strings.Repeat("ab", 32)
	d.openssl("req -x509 -key ca.key -subj /CN=stranger -out stranger.pem")

	d.pub("--cafile", d.file("ca.pem")).Fails(exit.Unreachable, `is for printer.*--tls-any-name.*--tls-pin `+plain)
	d.pub("--cafile", d.file("ca.pem"), "--tls-any-name").Succeeds()
	d.pub("--cafile", d.file("stranger.pem"), "--tls-any-name").Fails(exit.Unreachable, `unknown authority.*--tls-pin `+plain)
	d.pub("--cafile", d.file("ca.pem"), "--insecure").Warns(`ca.pem is unused.*--tls-any-name`)
	d.pub("--tls-pin", other).Fails(exit.Unreachable, `not the one that --tls-pin names`)
	d.pub("--tls-pin", "abcd").Fails(exit.Usage, `64 hex digits`)
	d.pub("--tls-pin", other, "--tls-pin", printed, "--session", "s").Succeeds()
	d.pub("--session", "s").Succeeds()
	d.Mqtk("inspect", "--tls-pin", plain).Exits(exit.OK).Stdout.Await(`verified +yes(?s:.*)` + plain)

	d.openssl("x509 -in ca.pem -addtrust serverAuth -out trusted.pem")
	d.pub("--cafile", d.file("trusted.pem"), "--tls-any-name").Succeeds()
	d.openssl("x509 -in ca.pem -addreject serverAuth -out rejected.pem")
	d.pub("--cafile", d.file("rejected.pem"), "--tls-any-name").Fails(exit.Usage, `holds no certificate`)
}

func TestOldCipherSuiteIsTurnedOnByName(t *testing.T) {
	t.Parallel()
	d := startDevice(t, "-subj /CN=127.0.0.1", "")
	pair, err := tls.LoadX509KeyPair(d.file("cert.pem"), d.file("key.pem"))
	e2e.Must(t, err)
	old := &tls.Config{Certificates: []tls.Certificate{pair}, MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_GCM_SHA256}}
	addr := mqtttest.Serve(t, func(conn net.Conn) { _ = tls.Server(conn, old).Handshake() }) // and it closes

	d.pub("-h", addr, "--cafile", d.file("ca.pem")).Fails(exit.Unreachable, `cipher suite.*--ciphers`)
	d.pub("-h", addr, "--cafile", d.file("ca.pem"), "--ciphers", "AES128-GCM-SHA256").Fails(exit.Unreachable, `without a CONNACK.*ALPN.*client certificate`)
}

func TestPreSharedKeyRecipe(t *testing.T) {
	t.Parallel()
	mqtttest.Tool(t, "openssl")
	keys := filepath.Join(readableDir(t), "psk")
	e2e.Must(t, os.WriteFile(keys, []byte("sensor7:0123456789abcdef\n"), 0o644))
	sh, _ := e2e.OnMosquitto(t, "psk_hint plant", "psk_file "+keys)
	recipe := regexp.MustCompile(`--proxy-command '(openssl s_client .*)'`).FindStringSubmatch(e2e.ReadFile(t, "../../../docs/connection/connecting.md"))[1]

	sh.Mqtk("pub", "--proxy-command", recipe, "-q", "1", "-r", "t", "21.5").Succeeds()
	sh.Mqtk("sub", "--proxy-command", recipe, "t", "-C", "1").Succeeds().Stdout.Is("21.5\n")
	sh.Mqtk("pub", "--proxy-command", strings.Replace(recipe, "0123", "3210", 1), "t", "x").Exits(exit.Unreachable)
}

func TestWildcardInAResponseTopicNeedsLenient(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t)
	conn, err := net.Dial("tcp", mosquitto.Addr)
	e2e.Must(t, err)
	defer conn.Close()
	_, err = conn.Write(mqtttest.Encode(packet.V5, &packet.Connect{Version: packet.V5, ClientID: "odd", Clean: true}))
	e2e.Must(t, err)
	for _, name := range []string{"a", "b"} {
		odd := packet.Message{Topic: []byte(name), Payload: []byte("1"), QoS: 1, Retain: true, Props: packet.Properties{}.WithText(packet.ResponseTopic, "#")}
		_, err = conn.Write(odd.AppendPublish(nil, 1, false, packet.V5))
		e2e.Must(t, err)
	}

	sh.Mqtk("sub", "#", "-C", "2", "--json", "--lenient").Warns(`passing over a response topic`).Stdout.Await(`"response_topic":"#"`)
	sh.Mqtk("sub", "#").Fails(exit.Protocol, `wildcard.*--lenient`)
	sh.Mqtk("retained", "clear", "#", "--yes", "--lenient").Exits(exit.OK)
	sh.Mqtk("retained", "list", "#").Exits(exit.OK).Stdout.Is("")
}
