package connect

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/store"
)

// resume returns the options that a session and the flags give together, and writes them back into the session.
//
// The flags name the session, so they were set before its settings were known.
// Here those settings join the other values, and the connection flags are set afresh.
func (u *Use) resume(s *store.Session) (client.Options, error) {
	c := u.Connection
	if isNew(s) {
		s.Created = time.Now()
	}

	values := c.withSession(c.valuesIn(u.Call), s)
	broker, err := c.setFrom(values)
	if err != nil {
		return client.Options{}, err
	}
	if err := checkIdentity(s, broker, c.connect.ClientID); err != nil {
		return client.Options{}, err
	}
	c.persistent = true
	o, err := c.options(u.Call.Context(), values, u.Streams, u.Reconnect)
	if err != nil {
		return o, err
	}

	c.record(s, &o, values)
	if u.Edit != nil {
		u.Edit(s)
	}
	return o, nil
}

// resumeDestination is [Use.resume] for the other end of a bridge. Only a command that makes sessions makes that end.
func (u *Use) resumeDestination(s *store.Session) (o client.Options, err error) {
	switch {
	case u.To == nil && s.Destination != nil && (u.Create || u.Edit != nil):
		return o, exit.Usage.Errorf("session %q is a bridge's", s.Name).WithHint("use another name, or run: mqtk bridge --session " + s.Name)
	case u.To == nil, s.Destination == nil && !u.Create:
		return o, nil
	}
	destination := Use{Call: u.Call, Connection: u.To, Streams: u.Streams, Reconnect: u.Reconnect}
	return destination.resume(s.AddDestination())
}

func isNew(s *store.Session) bool { return s.Broker == "" }

// withSession returns the values together with those of the session.
func (c *Flags) withSession(values *cli.Values, s *store.Session) *cli.Values {
	if isNew(s) {
		c.addStored(values, []store.Setting{{Name: "id", Value: RandomID()}})
		return values
	}

	// The password and the TLS settings of one broker must not go to another.
	if !c.defaultProfileIsFor(values, s.Broker) {
		values = values.Filter(func(a cli.Assignment) bool { return !fromDefaultProfile(a) })
	}
	c.addStored(values, leaveSecretsToDefaultProfile(values, settingsOf(s)))
	return values
}

// settingsOf returns all that a session has for the connection flags.
func settingsOf(s *store.Session) []store.Setting {
	settings := append([]store.Setting{{Name: "host", Value: s.Broker}, {Name: "id", Value: s.ClientID}}, s.Settings...)
	if s.Version != 0 {
		settings = append(settings, store.Setting{Name: "protocol-version", Value: s.Version.String()})
	}
	if s.Expiry != packet.NeverExpires {
		settings = append(settings, store.Setting{Name: "session-expiry", Value: strconv.FormatUint(uint64(s.Expiry), 10)})
	}
	return settings
}

// addStored adds a session's settings to the values.
func (c *Flags) addStored(values *cli.Values, stored []store.Setting) {
	for _, f := range c.flags {
		a := cli.Assignment{Flag: f, Source: cli.FromSession, Origin: f.Key() + " in the session"}
		for _, setting := range stored {
			if setting.Name == f.Key() {
				a.Values = append(a.Values, setting.Value)
			}
		}
		if len(a.Values) > 0 {
			values.Add(a)
		}
	}
}

// setFrom sets c from nothing but these values, and names the broker that they give.
func (c *Flags) setFrom(values *cli.Values) (broker string, err error) {
	c.reset()
	if err := values.Apply(); err != nil {
		return "", err
	}
	return c.BrokerName()
}

// checkIdentity refuses a broker or a client id that is not the session's.
func checkIdentity(s *store.Session, broker, clientID string) error {
	if isNew(s) {
		return nil
	}
	hint := "leave that setting out, use another name, or first run: mqtk session rm --local " + s.Name

	if s.Broker != broker {
		if unsent, _ := s.Unsent(); unsent > 0 {
			hint = fmt.Sprintf(`leave that setting out, or move the session and its unsent messages: `+
				`mqtk session export %s | jq '.broker = %q' | mqtk session import --force`, s.Name, broker)
		}
		return exit.Usage.Errorf("session %q is for the broker %s, not %s", s.Name, s.Broker, broker).WithHint(hint)
	}
	if s.ClientID != clientID {
		return exit.Usage.Errorf("session %q has the client id %q, not %q", s.Name, s.ClientID, clientID).WithHint(hint)
	}
	return nil
}

// record puts into the session what a later run needs.
func (c *Flags) record(s *store.Session, o *client.Options, values *cli.Values) {
	s.Broker = o.Broker.String()
	s.ClientID = o.Connect.ClientID
	s.Expiry = c.expiry

	hasConnected := len(s.History) > 0
	settings := c.settingsToStore(values)
	if !hasConnected {
		s.Settings = settings
	} else if !slices.Equal(settings, s.Settings) {
		s.OnceAccepted = &settings
	}
	for i := range s.Wanted {
		s.Wanted[i].Established = hasConnected
	}
}

// settingsToStore returns what a session keeps beside its broker, id, version and expiry.
func (c *Flags) settingsToStore(values *cli.Values) []store.Setting {
	var settings []store.Setting
	if c.connect.HasUsername { // it may have come in a URL
		settings = append(settings, store.Setting{Name: "username", Value: c.connect.Username})
	}
	for _, f := range c.flags {
		key := f.Key()
		isTurnedOff := key == "proxy" && c.way.Proxy == nil || key == "proxy-command" && c.way.Command == "" || c.isOutrankedPassword(key)
		if a, given := values.Strongest(key); given && f.Remember && !isTurnedOff {
			settings = append(settings, StoredForm(a)...)
		}
	}
	return settings
}

// isOutrankedPassword reports a file or a command that the other has replaced. A session keeps only one.
func (c *Flags) isOutrankedPassword(key string) bool {
	return key == "password-file" && c.password.command != "" || key == "password-command" && c.password.file != ""
}

// StoredForm is a flag's values as a session keeps them.
func StoredForm(a cli.Assignment) []store.Setting {
	var settings []store.Setting
	for _, value := range a.Values {
		if kept, ok := storedValue(a.Flag, value); ok {
			settings = append(settings, store.Setting{Name: a.Flag.Key(), Value: kept})
		}
	}
	return settings
}

// storedValue returns a value as it holds for a later run in any directory, without its secrets.
// It reports false if nothing of it can be kept.
func storedValue(f *cli.Flag, value string) (kept string, ok bool) {
	switch {
	case f.Redact != nil:
		kept = f.Redact(value, "")
		return kept, kept != ""
	case f.Path && endsWithThisRun(value):
		return "", false
	case f.Path:
		absolute, err := filepath.Abs(value)
		return absolute, err == nil
	}
	return value, true
}

// endsWithThisRun spots a pipe, as from the shell's <(...).
func endsWithThisRun(path string) bool {
	if strings.HasPrefix(path, "/dev/std") || strings.HasPrefix(path, "/dev/fd/") {
		return true
	}
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

// CheckStored checks the broker, client id and settings of a session that came
// from outside, and spells the broker as mqtk does.
func CheckStored(s *store.Session) error {
	if s.Broker == "" || s.ClientID == "" {
		return errors.New("it names no broker or no client id")
	}
	c := NewFlags()
	c.Groups() // which makes c.flags
	for _, setting := range s.Settings {
		f := c.flag(setting.Name)
		if f == nil || !f.Remember && setting.Name != "username" {
			return fmt.Errorf("%q is not a setting that a session keeps", setting.Name)
		}
	}

	values := new(cli.Values)
	c.addStored(values, settingsOf(s))
	broker, err := c.setFrom(values)
	if err != nil {
		return err
	}
	if c.password.text != nil {
		return errors.New("the broker's address has a password, which a session never keeps")
	}
	c.persistent = true
	if _, err := c.connectPacket(values); err != nil {
		return err
	}

	s.Broker = broker
	s.Settings = c.settingsToStore(values)
	return nil
}
