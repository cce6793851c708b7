package connect

import (
	"context"
	"slices"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/explain"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/store"
)

// Sessions is the flags that say which stored session to use, and how.
type Sessions struct {
	Name       string
	LockWait   time.Duration
	OnMismatch state.Policy
	dir        string
}

func (s *Sessions) setName(name string) error {
	s.Name = name
	return store.CheckName(name)
}

// TakeName takes the session's name from an argument.
func (s *Sessions) TakeName(name string) error {
	if err := s.setName(name); err != nil {
		return exit.Usage.Errorf("bad session name %q: %w", name, err)
	}
	return nil
}

// Existing is [Sessions.TakeName] for a session that must exist, and returns its directory.
func (s *Sessions) Existing(name string) (store.Dir, error) {
	if err := s.TakeName(name); err != nil {
		return "", err
	}
	dir, err := s.Dir()
	if err == nil && !dir.Exists(name) {
		err = dir.Missing(name)
	}
	return dir, err
}

// DirFlag returns --state-dir.
func (s *Sessions) DirFlag() *cli.Flag {
	return &cli.Flag{Name: "state-dir", Arg: "DIR", Set: cli.Text(&s.dir), Setting: true, Path: true, Help: "where sessions are kept ($XDG_STATE_HOME/mqtk)"}
}

// LockFlag returns --lock-wait, whose default is the present LockWait.
func (s *Sessions) LockFlag() *cli.Flag {
	return &cli.Flag{Name: "lock-wait", Arg: "D", Set: cli.Duration(&s.LockWait), Setting: true,
		Help: "how long to wait for a session that is in use (" + s.LockWait.String() + ")"}
}

// MismatchFlag returns --on-mismatch.
func (s *Sessions) MismatchFlag() *cli.Flag {
	policies := []cli.Option[state.Policy]{
		{Word: "continue", Value: state.Continue},
		{Word: "fail", Value: state.Fail},
		{Word: "reset", Value: state.Reset},
	}
	return &cli.Flag{Name: "on-mismatch", Arg: "DO", Set: cli.Choice(&s.OnMismatch, policies...), Setting: true,
		Help: "continue, fail or reset, when the broker has lost the session (continue) or has one unexpectedly (fail)"}
}

// Group returns the flags of a command that may use a stored session.
func (s *Sessions) Group(more ...*cli.Flag) cli.Group {
	name := &cli.Flag{Name: "session", Arg: "NAME", Set: s.setName, Setting: true, TypedProfileOnly: inJob(),
		Help: "keep the session on disk, and resume it by this name"}
	flags := slices.Concat([]*cli.Flag{name}, more, []*cli.Flag{s.MismatchFlag(), s.LockFlag(), s.DirFlag()})
	return cli.Group{Title: "Stored session", Flags: flags}
}

// Dir is the state directory.
func (s *Sessions) Dir() (store.Dir, error) {
	if s.dir != "" {
		return store.Dir(s.dir), nil
	}
	return store.DefaultDir()
}

// SessionNames returns the names of the sessions in the state directory of a call whose flags are not set yet.
// It is for completion, which has nowhere to report a fault.
func SessionNames(call *cli.Call) []string {
	_ = call.Load() // a profile may name the directory
	sessions := Sessions{dir: call.Value("state-dir")}
	dir, _ := sessions.Dir()
	names, _ := dir.List()
	return names
}

// Use is what a command brings to [Sessions.Options].
type Use struct {
	Call       *cli.Call
	Connection *Flags
	Streams    *output.Streams
	Reconnect  time.Duration // as for [Flags.Options]
	// Create makes the session if there is none.
	Create bool
	// Queue opens a session that is in use all the same, to add to its outbox. See [Stored.TryLock].
	Queue bool
	// Remove keeps out even those who only add to the outbox.
	Remove bool
	// To is the flags of a bridge's destination. Without them, the session of a bridge cannot be made or changed.
	To *Flags
	// Edit, if set, changes the session before it is saved.
	Edit func(*store.Session)
}

// Options is [Flags.Options] with the stored session, if one is named,
// beneath the flags. The session is saved as the flags now have it, and the
// caller closes it; without a name it is nil.
func (s *Sessions) Options(ctx context.Context, use Use) (o client.Options, stored *Stored, err error) {
	if s.Name == "" {
		o, err = use.Connection.Options(use.Call, use.Streams, use.Reconnect)
		o.OnMismatch = s.OnMismatch
		return o, nil, err
	}

	var to client.Options
	stored, err = s.open(ctx, &use, func(session *store.Session) (err error) {
		o, err = use.resume(session)
		if err != nil {
			return err
		}
		to, err = use.resumeDestination(session)
		return err
	})
	if err != nil {
		return o, nil, err
	}
	o.Store = stored.Session
	o.OnMismatch = s.OnMismatch
	if stored.Destination != nil && use.To != nil {
		to.Store = stored.Destination
		to.OnMismatch = s.OnMismatch
		stored.ToOptions = to
		stored.To = &Stored{Session: stored.Destination, streams: use.Streams}
		o.Lower = true
		stored.ToOptions.Lower = true
	}
	return o, stored, nil
}

// Narrator returns the narrator for a client with these flags.
func (s *Sessions) Narrator(streams *output.Streams, o *client.Options) *explain.Narrator {
	return &explain.Narrator{
		Streams:    streams,
		Session:    s.Name,
		ClientID:   o.Connect.ClientID,
		Persistent: !o.Connect.Clean,
		Expiry:     o.Connect.Props.Number(packet.SessionExpiry, 0),
	}
}
