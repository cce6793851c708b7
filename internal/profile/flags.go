package profile

import (
	"fmt"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
)

const (
	profileFlag = "profile"
	configFlag  = "config"
	// embeddedFlag gives a command a broker of its own, which no profile describes.
	embeddedFlag = "embedded"
)

// Arg is the [cli.Command.Args] of a command whose argument does what --profile does.
const Arg = "[PROFILE]"

// Flags is the flags that choose a profile. The zero value is ready to use.
type Flags struct {
	// InUse is the profile that the call has chosen, or nil.
	InUse *Profile

	prefix string
	first  *Flags // of a twin
	file   *File  // once it is read
}

// Twin returns the flag that chooses a profile for the command's flags with that
// prefix. It shares the file with f. The default profile is for the first set alone.
func (f *Flags) Twin(prefix string) *Flags { return &Flags{prefix: prefix, first: f} }

// Group returns the flags. A command that has them gets the chosen profile's values.
func (f *Flags) Group() cli.Group {
	name := &cli.Flag{Name: profileFlag, Arg: "NAME", Set: readByLoad, Setting: true,
		Help: "take settings from this profile; '' for none (the file's default)"}
	flags := []*cli.Flag{name, FileFlag()}

	if f.first != nil {
		name.AddPrefix(f.prefix)
		name.Help = "take the --" + f.prefix + " settings from this profile"
		flags = []*cli.Flag{name}
	}
	return cli.Group{Title: "Profile", Flags: flags, Load: f.load}
}

// FileFlag returns --config.
func FileFlag() *cli.Flag {
	return &cli.Flag{Name: configFlag, Arg: "FILE", Set: readByLoad, Setting: true, Path: true,
		Help: "where profiles are ($XDG_CONFIG_HOME/mqtk/config.yaml)"}
}

// readByLoad is the Set of a flag whose value is needed, and so read, before any flag is set.
func readByLoad(string) error { return nil }

// load adds the values of the profile that the call chooses.
func (f *Flags) load(call *cli.Call) error {
	name, isNamed, err := f.chosenName(call)
	if err != nil {
		return err
	}
	wantsDefault := !isNamed && f.first == nil
	if name == "" && !wantsDefault || hasOwnBroker(call) {
		return nil
	}

	file, err := f.readOnce(call)
	if err != nil {
		return err
	}
	if wantsDefault {
		return f.use(call, file.Default, cli.FromDefaultProfile)
	}
	named, err := file.find(name)
	if err != nil {
		return err
	}
	return f.use(call, named, cli.FromProfile)
}

// chosenName returns the name that the user gave. An empty one asks for no profile.
func (f *Flags) chosenName(call *cli.Call) (name string, isNamed bool, err error) {
	if call.Command.Args != Arg || len(call.Args) == 0 {
		return call.Value(f.prefix + profileFlag), call.Has(f.prefix + profileFlag), nil
	}
	if len(call.Args) > 1 {
		return "", false, exit.Usage.Errorf("unexpected argument %q", call.Args[1]).WithHint("name one profile")
	}
	return call.Args[0], true, nil
}

// hasOwnBroker reports whether the command brings its own broker, and says so if a profile was asked for.
func hasOwnBroker(call *cli.Call) bool {
	var embedded bool
	_ = cli.Switch(&embedded)(call.Value(embeddedFlag)) // a bad value is reported when the flag is set
	if embedded && call.Source(profileFlag) == cli.FromFlag {
		call.Streams.Warn(fmt.Sprintf("--%s has a broker of its own, so profile %q is not used", embeddedFlag, call.Value(profileFlag)), "")
	}
	return embedded
}

// readOnce reads the file once for both sets of flags, since it may be a pipe, and may give a warning.
func (f *Flags) readOnce(call *cli.Call) (*File, error) {
	if f.first != nil {
		return f.first.readOnce(call)
	}
	if f.file == nil {
		file, err := Read(call)
		if err != nil {
			return nil, err
		}
		f.file = file
	}
	return f.file, nil
}

// use adds a profile's values for the flags of this set. The profile may be nil.
func (f *Flags) use(call *cli.Call, profile *Profile, source cli.Source) error {
	f.InUse = profile
	if profile == nil {
		return nil
	}

	isTyped := call.Source(f.prefix+profileFlag) == cli.FromFlag
	var flags []*cli.Flag
	for _, flag := range call.Command.Flags() {
		if flag.Prefix == f.prefix && (isTyped || !flag.TypedProfileOnly) {
			flags = append(flags, flag)
		}
	}
	return profile.AddTo(&call.Values, flags, source)
}
