// Package profile reads the YAML file of named settings, and adds the values
// of the chosen profile to a command's call.
package profile

import (
	"os"
	"path/filepath"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/yamlfile"
)

// Profile is a name for a set of flags.
type Profile struct {
	Name string
	File string

	node    yamlfile.Node
	entries map[string]entry // by the flag's long name
}

// entry is one key of a profile.
type entry struct {
	key    string // as it was written
	node   yamlfile.Node
	values []string
	places []string // FILE:LINE of each value
}

// AddTo adds what the profile has for these flags to values.
func (p *Profile) AddTo(values *cli.Values, flags []*cli.Flag, source cli.Source) error {
	for _, f := range flags {
		entry := p.entries[f.Key()]
		if !f.Setting || len(entry.values) == 0 {
			continue
		}

		a := cli.Assignment{Flag: f, Source: source, Origin: entry.key, Values: entry.values, Places: entry.places}
		switch {
		case f.CommaList:
			a.Values = []string{strings.Join(entry.values, ",")}
			a.Places = []string{entry.node.Place()}
		case entry.node.IsList() && !f.Repeats:
			continue // the list is for the commands where the flag does repeat
		}

		if f.Path {
			var err error
			a.Values, err = p.resolvePaths(a)
			if err != nil {
				return err
			}
		}
		values.Add(a)
	}
	return nil
}

func (p *Profile) resolvePaths(a cli.Assignment) ([]string, error) {
	var paths []string
	for i, written := range a.Values {
		path, err := p.resolvePath(written)
		if err != nil {
			return nil, a.Errorf(i, "bad %s: %w", a.Origin, err)
		}
		paths = append(paths, path)
	}
	return paths, nil
}

// resolvePath takes a path as relative to the profile's file, and ~ as the home directory.
func (p *Profile) resolvePath(path string) (string, error) {
	rest, hasTilde := strings.CutPrefix(path, "~")
	if hasTilde && (rest == "" || os.IsPathSeparator(rest[0])) {
		home, err := os.UserHomeDir()
		return filepath.Join(home, rest), err
	}
	if path == "" || path == "-" || filepath.IsAbs(path) {
		return path, nil
	}
	return filepath.Abs(filepath.Join(filepath.Dir(p.File), path))
}
