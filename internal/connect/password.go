package connect

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"

	"mqtk/internal/auth"
	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// secret is a password, given as text, as a file or as a command. Whichever was set last holds.
type secret struct {
	text    []byte // nil if there is none
	file    string
	command string
}

func (s *secret) given() bool { return s.text != nil || s.renews() }

func (s *secret) renews() bool { return s.file != "" || s.command != "" }

func (s *secret) set(value string) error {
	*s = secret{}
	return mqttBinary(&s.text)(value)
}

func (s *secret) setFile(path string) error {
	*s = secret{}
	return cli.NotEmpty(&s.file)(path)
}

func (s *secret) setCommand(line string) error {
	*s = secret{}
	return cli.NotEmpty(&s.command)(line)
}

// read reads a file anew each time, since tokens expire. A pipe can be read only once, so what it gave is kept.
func (s *secret) read() ([]byte, error) {
	if s.file == "" {
		return s.text, nil
	}
	info, statErr := os.Stat(s.file)
	password, err := readPasswordFile(s.file)
	if err != nil {
		return nil, exit.Unreadable("the password in "+s.file, err)
	}
	if statErr != nil || !info.Mode().IsRegular() {
		*s = secret{text: password}
	}
	return password, nil
}

func readPasswordFile(path string) ([]byte, error) {
	text, err := readText(path, 4*packet.MaxField) // with room for UTF-16
	if err != nil {
		return nil, err
	}

	password := bytes.TrimRight(text, "\r\n")
	switch {
	case len(password) == 0:
		return nil, errors.New("it is empty")
	case bytes.ContainsAny(password, "\r\n"):
		return nil, errors.New("it has more than one line")
	case len(password) > packet.MaxField:
		return nil, fmt.Errorf("it is longer than the %d bytes that MQTT allows", packet.MaxField)
	}
	return password, nil
}

func (s *secret) ask(ctx context.Context, streams *output.Streams, question string) error {
	answer, err := streams.AskSecret(ctx, question)
	if err != nil {
		return err
	}
	return s.set(string(answer))
}

// login is the password of a connection, as a [client.Login].
type login struct {
	mu       sync.Mutex
	password secret
	ask      func() error // sets the password; nil if there is nobody to ask, or it is too late
}

// passwordKeys are the flags that give a password.
var passwordKeys = []string{"password", "password-file", "password-command"}

func (c *Flags) login(ctx context.Context, values *cli.Values, streams *output.Streams) (*login, error) {
	var typed []string
	for _, key := range passwordKeys {
		if values.Source(key) == cli.FromFlag {
			typed = append(typed, c.short(key))
		}
	}
	if len(typed) > 1 {
		return nil, exit.Usage.Errorf("%s and %s rule each other out", typed[0], typed[1])
	}

	question := "Password"
	if c.connect.Username != "" {
		question += " for " + c.connect.Username
	}
	if c.isTwin() {
		question += " (--" + c.twinName() + ")"
	}
	l := &login{password: c.password}
	ask := func() error { return l.password.ask(ctx, streams, question) }

	needed := auth.IsSCRAM(c.authMethod) && !c.password.given() && !c.ownPasswords
	if needed && !c.askPassword && !streams.Err.Terminal {
		return nil, exit.Usage.Errorf("%s needs a password", c.authMethod).WithHint("give it with " + c.long("password-file") + " or " + c.variable("password"))
	}
	if c.askPassword || needed {
		return l, ask()
	}
	if !c.password.given() && c.connect.HasUsername && streams.Err.Terminal {
		l.ask = ask // a user name alone may be enough, so the broker is tried first
	}
	_, err := l.password.read() // a bad file is reported before connecting
	return l, err
}

func (l *login) Password(ctx context.Context) ([]byte, error) {
	l.mu.Lock()
	if command := l.password.command; command != "" {
		l.mu.Unlock() // many clients may connect at once
		return runPasswordCommand(ctx, command)
	}
	defer l.mu.Unlock()
	return l.password.read()
}

func (l *login) Renews() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.password.renews()
}

// Answered asks for the password if the very first answer shows that one is needed.
func (l *login) Answered(refused bool) (again bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	ask := l.ask
	l.ask = nil
	if ask == nil || !refused {
		return false, nil
	}
	return true, ask()
}
