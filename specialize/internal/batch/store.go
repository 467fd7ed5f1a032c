package batch

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/internal/buildid"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa/opt"
)

// BuildID identifies the compiler. Only tests replace it.
var BuildID = buildid.Get

// store keeps the outcomes of jobs in a cache. With no cache, it holds no keys and does nothing.
type store struct {
	batch     *Batch
	keys      map[*Job]cache.Key
	found     map[cache.Key][]byte
	validator *wasm.Validator
	digests   map[digested]string
}

type digested struct {
	function     uint32
	followsFrame bool
}

// record is an outcome as stored, on one line before its body. The key covers the build,
// so no other build ever reads it.
type record struct {
	Outcome
	Reason string
	// Followed covers the functions that following the frame inlines, if that may have been tried.
	// It is not in the key because it takes long to compute, and few requests need it.
	Followed []byte
	// Contents covers the outcome's ranges of the snapshot, which are not known before it is compiled.
	Contents []byte
}

func (b *Batch) openStore() *store {
	s := &store{batch: b}
	if b.config.Cache == nil || len(b.Jobs) == 0 {
		return s
	}
	build, ok := BuildID()
	if !ok {
		return s
	}
	common := fmt.Sprintf("%q %+v %+v %q %v", build, b.projectionOptions(), b.passOptions(), b.Pipeline, b.config.Native)
	s.keys, s.validator = map[*Job]cache.Key{}, wasm.NewValidator(b.Module)
	s.digests = map[digested]string{}
	var keys []cache.Key
	for _, j := range b.Jobs {
		if j.Request.Err() != nil || b.isGuided(j) {
			continue
		}
		if digest := s.digest(j, false); digest != "" {
			s.keys[j] = sha256.Sum256([]byte(fmt.Sprint(common, j.level) + digest + j.Request.Key()))
			keys = append(keys, s.keys[j])
		}
	}
	s.found = b.config.Cache.Get(keys)
	return s
}

func (s *store) digest(j *Job, followsFrame bool) string {
	of := digested{j.Request.Func(), followsFrame}
	if _, known := s.digests[of]; !known {
		s.digests[of] = s.batch.Program.Digest(of.function, followsFrame, s.batch.library)
	}
	return s.digests[of]
}

func (s *store) followed(j *Job, stored record) []byte {
	if stored.Reason == "" && !stored.FollowedFrame {
		return nil
	}
	return []byte(s.digest(j, true))
}

func (s *store) contents(stored record) []byte {
	digest, heap := sha256.New(), s.batch.Heap
	for _, r := range stored.Ranges {
		if !heap.Holds(r.Address, r.Size) {
			return nil
		}
		digest.Write(heap.Bytes(r.Address, r.Size))
		// A byte that the answers will change is not folded.
		for at, some := r.Address, heap.Rewrites(r.Address, r.Size); some && at-r.Address < r.Size; at++ {
			_, _ = fmt.Fprint(digest, heap.Rewrites(at, 1))
		}
	}
	return digest.Sum(nil)
}

// recall gives a job its stored outcome, if there is a sound one.
func (s *store) recall(j *Job) bool {
	key, ok := s.keys[j]
	header, body, complete := bytes.Cut(s.found[key], []byte{'\n'})
	var stored record
	if !ok || !complete || json.Unmarshal(header, &stored) != nil || !bytes.Equal(stored.Followed, s.followed(j, stored)) ||
		!bytes.Equal(stored.Contents, s.contents(stored)) {
		return false
	}
	if stored.Reason != "" {
		j.Err = errors.New(stored.Reason)
		return true
	}
	if stored.Body = body; stored.Validate(s.validator, s.batch.Module.FuncType(j.Request.Func())) != nil {
		return false
	}
	j.Outcome = stored.Outcome
	return true
}

// keep stores new outcomes, fallbacks too, unless they come from a fault of the compiler's or may depend on the snapshot.
func (s *store) keep(jobs []*Job) {
	entries := map[cache.Key][]byte{}
	for _, j := range jobs {
		key, ok := s.keys[j]
		if !ok || errors.Is(j.Err, opt.ErrInternal) || j.Err != nil && s.batch.Program.ReadsSnapshot() {
			continue
		}
		stored := record{Outcome: j.Outcome}
		if j.Err != nil {
			stored.Reason = j.Err.Error()
		}
		stored.Followed, stored.Contents = s.followed(j, stored), s.contents(stored)
		if header, err := json.Marshal(stored); err == nil {
			entries[key] = append(append(header, '\n'), j.Body...)
		}
	}
	if s.keys != nil {
		s.batch.config.Cache.Put(entries)
	}
}
