package mqtttest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// daemon is a server program that runs in the foreground, once or several times over.
// Only Log may be called at the same time as another method.
type daemon struct {
	name     string
	ready    *regexp.Regexp // the line of its log that says that it listens
	bootTime time.Duration  // the longest wait for that line

	process *os.Process   // of the latest run
	exited  chan struct{} // closed once that has ended and its log is complete

	mu  sync.Mutex
	log strings.Builder
}

var (
	errPortTaken = errors.New("the port is taken")
	portTaken    = regexp.MustCompile(`(?i)already in use|eaddrinuse`)
)

const portAttempts = 20

// onFreePorts calls run with n ports. Someone else can take one before the server has it, and then run is called again.
func onFreePorts(n int, run func(ports []int) error) error {
	for attempt := 1; ; attempt++ {
		ports, err := freePorts(n)
		if err == nil {
			err = run(ports)
		}
		if !errors.Is(err, errPortTaken) || attempt == portAttempts {
			return err
		}
	}
}

func freePorts(n int) ([]int, error) {
	ports := make([]int, n)
	for i := range ports {
		listener, err := listenOnLoopback()
		if err != nil {
			return nil, err
		}
		defer listener.Close() // only at the end, so that the ports differ
		_, ports[i] = addressOf(listener)
	}
	return ports, nil
}

func listenOnLoopback() (net.Listener, error) { return net.Listen("tcp", loopback(0)) }

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func addressOf(l net.Listener) (addr string, port int) {
	return l.Addr().String(), l.Addr().(*net.TCPAddr).Port
}

// launch starts the command and waits until it listens. After an error it is not running.
func (d *daemon) launch(cmd *exec.Cmd) error {
	cmd.Env = append(cmd.Environ(), "LC_ALL=C.UTF-8") // so that the log is in English
	dieWithParent(cmd)
	output, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	cmd.Stderr = cmd.Stdout
	earlier := len(d.Log())
	if err := cmd.Start(); err != nil {
		return err
	}

	ready := make(chan struct{})
	exited := make(chan struct{})
	d.process, d.exited = cmd.Process, exited
	go func() {
		defer close(exited)
		d.record(output, sync.OnceFunc(func() { close(ready) }))
		_ = cmd.Wait() // The log says more than the status.
	}()

	select {
	case <-ready:
		return nil
	case <-exited:
	case <-time.After(d.bootTime):
		d.Kill()
		return fmt.Errorf("%s did not start within %v:\n%s", d.name, d.bootTime, d.Log()[earlier:])
	}
	log := d.Log()[earlier:]
	if portTaken.MatchString(log) {
		return fmt.Errorf("%s cannot listen: %w", d.name, errPortTaken)
	}
	return fmt.Errorf("%s did not start:\n%s", d.name, log)
}

func (d *daemon) record(output io.Reader, ready func()) {
	lines := bufio.NewReader(output)
	for {
		line, err := lines.ReadString('\n')
		d.mu.Lock()
		d.log.WriteString(line)
		d.mu.Unlock()
		if err != nil {
			return
		}
		if d.ready.MatchString(line) {
			ready()
		}
	}
}

func (d *daemon) running() bool {
	select {
	case <-d.exited:
		return false
	default:
		return d.process != nil
	}
}

// Stop sends SIGTERM, on which a broker saves what it holds, and waits for it to end.
func (d *daemon) Stop() error {
	giveUp := time.After(waitLimit)
	for d.running() {
		if err := d.process.Signal(syscall.SIGTERM); err != nil && !errors.Is(err, os.ErrProcessDone) {
			return fmt.Errorf("cannot stop %s: %w", d.name, err)
		}
		select {
		case <-d.exited:
		case <-time.After(time.Second): // A signal that comes while it is still starting can be missed.
		case <-giveUp:
			d.Kill()
			return fmt.Errorf("%s ignored SIGTERM for %v", d.name, waitLimit)
		}
	}
	return nil
}

// Kill ends the server as a crash would, and waits until it is gone.
func (d *daemon) Kill() {
	if d.running() {
		_ = d.process.Kill() // It fails only for a process that has ended.
		<-d.exited
	}
}

// Log returns what the server has logged in all its runs. It is complete after Stop or Kill.
func (d *daemon) Log() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.String()
}

// killAfter kills the server after the test, and shows the end of its log if the test failed.
func (d *daemon) killAfter(t testing.TB) {
	t.Cleanup(func() {
		d.Kill()
		if log := d.Log(); t.Failed() {
			t.Logf("the log of %s ends:\n%s", d.name, log[max(0, len(log)-4096):])
		}
	})
}
