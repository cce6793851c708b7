package profile

import (
	"slices"
	"strings"

	"mqtk/internal/cli"
	"mqtk/internal/yamlfile"
)

// IsKey reports whether a profile may set the flag by its name. A profile
// describes one broker, so the flags of a second set are no keys.
func IsKey(f *cli.Flag) bool { return f.Setting && f.Prefix == "" && !choosesProfile(f) }

func choosesProfile(f *cli.Flag) bool { return f.Key() == profileFlag || f.Key() == configFlag }

// Keys returns one flag for each key that a profile may hold: the settings of every command.
func Keys(root *cli.Command) []*cli.Flag { return appendKeys(nil, root) }

func appendKeys(keys []*cli.Flag, command *cli.Command) []*cli.Flag {
	for _, f := range command.Flags() {
		if !IsKey(f) {
			continue
		}
		i := slices.IndexFunc(keys, func(known *cli.Flag) bool { return known.Name == f.Name })
		if i < 0 {
			keys = append(keys, f)
		} else if f.Repeats && !keys[i].Repeats {
			keys[i] = f // a list is right if any command takes one
		}
	}
	for _, sub := range command.Commands {
		keys = appendKeys(keys, sub)
	}
	return keys
}

// schema is what a profile may hold.
type schema struct {
	root   *cli.Command
	keys   []*cli.Flag
	fields []yamlfile.Field // the keys and their aliases
}

func newSchema(root *cli.Command) *schema {
	s := &schema{root: root, keys: Keys(root)}
	for _, f := range s.keys {
		s.fields = append(s.fields, yamlfile.Field{Key: f.Name})
		if f.Alias != "" {
			s.fields = append(s.fields, yamlfile.Field{Key: f.Alias})
		}
	}
	return s
}

// flag returns the flag that a key sets, or nil.
func (s *schema) flag(key string) *cli.Flag {
	for _, f := range s.keys {
		if key == f.Name || key == f.Alias && key != "" {
			return f
		}
	}
	return nil
}

// readEntries returns a profile's entries by their flags' long names. The values are checked when they are used.
func (s *schema) readEntries(profile yamlfile.Node) (map[string]entry, error) {
	nodes, err := profile.Entries()
	if err != nil {
		return nil, err
	}
	for _, node := range nodes {
		if err := s.refuseOtherFlag(node); err != nil {
			return nil, err
		}
	}
	if _, err := profile.Fields(s.fields...); err != nil {
		return nil, err
	}

	entries := map[string]entry{}
	for _, node := range nodes {
		f := s.flag(node.Key())
		if first, taken := entries[f.Name]; taken {
			return nil, node.Errorf("%s and %s, on line %d, are the same setting", node.Key(), first.key, first.node.Line())
		}
		entries[f.Name], err = readEntry(node, f)
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// refuseOtherFlag explains a key that would work on a command line, but does not here.
func (s *schema) refuseOtherFlag(node yamlfile.Node) error {
	key := node.Key()
	if s.flag(key) != nil {
		return nil
	}

	f := s.root.FlagInTree(strings.TrimLeft(key, "-"))
	switch {
	case f == nil:
		return nil
	case choosesProfile(f):
		return node.Errorf("a profile cannot set %s", f.Name).WithHint("to build on another profile, mark that with &base, and write <<: *base here")
	case s.flag(f.Name) != nil:
		return node.Errorf("a key is a flag's long name, without dashes").WithHint("write " + f.Name + " for " + key)
	case f.Prefix != "" && f.Setting:
		return node.Errorf("a profile describes one broker, and cannot set %s", f.Name).
			WithHint("write " + f.Key() + " in another profile, and name that with --" + f.Prefix + profileFlag)
	}
	return node.Errorf("--%s is a flag for one run, and a profile cannot set it", f.Name).WithHint("give it on the command line")
}

func readEntry(node yamlfile.Node, f *cli.Flag) (entry, error) {
	items := []yamlfile.Node{node}
	if f.Repeats || f.CommaList {
		var err error
		items, err = node.OneOrMany()
		if err != nil {
			return entry{}, err
		}
	}

	e := entry{key: node.Key(), node: node}
	for _, item := range items {
		text, err := item.Text()
		if err != nil {
			return entry{}, err
		}
		e.values = append(e.values, text)
		e.places = append(e.places, item.Place())
	}
	return e, nil
}

func (s *schema) hasSecret(entries map[string]entry) bool {
	for name, entry := range entries {
		f := s.flag(name)
		for _, value := range entry.values {
			if value != "" && f.Masked(value) != value {
				return true
			}
		}
	}
	return false
}
