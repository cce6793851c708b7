//go:build unix

package commands_test

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

const echoJob = `cat; echo`

// withJobs returns a shell whose session "plant" has these lines waiting.
func withJobs(t *testing.T, version, qos, lines string) *e2e.Shell {
	t.Helper()
	sh, _ := e2e.OnMosquitto(t)
	watched := sh.Program
	sh.Program = e2e.ReleaseBuild(t)
	sh.CreateSession(version, qos)
	sh.Publish(lines)
	sh.Program = watched
	return sh
}

// newGate makes a pipe at $HOME/gate, at which a job waits with "read x < ~/gate" until open is called.
func newGate(sh *e2e.Shell) (open func()) {
	sh.T.Helper()
	path := filepath.Join(sh.Home, "gate")
	e2e.Must(sh.T, syscall.Mkfifo(path, 0o600))
	both, err := os.OpenFile(path, os.O_RDWR, 0)
	e2e.Must(sh.T, err)
	sh.T.Cleanup(func() { both.Close() }) // which lets go of a job that a failure left waiting
	return func() {
		_, err := both.WriteString("\n")
		e2e.Must(sh.T, err)
	}
}

func TestExecGetsThePayloadByteForByte(t *testing.T) {
	t.Parallel()
	large := make([]byte, 10<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	payloads := []string{"\x00\xFF\x1B[2J\r\n\x00", "", "line\n", "\n", "no end", string(large[:4000]), string(large[:4001]), string(large)}
	sh, _ := e2e.OnMosquitto(t)
	sh.Program = e2e.ReleaseBuild(t)
	sh.CreateSession("5", "1")
	for _, payload := range payloads {
		sh.Mqtk("pub", "-q", "1", "-t", "line", "-s").Reading(payload).Succeeds()
	}
	sh.Resume("-C", "8", "--exec", `cat; printf '<end>'`).Succeeds().Stdout.Is(strings.Join(payloads, "<end>") + "<end>")

	for _, job := range []string{"echo unread", "head -c 1 > /dev/null; echo unread"} {
		sh.Mqtk("pub", "-q", "1", "-t", "line", "-s").Reading(string(large)).Succeeds()
		sh.Resume("-C", "1", "--exec", job).Succeeds().Stdout.Is("unread\n")
	}
	sh.IsDrained()

	sh.Mqtk("pub", "-q", "1", "-t", "line", "-s").Reading(string(large[:200_000])).Succeeds()
	sh.Env = append(sh.Env, "TMPDIR="+filepath.Join(sh.Home, "missing"))
	sh.Resume("-C", "1", "--exec", "cat").Succeeds().Stdout.Is(string(large[:200_000]))
}

func TestExecVariables(t *testing.T) {
	t.Parallel()
	const show = `printf '%s\n' "$MQTK_TOPIC" "$MQTK_QOS $MQTK_RETAIN $MQTK_DUP" "$MQTK_CONTENT_TYPE|$MQTK_RESPONSE_TOPIC|$MQTK_CORRELATION_DATA" "$MQTK_PROPERTIES"`
	sh, _ := e2e.OnMosquitto(t)
	sh.Env = append(sh.Env, "MQTK_CONTENT_TYPE=left over")
	sh.Mqtk("pub", "-r", "bare", "x").Succeeds()
	sh.Mqtk("sub", "bare", "-C", "1", "--exec", show).Succeeds().Stdout.Is("bare\n0 1 0\n||\n{}\n")

	const properties = `{"content_type":"text/csv","response_topic":"re","correlation_data":"AP8=","user_properties":[["k","v"]]}`
	sh.Mqtk("pub", "--json").Reading(`{"topic":"full","qos":2,"retain":true,"payload":"x","properties":` + properties + "}").Succeeds()
	sh.Mqtk("sub", "full", "-q", "2", "-C", "1", "--exec", show).Succeeds().Stdout.Is("full\n2 1 0\ntext/csv|re|AP8=\n" + properties + "\n")

	// Linux would refuse to start a command with all of these in one variable.
	huge := []string{"-D", "publish", "user-property", "k", strings.Repeat("v", 60_000)}
	sh.Mqtk(append(append(append([]string{"pub", "-r", "huge", "x"}, huge...), huge...), huge...)...).Succeeds()
	sh.Mqtk("sub", "huge", "-C", "1", "--exec", show).Succeeds().Stdout.Is("huge\n0 1 0\n||\n\n")
}

func TestExecKeepsTopicAndPayloadAsText(t *testing.T) {
	t.Parallel()
	const text = "a $(echo ran) `echo ran` '; echo ran; ' \"; echo ran; \" \\n %s * $HOME"
	sh, _ := e2e.OnMosquitto(t)
	sh.Mqtk("pub", "-r", text, text+"\x1B]0;title\a").Succeeds()
	sh.Mqtk("sub", "#", "-C", "1", "--exec", `printf '%s\n' "$#" "$MQTK_TOPIC"; cat`).Succeeds().Stdout.Is("0\n" + text + "\n" + text + "\x1B]0;title\a")
}

func TestExecAcknowledgesOnlySuccess(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh := withJobs(t, version, qos, e2e.Numbered("%d", 1, 40))
		sh.Program = e2e.ReleaseBuild(t)
		sh.Resume("--exec", `n=$(cat); echo $n; test $n != 25`).
			Fails(exit.Failure, `the command failed on a message on "line": exit status 1.*not acknowledged`).Stdout.Is(e2e.Numbered("%d", 1, 25))
		sh.Resume("--exec", echoJob+` " $MQTK_DUP"; kill -9 $$`).Fails(exit.Failure, `signal: killed`).Stdout.Is("25 1\n")
		sh.Resume("-C", "16", "--exec", echoJob).Succeeds().Stdout.Is(e2e.Numbered("%d", 25, 40))
		sh.IsDrained()
	})
}

func TestExecLosesNoJobToKill(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh := withJobs(t, version, qos, e2e.Numbered("%d", 1, 30))
		sh.Program = e2e.ReleaseBuild(t)
		// The worker dies in job 10, and again in job 20.
		for _, run := range [][2]int{{1, 10}, {10, 20}} {
			worker := sh.Resume("--exec", `n=$(cat); echo $n; test $n != `+strconv.Itoa(run[1])+` || kill -9 $PPID`).Exits(-1)
			got := worker.Stdout.String()
			// An acknowledgement may have died on its way, so earlier jobs can come again.
			if !strings.HasSuffix(got, e2e.Numbered("%d", run[0], run[1])) || qos == "2" && got != e2e.Numbered("%d", run[0], run[1]) {
				t.Fatalf("jobs %d to %d were due, and these ran:\n%s", run[0], run[1], got)
			}
		}
		last := sh.Resume("--exec", echoJob).Start()
		last.Stdout.Await(e2e.Numbered("%d", 20, 30))
	})
}

func TestJobThatOutlivesSubHasAllOfItsInput(t *testing.T) {
	t.Parallel()
	sh, _ := e2e.OnMosquitto(t)
	sh.Mqtk("pub", "-r", "-t", "a", "-s").Reading(strings.Repeat("x", 1_000_000)).Succeeds()
	sh.Mqtk("sub", "a", "--exec", `kill -9 $PPID; wc -c`).Exits(-1).Stdout.Await(`\A *1000000\n`)
}

func TestLongJobKeepsTheConnectionAndIsNotIdleness(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for pings")
	e2e.InVersions(t, e2e.CurrentVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		sh.CreateSession(version, "1")
		sh.Publish("slow\nquick\n")
		open := newGate(sh)
		before := proxy.Connections()
		worker := sh.Resume("-k", "2", "--idle", "1s", "--exec", echoJob+`; read x < ~/gate`).Start()
		worker.Stdout.Await(`^slow\n`)
		for range 2 {
			proxy.ExpectType(packet.PINGRESP).Wait(t)
		}
		open()
		open()
		worker.Succeeds().Stdout.Is("slow\nquick\n")
		if connections := proxy.Connections() - before; connections != 1 {
			t.Errorf("it took %d connections", connections)
		}
		sh.IsDrained()
	})
}

// A process has ended only when all that hold its stdout have, so Exits also waits for the children of a job.
func TestStoppedJobIsNotAcknowledged(t *testing.T) {
	e2e.SkipIfShort(t, "it waits for jobs that ignore SIGTERM")
	t.Parallel()
	for name, c := range map[string]struct {
		job    string
		signal os.Signal
	}{
		"Ctrl-C":            {`sleep 200 & echo started; wait`, os.Interrupt},
		"SIGTERM":           {`sleep 200 & echo started; wait`, syscall.SIGTERM},
		"exit 0 on SIGTERM": {`trap 'exit 0' TERM; (echo started; exec sleep 200) & wait`, syscall.SIGTERM},
		"a stubborn child":  {`(trap '' TERM; echo started; exec sleep 200) & wait`, syscall.SIGTERM},
		"-W":                {`sleep 200 & echo started; wait`, nil},
	} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh := withJobs(t, "5", "2", "first\nsecond\n")
			worker := sh.Resume("--exec", c.job)
			if c.signal == nil {
				for limit := 1; worker.Stdout.String() == "" && limit < 60; limit *= 2 { // a busy machine takes longer to reach the job
					worker = sh.Resume("--exec", c.job, "-W", strconv.Itoa(limit)).Exits(exit.TimedOut)
				}
			} else {
				worker.Start().Stdout.Await(`^started\n`)
				worker.Signal(c.signal)
				worker.Exits(exit.OK)
			}
			worker.Stdout.Is("started\n")
			worker.Stderr.Await(`the command was stopped, and its message is not acknowledged`)
			sh.Resume("-C", "2").Succeeds().Stdout.Is("first\nsecond\n")
		})
	}
}

func TestMqtkInAJobHasTheOuterSettings(t *testing.T) {
	t.Parallel()
	sh := withJobs(t, "5", "2", "1\n2\n3\n")
	sh.Resume("--exec", `mqtk pub -m again`).Exits(exit.Failure).Stderr.Await(`no topic to publish to`)

	sh.Mqtk("sub", "--session", "results", "-q", "2", "-t", "done/#", "-E").Succeeds()
	outside := sh.Env
	sh.Env = append(sh.Env[:len(sh.Env):len(sh.Env)], "MQTK_SESSION=plant", "MQTK_QOS=1")
	sh.Mqtk("sub", "-C", "2", "--exec", `mqtk pub -t "done/$MQTK_TOPIC/$MQTK_QOS" -s`).Succeeds()
	sh.Mqtk("sub", "-C", "1", "--exec", `mqtk pub -q 2 done/argument "$(cat)"`).Succeeds()
	sh.Env = outside
	sh.Mqtk("sub", "--session", "results", "-C", "3", "-F", "%t %q %p").Succeeds().Stdout.Is("done/line/2 1 1\ndone/line/2 1 2\ndone/argument 2 3\n")
	sh.IsDrained()
}

func TestQueryCountsOnlyWhatItLetsThrough(t *testing.T) {
	e2e.InConfirmedModes(t, func(t *testing.T, version, qos string) {
		const tens = `select(.payload % 10 == 0) | .payload`
		sh := withJobs(t, version, qos, e2e.Numbered("%d", 1, 51))
		sh.Program = e2e.ReleaseBuild(t)
		sh.Resume("--jq", tens, "-C", "1").Succeeds().Stdout.Is("10\n")
		sh.Resume("--jq", tens, "-C", "2", "--exec", "cat").Succeeds().Stdout.Is("20\n30\n")
		path := filepath.Join(sh.Home, "tens")
		for range 2 {
			sh.Resume("--jq", tens, "-C", "1", "--output", path).Succeeds()
		}
		e2e.SameText(t, path, e2e.ReadFile(t, path), "40\n50\n")
		sh.Resume("-C", "1").Succeeds().Stdout.Is("51\n")
	})
}

func TestSignalEndsAnEndlessQuery(t *testing.T) {
	e2e.OnSignals(t, func(t *testing.T, s os.Signal, _ exit.Code) {
		sh := withJobs(t, "5", "1", "precious\n")
		for _, destination := range [][]string{nil, {"--exec", "cat"}} {
			sub := sh.Resume(append(destination, "-d", "--jq", `.topic, until(false; .)`)...).Start()
			sub.Stderr.Await(`<- PUBLISH`)
			sub.Signal(s)
			sub.Exits(exit.OK).Stdout.Is("")
		}
		sh.Resume("-C", "1").Succeeds().Stdout.Is("precious\n")
	})
}

func TestRemovalOfARetainedJobIsNoJob(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	sh.Mqtk("pub", "-r", "-q", "1", "job", "first").Succeeds()
	removal := proxy.Expect(func(s mqtttest.Seen) bool {
		p, isPublish := s.Packet.(*packet.Publish)
		return isPublish && len(p.Payload) == 0 && !p.Retain
	})
	sub := sh.Mqtk("sub", "job", "--remove-retained", "-C", "2", "--exec", "cat; echo .").Start()
	removal.Wait(t)
	sh.Mqtk("pub", "job", "second").Succeeds()
	sub.Succeeds().Stdout.Is("first.\nsecond.\n")
}
