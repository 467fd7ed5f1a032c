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
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/profile"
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

	// Instrument has the code count what it does. Otherwise a Profile, if there is one, guides it.
	Instrument bool
	Profile    profile.Profile
	// SizeBudget, unless zero, bounds the bytes of code.
	SizeBudget int
	// Native has the code written for the native back end.
	Native bool
	// KeepsFrames has inlined functions reserve the frames that they no longer need.
	KeepsFrames bool
}

// Batch is the work on all requests of one module. Workers only fill in jobs, which are in the
// order of the guest's list, so nothing depends on which finished first.
type Batch struct {
	Module *wasm.Module
	Heap   *snapshot.Heap
	// Place is the module's among those of a component, and FirstRequest counts the requests of those before it.
	Place, FirstRequest int
	Form                exceptions.Form
	// Program is nil if there are no requests.
	Program *projection.Program
	Jobs    []*Job
	// JobOf gives each request's job.
	JobOf []*Job
	// Pipeline lists the passes to run, and Spent is the time that all workers took in each stage.
	Pipeline []string
	Spent    map[string]time.Duration

	Guidance

	config Config
	// budget is the bytes that are left, which the modules of a component share.
	budget  *int
	library *opt.Library // nil if nothing is inlined
}

func (c Config) pipeline() ([]string, error) {
	return opt.Pipeline(c.Passes.Level, c.Passes.Disabled...)
}

func (c Config) check() error {
	pipeline, err := c.pipeline()
	if err != nil {
		return err
	}
	for _, stage := range c.Dump {
		if stage != Projection && stage != Final && !slices.Contains(pipeline, stage) {
			return fmt.Errorf("no pass named %q runs, so there is nothing to dump; choose %s or one of %v", stage, Projection, pipeline)
		}
	}
	return nil
}

func (c Config) checkRequests(count int) error {
	if limit := cmp.Or(c.Limits.Requests, limits.Requests); count > limit {
		return fmt.Errorf("the module has %d requests, and the limit is %d; raise it with --max-requests", count, limit)
	}
	return nil
}

// Open reads a core module and its requests.
func Open(ctx context.Context, module []byte, config Config) (*Batch, error) {
	pipeline, err := config.pipeline()
	if err != nil {
		return nil, err
	}
	m, err := load(ctx, module, config)
	if err != nil {
		return nil, err
	}
	heap, err := snapshot.OpenHeap(ctx, m)
	if err != nil {
		return nil, err
	}
	if err := config.checkRequests(len(heap.Requests())); err != nil {
		return nil, err
	}
	b := &Batch{Module: m, Heap: heap, Pipeline: pipeline, Spent: map[string]time.Duration{}, config: config, budget: new(config.SizeBudget)}
	if slices.Contains(pipeline, "inline") {
		b.library = opt.NewLibrary(m)
	}
	if b.groupRequests(); len(b.Jobs) > 0 {
		b.Form = exceptions.Prepare(m)
		b.Program, err = projection.NewProgram(m, heap, b.Form)
	}
	return b, err
}

func load(ctx context.Context, module []byte, config Config) (*wasm.Module, error) {
	if err := limits.CheckModule(int64(len(module)), config.Limits.ModuleBytes); err != nil {
		return nil, err
	}
	if config.Snapshot == nil || wasm.IsComponent(module) {
		m, err := engine.Load(module)
		if err != nil {
			return nil, err
		}
		return m, limits.CheckMemories(m, config.Limits.MemoryBytes)
	}
	taken, err := takeSnapshot(ctx, module, config)
	if err != nil {
		return nil, err
	}
	return wasm.Decode(taken)
}

func takeSnapshot(ctx context.Context, module []byte, config Config) ([]byte, error) {
	options := *config.Snapshot
	options.MaxMemoryBytes = cmp.Or(options.MaxMemoryBytes, config.Limits.MemoryBytes)
	options.Cache = cmp.Or(options.Cache, config.Cache)
	return snapshot.Take(ctx, module, options)
}

// GenericName names a job's generic function, or is empty if its request is malformed.
func (b *Batch) GenericName(j *Job) string {
	if j.Request.Err() != nil {
		return ""
	}
	return b.Program.FunctionName(j.Request.Func())
}

// FunctionName names the function that fulfils a job.
func (b *Batch) FunctionName(j *Job) string {
	return fmt.Sprintf("%s.specialized.%d", b.GenericName(j), b.FirstRequest+j.First)
}
