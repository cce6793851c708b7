// Package e2e is what the end-to-end tests stand on. They are in its
// subfolders, one for each subject, and run mqtk as a process:
//
//	func TestHello(t *testing.T) {
//		t.Parallel()
//		sh, _ := e2e.OnMosquitto(t)
//		sh.Mqtk("pub", "-r", "a", "hello").Succeeds()
//		sh.Mqtk("sub", "a", "-C", "1").Succeeds().Stdout.Is("hello\n")
//	}
//
// Each subfolder needs a TestMain that calls [Main].
package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"mqtk/internal/mqtttest"
)

// workDir holds the programs and the race reports of this test process.
var workDir string

// Main runs the tests of one folder. It fails them if any mqtk found a data
// race, even one whose exit code no test looked at.
func Main(m *testing.M) {
	if err := setUp(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}

	code := m.Run()
	if err := errors.Join(checkRaceReports(), os.RemoveAll(workDir)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

// shortParallel is the least default of -parallel under -short. Those tests spend
// most of their time waiting for a process or a timer, so one for each core would leave the cores idle.
const shortParallel = 6

func setUp() error {
	flag.Parse()
	parallelGiven := false
	flag.Visit(func(given *flag.Flag) {
		parallelGiven = parallelGiven || given.Name == "test.parallel"
	})
	if testing.Short() && !raceDetector && !parallelGiven {
		parallel := max(shortParallel, runtime.GOMAXPROCS(0))
		if err := flag.Set("test.parallel", strconv.Itoa(parallel)); err != nil {
			return err
		}
	}

	var err error
	workDir, err = os.MkdirTemp("", "mqtk-e2e-")
	return err
}

// The programs are built on first use and not in Main, because go test notes a test's inputs only while tests run.
var (
	releaseBuild = buildOnce(mqtttest.Release)
	raceBuild    = buildOnce(mqtttest.WithRaceDetector)
)

func buildOnce(variant mqtttest.Variant) func() (string, error) {
	return sync.OnceValues(func() (string, error) {
		if workDir == "" {
			return "", errors.New("this folder needs a TestMain that calls e2e.Main")
		}
		dir, err := os.MkdirTemp(workDir, "bin-")
		if err != nil {
			return "", err
		}
		return mqtttest.Build(context.Background(), dir, variant)
	})
}

// Program returns the path of the mqtk under test. It has the race detector if the tests do.
func Program(t *testing.T) string {
	t.Helper()
	if !raceDetector {
		return ReleaseBuild(t)
	}
	path, err := raceBuild()
	Must(t, err)
	return path
}

// ReleaseBuild returns the path of a mqtk without the race detector, for a shell that does heavy work.
func ReleaseBuild(t *testing.T) string {
	t.Helper()
	path, err := releaseBuild()
	Must(t, err)
	return path
}

// raceOptions is the value of GORACE for mqtk. Left alone, the race detector
// sleeps for a second at each exit, and lets a race pass when the exit code is not 0.
func raceOptions() string {
	return fmt.Sprintf(`%s atexit_sleep_ms=0 halt_on_error=1 log_path="%s"`, os.Getenv("GORACE"), filepath.Join(workDir, "race"))
}

func checkRaceReports() error {
	paths, err := filepath.Glob(filepath.Join(workDir, "race.*"))
	errs := []error{err}
	for _, path := range paths {
		report, err := os.ReadFile(path)
		errs = append(errs, err, fmt.Errorf("mqtk had a data race:\n%s", report))
	}
	return errors.Join(errs...)
}
