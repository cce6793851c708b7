package mqtttest

import (
	"os/exec"
	"regexp"
	"testing"
	"time"
)

const activeMQHome = "/usr/share/activemq"

var activeMQReady = regexp.MustCompile(`Apache ActiveMQ .* started`)

// StartActiveMQ runs ActiveMQ Classic for the length of a test, and returns its MQTT address on loopback.
// It skips as [Tool] does, and under -short.
func StartActiveMQ(t testing.TB) (addr string) {
	t.Helper()
	skipIfShort(t, "ActiveMQ")
	java := Tool(t, "java")
	program := existing(t, activeMQHome+"/bin/activemq.jar")
	codec := existing(t, "/usr/share/java/mqtt-client.jar") // without it, the broker listens and never answers
	home := t.TempDir()
	activeMQ := &daemon{name: "activemq", ready: activeMQReady, bootTime: 2 * time.Minute}
	activeMQ.killAfter(t)
	must(t, onFreePorts(1, func(ports []int) error {
		addr = loopback(ports[0])
		cmd := exec.Command(java, "-XX:TieredStopAtLevel=1", "-Dactivemq.home="+activeMQHome, "-Dactivemq.base="+home, "-Dactivemq.classpath="+codec,
			"-jar", program, "start", "broker:(mqtt://"+addr+")?useJmx=false")
		cmd.Dir = home // where it keeps its data
		return activeMQ.launch(cmd)
	}))
	return addr
}
