package mqtttest

import (
	"os/exec"
	"regexp"
	"testing"
	"time"
)

const activeMQHome = "/usr/share/activemq"

// activeMQLogging is needed because it logs nothing unless told how.
const activeMQLogging = `log4j.rootLogger=INFO, console
log4j.appender.console=org.apache.log4j.ConsoleAppender
log4j.appender.console.layout=org.apache.log4j.SimpleLayout
`

var activeMQReady = regexp.MustCompile(`Apache ActiveMQ .* started`)

// StartActiveMQ runs ActiveMQ Classic for the length of a test, and returns its MQTT address on loopback.
// It skips as [Tool] does, and under -short.
func StartActiveMQ(t testing.TB) (addr string) {
	t.Helper()
	skipIfShort(t, "ActiveMQ")
	java := Tool(t, "java")
	program := existing(t, activeMQHome+"/bin/activemq.jar")
	codec := existing(t, "/usr/share/java/mqtt-client.jar") // without it, the broker listens and never answers
	logging := tempFile(t, "log4j.properties", activeMQLogging)
	home := t.TempDir()
	activeMQ := &daemon{name: "activemq", ready: activeMQReady, bootTime: 2 * time.Minute}
	activeMQ.killAfter(t)
	must(t, onFreePorts(1, func(ports []int) error {
		addr = loopback(ports[0])
		cmd := exec.Command(java, "-XX:TieredStopAtLevel=1", "-Dactivemq.home="+activeMQHome, "-Dactivemq.base="+home, "-Dactivemq.classpath="+codec,
			"-Dlog4j.configuration=file:"+logging, "-jar", program, "start", "broker:(mqtt://"+addr+")?useJmx=false")
		cmd.Dir = home // where it keeps its data
		return activeMQ.launch(cmd)
	}))
	return addr
}
