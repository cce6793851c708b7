package e2e

import "path/filepath"

// Most tests of stored sessions use one session, "plant", and one topic, "line".

// StateDir is where the shell's sessions are by default.
func (s *Shell) StateDir() string { return filepath.Join(s.Home, "state", "mqtk") }

// CreateSession makes the session "plant", subscribed to the topic "line".
func (s *Shell) CreateSession(version, qos string, flags ...string) {
	s.T.Helper()
	s.Resume(append([]string{"-V", version, "-q", qos, "-t", "line", "-E"}, flags...)...).Succeeds()
}

// Resume prepares a sub on the session "plant".
func (s *Shell) Resume(flags ...string) *Process {
	return s.Mqtk(append([]string{"sub", "--session", "plant"}, flags...)...)
}

// Publish sends each line to the topic "line", with no stored session.
func (s *Shell) Publish(lines string) {
	s.T.Helper()
	s.Mqtk("pub", "-q", "2", "-t", "line", "-l").Reading(lines).Succeeds()
}

// IsDrained wants a message published now to be the next that "plant" gets.
func (s *Shell) IsDrained() {
	s.T.Helper()
	s.Publish("nothing was left\n")
	s.Resume("-C", "1").Succeeds().Stdout.Is("nothing was left\n")
}
