// Package compat tests that today's mqtk still offers all that the released one did.
// It needs no old program, since testdata holds what the build of commit 3d1c965 printed and wrote.
//
//	flags.txt       every command, and every spelling of every flag
//	transcript.txt  command lines, with their exit codes and stdout
//	types/          the fields of each --json output, with their types
//	files/          files that the release wrote; the YAML files are typed in, and the release read them
//	values/         what the release reported about those files
//
// Today's mqtk may offer more flags and fields than these, but never fewer. The wording on stderr is free to change.
//
// The same tests record the fixtures, when they are given the released program:
//
//	go test ./internal/e2e/compat -record /path/to/released/mqtk
//
// Record only with a released build. A failure here is a break to mend, and not a stale fixture.
package compat
