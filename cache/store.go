package cache

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/mattn/go-sqlite3"
)

// entryOverhead is about what an entry takes in the file besides its value.
const entryOverhead = 160

// lockTimeout is how long another process is waited for. Only tests change it.
var lockTimeout = 5 * time.Second

// posixLocks keeps this process's transactions apart from its other uses of a file: closing any
// descriptor of a file releases all of the process's locks on it, SQLite's among them.
var posixLocks sync.Mutex

type access string

const (
	readOnly  access = "ro"
	readWrite access = "rw"
)

// store is one cache file. It uses a rollback journal, not a write-ahead log, so that a cache at rest
// is a single file that can be copied, or read from a folder that cannot be written.
type store struct {
	path   string
	db     *sql.DB
	access access
}

// createStore opens a file for writing, making it and its folder if need be.
func createStore(path string, dirMode, fileMode fs.FileMode) (*store, error) {
	if err := os.MkdirAll(filepath.Dir(path), dirMode); err != nil {
		return nil, err
	}
	posixLocks.Lock()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err == nil {
		err = file.Close()
	}
	posixLocks.Unlock()
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return openStore(path, readWrite)
}

func openStore(path string, how access) (*store, error) {
	posixLocks.Lock()
	defer posixLocks.Unlock()
	if err := identify(path); err != nil {
		return nil, err
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	source := url.URL{Scheme: "file", Path: filepath.ToSlash(absolute), RawQuery: fmt.Sprintf("mode=%s&_busy_timeout=%d", how, lockTimeout.Milliseconds())}
	db, err := sql.Open("sqlite3", source.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1) // transactions are begun by statement, so all must use one connection
	return &store{path: path, db: db, access: how}, nil
}

func (s *store) close() {
	posixLocks.Lock()
	defer posixLocks.Unlock()
	_ = s.db.Close()
}

func isDamage(err error) bool {
	failure, ok := errors.AsType[sqlite3.Error](err)
	return ok && (failure.Code == sqlite3.ErrCorrupt || failure.Code == sqlite3.ErrNotADB || failure.Code == sqlite3.ErrError)
}

func (s *store) explain(err error) error {
	if err == nil {
		return nil
	}
	if isDamage(err) {
		return fmt.Errorf("%s is damaged (%w); reset it with: futamura cache clear --cache %[1]s", s.path, err)
	}
	return fmt.Errorf("%s: %w", s.path, err)
}

// transact runs work in a transaction. A writer takes its lock at once, because one that
// took it after reading could not wait for another.
func (s *store) transact(how access, work func() error) error {
	posixLocks.Lock()
	defer posixLocks.Unlock()
	if _, err := s.db.Exec(map[access]string{readOnly: "BEGIN", readWrite: "BEGIN IMMEDIATE"}[how]); err != nil {
		return err
	}
	err := work()
	if err == nil {
		_, err = s.db.Exec("COMMIT")
	}
	if err != nil {
		_, _ = s.db.Exec("ROLLBACK")
	}
	return err
}

// hasSchema is asked in each transaction: a process killed while creating the file leaves a header that is then rolled back.
func (s *store) hasSchema() (bool, error) {
	var version int
	err := s.db.QueryRow("PRAGMA user_version").Scan(&version)
	if err == nil && version > formatVersion {
		err = errors.New("a newer version of futamura has taken it over")
	}
	return version != 0, err
}

// checksum binds a value to its key, so that a damaged index cannot return another's.
func checksum(k kind, key, value []byte) []byte {
	digest := sha256.New()
	digest.Write(append([]byte{byte(k)}, key...))
	digest.Write(value)
	return digest.Sum(nil)
}

// get returns the sound values under the keys, even with an error, and notes that they were used.
func (s *store) get(k kind, keys []Key) (values map[Key][]byte, damaged int, err error) {
	values = map[Key][]byte{}
	var ids []int64
	err = s.transact(readOnly, func() error {
		if ok, err := s.hasSchema(); !ok || err != nil {
			return err
		}
		const query = "SELECT id, checksum, value FROM entries JOIN contents USING (id) WHERE kind = ? AND key = ?"
		return eachWith(s, query, keys, func(statement *sql.Stmt, key Key) error {
			var id int64
			var sum, value []byte
			err := statement.QueryRow(k, key[:]).Scan(&id, &sum, &value)
			if err == nil && bytes.Equal(sum, checksum(k, key[:], value)) {
				values[key], ids = value, append(ids, id)
			} else if err == nil {
				damaged++
			} else if !errors.Is(err, sql.ErrNoRows) {
				return err
			}
			return nil
		})
	})
	if err != nil || len(ids) == 0 || s.access == readOnly {
		return values, damaged, err
	}
	now := time.Now().UnixNano()
	return values, damaged, s.transact(readWrite, func() error {
		return eachWith(s, "UPDATE entries SET used = ? WHERE id = ?", ids, func(statement *sql.Stmt, id int64) error {
			_, err := statement.Exec(now, id)
			return err
		})
	})
}

// eachWith prepares a statement once, and uses it for each item.
func eachWith[T any](s *store, query string, items []T, use func(*sql.Stmt, T) error) error {
	statement, err := s.db.Prepare(query)
	if err != nil {
		return err
	}
	for i := 0; i < len(items) && err == nil; i++ {
		err = use(statement, items[i])
	}
	return cmp.Or(err, statement.Close())
}

// put makes room first, so that the file does not grow past its bound even for a moment.
func (s *store) put(k kind, values map[Key][]byte, maxBytes int64) error {
	room := maxBytes
	keys := slices.DeleteFunc(slices.SortedFunc(maps.Keys(values), func(a, b Key) int { return bytes.Compare(a[:], b[:]) }), func(key Key) bool {
		size := int64(len(values[key]) + entryOverhead)
		if size > room {
			return true
		}
		room -= size
		return false
	})
	err := s.transact(readWrite, func() error {
		if err := s.ensureSchema(); err != nil {
			return err
		}
		err := eachWith(s, "DELETE FROM entries WHERE kind = ? AND key = ?", keys, func(statement *sql.Stmt, key Key) error {
			_, err := statement.Exec(k, key[:])
			return err
		})
		if err == nil {
			err = s.evict(room)
		}
		if err != nil {
			return err
		}
		return s.insert(k, keys, values)
	})
	if info, statErr := os.Stat(s.path); err == nil && statErr == nil && info.Size()/2 > max(maxBytes, maxPageSize) {
		return s.vacuum() // the bound has been lowered
	}
	return err
}

func (s *store) ensureSchema() error {
	ok, err := s.hasSchema()
	if !ok && err == nil {
		_, err = s.db.Exec(schema)
	}
	return err
}

func (s *store) insert(k kind, keys []Key, values map[Key][]byte) error {
	now := time.Now().UnixNano()
	contents, err := s.db.Prepare("INSERT OR REPLACE INTO contents VALUES (last_insert_rowid(), ?, ?)")
	if err != nil {
		return err
	}
	err = eachWith(s, "INSERT INTO entries (kind, key, size, used) VALUES (?, ?, ?, ?)", keys, func(entries *sql.Stmt, key Key) error {
		value := values[key]
		if value == nil {
			value = []byte{}
		}
		_, err := entries.Exec(k, key[:], len(value)+entryOverhead, now)
		if err == nil {
			_, err = contents.Exec(checksum(k, key[:], value), value)
		}
		return err
	})
	return cmp.Or(err, contents.Close())
}

// evict keeps the most recently used entries that fit in a size.
func (s *store) evict(size int64) error {
	_, err := s.db.Exec(`DELETE FROM entries WHERE id IN (
		SELECT id FROM (SELECT id, SUM(size) OVER (ORDER BY used DESC, id DESC) AS total FROM entries) WHERE total > ?)`, size)
	return err
}

func (s *store) vacuum() error {
	posixLocks.Lock()
	defer posixLocks.Unlock()
	_, err := s.db.Exec("VACUUM")
	return err
}
