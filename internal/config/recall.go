package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/store"
)

// update puts a session's settings beneath the flags, and the result back into the session.
func (u *Use) update(s *store.Session) (client.Options, error) {
	c := u.Connection
	if s.Broker == "" {
		s.Created = time.Now()
		u.Call.recall([]store.Setting{{Name: "id", Value: RandomID()}})
	} else {
		// The password and the TLS settings of one broker must not go to another.
		if !u.defaultProfileIsFor(s.Broker) {
			u.Call.dropDefaultProfile()
		}
		u.Call.recall(u.Call.leaveSecretsToDefaultProfile(recalled(s)))
	}
	broker, err := c.reapply(u.Call)
	if err == nil {
		err = checkIdentity(s, broker, c.connect.ClientID)
	}
	if err != nil {
		return client.Options{}, err
	}
	c.persistent = true
	o, err := c.Options(u.Call, u.Streams, u.Reconnect)
	if err != nil {
		return o, err
	}
	s.Broker, s.ClientID, s.Expiry = o.Broker.String(), o.Connect.ClientID, c.expiry
	if settings := c.remembered(u.Call); len(s.History) == 0 {
		s.Settings = settings
	} else if !slices.Equal(settings, s.Settings) {
		s.OnceAccepted = &settings
	}
	for i := range s.Wanted {
		s.Wanted[i].Established = len(s.History) > 0
	}
	if u.Edit != nil {
		u.Edit(s)
	}
	return o, nil
}

// reapply sets c from nothing but the call, and names the broker that this gives.
func (c *Connection) reapply(call *Call) (broker string, err error) {
	c.reset()
	if err := call.apply(c.has); err != nil {
		return "", err
	}
	return c.name()
}

func recalled(s *store.Session) []store.Setting {
	settings := append([]store.Setting{{Name: "host", Value: s.Broker}, {Name: "id", Value: s.ClientID}}, s.Settings...)
	if s.Version != 0 {
		settings = append(settings, store.Setting{Name: "protocol-version", Value: s.Version.String()})
	}
	if s.Expiry != packet.NeverExpires {
		settings = append(settings, store.Setting{Name: "session-expiry", Value: strconv.FormatUint(uint64(s.Expiry), 10)})
	}
	return settings
}

// CheckStored checks the broker, client id and settings of a session that came
// from outside, and spells the broker as mqtk does.
func CheckStored(s *store.Session) error {
	if s.Broker == "" || s.ClientID == "" {
		return errors.New("it names no broker or no client id")
	}
	c := NewConnection()
	call := &Call{command: &Command{Groups: c.Groups()}}
	for _, setting := range s.Settings {
		if f := call.command.flag(setting.Name); f == nil || f.Name != setting.Name || !f.Remember && f.Name != "username" {
			return fmt.Errorf("%q is not a setting that a session keeps", setting.Name)
		}
	}
	call.recall(recalled(s))
	broker, err := c.reapply(call)
	if err != nil {
		return err
	}
	if c.password.text != nil {
		return errors.New("the broker's address has a password, which a session never keeps")
	}
	c.persistent = true
	if _, err = c.mqttOptions(call, nil, 0); err == nil {
		s.Broker, s.Settings = broker, c.remembered(call)
	}
	return err
}

func checkIdentity(s *store.Session, broker, clientID string) error {
	var conflict error
	switch {
	case s.Broker == "":
	case s.Broker != broker:
		conflict = errors.New("is for the broker " + s.Broker + ", not " + broker)
	case s.ClientID != clientID:
		conflict = errors.New("has the client id " + strconv.Quote(s.ClientID) + ", not " + strconv.Quote(clientID))
	}
	if conflict == nil {
		return nil
	}
	hint := "leave that setting out, use another name, or first run: mqtk session rm --local " + s.Name
	if unsent, _ := s.Unsent(); unsent > 0 && s.Broker != broker {
		hint = fmt.Sprintf(`leave that setting out, or move the session and its unsent messages: `+
			`mqtk session export %s | jq '.broker = %q' | mqtk session import --force`, s.Name, broker)
	}
	return exit.Usage.Errorf("session %q %w", s.Name, conflict).WithHint(hint)
}

// remembered returns the settings that a session keeps beside its broker, id, version and expiry.
func (c *Connection) remembered(call *Call) (settings []store.Setting) {
	if c.connect.HasUsername { // it may have come in a URL
		settings = append(settings, store.Setting{Name: "username", Value: c.connect.Username})
	}
	replaced := map[string]bool{"proxy": c.way.Proxy == nil, "proxy-command": c.way.Command == ""}
	for _, f := range c.flags {
		if a, ok := call.strongest(f.Name); ok && f.Remember && !replaced[f.Name] {
			settings = append(settings, a.stored()...)
		}
	}
	return settings
}

func (a *assignment) stored() (settings []store.Setting) {
	for _, value := range a.values {
		if kept, worthIt := a.flag.stored(value); worthIt {
			settings = append(settings, store.Setting{Name: a.flag.Name, Value: kept})
		}
	}
	return settings
}

// stored is a value as it holds for a later run in any directory, less its secrets.
func (f *Flag) stored(value string) (kept string, worthIt bool) {
	switch {
	case f.Redact != nil:
		kept = f.Redact(value, "")
		return kept, kept != ""
	case f.Path:
		// A pipe, as from the shell's <(...), is gone with this run.
		info, err := os.Stat(value)
		if err == nil && !info.Mode().IsRegular() && !info.IsDir() || strings.HasPrefix(value, "/dev/std") || strings.HasPrefix(value, "/dev/fd/") {
			return "", false
		}
		kept, err = filepath.Abs(value)
		return kept, err == nil
	}
	return value, true
}

func (c *Connection) has(f *Flag) bool { return slices.Contains(c.flags, f) }
