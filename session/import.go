package session

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/textfile"
)

// riskySettings says what a setting does with which an export from someone else could do harm.
var riskySettings = map[string]string{
	"proxy-command":    "run the command: ",
	"password-command": "run the command: ",
	"password-file":    "send its broker the password in ",
}

// importArguments tells NAME from FILE. Either may be empty.
func importArguments(args []string) (name, file string, err error) {
	switch len(args) {
	case 0:
		return "", "", nil
	case 1:
		info, err := os.Stat(args[0])
		if err == nil && !info.IsDir() || args[0] == "-" || strings.HasSuffix(args[0], ".json") || strings.ContainsAny(args[0], `/\`) {
			return "", args[0], nil
		}
		return args[0], "", nil
	case 2:
		return args[0], args[1], nil
	}
	return "", "", exit.Usage.Errorf("unexpected argument %q", args[2]).WithHint("give a name and a file at most")
}

func (f *family) importFrom(ctx context.Context, args []string) error {
	name, file, err := importArguments(args)
	if err == nil && name != "" {
		err = f.TakeName(name)
	}
	if err != nil {
		return err
	}
	in, source := f.streams.In, "stdin"
	if file != "" && file != "-" {
		opened, err := os.Open(file)
		if err != nil {
			return exit.Unreadable(file, err)
		}
		defer opened.Close()
		in, source = opened, file
	} else if f.streams.Interactive {
		return exit.Usage.Errorf("no export to read").WithHint("as in: mqtk session import NAME FILE")
	}
	done := make(chan error, 1)
	go func() { done <- f.importStream(ctx, in, source) }() // a read of stdin cannot be cancelled
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (f *family) importStream(ctx context.Context, in io.Reader, source string) error {
	dir, err := f.Dir()
	if err != nil {
		return err
	}
	r := newExportReader(textfile.NewReader(in), source)
	if err := r.readHead(); err != nil {
		return err
	}
	const giveName = "give one, as in: mqtk session import NAME FILE"
	if f.Name == "" && r.document.Name == "" {
		return exit.Usage.Errorf("%s has no session name before its messages", source).WithHint(giveName)
	} else if err := f.TakeName(cmp.Or(f.Name, r.document.Name)); err != nil {
		return exit.From(err).WithHint(giveName)
	}
	lock, err := dir.LockAlone(ctx, f.Name, f.LockWait)
	if err != nil {
		return err
	}
	defer lock.Unlock()
	if dir.Exists(f.Name) && !f.force {
		return exit.Usage.Errorf("session %q exists already", f.Name).WithHint("import under another name, or replace it with --force")
	}
	replaced, _ := readStatus(dir, f.Name) // there may be none, or a damaged one
	if err := lock.Create(r.readRest); err != nil {
		return err
	}
	settings := r.document.Settings
	if r.document.Destination != nil {
		settings = slices.Concat(settings, r.document.Destination.Settings)
	}
	for _, s := range settings {
		if act := riskySettings[s.Name]; act != "" {
			f.streams.Warn("each use of this session will "+act+s.Value+string(s.Binary), "if you do not trust it, run: mqtk session rm --local "+f.Name)
		}
	}
	if replaced != nil && replaced.Unsent > r.messages {
		f.streams.Warn("the session that was replaced had "+output.Count(replaced.Unsent, "unsent message"), "")
	}
	f.streams.Note(fmt.Sprintf("imported session %q, with %s and %s", f.Name,
		output.Count(len(r.document.Subscriptions), "subscription"), output.Count(r.messages, "unsent message")))
	return nil
}
