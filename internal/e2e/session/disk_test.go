//go:build unix

package session_test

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

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/store"
)

// underUlimit is mqtk under a ulimit, such as "-f 100". The unit of -f is 512 bytes.
func underUlimit(sh *e2e.Shell, limit string, args ...string) *e2e.Process {
	return sh.Tool("sh", append([]string{"-c", `ulimit ` + limit + ` && exec "$0" "$@"`, sh.Program}, args...)...)
}

// homeFiles returns the path of every file below the shell's home.
func homeFiles(sh *e2e.Shell) (paths []string) {
	sh.T.Helper()
	e2e.Must(sh.T, filepath.WalkDir(sh.Home, func(path string, entry fs.DirEntry, err error) error {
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
		"text":           {func([]byte) []byte { return []byte(e2e.Numbered("line %d", 1, 1000)) }, damaged},
		"cut in a page":  {func(b []byte) []byte { return b[:len(b)-100] }, damaged},
		"last page gone": {func(b []byte) []byte { return b[:len(b)-pageSize] }, damaged},
		"zeroed page":    {func(b []byte) []byte { clear(b[len(b)-pageSize:]); return b }, damaged},
		"newer format": {func(b []byte) []byte {
			binary.BigEndian.PutUint32(b[userVersion:], store.FormatVersion+1)
			return b
		}, `has format version \d+.*a newer mqtk`},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t)
			sh.CreateSession("5", "2")
			sh.Publish("precious\n")
			path := stateDir(sh).Path("plant")
			connections := proxy.Connections()
			sound := e2e.ReadFile(t, path)
			broken := c.damage([]byte(sound))
			e2e.Must(t, os.WriteFile(path, broken, 0o600))

			cause := regexp.QuoteMeta(path) + " " + c.cause
			sh.Resume("-t", "line", "-C", "1").Fails(exit.Store, cause).Stdout.Is("")
			sh.Mqtk("pub", "--session", "plant", "--queue", "-q", "1", "line", "refused").Fails(exit.Store, cause)
			e2e.SameText(t, "the session file", e2e.ReadFile(t, path), string(broken))
			if proxy.Connections() != connections {
				t.Error("it connected to the broker")
			}

			e2e.Must(t, os.WriteFile(path, []byte(sound), 0o600))
			sh.Resume("-C", "1").Succeeds().Stdout.Is("precious\n")
		})
	}
}

func TestFullDiskAcknowledgesNothing(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh, proxy := e2e.ThroughProxy(t)
		sh.CreateSession(version, qos)
		sh.Publish("precious\n")
		path := stateDir(sh).Path("plant")
		acknowledged := e2e.CountAcknowledgements(proxy)
		before := e2e.ReadFile(t, path)

		underUlimit(sh, "-f 0", "sub", "--session", "plant", "-C", "1").Fails(exit.Store, regexp.QuoteMeta(path)+`.*\(hint: .*space`).Stdout.Is("")
		e2e.SameText(t, "the session file", e2e.ReadFile(t, path), before)
		if n := acknowledged.Load(); n > 0 {
			t.Errorf("%d messages were acknowledged", n)
		}
		sh.Resume("-C", "1").Succeeds().Stdout.Is("precious\n")
	})
}

// finishOutput publishes "end", and stops a sub once that has appended it to the file.
func finishOutput(sh *e2e.Shell, path string) *e2e.Process {
	sh.T.Helper()
	sh.Publish("end\n")
	sub := sh.Resume("--output", path).Start()
	e2e.Eventually(sh.T, "the last message is written", func() bool { return fileEnd(path, len("end\n")) == "end\n" })
	sub.Signal(os.Interrupt)
	return sub
}

func TestSessionFileFillsTheDiskMidStream(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, _ := e2e.OnMosquitto(t)
		sh.Program = e2e.ReleaseBuild(t)
		sh.CreateSession(version, "2")
		path := filepath.Join(sh.Home, "plant.log")
		sub := underUlimit(sh, "-f 400", "sub", "--session", "plant", "--output", path).Start()
		pub := sh.Mqtk("pub", "-q", "2", "-t", "line", "-l").Start()

		// One message at a time makes a commit of each, and each commit adds a page to the journal.
		count := 0
		for count < 200 && !sub.Ended() {
			count++
			pub.Send(e2e.Numbered(serial, count, count))
			e2e.Eventually(t, "sub writes the message or ends", func() bool { return lastSerial(path) == count || sub.Ended() })
		}
		sub.Fails(exit.Store, regexp.QuoteMeta(stateDir(sh).Path("plant")))
		if count < 2 {
			t.Fatal("the disk was full before the first message was committed")
		}
		pub.EndInput()
		pub.Succeeds()
		finishOutput(sh, path).Succeeds()
		e2e.SameText(t, "the file", e2e.ReadFile(t, path), e2e.Numbered(serial, 1, count)+"end\n")
	})
}

// tearOutput queues 100 messages, and has a sub run out of room in the middle of
// the third. It returns the file, and what was in that before.
func tearOutput(sh *e2e.Shell, version string) (path, earlier string) {
	sh.T.Helper()
	const blocks = 2000
	sh.CreateSession(version, "2")
	sh.Publish(e2e.Numbered(serial, 1, 100))
	path = filepath.Join(sh.Home, "plant.log")
	earlier = strings.Repeat("x", blocks*512-len(tornEnd)-1) + "\n"
	e2e.Must(sh.T, os.WriteFile(path, []byte(earlier), 0o600))

	underUlimit(sh, "-f "+strconv.Itoa(blocks), "sub", "--session", "plant", "--output", path).
		Fails(exit.Failure, `cannot write to `+regexp.QuoteMeta(path)+`.*not acknowledged`)
	e2e.SameText(sh.T, "the torn file", e2e.ReadFile(sh.T, path), earlier+tornEnd)
	return path, earlier
}

const tornEnd = "000001\n000002\n000"

func TestOutputFileFillsTheDiskMidLine(t *testing.T) {
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, _ := e2e.OnMosquitto(t)
		path, earlier := tearOutput(sh, version)
		finishOutput(sh, path).Succeeds()
		e2e.SameText(t, "the file", e2e.ReadFile(t, path), earlier+e2e.Numbered(serial, 1, 100)+"end\n")
	})
}

func TestExportWarnsOfATornOutput(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	path, earlier := tearOutput(sh, "5")
	sh.Mqtk("session", "export", "plant").Warns(`would write that batch again.*mqtk sub --session plant --output FILE -E`)
	sh.Resume("--output", path, "-E").Succeeds()
	sh.Mqtk("session", "import", "--force").Reading(sh.Mqtk("session", "export", "plant").Succeeds().Stdout.String()).Exits(exit.OK)
	finishOutput(sh, path).Succeeds()
	e2e.SameText(t, "the file", e2e.ReadFile(t, path), earlier+e2e.Numbered(serial, 1, 100)+"end\n")
}

func TestFullDiskTearsNoLineThatIsSetAside(t *testing.T) {
	t.Parallel()
	const blocks = 2000
	sh := e2e.WithoutBroker(t)
	sh.Mqtk("pub", "--session", "out", "--queue", "-q", "1", "a", "x").Exits(exit.OK)
	path := filepath.Join(sh.StateDir(), "sessions", "out.aside.jsonl")
	earlier := strings.Repeat("\n", blocks*512-10)
	e2e.Must(t, os.WriteFile(path, []byte(earlier), 0o600))
	underUlimit(sh, "-f "+strconv.Itoa(blocks), "session", "flush", "out", "--drop", "1").Fails(exit.Store, "aside.jsonl")
	e2e.SameText(t, "the file", e2e.ReadFile(t, path), earlier)
}

func TestTornOutputIsNotCutOnceSomeoneHasAppended(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	path, earlier := tearOutput(sh, "5")
	annotated := earlier + tornEnd + " a note\n"
	e2e.Must(t, os.WriteFile(path, []byte(annotated), 0o600))
	finishOutput(sh, path).Warns(`has been changed or replaced since; nothing is cut`)

	// Which messages came in the batch that tore is up to the broker, but none may be missing.
	added, kept := strings.CutPrefix(e2e.ReadFile(t, path), annotated)
	if !kept || !strings.HasSuffix(added, e2e.Numbered(serial, 3, 100)+"end\n") {
		t.Errorf("the earlier bytes were kept: %v; the file ends %q", kept, added[max(0, len(added)-800):])
	}
}

func TestOutputFollowsRotationWhileRunning(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	sh.CreateSession("5", "2")
	path := filepath.Join(sh.Home, "plant.log")
	sub := sh.Resume("--output", path, "-C", "2").Start()
	sh.Publish(e2e.Numbered(serial, 1, 1))
	e2e.Eventually(t, "the first message is written", func() bool { return lastSerial(path) == 1 })
	e2e.Must(t, os.Rename(path, path+".1"))
	sh.Publish(e2e.Numbered(serial, 2, 2))
	sub.Succeeds()
	e2e.SameText(t, "the rotated file", e2e.ReadFile(t, path+".1"), e2e.Numbered(serial, 1, 1))
	e2e.SameText(t, "the new file", e2e.ReadFile(t, path), e2e.Numbered(serial, 2, 2))
}

func TestOutboxFillsTheDisk(t *testing.T) {
	t.Parallel()
	sh, mosquitto := e2e.OnMosquitto(t, "persistence true", e2e.UnboundedQueues)
	sh.Program = e2e.ReleaseBuild(t)
	sh.CreateSession("5", "1")
	mosquitto.Stop()
	pub := underUlimit(sh, "-f 600", "pub", "--session", "out", "--queue", "-q", "1", "-t", "line", "-l").Reading(e2e.Numbered(serial, 1, 50_000))
	report := pub.Exits(exit.Store).Stderr.Await(`^mqtk: cannot .*` + regexp.QuoteMeta(stateDir(sh).Path("out")) + `.*; ([1-9]\d*) messages queued or sent before it`)
	queued, err := strconv.Atoi(report[1])
	e2e.Must(t, err)

	mosquitto.Start()
	sh.Mqtk("session", "flush", "out").Exits(exit.OK)
	sh.Resume("-C", report[1]).Succeeds().Stdout.Is(e2e.Numbered(serial, 1, queued))
	sh.IsDrained()
}

func TestSessionWorksInOneGigabyteOfAddressSpace(t *testing.T) {
	e2e.SkipIfShort(t, "it builds mqtk again, with cgo")
	if runtime.GOOS != "linux" {
		t.Skip("only Linux is known to enforce ulimit -v")
	}
	t.Parallel()
	const limit, count = "-v 1000000", 5000
	sh, _ := e2e.OnMosquitto(t, e2e.UnboundedQueues)
	sh.Program = e2e.ReleaseBuild(t)
	path := filepath.Join(sh.Home, "plant.log")
	lines := e2e.Numbered(serial, 1, count)
	underUlimit(sh, limit, "sub", "--session", "plant", "-q", "2", "-t", "line", "-E").Succeeds()
	underUlimit(sh, limit, "pub", "--session", "out", "--queue", "-q", "2", "-t", "line", "-l").Reading(lines).Succeeds()
	underUlimit(sh, limit, "sub", "--session", "plant", "--output", path, "-C", strconv.Itoa(count)).Succeeds()
	e2e.SameText(t, "the file", e2e.ReadFile(t, path), lines)

	// Under that limit, Go's runtime fails one start in 250 of a build with cgo, before any of our code
	// runs. So this one gets a higher limit, and may add only as much as the static one leaves free.
	const freeKiB = 200_000
	installed, err := mqtttest.Build(t.Context(), t.TempDir(), mqtttest.WithCgo)
	e2e.Must(t, err)
	sh.Env = append(sh.Env, "GOMAXPROCS=2") // each thread adds a stack
	sh.Mqtk("pub", "-q", "1", "-r", "last", "last").Succeeds()
	var kib [2]int
	for i, program := range []string{sh.Program, installed} {
		sh.Program = program
		sub := underUlimit(sh, "-v 4000000", "sub", "--session", strconv.Itoa(i), "-q", "1", "last").Start()
		sub.Stdout.Await(`last\n`)
		_, size, _ := strings.Cut(e2e.ReadFile(t, fmt.Sprintf("/proc/%d/status", sub.Cmd.Process.Pid)), "VmSize:")
		_, err := fmt.Sscan(size, &kib[i])
		e2e.Must(t, err)
	}
	if kib[1] > kib[0]+freeKiB {
		t.Errorf("with cgo it takes %d KiB of address space, and without %d", kib[1], kib[0])
	}
}

func TestNothingIsStoredWithoutSession(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	sh.Mqtk("sub", "-c", "-i", "reader", "-q", "2", "-t", "line", "-E").Succeeds()
	sh.Mqtk("pub", "-c", "-i", "writer", "-q", "2", "line", "1").Succeeds()
	sh.Mqtk("pub", "--state-dir", filepath.Join(sh.Home, "named"), "-q", "1", "line", "2").Succeeds()
	sh.Mqtk("sub", "-c", "-i", "reader", "-C", "2").Succeeds().Stdout.Is("1\n2\n")
	if made, err := os.ReadDir(sh.Home); err != nil || len(made) > 0 {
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
		e2e.Parallel(t, name, func(t *testing.T) {
			sh := e2e.NewShell(t, mosquitto.Addr)
			bare := *sh
			sh.Env = append(sh.Env, c.env...)
			sh.Resume(append([]string{"-q", "2", "-t", name, "-E"}, c.flags...)...).Succeeds()
			sh.Mqtk(append([]string{"pub", "--session", "out", "-q", "2", name, "000001"}, c.flags...)...).Succeeds()

			// The user name is remembered, and the password is not. A kill leaves the journal to be searched too.
			bare.Resume("-E").Fails(exit.Rejected, `password`)
			log := filepath.Join(t.TempDir(), "plant.log")
			sub := bare.Resume("-P", password, "--output", log).Start()
			e2e.Eventually(t, "the message is written", func() bool { return lastSerial(log) == 1 })
			sub.Kill()

			var all strings.Builder
			for _, path := range homeFiles(sh) {
				content := e2e.ReadFile(t, path)
				all.WriteString(content)
				if strings.Contains(content, password) {
					t.Errorf("%s holds the password", path)
				}
				info, err := os.Stat(path)
				e2e.Must(t, err)
				if info.Mode().Perm()&0o077 != 0 {
					t.Errorf("%s has mode %v, so others can use it", path, info.Mode())
				}
			}
			if !strings.Contains(all.String(), user) {
				t.Error("the search would find nothing: it does not even find the user name")
			}
		})
	}
}
