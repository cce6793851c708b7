//go:build cgo

package malloc

import (
	"os"
	"syscall"
)

func init() {
	const setting = "MALLOC_ARENA_MAX"
	if !addressSpaceIsLimited() {
		return
	}
	if _, set := os.LookupEnv(setting); set { // by the user, or by the first start
		return
	}
	self, err := os.Executable()
	if err != nil {
		return
	}
	_ = syscall.Exec(self, os.Args, append(os.Environ(), setting+"=1")) // if it fails, this process goes on
}

func addressSpaceIsLimited() bool {
	const unlimited = ^uint64(0)
	var limit syscall.Rlimit
	err := syscall.Getrlimit(syscall.RLIMIT_AS, &limit)
	return err == nil && limit.Cur != unlimited
}
