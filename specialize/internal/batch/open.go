// Package batch compiles the requests of one module. It serves the commands that specialize,
// verify and inspect, so that all three see the same code.
package batch

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/projection"
	"github.com/futamura/futamura/ssa/opt"
)

// Limits has the fields of the public type, which documents them.
type Limits struct {
	ModuleBytes, MemoryBytes               int64
	Requests, Contexts, Blocks, SplitWidth int
}

// Passes has the fields of the public type, which documents them.
type Passes struct {
	Level    opt.Level
	Disabled []string
}

// Config says where the requests come from and how to work on them. Its zero value is usable.
type Config struct {
	// Snapshot, if set, has the module initialized first.
	Snapshot *snapshot.Options
	Limits   Limits
	Passes   Passes
	Workers  int
	Cache    *cache.Cache
	// Explain has each outcome describe its contexts and any dispatch that survived.
	Explain bool
	// Dump names the stages after which each job keeps its IR as text, with [Final] for the last.
	Dump []string
}

// Batch is the work on all requests of one module. Workers only fill in jobs, which are in the
// order of the guest's list, so nothing depends on which finished first.
type Batch struct {
	Module *wasm.Module
	Heap   *snapshot.Heap
	// Program is nil if there are no requests.
	Program *projection.Program
	Jobs    []*Job
	// JobOf gives each request's job.
	JobOf []*Job
	// Pipeline lists the passes to run, and Spent is the time that all workers took in each stage.
	Pipeline []string
	Spent    map[string]time.Duration

	config  Config
	library *opt.Library // nil if nothing is inlined
}

// Open reads a module and its requests.
func Open(ctx context.Context, module []byte, config Config) (*Batch, error) {
	pipeline, err := opt.Pipeline(config.Passes.Level, config.Passes.Disabled...)
	if err != nil {
		return nil, err
	}
	for _, stage := range config.Dump {
		if stage != Projection && stage != Final && !slices.Contains(pipeline, stage) {
			return nil, fmt.Errorf("no pass named %q runs, so there is nothing to dump; choose %s or one of %v", stage, Projection, pipeline)
		}
	}
	m, err := load(ctx, module, config)
	if err != nil {
		return nil, err
	}
	heap, err := snapshot.OpenHeap(ctx, m)
	if err != nil {
		return nil, err
	}
	if count, limit := len(heap.Requests()), cmp.Or(config.Limits.Requests, limits.Requests); count > limit {
		return nil, fmt.Errorf("the module has %d requests, and the limit is %d; raise it with --max-requests", count, limit)
	}
	b := &Batch{Module: m, Heap: heap, Pipeline: pipeline, Spent: map[string]time.Duration{}, config: config}
	if slices.Contains(pipeline, "inline") {
		b.library = opt.NewLibrary(m)
	}
	if b.groupRequests(); len(b.Jobs) > 0 {
		b.Program, err = projection.NewProgram(m)
	}
	return b, err
}

func load(ctx context.Context, module []byte, config Config) (*wasm.Module, error) {
	if err := limits.CheckModule(int64(len(module)), config.Limits.ModuleBytes); err != nil {
		return nil, err
	}
	if config.Snapshot == nil {
		m, err := engine.Load(module)
		if err != nil {
			return nil, err
		}
		return m, limits.CheckMemories(m, config.Limits.MemoryBytes)
	}
	options := *config.Snapshot
	options.MaxMemoryBytes = cmp.Or(options.MaxMemoryBytes, config.Limits.MemoryBytes)
	options.Cache = cmp.Or(options.Cache, config.Cache)
	taken, err := snapshot.Take(ctx, module, options)
	if err != nil {
		return nil, err
	}
	return wasm.Decode(taken)
}

// GenericName names a job's generic function, or is empty if its request is malformed.
func (b *Batch) GenericName(j *Job) string {
	if j.Request.Err() != nil {
		return ""
	}
	return b.Program.FunctionName(j.Request.Func())
}
