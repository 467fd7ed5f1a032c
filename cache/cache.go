// Package cache keeps results between builds, in SQLite. It knows keys and bytes, not what they mean.
//
// A cache never breaks a build: whatever goes wrong with one is a warning and a miss.
package cache

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
)

// DefaultMaxBytes is the size that a cache is kept to, unless [Options.MaxBytes] is set.
const DefaultMaxBytes = 1 << 30

// Key is a digest of all that a value depends on.
type Key = [32]byte

// Options say which files a [Cache] uses. The zero value uses the user's own cache.
type Options struct {
	// Dir is the folder of the user's own cache, in place of [DefaultDir].
	Dir string
	// File, if set, holds results in place of the user's own cache.
	File string
	// ReadOnly lists more files in which results are looked for. One of weval's is silently skipped.
	ReadOnly []string
	// MaxBytes bounds each file that is written. The entries used least recently are evicted first.
	MaxBytes int64
	// Warn is told once of each file that cannot be used, and of damaged entries.
	Warn func(string)
}

// Cache is a set of cache files, each opened when first needed. It is safe for concurrent use.
//
// Machine code is only ever kept in the user's own cache, and only if nobody else can write to that.
type Cache struct {
	mutex    sync.Mutex
	opts     Options
	own      *file
	results  *file // own, unless another is named
	readOnly []*file
}

// file is a store that is opened on demand, and given up at its first error.
type file struct {
	open   func() (*store, error)
	store  *store
	failed bool
}

// Open returns a cache. Close it after use.
func Open(opts Options) *Cache {
	opts.MaxBytes = cmp.Or(opts.MaxBytes, DefaultMaxBytes)
	if opts.Warn == nil {
		opts.Warn = func(string) {}
	}
	c := &Cache{opts: opts, own: &file{open: func() (*store, error) { return openOwn(opts.Dir) }}}
	if c.results = c.own; opts.File != "" {
		c.results = &file{open: func() (*store, error) { return createStore(opts.File, 0o777, 0o666) }}
		c.use(c.results, func(*store) error { return nil }) // a wrong file is reported even if nothing is looked up
	}
	for _, path := range opts.ReadOnly {
		c.readOnly = append(c.readOnly, &file{open: func() (*store, error) {
			s, err := openStore(path, readOnly)
			if errors.Is(err, errWeval) {
				return nil, nil
			}
			return s, err
		}})
	}
	return c
}

// Close releases the files.
func (c *Cache) Close() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, f := range append([]*file{c.own, c.results}, c.readOnly...) {
		if f.store != nil {
			f.store.close()
		}
		f.store, f.failed = nil, true
	}
}

func (c *Cache) use(f *file, action func(*store) error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	var err error
	if f.store == nil && !f.failed {
		f.store, err = f.open()
		f.failed = f.store == nil
	}
	if !f.failed {
		err = f.store.explain(action(f.store))
	}
	if err != nil {
		f.failed = true
		c.opts.Warn(fmt.Sprintf("going on without a cache: %v", err))
	}
}

func (c *Cache) read(s *store, k kind, keys []Key, found map[Key][]byte) error {
	values, damaged, err := s.get(k, keys)
	if maps.Copy(found, values); damaged > 0 {
		c.opts.Warn(fmt.Sprintf("ignoring %d of the entries in %s, which are damaged", damaged, s.path))
	}
	return err
}

// Get returns the results that are stored under any of the keys.
func (c *Cache) Get(keys []Key) map[Key][]byte {
	found := map[Key][]byte{}
	for _, f := range append([]*file{c.results}, c.readOnly...) {
		if keys = slices.DeleteFunc(slices.Clone(keys), func(key Key) bool { return found[key] != nil }); len(keys) > 0 {
			c.use(f, func(s *store) error { return c.read(s, resultKind, keys, found) })
		}
	}
	return found
}

// Put stores results.
func (c *Cache) Put(results map[Key][]byte) {
	if len(results) > 0 {
		c.use(c.results, func(s *store) error { return s.put(resultKind, results, c.opts.MaxBytes) })
	}
}

// NativeCode returns the machine code that is stored under a key, or nil.
func (c *Cache) NativeCode(key Key) []byte {
	found := map[Key][]byte{}
	c.use(c.own, func(s *store) error {
		if !isPrivate(s.path) {
			c.opts.Warn(fmt.Sprintf("compiled code is not kept in %s, because other users can change it; "+
				"make the file and its folder yours alone, with chmod go-w", s.path))
			return nil
		}
		return c.read(s, nativeKind, []Key{key}, found)
	})
	return found[key]
}

// PutNativeCode stores machine code.
func (c *Cache) PutNativeCode(key Key, code []byte) {
	c.use(c.own, func(s *store) error {
		if !isPrivate(s.path) {
			return nil
		}
		return s.put(nativeKind, map[Key][]byte{key: code}, c.opts.MaxBytes)
	})
}
