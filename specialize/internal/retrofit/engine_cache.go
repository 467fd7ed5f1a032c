package retrofit

// What a shipped profile makes of an engine does not depend on the program in the engine's memory. It takes longer than
// all the rest of a rebuild, so the cache keeps it, as one entry.

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/gob"
	"fmt"
	"maps"
	"math/bits"
	"slices"

	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/handover"
)

// storedEngine is an entry. The key covers the compiler's build, so the form may change freely.
type storedEngine struct {
	Report Report
	Bodies map[uint32][]byte
	Heat   map[uint32]uint64
	// The rest is what was added to the module.
	Types     []wasm.FuncType
	Globals   []wasm.ValType
	Functions []storedFunction
	Names     []string
}

type storedFunction struct {
	Type uint32
	Body []byte
}

// TuneEngineOnce is [TuneEngine] through the cache. The result has no library, since the cache cannot hold one, and the
// output must be the same with the cache and without.
func TuneEngineOnce(
	ctx context.Context, m *wasm.Module, run profile.ModuleRun, options EngineOptions,
) (*Engine, error) {
	// Some checks are left out by the memory's least size, which differs from program to program. It is always right
	// to assume less, and a power of two is shared by many.
	memories := m.Memories
	m.Memories = slices.Clone(memories)
	defer func() { m.Memories = memories }()
	for i := range m.Memories {
		pages := &m.Memories[i].Limits.Min
		*pages = uint32(uint64(1) << bits.Len32(*pages) >> 1)
	}

	results := options.Config.Cache
	key, hasKey := engineKey(m, run, options)
	if hasKey {
		if e := recallEngine(m, results.Get([]cache.Key{key})[key]); e != nil {
			return e, nil
		}
	}
	before := *m
	e, err := TuneEngine(ctx, m, run, options)
	if err != nil {
		return nil, err
	}
	e.Library = nil
	if hasKey {
		results.Put(map[cache.Key][]byte{key: e.store(&before, m)})
	}
	return e, nil
}

// engineKey covers all of the module but its data, which tuning never reads.
func engineKey(m *wasm.Module, run profile.ModuleRun, options EngineOptions) (key cache.Key, ok bool) {
	c := options.Config
	if c.Cache == nil {
		return key, false
	}
	build, ok := c.BuildID()
	if !ok {
		return key, false
	}
	code := *m
	code.Data = nil
	counts := profile.Counts{Recording: profile.Recording{run}}
	described := fmt.Appendf(nil, "engine %q %+v %v %v %v %d %d %#v %x %x",
		build, c.Passes, c.TrustsCode, c.Native, c.BranchHints, options.Budget, options.OtherWork, options.Bytecode,
		sha256.Sum256(code.Encode()), sha256.Sum256(counts.Encode()))
	return sha256.Sum256(described), true
}

// store returns the entry for an engine, given its module before and after the tuning.
func (e *Engine) store(before, after *wasm.Module) []byte {
	stored := storedEngine{Report: e.Report, Bodies: e.Bodies, Heat: e.Heat, Names: e.names}
	stored.Types = after.Types[len(before.Types):]
	for _, global := range after.Globals[len(before.Globals):] {
		stored.Globals = append(stored.Globals, global.Type)
	}
	for _, function := range after.Funcs[len(before.Funcs):] {
		stored.Functions = append(stored.Functions, storedFunction{Type: function.Type, Body: function.Body})
	}
	var entry bytes.Buffer
	_ = gob.NewEncoder(&entry).Encode(stored) // It has only plain data, and a buffer takes every write.
	return entry.Bytes()
}

// recallEngine adds to a module what tuning would. For a missing or unfit entry it only returns nil.
func recallEngine(m *wasm.Module, entry []byte) *Engine {
	var stored storedEngine
	if gob.NewDecoder(bytes.NewReader(entry)).Decode(&stored) != nil || len(stored.Names) > len(stored.Functions) {
		return nil
	}
	e := &Engine{Report: stored.Report, Bodies: stored.Bodies, Heat: stored.Heat, FirstGlobal: len(m.Globals)}
	grown := *m
	grown.Types = slices.Concat(m.Types, stored.Types)
	grown.Globals = slices.Clone(m.Globals)
	for _, typ := range stored.Globals {
		if !slices.Contains([]wasm.ValType{wasm.I32, wasm.I64, wasm.F32, wasm.F64, wasm.V128}, typ) {
			return nil
		}
		grown.Globals = append(grown.Globals, handover.NewGlobal(typ))
	}
	e.EndGlobal = len(grown.Globals)

	// The cache is a file that others can write, so its code is validated as new code is.
	bodies := map[uint32][]byte{}
	maps.Copy(bodies, stored.Bodies)
	grown.Funcs = slices.Clone(m.Funcs)
	for _, function := range stored.Functions {
		if int(function.Type) >= len(grown.Types) {
			return nil
		}
		bodies[uint32(len(grown.Funcs))] = function.Body
		grown.Funcs = append(grown.Funcs, wasm.Func{Type: function.Type, Body: function.Body})
	}
	for index := range stored.Bodies {
		if int(index) >= len(m.Funcs) || m.Funcs[index].Imported {
			return nil
		}
	}
	validator := wasm.NewValidator(&grown)
	for index, body := range bodies {
		if validator.Body(grown.FuncType(index), body) != nil {
			return nil
		}
	}

	*m = grown
	if len(stored.Names) > 0 {
		m.NameLastFunctions(stored.Names)
	}
	return e
}
