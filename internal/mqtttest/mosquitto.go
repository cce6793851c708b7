package mqtttest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// Mosquitto is a [MosquittoProcess] whose errors fail a test.
type Mosquitto struct {
	*MosquittoProcess
	t testing.TB
}

// StartMosquitto is [LaunchMosquitto] for the length of a test. It skips as
// [Tool] does, and shows the end of the broker's log if the test fails.
func StartMosquitto(t testing.TB, config ...string) *Mosquitto {
	t.Helper()
	Tool(t, "mosquitto")
	process, err := LaunchMosquitto(config...)
	must(t, err)
	t.Cleanup(process.Close)
	process.killAfter(t)
	return &Mosquitto{process, t}
}

// Start starts the stopped broker on the same port, and waits until it listens.
func (m *Mosquitto) Start() {
	m.t.Helper()
	must(m.t, m.MosquittoProcess.Start())
}

// Stop sends SIGTERM and waits for the broker to end.
func (m *Mosquitto) Stop() {
	m.t.Helper()
	must(m.t, m.MosquittoProcess.Stop())
}

// Restart is Stop, then Start.
func (m *Mosquitto) Restart() {
	m.t.Helper()
	m.Stop()
	m.Start()
}

// MosquittoProcess is a real mosquitto on loopback. Only Log may be called
// at the same time as another method.
type MosquittoProcess struct {
	Addr string // 127.0.0.1:Port
	Port int

	*daemon
	program, dir string
	config       []string
}

var mosquittoReady = regexp.MustCompile(`mosquitto version .* running\s*$`)

// LaunchMosquitto starts mosquitto on a free port and waits until it listens.
// Each config is one or more lines of mosquitto.conf, which follow the listener.
// Anonymous clients are allowed unless a line sets allow_anonymous. With
// "persistence true" the database lasts until Close.
func LaunchMosquitto(config ...string) (*MosquittoProcess, error) {
	program, err := FindTool("mosquitto")
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "mqtk-mosquitto-")
	if err != nil {
		return nil, err
	}
	m := &MosquittoProcess{
		daemon:  &daemon{name: "mosquitto", ready: mosquittoReady, bootTime: waitLimit},
		program: program, dir: dir, config: strings.Split(strings.Join(config, "\n"), "\n"),
	}
	err = onFreePorts(1, func(ports []int) error {
		m.Addr = loopback(ports[0])
		m.Port = ports[0]
		return m.run()
	})
	if err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// Start starts the stopped broker on the same port, and waits until it listens.
func (m *MosquittoProcess) Start() (err error) {
	if m.running() {
		return errors.New("mosquitto is already running")
	}
	for range portAttempts {
		err = m.run()
		if !errors.Is(err, errPortTaken) {
			break
		}
		time.Sleep(100 * time.Millisecond) // Nothing tells us when another process lets go of the port.
	}
	return err
}

func (m *MosquittoProcess) configFile() string {
	lines := []string{
		"persistence_location " + m.dir + string(filepath.Separator),
		"log_dest stderr",
		// The defaults, spelled out so that a further log_type cannot hide the line that says "running".
		"log_type error", "log_type warning", "log_type notice", "log_type information",
		fmt.Sprintf("listener %d 127.0.0.1", m.Port),
	}
	if os.Geteuid() == 0 {
		lines = append(lines, "user root") // or it becomes a user who cannot read our files
	}
	lines = append(lines, m.config...)
	if !slices.ContainsFunc(m.config, func(line string) bool {
		return strings.HasPrefix(strings.TrimSpace(line), "allow_anonymous")
	}) {
		lines = append(lines, "allow_anonymous true")
	}
	return strings.Join(lines, "\n") + "\n"
}

func (m *MosquittoProcess) run() error {
	path := filepath.Join(m.dir, "mosquitto.conf")
	if err := os.WriteFile(path, []byte(m.configFile()), 0o600); err != nil {
		return err
	}
	return m.launch(exec.Command(m.program, "-c", path))
}

// Close kills the broker and removes its files.
func (m *MosquittoProcess) Close() {
	m.Kill()
	os.RemoveAll(m.dir)
}
