package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mqtk/internal/mqtttest"
)

// Shell runs commands as one user would: with one empty home, and one broker as the default.
type Shell struct {
	T       *testing.T
	Home    string
	Env     []string
	Program string // the path of the mqtk that Mqtk runs
}

// NewShell returns a shell whose default broker is at brokerAddr.
func NewShell(t *testing.T, brokerAddr string) *Shell {
	t.Helper()
	home := t.TempDir()
	program := Program(t)
	return &Shell{T: t, Home: home, Env: Isolate(os.Environ(), program, home, brokerAddr), Program: program}
}

// WithoutBroker returns a shell whose default broker refuses connections.
func WithoutBroker(t *testing.T) *Shell {
	t.Helper()
	return NewShell(t, DeadAddr(t))
}

// Isolate returns env without the user's own settings and files, with program
// first on PATH, and with brokerAddr in place of the default broker.
func Isolate(env []string, program, home, brokerAddr string) []string {
	env = slices.DeleteFunc(slices.Clone(env), func(entry string) bool {
		return strings.HasPrefix(entry, "MQTK_") || strings.HasPrefix(entry, "XDG_")
	})
	for _, name := range []string{"HOME", "USERPROFILE", "APPDATA", "LOCALAPPDATA"} {
		env = append(env, name+"="+home)
	}
	for _, kind := range []string{"CONFIG", "STATE", "DATA", "CACHE"} {
		env = append(env, "XDG_"+kind+"_HOME="+filepath.Join(home, strings.ToLower(kind)))
	}

	path := filepath.Dir(program) + string(os.PathListSeparator) + os.Getenv("PATH")
	return append(env, "PATH="+path, "MQTK_HOST=mqtt://"+brokerAddr, "GORACE="+raceOptions())
}

// Mqtk prepares a command, which [Process.Start] or [Process.Exits] then runs.
func (s *Shell) Mqtk(args ...string) *Process { return s.command(s.Program, args) }

// MqtkVia is Mqtk with the flags of a route to a broker after its own.
func (s *Shell) MqtkVia(route []string, args ...string) *Process {
	return s.Mqtk(slices.Concat(args, route)...)
}

// Tool prepares another program, and skips the test if that is not installed.
func (s *Shell) Tool(name string, args ...string) *Process {
	s.T.Helper()
	return s.command(mqtttest.Tool(s.T, name), args)
}

// MosquittoClient prepares one of mosquitto's own clients, to connect through the proxy.
func (s *Shell) MosquittoClient(name string, proxy *mqtttest.Proxy, version string, args ...string) *Process {
	s.T.Helper()
	connection := []string{"-h", "127.0.0.1", "-p", strconv.Itoa(proxy.Port), "-V", "mqttv" + version}
	return s.Tool(name, append(connection, args...)...)
}

func (s *Shell) command(program string, args []string) *Process {
	p := &Process{T: s.T, Cmd: exec.Command(program, args...), Exited: make(chan struct{})}
	p.Stdout = NewTranscript(s.T, "stdout", p.Exited)
	p.Stderr = NewTranscript(s.T, "stderr", p.Exited)
	p.Cmd.Env = s.Env
	p.Cmd.Stdout = p.Stdout
	p.Cmd.Stderr = p.Stderr
	return p
}

// WriteFile writes a file below the home directory, and returns its path.
func (s *Shell) WriteFile(name, content string) string {
	s.T.Helper()
	path := filepath.Join(s.Home, name)
	Must(s.T, os.MkdirAll(filepath.Dir(path), 0o700))
	Must(s.T, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// WriteFiles is WriteFile for each name and content.
func (s *Shell) WriteFiles(files map[string]string) {
	s.T.Helper()
	for name, content := range files {
		s.WriteFile(name, content)
	}
}
