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
}

// record is an outcome as stored, on one line before its body. The key covers the build,
// so no other build ever reads it.
type record struct {
	Outcome
	Reason string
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
	passes := b.passOptions()
	common := fmt.Sprintf("%q %+v %+v", build, b.projectionOptions(), passes)
	s.keys, s.validator = map[*Job]cache.Key{}, wasm.NewValidator(b.Module)
	digests := map[uint32]string{}
	var keys []cache.Key
	for _, j := range b.Jobs {
		if j.Request.Err() != nil {
			continue
		}
		digest, known := digests[j.Request.Func()]
		if !known {
			digest = b.Program.Digest(j.Request.Func())
			digests[j.Request.Func()] = digest
		}
		if digest != "" {
			s.keys[j] = sha256.Sum256([]byte(common + digest + j.Request.Key()))
			keys = append(keys, s.keys[j])
		}
	}
	s.found = b.config.Cache.Get(keys)
	return s
}

// recall gives a job its stored outcome, if there is a sound one.
func (s *store) recall(j *Job) bool {
	key, ok := s.keys[j]
	header, body, complete := bytes.Cut(s.found[key], []byte{'\n'})
	var stored record
	if !ok || !complete || json.Unmarshal(header, &stored) != nil {
		return false
	}
	if stored.Reason != "" {
		j.Err = errors.New(stored.Reason)
		return true
	}
	if s.validator.Body(s.batch.Module.FuncType(j.Request.Func()), body) != nil {
		return false
	}
	j.Outcome, j.Body = stored.Outcome, body
	return true
}

// keep stores new outcomes, fallbacks too, unless they come from a fault of the compiler's.
func (s *store) keep(jobs []*Job) {
	entries := map[cache.Key][]byte{}
	for _, j := range jobs {
		key, ok := s.keys[j]
		if !ok || errors.Is(j.Err, opt.ErrInternal) {
			continue
		}
		stored := record{Outcome: j.Outcome}
		if j.Err != nil {
			stored.Reason = j.Err.Error()
		}
		if header, err := json.Marshal(stored); err == nil {
			entries[key] = append(append(header, '\n'), j.Body...)
		}
	}
	if s.keys != nil {
		s.batch.config.Cache.Put(entries)
	}
}
