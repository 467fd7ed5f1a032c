package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// WriteTree writes files into a folder, which is made if need be. It never replaces anything,
// and after a failure it leaves none of the files behind.
func WriteTree(dir string, files map[string][]byte) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return fmt.Errorf("cannot make the folder %s: %w; choose another", dir, errors.Unwrap(err))
	}
	staging, err := os.MkdirTemp(dir, ".futamura-")
	if err != nil {
		return fmt.Errorf("cannot write to %s: %w; choose another folder", dir, errors.Unwrap(err))
	}
	defer func() { _ = os.RemoveAll(staging) }()
	for name, contents := range files {
		path := filepath.Join(staging, filepath.FromSlash(name))
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o777), os.WriteFile(path, contents, 0o666)); err != nil {
			return fmt.Errorf("cannot write to %s: %w", dir, err)
		}
	}
	return moveEntries(staging, dir)
}

func moveEntries(from, to string) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if _, err := os.Lstat(filepath.Join(to, entry.Name())); !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s is already there; remove it, or choose another folder", filepath.Join(to, entry.Name()))
		}
	}
	for i, entry := range entries {
		if err := os.Rename(filepath.Join(from, entry.Name()), filepath.Join(to, entry.Name())); err != nil {
			for _, moved := range entries[:i] {
				_ = os.RemoveAll(filepath.Join(to, moved.Name()))
			}
			return err
		}
	}
	return nil
}
