//go:build unix

package main

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/store"
)

// limited is mqtk under a ulimit, such as "-f 100". The unit of -f is 512 bytes.
func (s *shell) limited(limit string, args ...string) *process {
	return s.tool("sh", append([]string{"-c", `ulimit ` + limit + ` && exec "$0" "$@"`, s.program}, args...)...)
}

// files returns the path of every file below the shell's home.
func (s *shell) files() (paths []string) {
	s.t.Helper()
	must(s.t, filepath.WalkDir(s.home, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func TestDamagedSessionFileIsLeftAlone(t *testing.T) {
	t.Parallel()
	const (
		pageSize    = 4096
		userVersion = 60 // its offset in an SQLite file
		damaged     = `is damaged: .*\(hint: .*move it away.*restore a copy`
	)
	for name, c := range map[string]struct {
		damage func(sound []byte) []byte
		cause  string
	}{
		"empty":          {func([]byte) []byte { return nil }, damaged},
		"text":           {func([]byte) []byte { return []byte(numbered("line %d", 1, 1000)) }, damaged},
		"cut in a page":  {func(b []byte) []byte { return b[:len(b)-100] }, damaged},
		"last page gone": {func(b []byte) []byte { return b[:len(b)-pageSize] }, damaged},
		"zeroed page":    {func(b []byte) []byte { clear(b[len(b)-pageSize:]); return b }, damaged},
		"newer format": {func(b []byte) []byte {
			binary.BigEndian.PutUint32(b[userVersion:], store.FormatVersion+1)
			return b
		}, `has format version \d+.*a newer mqtk`},
	} {
		parallel(t, name, func(t *testing.T) {
			sh, proxy := throughProxy(t)
			sh.setUp("5", "2")
			sh.publish("precious\n")
			path, connections := sh.stateDir().Path("plant"), proxy.Connections()
			sound := readFile(t, path)
			broken := c.damage([]byte(sound))
			must(t, os.WriteFile(path, broken, 0o600))

			cause := regexp.QuoteMeta(path) + " " + c.cause
			sh.resume("-t", "line", "-C", "1").fails(exit.Store, cause).stdout.is("")
			sh.mqtk("pub", "--session", "plant", "--queue", "-q", "1", "line", "refused").fails(exit.Store, cause)
			sameText(t, "the session file", readFile(t, path), string(broken))
			if proxy.Connections() != connections {
				t.Error("it connected to the broker")
			}

			must(t, os.WriteFile(path, []byte(sound), 0o600))
			sh.resume("-C", "1").succeeds().stdout.is("precious\n")
		})
	}
}

func TestFullDiskAcknowledgesNothing(t *testing.T) {
	inConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh, proxy := throughProxy(t)
		sh.setUp(version, qos)
		sh.publish("precious\n")
		path, acknowledged := sh.stateDir().Path("plant"), countAcknowledgements(proxy)
		before := readFile(t, path)

		sh.limited("-f 0", "sub", "--session", "plant", "-C", "1").fails(exit.Store, regexp.QuoteMeta(path)+`.*\(hint: .*space`).stdout.is("")
		sameText(t, "the session file", readFile(t, path), before)
		if n := acknowledged.Load(); n > 0 {
			t.Errorf("%d messages were acknowledged", n)
		}
		sh.resume("-C", "1").succeeds().stdout.is("precious\n")
	})
}

// finishOutput publishes "end", and stops a sub once that has appended it to the file.
func finishOutput(sh *shell, path string) *process {
	sh.t.Helper()
	sh.publish("end\n")
	sub := sh.resume("--output", path).start()
	eventually(sh.t, "the last message is written", func() bool { return fileEnd(path, len("end\n")) == "end\n" })
	sub.signal(os.Interrupt)
	return sub
}

func TestSessionFileFillsTheDiskMidStream(t *testing.T) {
	inVersions(t, currentVersions, func(t *testing.T, version string) {
		sh, _ := onMosquitto(t)
		sh.program = plainBuild(t)
		sh.setUp(version, "2")
		path := filepath.Join(sh.home, "plant.log")
		sub := sh.limited("-f 400", "sub", "--session", "plant", "--output", path).start()
		pub := sh.mqtk("pub", "-q", "2", "-t", "line", "-l").start()

		// One message at a time makes a commit of each, and each commit adds a page to the journal.
		count := 0
		for count < 200 && !sub.ended() {
			count++
			pub.send(numbered(serial, count, count))
			eventually(t, "sub writes the message or ends", func() bool { return lastSerial(path) == count || sub.ended() })
		}
		sub.fails(exit.Store, regexp.QuoteMeta(sh.stateDir().Path("plant")))
		if count < 2 {
			t.Fatal("the disk was full before the first message was committed")
		}
		pub.endInput()
		pub.succeeds()
		finishOutput(sh, path).succeeds()
		sameText(t, "the file", readFile(t, path), numbered(serial, 1, count)+"end\n")
	})
}

// tearOutput queues 100 messages, and has a sub run out of room in the middle of
// the third. It returns the file, and what was in that before.
func tearOutput(sh *shell, version string) (path, earlier string) {
	sh.t.Helper()
	const blocks = 2000
	sh.setUp(version, "2")
	sh.publish(numbered(serial, 1, 100))
	path, earlier = filepath.Join(sh.home, "plant.log"), strings.Repeat("x", blocks*512-len(tornEnd)-1)+"\n"
	must(sh.t, os.WriteFile(path, []byte(earlier), 0o600))

	sh.limited("-f "+strconv.Itoa(blocks), "sub", "--session", "plant", "--output", path).
		fails(exit.Failure, `cannot write to `+regexp.QuoteMeta(path)+`.*not acknowledged`)
	sameText(sh.t, "the torn file", readFile(sh.t, path), earlier+tornEnd)
	return path, earlier
}

const tornEnd = "000001\n000002\n000"

func TestOutputFileFillsTheDiskMidLine(t *testing.T) {
	inVersions(t, currentVersions, func(t *testing.T, version string) {
		sh, _ := onMosquitto(t)
		path, earlier := tearOutput(sh, version)
		finishOutput(sh, path).succeeds()
		sameText(t, "the file", readFile(t, path), earlier+numbered(serial, 1, 100)+"end\n")
	})
}

func TestExportWarnsOfATornOutput(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t)
	path, earlier := tearOutput(sh, "5")
	sh.mqtk("session", "export", "plant").warns(`would write that batch again.*mqtk sub --session plant --output FILE -E`)
	sh.resume("--output", path, "-E").succeeds()
	sh.mqtk("session", "import", "--force").reading(sh.mqtk("session", "export", "plant").succeeds().stdout.String()).exits(exit.OK)
	finishOutput(sh, path).succeeds()
	sameText(t, "the file", readFile(t, path), earlier+numbered(serial, 1, 100)+"end\n")
}

func TestFullDiskTearsNoLineThatIsSetAside(t *testing.T) {
	t.Parallel()
	const blocks = 2000
	sh := newShell(t, deadAddr(t))
	sh.mqtk("pub", "--session", "out", "--queue", "-q", "1", "a", "x").exits(exit.OK)
	path, earlier := filepath.Join(string(sh.stateDir()), "sessions", "out.aside.jsonl"), strings.Repeat("\n", blocks*512-10)
	must(t, os.WriteFile(path, []byte(earlier), 0o600))
	sh.limited("-f "+strconv.Itoa(blocks), "session", "flush", "out", "--drop", "1").fails(exit.Store, "aside.jsonl")
	sameText(t, "the file", readFile(t, path), earlier)
}

func TestTornOutputIsNotCutOnceSomeoneHasAppended(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t)
	path, earlier := tearOutput(sh, "5")
	annotated := earlier + tornEnd + " a note\n"
	must(t, os.WriteFile(path, []byte(annotated), 0o600))
	finishOutput(sh, path).warns(`has been changed or replaced since; nothing is cut`)

	// Which messages came in the batch that tore is up to the broker, but none may be missing.
	added, kept := strings.CutPrefix(readFile(t, path), annotated)
	if !kept || !strings.HasSuffix(added, numbered(serial, 3, 100)+"end\n") {
		t.Errorf("the earlier bytes were kept: %v; the file ends %q", kept, added[max(0, len(added)-800):])
	}
}

func TestOutputFollowsRotationWhileRunning(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t)
	sh.setUp("5", "2")
	path := filepath.Join(sh.home, "plant.log")
	sub := sh.resume("--output", path, "-C", "2").start()
	sh.publish(numbered(serial, 1, 1))
	eventually(t, "the first message is written", func() bool { return lastSerial(path) == 1 })
	must(t, os.Rename(path, path+".1"))
	sh.publish(numbered(serial, 2, 2))
	sub.succeeds()
	sameText(t, "the rotated file", readFile(t, path+".1"), numbered(serial, 1, 1))
	sameText(t, "the new file", readFile(t, path), numbered(serial, 2, 2))
}

func TestOutboxFillsTheDisk(t *testing.T) {
	t.Parallel()
	sh, mosquitto := onMosquitto(t, "persistence true", unboundedQueues)
	sh.program = plainBuild(t)
	sh.setUp("5", "1")
	mosquitto.Stop()
	pub := sh.limited("-f 600", "pub", "--session", "out", "--queue", "-q", "1", "-t", "line", "-l").reading(numbered(serial, 1, 50_000))
	report := pub.exits(exit.Store).stderr.await(`^mqtk: cannot .*` + regexp.QuoteMeta(sh.stateDir().Path("out")) + `.*; ([1-9]\d*) messages queued or sent before it`)
	queued, err := strconv.Atoi(report[1])
	must(t, err)

	mosquitto.Start()
	sh.mqtk("session", "flush", "out").exits(exit.OK)
	sh.resume("-C", report[1]).succeeds().stdout.is(numbered(serial, 1, queued))
	sh.isDrained()
}

func TestSessionWorksInOneGigabyteOfAddressSpace(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux is known to enforce ulimit -v")
	}
	t.Parallel()
	const limit, count = "-v 1000000", 5000
	sh, _ := onMosquitto(t, unboundedQueues)
	sh.program = plainBuild(t)
	path, lines := filepath.Join(sh.home, "plant.log"), numbered(serial, 1, count)
	sh.limited(limit, "sub", "--session", "plant", "-q", "2", "-t", "line", "-E").succeeds()
	sh.limited(limit, "pub", "--session", "out", "--queue", "-q", "2", "-t", "line", "-l").reading(lines).succeeds()
	sh.limited(limit, "sub", "--session", "plant", "--output", path, "-C", strconv.Itoa(count)).succeeds()
	sameText(t, "the file", readFile(t, path), lines)

	// Under that limit, Go's runtime fails one start in 250 of a build with cgo, before any of our code
	// runs. So this one gets a higher limit, and may add only as much as the static one leaves free.
	const freeKiB = 200_000
	installed, err := mqtttest.Build(t.Context(), t.TempDir(), "CGO_ENABLED=") // as plain go install has it
	must(t, err)
	sh.env = append(sh.env, "GOMAXPROCS=2") // each thread adds a stack
	sh.mqtk("pub", "-q", "1", "-r", "last", "last").succeeds()
	var kib [2]int
	for i, program := range []string{sh.program, installed} {
		sh.program = program
		sub := sh.limited("-v 4000000", "sub", "--session", strconv.Itoa(i), "-q", "1", "last").start()
		sub.stdout.await(`last\n`)
		_, size, _ := strings.Cut(readFile(t, fmt.Sprintf("/proc/%d/status", sub.cmd.Process.Pid)), "VmSize:")
		_, err := fmt.Sscan(size, &kib[i])
		must(t, err)
	}
	if kib[1] > kib[0]+freeKiB {
		t.Errorf("with cgo it takes %d KiB of address space, and without %d", kib[1], kib[0])
	}
}

func TestNothingIsStoredWithoutSession(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t)
	sh.mqtk("sub", "-c", "-i", "reader", "-q", "2", "-t", "line", "-E").succeeds()
	sh.mqtk("pub", "-c", "-i", "writer", "-q", "2", "line", "1").succeeds()
	sh.mqtk("pub", "--state-dir", filepath.Join(sh.home, "named"), "-q", "1", "line", "2").succeeds()
	sh.mqtk("sub", "-c", "-i", "reader", "-C", "2").succeeds().stdout.is("1\n2\n")
	if made, err := os.ReadDir(sh.home); err != nil || len(made) > 0 {
		t.Errorf("the home directory has %v (%v), want nothing", made, err)
	}
}

func TestSessionFilesArePrivateAndHoldNoPassword(t *testing.T) {
	t.Parallel()
	const user, password = "operator", "hunter2hunter2"
	mosquitto := mqtttest.StartMosquitto(t, mqtttest.PasswordFile(t, map[string]string{user: password}))
	for name, c := range map[string]struct{ flags, env []string }{
		"flag":        {flags: []string{"-u", user, "-P", password}},
		"URL":         {flags: []string{"-h", "mqtt://" + user + ":" + password + "@" + mosquitto.Addr}},
		"environment": {env: []string{"MQTK_USERNAME=" + user, "MQTK_PASSWORD=" + password}},
	} {
		parallel(t, name, func(t *testing.T) {
			sh := newShell(t, mosquitto.Addr)
			bare := *sh
			sh.env = append(sh.env, c.env...)
			sh.resume(append([]string{"-q", "2", "-t", name, "-E"}, c.flags...)...).succeeds()
			sh.mqtk(append([]string{"pub", "--session", "out", "-q", "2", name, "000001"}, c.flags...)...).succeeds()

			// The user name is remembered, and the password is not. A kill leaves the journal to be searched too.
			bare.resume("-E").fails(exit.Rejected, `password`)
			log := filepath.Join(t.TempDir(), "plant.log")
			sub := bare.resume("-P", password, "--output", log).start()
			eventually(t, "the message is written", func() bool { return lastSerial(log) == 1 })
			sub.kill()

			var all strings.Builder
			for _, path := range sh.files() {
				content := readFile(t, path)
				if all.WriteString(content); strings.Contains(content, password) {
					t.Errorf("%s holds the password", path)
				}
				info, err := os.Stat(path)
				if must(t, err); info.Mode().Perm()&0o077 != 0 {
					t.Errorf("%s has mode %v, so others can use it", path, info.Mode())
				}
			}
			if !strings.Contains(all.String(), user) {
				t.Error("the search would find nothing: it does not even find the user name")
			}
		})
	}
}
