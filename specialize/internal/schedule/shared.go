package schedule

// An attached function may be a whole copy of the interpreter, which every request of the module calls. Such a body
// gets an entry of its own, under its digest, and the records have that digest in its place.

import (
	"crypto/sha256"
	"slices"

	"github.com/futamura/futamura/cache"
)

// minSharedBytes is above what the outline pass makes, so most builds need no second read of the cache.
const minSharedBytes = 8192

// moveSharedOut takes the large attached bodies out of a record, and adds them to some entries.
func (stored *record) moveSharedOut(entries map[cache.Key][]byte) {
	// The job still needs its own list.
	stored.Attached = slices.Clone(stored.Attached)
	for i, attached := range stored.Attached {
		if len(attached.Body) < minSharedBytes {
			continue
		}
		key := sha256.Sum256(attached.Body)
		entries[key] = attached.Body
		stored.Attached[i].Body = key[:]
		stored.Shared = append(stored.Shared, i)
	}
}

// moveSharedIn undoes that. It reports false if a body has been evicted or changed.
func (s *store) moveSharedIn(stored *record) bool {
	for _, i := range stored.Shared {
		if i < 0 || i >= len(stored.Attached) || len(stored.Attached[i].Body) != len(cache.Key{}) {
			return false
		}
		key := cache.Key(stored.Attached[i].Body)
		body, wasRead := s.found[key]
		if !wasRead {
			body = s.batch.Config.Cache.Get([]cache.Key{key})[key]
			s.found[key] = body
		}
		if sha256.Sum256(body) != key {
			return false
		}
		stored.Attached[i].Body = body
	}
	return true
}
