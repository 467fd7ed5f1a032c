// Package atomicfile writes a file so that a reader sees its old contents or all of its new ones.
package atomicfile

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

const maxLinks = 40

// Check reports whether Write is likely to succeed, so that long work is not lost to a bad path.
func Check(path string) error {
	return explain(path, replace(path, func(string) error { return nil }, nil))
}

// Write replaces a file, keeping its permissions and any link to it. A device or pipe is written directly.
func Write(path string, data []byte) error { return write(path, data, false) }

// WriteExecutable is Write, and lets whoever may read the file run it.
func WriteExecutable(path string, data []byte) error { return write(path, data, true) }

func write(path string, data []byte, executable bool) error {
	direct := func(path string) error { return os.WriteFile(path, data, 0o666) }
	return explain(path, replace(path, direct, func(temporary *os.File, target string) error {
		if info, err := temporary.Stat(); err == nil && executable {
			_ = temporary.Chmod(info.Mode().Perm() | info.Mode().Perm()&0o444>>2)
		}
		_, err := temporary.Write(data)
		if err = cmp.Or(err, temporary.Sync(), temporary.Close()); err != nil {
			return err
		}
		return os.Rename(temporary.Name(), target)
	}))
}

// replace calls direct for a special file. Otherwise it makes a temporary file beside the target for commit.
func replace(path string, direct func(string) error, commit func(temporary *os.File, target string) error) error {
	existing, err := os.Stat(path)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case err == nil && existing.IsDir():
		return errors.New("it is a folder")
	case err == nil && !existing.Mode().IsRegular():
		return direct(path)
	case err == nil:
		// A rename would go through even if the file is protected.
		probe, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err == nil {
			_ = probe.Close()
		} else if !errors.Is(err, syscall.ETXTBSY) { // a program that is running can be replaced
			return err
		}
	}
	target := followLinks(path)
	dir, _ := filepath.Split(target)
	temporary, err := os.OpenFile(dir+".futamura-"+rand.Text()+".tmp", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	defer func() {
		_ = temporary.Close()
		_ = os.Remove(temporary.Name())
	}()
	if existing != nil {
		_ = temporary.Chmod(existing.Mode().Perm()) // some file systems have no permissions
	}
	if commit == nil {
		return nil
	}
	return commit(temporary, target)
}

// followLinks returns the file that a path names, even if that does not exist yet.
func followLinks(path string) string {
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target
		}
		path = target
	}
	return path
}

func explain(path string, err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot write %s: its folder does not exist; create it or choose another path", path)
	}
	return fmt.Errorf("cannot write %s: %w; choose a path that can be written", path, cmp.Or(errors.Unwrap(err), err))
}
