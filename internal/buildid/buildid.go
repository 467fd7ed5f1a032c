// Package buildid identifies the running program, so that no build reads another's cached results.
package buildid

import (
	"crypto/sha256"
	"io"
	"os"
	"sync"
)

// Get returns a digest of the executable, or false if it cannot be read.
// A version number would not do: it stays the same through local changes.
var Get = sync.OnceValues(func() (string, bool) {
	// Linux keeps this open even if the file has since been replaced.
	file, err := os.Open("/proc/self/exe")
	if err != nil {
		path, _ := os.Executable()
		if file, err = os.Open(path); err != nil {
			return "", false
		}
	}
	defer func() { _ = file.Close() }()
	digest := sha256.New()
	_, err = io.Copy(digest, file)
	return string(digest.Sum(nil)), err == nil
})
