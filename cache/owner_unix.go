//go:build unix

package cache

import (
	"io/fs"
	"os"
	"syscall"
)

func isOwnAlone(info fs.FileInfo) bool {
	status, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(status.Uid) == os.Geteuid() && info.Mode().Perm()&0o022 == 0
}
