package mqtttest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
)

// Build compiles mqtk into dir as a release is: static, stripped, and without
// the race detector. env adds to the build's environment, and wins.
func Build(ctx context.Context, dir string, env ...string) (path string, err error) {
	path = filepath.Join(dir, "mqtk")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	build := exec.CommandContext(ctx, "go", "build", "-race=false", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "mqtk/cmd/mqtk")
	build.Env = slices.Concat(os.Environ(), []string{"CGO_ENABLED=0"}, env)
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("cannot build mqtk: %w\n%s", err, out)
	}
	return path, nil
}

// FindOrBuild serves a -mqtk flag: it returns the absolute path of the program named, or else builds one.
func FindOrBuild(ctx context.Context, named, dir string) (string, error) {
	if named == "" {
		return Build(ctx, dir)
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
