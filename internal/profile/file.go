package profile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/spelling"
	"mqtk/internal/yamlfile"
)

// File is a config file, or the lack of one.
type File struct {
	Path     string // empty if the user has no place for one
	Profiles []*Profile
	Default  *Profile // the one that default: names, or nil

	exists bool
}

// Read reads the call's config file, and checks the keys of every profile in it.
func Read(call *cli.Call) (*File, error) {
	file, err := open(call.Value(configFlag))
	if err != nil || len(file.Profiles) == 0 {
		return file, err
	}

	schema := newSchema(call.Root())
	holdsSecret := false
	for _, p := range file.Profiles {
		p.entries, err = schema.readEntries(p.node)
		if err != nil {
			return nil, err
		}
		holdsSecret = holdsSecret || schema.hasSecret(p.entries)
	}

	if holdsSecret && othersCanRead(file.Path) {
		call.Streams.Warn(file.Path+" holds a secret, and other users can read it", "run: chmod 600 "+file.Path)
	}
	return file, nil
}

// Names returns the names of the profiles in the call's config file, or none if that cannot be read.
func Names(call *cli.Call) []string {
	file, err := open(call.Value(configFlag))
	if err != nil {
		return nil
	}
	return file.names()
}

func othersCanRead(path string) bool {
	if runtime.GOOS == "windows" {
		return false // it has no such bits, and reports them all as set
	}
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && info.Mode()&0o044 != 0
}

// usualPath returns where the file is unless --config names one, or "" if the user has no home directory.
func usualPath() string {
	base := os.Getenv("XDG_CONFIG_HOME")
	var err error
	switch {
	case filepath.IsAbs(base):
	case runtime.GOOS == "windows", runtime.GOOS == "darwin":
		base, err = os.UserConfigDir()
	default:
		base, err = os.UserHomeDir()
		base = filepath.Join(base, ".config")
	}
	if err != nil {
		return ""
	}
	return filepath.Join(base, "mqtk", "config.yaml")
}

// open reads the named file, or else the usual one, which may be missing. It leaves the profiles' entries unread.
func open(named string) (*File, error) {
	file := &File{Path: cmp.Or(named, usualPath())}
	if file.Path == "" {
		return file, nil
	}

	top, err := yamlfile.Load(file.Path)
	isMissing := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
	if isMissing && named == "" {
		return file, nil
	}
	if err != nil {
		return nil, err
	}

	file.exists = true
	return file, file.readTop(top)
}

func (f *File) readTop(top yamlfile.Node) error {
	var defaultName string
	parts, err := top.Fields(yamlfile.Field{Key: "default", Set: cli.Text(&defaultName)}, yamlfile.Field{Key: "profiles"})
	if err != nil {
		return err
	}

	if profiles, found := parts.Get("profiles"); found && !profiles.Blank() {
		if err := f.readProfiles(profiles); err != nil {
			return err
		}
	}

	if defaultName == "" {
		return nil
	}
	f.Default = f.lookUp(defaultName)
	if f.Default == nil {
		node, _ := parts.Get("default")
		return node.Errorf("the default, %q, is not a profile; %s", defaultName, f.contents()).WithHint(f.spellingHint(defaultName))
	}
	return nil
}

func (f *File) readProfiles(profiles yamlfile.Node) error {
	nodes, err := profiles.Entries()
	if err != nil {
		return err
	}
	for _, node := range nodes {
		if node.Key() == "" {
			return node.Errorf("a profile needs a name")
		}
		f.Profiles = append(f.Profiles, &Profile{Name: node.Key(), File: f.Path, node: node})
	}
	return nil
}

func (f *File) names() []string {
	var names []string
	for _, p := range f.Profiles {
		names = append(names, p.Name)
	}
	return names
}

func (f *File) lookUp(name string) *Profile {
	for _, p := range f.Profiles {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// find is lookUp for a profile that must exist.
func (f *File) find(name string) (*Profile, error) {
	if p := f.lookUp(name); p != nil {
		return p, nil
	}
	if !f.exists {
		return nil, exit.Usage.Errorf("no profile %q, as there is no %s", name, cmp.Or(f.Path, "home directory")).
			WithHint("mqtk profile --help shows how to write the file; --config names another")
	}
	return nil, exit.Usage.Errorf("no profile %q in %s; %s", name, f.Path, f.contents()).WithHint(f.spellingHint(name))
}

// contents names the file's profiles, for a message.
func (f *File) contents() string {
	const maxShown = 20
	names := f.names()
	if len(names) > maxShown {
		names = append(names[:maxShown], fmt.Sprint(len(names)-maxShown, " more"))
	}
	return "the file has " + cmp.Or(output.And(names), "none")
}

func (f *File) spellingHint(name string) string {
	if near := spelling.Nearest(name, f.names()); near != "" {
		return "did you mean " + near + "?"
	}
	return ""
}
