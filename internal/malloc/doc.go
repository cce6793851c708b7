// Package malloc keeps a build with cgo working under ulimit -v. Import it for that effect.
//
// Where a C compiler is at hand, go build links glibc for name look-ups. That
// reserves 64 MiB of address space for each thread, which leaves none for Go's
// heap. Only the environment at start can turn it off, so the program starts anew.
//
// The package imports only os and syscall, and so is initialised before the
// libraries are. That matters because Go places its heap at random, and may run
// out of address space while they are initialised.
// Under a limit of 1 GB, one start in 250 still fails before any package is
// initialised; only the static build is free of that.
package malloc
