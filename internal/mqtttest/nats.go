package mqtttest

import (
	"fmt"
	"os/exec"
	"regexp"
	"testing"
)

// natsConfig takes the store's directory and the MQTT port. MQTT needs a server name and JetStream,
// and port -1 lets NATS choose for its own protocol.
const natsConfig = `server_name: mqtk
listen: "127.0.0.1:-1"
jetstream { store_dir: %q }
mqtt { listen: %q }
`

var natsReady = regexp.MustCompile(`Server is ready`)

// StartNATS runs nats-server for the length of a test, and returns its MQTT address on loopback.
// It skips as [Tool] does, and shows the end of the broker's log if the test fails.
func StartNATS(t testing.TB) (addr string) {
	t.Helper()
	program := Tool(t, "nats-server")
	store := t.TempDir()
	nats := &daemon{name: "nats-server", ready: natsReady, bootTime: waitLimit}
	nats.killAfter(t)
	must(t, onFreePorts(1, func(ports []int) error {
		addr = loopback(ports[0])
		return nats.launch(exec.Command(program, "-c", tempFile(t, "nats.conf", fmt.Sprintf(natsConfig, store, addr))))
	}))
	return addr
}
