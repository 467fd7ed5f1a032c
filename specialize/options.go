package specialize

import (
	"github.com/futamura/futamura/cache"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/config"
)

// Options adjust [Module]. The zero value specializes an existing snapshot on every core.
// The callbacks are never called concurrently.
type Options struct {
	// Snapshot, if set, has the module initialized and snapshotted first.
	Snapshot *snapshot.Options
	// Workers is how many requests are specialized at once. It does not affect the output.
	Workers int
	// Limits bound the work.
	Limits Limits
	// Passes chooses how the new functions are optimized.
	Passes Passes
	// Cache, if set, supplies earlier results and keeps new ones. It does not affect the output.
	Cache *cache.Cache
	// Instrument has the new functions count what they do, for a profile.
	Instrument bool
	// LogCounts, with Instrument, has the module write its counts to its standard error, for a host that does not
	// hand over its memory. It does so through WASI, when an export returns and before it exits.
	LogCounts bool
	// Profile, if set, is the contents of a profile to be guided by. It never changes what the module does.
	// One that is damaged, is empty or matches nothing is ignored, with a warning to Notice.
	Profile []byte
	// SizeBudget, unless zero, is the most bytes of code to add. The coldest requests stay interpreted.
	SizeBudget int
	// OnlyRequests leaves the module's own functions as they are, and in their order. Otherwise they are tuned too, if
	// Profile has a recording of them or if futamura comes with one.
	OnlyRequests bool
	// Native prepares the result for the package backend/native. It marks each unlikely branch with a nop, and
	// gives a loop with several entries a dispatcher, which native code removes, instead of copied blocks.
	// The module still runs on any engine.
	Native bool
	// LowerExceptions turns all exception handling into plain WebAssembly, for engines that lack the feature.
	LowerExceptions bool
	// Untunable leaves out the custom section "futamura.tune", which the package tune needs and nothing else reads.
	// An instrumented module, and one for the native back end, never have it.
	// With a Profile, the output is then taken to be final, and gets the standard section of branch hints.
	Untunable bool
	// Strict makes any fallback a [*StrictError].
	Strict bool
	// Progress is called as each stage begins, and as requests finish.
	Progress func(Progress)
	// Notice receives remarks that are not failures. They may quote text from the guest.
	// One that calls for action begins with "warning: ".
	Notice func(string)
	// DumpIR receives each specialized function's final IR, under a name that suits a file.
	// An error from it ends the run. With it, no result comes from the cache.
	DumpIR func(name, text string) error
	// DumpAfter names passes, or "projection", after which DumpIR also receives the IR.
	DumpAfter []string

	// hooks, if set, replaces defaultHooks for one run.
	hooks *config.Hooks
}

// defaultHooks is empty, except that this package's tests switch on the IR's verifier before any of them runs.
var defaultHooks config.Hooks

// Passes chooses the optimizer's passes. The zero value is all that the level Fast has. Its fields are:
//
//	Level    opt.Level  // how hard the optimizer works, and for what
//	Disabled []string   // the passes to leave out, from among opt.Passes()
//
// Three passes also affect the projection, which comes before the others. Without "mem2reg", it does not
// follow values through the shadow-stack frame either, since that rests on the same assumption, so a
// request whose PC is kept there falls back. "switches" and "orient" prepare the interpreter for it, so a
// profile may match only a build that agrees with the instrumented one about those two.
type Passes config.Passes

// Limits bound the work on a module. A zero field takes the default that docs/commands.md gives.
//
// Past one of these, the module is refused:
//
//	ModuleBytes int64  // the size of the input
//	MemoryBytes int64  // all of the guest's memories together
//	Requests    int    // the length of the guest's list
//
// Past one of these, one request falls back:
//
//	Contexts   int  // the contexts of its function
//	Blocks     int  // the blocks of its function
//	SplitWidth int  // the copies that one specialize.value makes
//
// Past this one, a request stays interpreted with a notice. That is no fallback, and [Stats.TooLarge] counts it:
//
//	FunctionBlocks int  // the blocks that an engine has to compile in one function
type Limits config.Limits

// Progress says how far [Module] has come.
type Progress struct {
	// Stage is "snapshot", "specialize" or "write".
	Stage string
	// Done and Total count requests, and are zero in stages that have no measure.
	Done, Total int
}

const (
	stageSnapshot   = "snapshot"
	stageSpecialize = "specialize"
	stageWrite      = "write"
)

func (o *Options) config() *config.Config {
	c := &config.Config{
		Shared: config.Shared{
			Snapshot: o.Snapshot,
			Workers:  o.Workers,
			Limits:   config.Limits(o.Limits),
			Passes:   config.Passes(o.Passes),
		},
		Cache:        o.Cache,
		Notice:       o.Notice,
		Instrument:   o.Instrument,
		LogCounts:    o.LogCounts,
		Profile:      o.Profile,
		SizeBudget:   o.SizeBudget,
		Native:       o.Native,
		OnlyRequests: o.OnlyRequests,
		Hooks:        defaultHooks,
	}
	// A toolchain may renumber the functions of any other output, and would leave its hints false.
	c.BranchHints = o.Profile != nil && o.Untunable && !o.Native && !o.OnlyRequests
	if o.hooks != nil {
		c.Hooks = *o.hooks
	}
	if o.DumpIR != nil {
		c.Dump = append([]string{config.Final}, o.DumpAfter...)
		// The cache holds code, and no IR to dump.
		c.Cache = nil
	}
	return c
}
