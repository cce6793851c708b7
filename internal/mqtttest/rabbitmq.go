package mqtttest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"
)

// rabbitProgram is not the one on PATH, which is a wrapper that becomes the system's rabbitmq user.
const rabbitProgram = "/usr/lib/rabbitmq/bin/rabbitmq-server"

const rabbitNode = "mqtk@localhost"

const rabbitConfig = `listeners.tcp = none
mqtt.listeners.tcp.default = %s
`

// erlangFlags reach the helper nodes that RabbitMQ starts too. Without them each node
// listens on every interface, and starts an epmd that outlives it.
const erlangFlags = "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}"

var (
	rabbitReady = regexp.MustCompile(`Server startup complete`)
	epmdReady   = regexp.MustCompile(`entering the main select\(\) loop`)
)

// StartRabbitMQ runs RabbitMQ with its MQTT plug-in for the length of a test, and returns its MQTT
// address on loopback. It shares no port, file or Erlang port mapper with the machine's own RabbitMQ.
// It skips as [Tool] does, and under -short, since it takes many seconds to start.
func StartRabbitMQ(t testing.TB) (addr string) {
	t.Helper()
	skipIfShort(t, "RabbitMQ")
	return startRabbit(t, existing(t, rabbitProgram), Tool(t, "epmd"), os.Getenv("PATH"))
}

// StartRabbitMQ4 is [StartRabbitMQ] for version 4, which has MQTT 5, and brings an Erlang of its own.
func StartRabbitMQ4(t testing.TB) (addr string) {
	t.Helper()
	skipIfShort(t, "RabbitMQ")
	program := Installed(t, "rabbitmq4/lib/rabbitmq/sbin/rabbitmq-server")
	epmd := Installed(t, "rabbitmq4/bin/epmd")
	return startRabbit(t, program, epmd, filepath.Dir(epmd)+string(os.PathListSeparator)+os.Getenv("PATH"))
}

func startRabbit(t testing.TB, program, epmd, path string) (addr string) {
	t.Helper()
	epmdPort := startEpmd(t, epmd)
	home := t.TempDir()
	rabbit := &daemon{name: "rabbitmq-server", ready: rabbitReady, bootTime: 2 * time.Minute}
	rabbit.killAfter(t)
	must(t, onFreePorts(1, func(ports []int) error {
		addr = loopback(ports[0])
		dir, err := os.MkdirTemp(home, "") // A start that failed may have left half a database.
		if err != nil {
			return err
		}
		// With -sname, Erlang picks a free distribution port. Without it RabbitMQ does, and first tries it on every interface.
		cmd := exec.Command(program, "-noinput", "-sname", rabbitNode)
		cmd.Dir = dir
		cmd.Env = append(rabbitEnv(dir, epmdPort),
			"PATH="+path,
			"RABBITMQ_CONFIG_FILE="+tempFile(t, "rabbitmq.conf", fmt.Sprintf(rabbitConfig, addr)),
			"RABBITMQ_ENABLED_PLUGINS_FILE="+tempFile(t, "enabled_plugins", "[rabbitmq_mqtt].\n"))
		return rabbit.launch(cmd)
	}))
	return addr
}

func rabbitEnv(dir string, epmdPort int) []string {
	return append(epmdEnv(epmdPort),
		"HOME="+dir, // for the Erlang cookie
		"ERL_FLAGS="+erlangFlags,
		"ERL_CRASH_DUMP_SECONDS=0",
		"RABBITMQ_ALLOW_INPUT=1", // The script then becomes the broker, so the process id is the one to kill.
		"RABBITMQ_NODENAME="+rabbitNode,
		"RABBITMQ_SCHEDULER_BIND_TYPE=u", // not pinned to cores that other tests use
		"RABBITMQ_LOGS=-",
		"RABBITMQ_LOG_BASE="+dir,
		"RABBITMQ_MNESIA_BASE="+filepath.Join(dir, "data"),
		// These do not exist, and stand in for those in /etc/rabbitmq.
		"RABBITMQ_CONF_ENV_FILE="+filepath.Join(dir, "rabbitmq-env.conf"),
		"RABBITMQ_ADVANCED_CONFIG_FILE="+filepath.Join(dir, "advanced.config"),
		"RABBITMQ_CONFIG_FILES="+filepath.Join(dir, "conf.d"),
	)
}

func epmdEnv(port int) []string {
	return []string{"ERL_EPMD_ADDRESS=127.0.0.1", fmt.Sprintf("ERL_EPMD_PORT=%d", port)}
}

// startEpmd runs the port mapper that an Erlang node registers with.
func startEpmd(t testing.TB, program string) (port int) {
	t.Helper()
	epmd := &daemon{name: "epmd", ready: epmdReady, bootTime: waitLimit}
	t.Cleanup(epmd.Kill)
	must(t, onFreePorts(1, func(ports []int) error {
		port = ports[0]
		cmd := exec.Command(program, "-d", "-d") // Only at this level does it say that it listens.
		cmd.Env = epmdEnv(port)
		return epmd.launch(cmd)
	}))
	return port
}
