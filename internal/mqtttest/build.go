package mqtttest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"time"

	"github.com/gofrs/flock"
)

const mainPackage = "mqtk/cmd/mqtk"

// Variant is a way to compile mqtk. Each is stripped, and has the build tag of a release.
type Variant struct {
	name string
	cgo  string // the value of CGO_ENABLED; empty leaves the choice to Go
	race bool
}

var (
	// Release is static, as the released binaries are.
	Release = Variant{name: "release", cgo: "0"}
	// WithCgo links the C library if there is a C compiler, as a plain go install does.
	WithCgo = Variant{name: "cgo"}
	// WithRaceDetector is for the tests under go test -race.
	WithRaceDetector = Variant{name: "race", race: true}
)

// Build puts a mqtk that is made from the current source into dir, and returns its path.
//
// The last binary of each variant is kept in the user's cache directory. go build
// compares that binary's build id with the source, and links only after a change.
func Build(ctx context.Context, dir string, variant Variant) (string, error) {
	moduleDir, err := registerSources(ctx, variant)
	if err != nil {
		return "", err
	}
	cacheDir, err := makeCacheDir(moduleDir, variant)
	if err != nil {
		return "", err
	}

	// go test runs several packages at once. The first one builds, and the others wait for it.
	lock := flock.New(filepath.Join(cacheDir, "lock"))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return "", fmt.Errorf("cannot lock %s: %w", lock.Path(), err)
	}
	defer lock.Close()

	name := "mqtk"
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	cached := filepath.Join(cacheDir, name)
	if _, err := variant.runGo(ctx, "build", "-ldflags=-s -w", "-o", cached); err != nil {
		return "", err
	}

	// The caller gets a copy, so that a later build cannot swap the program during its run.
	path := filepath.Join(dir, name)
	return path, copyProgram(path, cached)
}

// FindOrBuild serves a -mqtk flag: it returns the absolute path of the program named, or else builds one.
func FindOrBuild(ctx context.Context, named, dir string) (string, error) {
	if named == "" {
		return Build(ctx, dir, Release)
	}
	path, err := filepath.Abs(named)
	if err == nil {
		_, err = exec.LookPath(path)
	}
	if err != nil {
		return "", fmt.Errorf("-mqtk: %w", err)
	}
	return path, nil
}

// runGo runs go build or go list on the main package, and returns its stdout.
func (v Variant) runGo(ctx context.Context, verb string, flags ...string) ([]byte, error) {
	common := []string{verb, "-tags=urfave_cli_no_docs", "-buildvcs=false", fmt.Sprint("-race=", v.race)}
	cmd := exec.CommandContext(ctx, "go", slices.Concat(common, flags, []string{mainPackage})...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED="+v.cgo)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr

	stdout, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go %s %s: %w\n%s", verb, mainPackage, err, stderr.Bytes())
	}
	return stdout, nil
}

// registerSources makes the product's source an input of the calling test, and returns the module's directory.
//
// go test reuses a pass while the files and directories that the test process
// opened are unchanged. It does not see what a child process such as go build reads.
func registerSources(ctx context.Context, variant Variant) (moduleDir string, err error) {
	listing, err := variant.runGo(ctx, "list", "-deps", "-json=Dir,EmbedFiles,Module")
	if err != nil {
		return "", err
	}

	var inputs []string
	for decoder := json.NewDecoder(bytes.NewReader(listing)); decoder.More(); {
		var pkg struct {
			Dir        string
			EmbedFiles []string
			Module     struct {
				Main bool
				Dir  string
			}
		}
		if err := decoder.Decode(&pkg); err != nil {
			return "", fmt.Errorf("cannot read the output of go list: %w", err)
		}
		if !pkg.Module.Main {
			continue // go.mod pins the libraries
		}
		moduleDir = pkg.Module.Dir
		inputs = append(inputs, pkg.Dir) // an open directory stands for each file in it
		for _, name := range pkg.EmbedFiles {
			inputs = append(inputs, filepath.Join(pkg.Dir, name))
		}
	}

	for _, path := range append(inputs, filepath.Join(moduleDir, "go.mod")) {
		file, err := os.Open(path)
		if err != nil {
			return "", err
		}
		file.Close()
	}
	return moduleDir, nil
}

// makeCacheDir gives each checkout its own directory, so that two do not replace each other's binary.
func makeCacheDir(moduleDir string, variant Variant) (string, error) {
	userCache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	checkout := sha256.Sum256([]byte(moduleDir))
	dir := filepath.Join(userCache, "mqtk-test-builds", fmt.Sprintf("%x-%s", checkout[:6], variant.name))
	return dir, os.MkdirAll(dir, 0o700)
}

func copyProgram(to, from string) error {
	// A process forked meanwhile would inherit the open file, and running the copy would fail with "text file busy".
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()

	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()

	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o700)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}
