package cache

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

var errDamaged = errors.New("it is damaged")

// Stats describe a cache file. One that does not exist yet is empty.
type Stats struct {
	// Results and NativeCode count the entries of each kind, and the Bytes fields give their sizes.
	Results, NativeCode          int
	ResultBytes, NativeCodeBytes int64
	FileBytes                    int64
}

// maintain runs work in a transaction, unless the file holds nothing. Unlike a build, it reports every error.
func maintain(path string, how access, work func(*store) error) error {
	s, err := openStore(path, how)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer s.close()
	var hasSchema bool
	err = s.transact(how, func() (err error) {
		if hasSchema, err = s.hasSchema(); !hasSchema || err != nil {
			return err
		}
		return work(s)
	})
	if err == nil && hasSchema && how == readWrite {
		err = s.vacuum()
	}
	return s.explain(err)
}

// inspect is maintain for work that only reads. If it can, it first lets SQLite undo
// the transaction of a process that was killed, which takes write access.
func inspect(path string, work func(*store) error) error {
	if s, err := openStore(path, readWrite); err == nil {
		_ = s.transact(readOnly, func() error { _, err := s.hasSchema(); return err })
		s.close()
	}
	return maintain(path, readOnly, work)
}

// ReadStats describes a cache file.
func ReadStats(path string) (stats Stats, err error) {
	err = inspect(path, func(s *store) error {
		const query = "SELECT COUNT(*), COALESCE(SUM(size), 0) FROM entries WHERE kind = ?"
		return cmp.Or(s.db.QueryRow(query, resultKind).Scan(&stats.Results, &stats.ResultBytes),
			s.db.QueryRow(query, nativeKind).Scan(&stats.NativeCode, &stats.NativeCodeBytes))
	})
	if info, err := os.Stat(path); err == nil {
		stats.FileBytes = info.Size()
	}
	return stats, err
}

// Prune evicts the entries used least recently until the rest fit in maxBytes, and shrinks the file.
func Prune(path string, maxBytes int64) error {
	return maintain(path, readWrite, func(s *store) error { return s.evict(maxBytes) })
}

// Clear removes every entry. A cache that is too damaged for that is deleted.
func Clear(path string) error {
	err := Prune(path, 0)
	if err == nil {
		_, err = Check(path)
	}
	if isDamage(err) || errors.Is(err, errDamaged) {
		_ = os.Remove(path + "-journal")
		return os.Remove(path)
	}
	return err
}

// Check verifies the file's structure and every entry's checksum, and returns the number of entries.
func Check(path string) (entries int, err error) {
	err = inspect(path, func(s *store) error {
		var verdict string
		if err := s.db.QueryRow("PRAGMA integrity_check(1)").Scan(&verdict); err != nil {
			return err
		}
		damaged, err := s.checkEntries(&entries)
		if verdict == "ok" && damaged > 0 {
			verdict = fmt.Sprintf("%d of %d entries fail their checksum", damaged, entries)
		}
		if verdict != "ok" {
			return fmt.Errorf("%w (%s); reset it with: futamura cache clear --cache %s", errDamaged, verdict, path)
		}
		return err
	})
	return entries, err
}

func (s *store) checkEntries(entries *int) (damaged int, err error) {
	rows, err := s.db.Query("SELECT kind, key, checksum, value FROM entries LEFT JOIN contents USING (id)")
	if err != nil {
		return 0, err
	}
	for ; rows.Next(); *entries++ {
		var k kind
		var key, sum, value []byte
		if rows.Scan(&k, &key, &sum, &value) != nil || !bytes.Equal(sum, checksum(k, key, value)) {
			damaged++
		}
	}
	return damaged, cmp.Or(rows.Err(), rows.Close())
}
