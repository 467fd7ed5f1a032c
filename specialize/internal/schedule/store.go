package schedule

// An outcome may be taken from the cache only if everything that it depends on is the same. Most of
// that is in its key: the compiler's build, the options, the generic function with all that is inlined
// into it, and the request. Two things are known only after compiling. Digests of those are stored in
// the entry, and compared when it is read.

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/projection"
)

// store keeps the outcomes of a batch's jobs in the cache. With no cache it has no keys, and does nothing.
type store struct {
	batch *compile.Batch
	// keys has the jobs that may be cached, and found the entries that the cache had for them.
	keys  map[*compile.Job]cache.Key
	found map[cache.Key][]byte

	validator *wasm.Validator
	// digests remembers the digest of each generic function, which thousands of jobs may share.
	digests map[generic]string
}

// generic is a generic function, as one of the two attempts of the projection prepares it.
type generic struct {
	function     uint32
	followsFrame bool
}

// record is the first line of an entry, as JSON. The body follows it. The key covers the compiler's
// build, so no other build reads the entry, and the form may change freely.
type record struct {
	compile.Outcome
	// Reason and Limit stand for the outcome's error, if it has one.
	Reason, Limit string
	// Followed is the digest of the functions that following the frame inlines, if that may have been tried.
	// It is not in the key because it takes long to compute, and few requests need it.
	Followed []byte
	// Contents is the digest of the ranges of the snapshot that the projection read.
	Contents []byte
	// Shared has the positions of the attached functions whose bodies are in other entries; see shared.go.
	Shared []int `json:",omitempty"`
}

// recalledError is the reason for a fallback that came from the cache.
type recalledError struct{ reason, limit string }

func (e *recalledError) Error() string { return e.reason }
func (e *recalledError) Limit() string { return e.limit }

// LimitOf names the limit that a job's error is due to, or returns "" if it is due to none.
func LimitOf(err error) string {
	var limited interface{ Limit() string }
	if errors.As(err, &limited) {
		return limited.Limit()
	}
	return ""
}

// openStore computes the keys, and reads all their entries at once.
func openStore(b *compile.Batch) *store {
	s := &store{batch: b}
	if b.Config.Cache == nil || len(b.Jobs) == 0 {
		return s
	}
	settings, ok := describeSettings(b)
	if !ok {
		return s
	}
	s.keys = map[*compile.Job]cache.Key{}
	s.validator = wasm.NewValidator(b.Module)
	s.digests = map[generic]string{}

	settings += s.describeForecast()

	var keys []cache.Key
	for _, j := range b.Jobs {
		if j.Request.Err() != nil || b.IsGuided(j) {
			continue
		}
		// A function that cannot be prepared has no digest.
		digest := s.digest(j, false)
		if digest == "" {
			continue
		}
		s.keys[j] = sha256.Sum256([]byte(fmt.Sprint(settings, j.Level) + digest + j.Request.Key()))
		keys = append(keys, s.keys[j])
	}
	s.found = b.Config.Cache.Get(keys)
	return s
}

// describeSettings returns the part of the keys that all jobs share. It fails if the compiler cannot identify itself.
func describeSettings(b *compile.Batch) (settings string, ok bool) {
	build, ok := b.Config.BuildID()
	if !ok {
		return "", false
	}
	// The options are printed whole, so that a new field is in the key without anyone having to add it.
	passes := b.Stages.ResidualOptions()
	passes.Library = nil // Each function's digest covers what the library offers it.
	passes.Disabled = b.Config.Passes.Disabled
	settings = fmt.Sprintf("%q %+v %+v %q %v %v %v %d",
		build, b.Stages.ProjectionOptions(), passes, b.Stages.Pipeline.Names(),
		b.Config.Native, b.Config.BranchHints, b.Config.RestoreFrames, b.MaxFunctionBlocks())
	return settings, true
}

func (s *store) digest(j *compile.Job, followsFrame bool) string {
	of := generic{function: j.Request.Func(), followsFrame: followsFrame}
	digest, known := s.digests[of]
	if !known {
		digest = s.batch.Stages.Program.Digest(of.function, followsFrame, s.batch.Stages.Library)
		s.digests[of] = digest
	}
	return digest
}

// followed returns what a record's Followed should be.
func (s *store) followed(j *compile.Job, stored *record) []byte {
	// The frame is followed only after a first attempt has failed. A failure does not say how far it got.
	if stored.Reason == "" && !stored.FollowedFrame {
		return nil
	}
	return []byte(s.digest(j, true))
}

// contents returns what a record's Contents should be, or nil if the snapshot lacks one of its ranges.
func (s *store) contents(stored *record) []byte {
	heap := s.batch.Heap
	digest := sha256.New()
	for _, r := range slices.Concat(stored.Ranges, stored.Guessed) {
		if !heap.Holds(r.Address, r.Size) {
			return nil
		}
		digest.Write(heap.Bytes(r.Address, r.Size))
		// A byte that the answers will change is not folded, so the code depends on which bytes those are.
		if !heap.Rewrites(r.Address, r.Size) {
			continue
		}
		for offset := range r.Size {
			_, _ = fmt.Fprint(digest, heap.Rewrites(r.Address+offset, 1))
		}
	}
	return digest.Sum(nil)
}

// recall gives a job its stored outcome, and reports whether there was one that still holds.
func (s *store) recall(j *compile.Job) bool {
	key, ok := s.keys[j]
	if !ok {
		return false
	}
	header, body, complete := bytes.Cut(s.found[key], []byte{'\n'})
	var stored record
	if !complete || json.Unmarshal(header, &stored) != nil {
		return false
	}
	// These are the two dependencies that the key does not cover.
	if !bytes.Equal(stored.Followed, s.followed(j, &stored)) || !bytes.Equal(stored.Contents, s.contents(&stored)) {
		return false
	}
	if stored.Reason != "" {
		j.Err = &recalledError{reason: stored.Reason, limit: stored.Limit}
		return true
	}

	// The cache is a file that others can write, so its code is validated as new code is.
	stored.Body = body
	if !s.renumberInlinedIn(&stored) {
		return false
	}
	if !s.moveSharedIn(&stored) || stored.Validate(s.validator, s.batch.Module.FuncType(j.Request.Func())) != nil {
		return false
	}
	j.Outcome = stored.Outcome
	return true
}

// keep stores new outcomes, fallbacks included.
func (s *store) keep(jobs []*compile.Job) {
	if s.keys == nil {
		return
	}
	entries := map[cache.Key][]byte{}
	for _, j := range jobs {
		key, ok := s.keys[j]
		if !ok || !s.mayKeep(j) {
			continue
		}
		stored := record{Outcome: j.Outcome}
		if j.Err != nil {
			stored.Reason = j.Err.Error()
			stored.Limit = LimitOf(j.Err)
		}
		stored.Followed = s.followed(j, &stored)
		stored.Contents = s.contents(&stored)
		s.renumberInlinedOut(&stored)
		stored.moveSharedOut(entries)
		if header, err := json.Marshal(stored); err == nil {
			entries[key] = append(append(header, '\n'), j.Body...)
		}
	}
	s.batch.Config.Cache.Put(entries)
}

func (s *store) mayKeep(j *compile.Job) bool {
	if j.Err == nil {
		return true
	}
	// A fault must happen again in the next build, so that it has a stack to report.
	if errors.Is(j.Err, fault.ErrInternal) {
		return false
	}
	// A failure does not list the ranges that it read, so nothing could tell when those have changed.
	d, isDiagnosis := errors.AsType[*projection.Diagnosis](j.Err)
	return !s.batch.Stages.Program.ReadsSnapshot() && (!isDiagnosis || !d.Guessed())
}
