package connect

import (
	"strings"

	"mqtk/internal/explain"
)

// Ends of a command that has two brokers.
var (
	Source      = explain.End{Name: "source"}
	Destination = TwinEnd("destination", "to")
)

// TwinEnd is the end whose flags are those of [Flags.Twin] with that name.
func TwinEnd(name, twin string) explain.End {
	return explain.End{Name: name, Respell: func(hint string) string { return respell(hint, twin) }}
}

// respell replaces each connection flag in a hint with its twin.
func respell(hint, twin string) string {
	twins := map[string]string{}
	plain := NewFlags()
	plain.Groups()
	for _, f := range plain.flags {
		twins["--"+f.Name] = "--" + twin + "-" + f.Name
		if f.Short != "" {
			twins["-"+f.Short] = twins["--"+f.Name]
		}
	}
	twins["-h"] = "--" + twin
	delete(twins, "--quiet") // it is the command's, and not one connection's

	words := strings.Split(hint, " ")
	for i, word := range words {
		flag := strings.TrimRight(word, ",;.")
		if own, isTwinned := twins[flag]; isTwinned {
			words[i] = own + word[len(flag):]
		}
	}
	return strings.Join(words, " ")
}
