package cache

import (
	"errors"
	"os"
	"os/user"
	"path/filepath"
	"runtime"
)

const (
	dirVariable = "FUTAMURA_CACHE"
	fileName    = "cache.db"
)

// homeOfAccount looks in the system's user database. Only tests replace it.
var homeOfAccount = func() string {
	if account, err := user.Current(); err == nil {
		return account.HomeDir
	}
	return ""
}

// DefaultDir returns the folder of the user's own cache: $FUTAMURA_CACHE, or else futamura in the
// user's cache folder. It finds that even in the empty environment that build tools provide.
func DefaultDir() (string, error) {
	if dir := os.Getenv(dirVariable); dir != "" {
		return dir, nil
	}
	if dir, err := os.UserCacheDir(); err == nil {
		if _, err := os.Stat(filepath.Dir(dir)); err == nil {
			return filepath.Join(dir, "futamura"), nil
		}
	}
	home := os.Getenv("HOME")
	if home == "" {
		home = homeOfAccount()
	}
	if _, err := os.Stat(home); err != nil {
		return "", errors.New("there is no home folder to keep it in; name a folder in " + dirVariable + ", or pass --no-cache")
	}
	within := map[string]string{"darwin": "Library/Caches", "windows": "AppData/Local"}[runtime.GOOS]
	if within == "" {
		within = ".cache"
	}
	return filepath.Join(home, within, "futamura"), nil
}

// DefaultFile returns the path of the user's own cache, in [DefaultDir].
func DefaultFile() (string, error) { return ownPath("") }

func ownPath(dir string) (path string, err error) {
	if dir == "" {
		dir, err = DefaultDir()
	}
	return filepath.Join(dir, fileName), err
}

func openOwn(dir string) (*store, error) {
	path, err := ownPath(dir)
	if err != nil {
		return nil, err
	}
	return createStore(path, 0o700, 0o600)
}

// isPrivate reports whether only this user can change a file or replace it. A link does not count.
func isPrivate(path string) bool {
	file, fileErr := os.Lstat(path)
	dir, dirErr := os.Stat(filepath.Dir(path))
	return fileErr == nil && dirErr == nil && file.Mode().IsRegular() && isOwnAlone(file) && isOwnAlone(dir)
}
