//go:build unix

package main

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

const echoJob = `cat; echo`

// withJobs returns a shell whose session "plant" has these lines waiting.
func withJobs(t *testing.T, version, qos, lines string) *shell {
	t.Helper()
	sh, _ := onMosquitto(t)
	watched := sh.program
	sh.program = plainBuild(t)
	sh.setUp(version, qos)
	sh.publish(lines)
	sh.program = watched
	return sh
}

// gate makes a pipe at $HOME/gate, at which a job waits with "read x < ~/gate" until open is called.
func (s *shell) gate() (open func()) {
	s.t.Helper()
	path := filepath.Join(s.home, "gate")
	must(s.t, syscall.Mkfifo(path, 0o600))
	both, err := os.OpenFile(path, os.O_RDWR, 0)
	must(s.t, err)
	s.t.Cleanup(func() { both.Close() }) // which lets go of a job that a failure left waiting
	return func() {
		_, err := both.WriteString("\n")
		must(s.t, err)
	}
}

func TestExecGetsThePayloadByteForByte(t *testing.T) {
	t.Parallel()
	large := make([]byte, 10<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	payloads := []string{"\x00\xFF\x1B[2J\r\n\x00", "", "line\n", "\n", "no end", string(large[:4000]), string(large[:4001]), string(large)}
	sh, _ := onMosquitto(t)
	sh.program = plainBuild(t)
	sh.setUp("5", "1")
	for _, payload := range payloads {
		sh.mqtk("pub", "-q", "1", "-t", "line", "-s").reading(payload).succeeds()
	}
	sh.resume("-C", "8", "--exec", `cat; printf '<end>'`).succeeds().stdout.is(strings.Join(payloads, "<end>") + "<end>")

	for _, job := range []string{"echo unread", "head -c 1 > /dev/null; echo unread"} {
		sh.mqtk("pub", "-q", "1", "-t", "line", "-s").reading(string(large)).succeeds()
		sh.resume("-C", "1", "--exec", job).succeeds().stdout.is("unread\n")
	}
	sh.isDrained()

	sh.mqtk("pub", "-q", "1", "-t", "line", "-s").reading(string(large[:200_000])).succeeds()
	sh.env = append(sh.env, "TMPDIR="+filepath.Join(sh.home, "missing"))
	sh.resume("-C", "1", "--exec", "cat").succeeds().stdout.is(string(large[:200_000]))
}

func TestExecVariables(t *testing.T) {
	t.Parallel()
	const show = `printf '%s\n' "$MQTK_TOPIC" "$MQTK_QOS $MQTK_RETAIN $MQTK_DUP" "$MQTK_CONTENT_TYPE|$MQTK_RESPONSE_TOPIC|$MQTK_CORRELATION_DATA" "$MQTK_PROPERTIES"`
	sh, _ := onMosquitto(t)
	sh.env = append(sh.env, "MQTK_CONTENT_TYPE=left over")
	sh.mqtk("pub", "-r", "bare", "x").succeeds()
	sh.mqtk("sub", "bare", "-C", "1", "--exec", show).succeeds().stdout.is("bare\n0 1 0\n||\n{}\n")

	const properties = `{"content_type":"text/csv","response_topic":"re","correlation_data":"AP8=","user_properties":[["k","v"]]}`
	sh.mqtk("pub", "--json").reading(`{"topic":"full","qos":2,"retain":true,"payload":"x","properties":` + properties + "}").succeeds()
	sh.mqtk("sub", "full", "-q", "2", "-C", "1", "--exec", show).succeeds().stdout.is("full\n2 1 0\ntext/csv|re|AP8=\n" + properties + "\n")

	// Linux would refuse to start a command with all of these in one variable.
	huge := []string{"-D", "publish", "user-property", "k", strings.Repeat("v", 60_000)}
	sh.mqtk(append(append(append([]string{"pub", "-r", "huge", "x"}, huge...), huge...), huge...)...).succeeds()
	sh.mqtk("sub", "huge", "-C", "1", "--exec", show).succeeds().stdout.is("huge\n0 1 0\n||\n\n")
}

func TestExecKeepsTopicAndPayloadAsText(t *testing.T) {
	t.Parallel()
	const text = "a $(echo ran) `echo ran` '; echo ran; ' \"; echo ran; \" \\n %s * $HOME"
	sh, _ := onMosquitto(t)
	sh.mqtk("pub", "-r", text, text+"\x1B]0;title\a").succeeds()
	sh.mqtk("sub", "#", "-C", "1", "--exec", `printf '%s\n' "$#" "$MQTK_TOPIC"; cat`).succeeds().stdout.is("0\n" + text + "\n" + text + "\x1B]0;title\a")
}

func TestExecAcknowledgesOnlySuccess(t *testing.T) {
	inConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh := withJobs(t, version, qos, numbered("%d", 1, 40))
		sh.program = plainBuild(t)
		sh.resume("--exec", `n=$(cat); echo $n; test $n != 25`).
			fails(exit.Failure, `the command failed on a message on "line": exit status 1.*not acknowledged`).stdout.is(numbered("%d", 1, 25))
		sh.resume("--exec", echoJob+` " $MQTK_DUP"; kill -9 $$`).fails(exit.Failure, `signal: killed`).stdout.is("25 1\n")
		sh.resume("-C", "16", "--exec", echoJob).succeeds().stdout.is(numbered("%d", 25, 40))
		sh.isDrained()
	})
}

func TestExecLosesNoJobToKill(t *testing.T) {
	inConfirmedModes(t, func(t *testing.T, version, qos string) {
		sh := withJobs(t, version, qos, numbered("%d", 1, 30))
		sh.program = plainBuild(t)
		// The worker dies in job 10, and again in job 20.
		for _, run := range [][2]int{{1, 10}, {10, 20}} {
			worker := sh.resume("--exec", `n=$(cat); echo $n; test $n != `+strconv.Itoa(run[1])+` || kill -9 $PPID`).exits(-1)
			got := worker.stdout.String()
			// An acknowledgement may have died on its way, so earlier jobs can come again.
			if !strings.HasSuffix(got, numbered("%d", run[0], run[1])) || qos == "2" && got != numbered("%d", run[0], run[1]) {
				t.Fatalf("jobs %d to %d were due, and these ran:\n%s", run[0], run[1], got)
			}
		}
		last := sh.resume("--exec", echoJob).start()
		last.stdout.await(numbered("%d", 20, 30))
	})
}

func TestJobThatOutlivesSubHasAllOfItsInput(t *testing.T) {
	t.Parallel()
	sh, _ := onMosquitto(t)
	sh.mqtk("pub", "-r", "-t", "a", "-s").reading(strings.Repeat("x", 1_000_000)).succeeds()
	sh.mqtk("sub", "a", "--exec", `kill -9 $PPID; wc -c`).exits(-1).stdout.await(`\A *1000000\n`)
}

func TestLongJobKeepsTheConnectionAndIsNotIdleness(t *testing.T) {
	inVersions(t, currentVersions, func(t *testing.T, version string) {
		sh, proxy := throughProxy(t)
		sh.setUp(version, "1")
		sh.publish("slow\nquick\n")
		open, before := sh.gate(), proxy.Connections()
		worker := sh.resume("-k", "2", "--idle", "1s", "--exec", echoJob+`; read x < ~/gate`).start()
		worker.stdout.await(`^slow\n`)
		for range 2 {
			proxy.ExpectType(packet.PINGRESP).Wait(t)
		}
		open()
		open()
		worker.succeeds().stdout.is("slow\nquick\n")
		if connections := proxy.Connections() - before; connections != 1 {
			t.Errorf("it took %d connections", connections)
		}
		sh.isDrained()
	})
}

// A process has ended only when all that hold its stdout have, so exits also waits for the children of a job.
func TestStoppedJobIsNotAcknowledged(t *testing.T) {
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
		parallel(t, name, func(t *testing.T) {
			sh := withJobs(t, "5", "2", "first\nsecond\n")
			worker := sh.resume("--exec", c.job)
			if c.signal == nil {
				for limit := 1; worker.stdout.String() == "" && limit < 60; limit *= 2 { // a busy machine takes longer to reach the job
					worker = sh.resume("--exec", c.job, "-W", strconv.Itoa(limit)).exits(exit.TimedOut)
				}
			} else {
				worker.start().stdout.await(`^started\n`)
				worker.signal(c.signal)
				worker.exits(exit.OK)
			}
			worker.stdout.is("started\n")
			worker.stderr.await(`the command was stopped, and its message is not acknowledged`)
			sh.resume("-C", "2").succeeds().stdout.is("first\nsecond\n")
		})
	}
}

func TestMqtkInAJobHasTheOuterSettings(t *testing.T) {
	t.Parallel()
	sh := withJobs(t, "5", "2", "1\n2\n3\n")
	sh.resume("--exec", `mqtk pub -m again`).exits(exit.Failure).stderr.await(`no topic to publish to`)

	sh.mqtk("sub", "--session", "results", "-q", "2", "-t", "done/#", "-E").succeeds()
	outside := sh.env
	sh.env = append(sh.env[:len(sh.env):len(sh.env)], "MQTK_SESSION=plant", "MQTK_QOS=1")
	sh.mqtk("sub", "-C", "2", "--exec", `mqtk pub -t "done/$MQTK_TOPIC/$MQTK_QOS" -s`).succeeds()
	sh.mqtk("sub", "-C", "1", "--exec", `mqtk pub -q 2 done/argument "$(cat)"`).succeeds()
	sh.env = outside
	sh.mqtk("sub", "--session", "results", "-C", "3", "-F", "%t %q %p").succeeds().stdout.is("done/line/2 1 1\ndone/line/2 1 2\ndone/argument 2 3\n")
	sh.isDrained()
}

func TestQueryCountsOnlyWhatItLetsThrough(t *testing.T) {
	inConfirmedModes(t, func(t *testing.T, version, qos string) {
		const tens = `select(.payload % 10 == 0) | .payload`
		sh := withJobs(t, version, qos, numbered("%d", 1, 51))
		sh.program = plainBuild(t)
		sh.resume("--jq", tens, "-C", "1").succeeds().stdout.is("10\n")
		sh.resume("--jq", tens, "-C", "2", "--exec", "cat").succeeds().stdout.is("20\n30\n")
		path := filepath.Join(sh.home, "tens")
		for range 2 {
			sh.resume("--jq", tens, "-C", "1", "--output", path).succeeds()
		}
		sameText(t, path, readFile(t, path), "40\n50\n")
		sh.resume("-C", "1").succeeds().stdout.is("51\n")
	})
}

func TestSignalEndsAnEndlessQuery(t *testing.T) {
	onSignals(t, func(t *testing.T, s os.Signal, _ exit.Code) {
		sh := withJobs(t, "5", "1", "precious\n")
		for _, destination := range [][]string{nil, {"--exec", "cat"}} {
			sub := sh.resume(append(destination, "-d", "--jq", `.topic, until(false; .)`)...).start()
			sub.stderr.await(`<- PUBLISH`)
			sub.signal(s)
			sub.exits(exit.OK).stdout.is("")
		}
		sh.resume("-C", "1").succeeds().stdout.is("precious\n")
	})
}

func TestRemovalOfARetainedJobIsNoJob(t *testing.T) {
	t.Parallel()
	sh, proxy := throughProxy(t)
	sh.mqtk("pub", "-r", "-q", "1", "job", "first").succeeds()
	echo := proxy.Expect(func(s mqtttest.Seen) bool {
		p, isPublish := s.Packet.(*packet.Publish)
		return isPublish && len(p.Payload) == 0 && !p.Retain
	})
	sub := sh.mqtk("sub", "job", "--remove-retained", "-C", "2", "--exec", "cat; echo .").start()
	echo.Wait(t)
	sh.mqtk("pub", "job", "second").succeeds()
	sub.succeeds().stdout.is("first.\nsecond.\n")
}
