package feedback

import (
	"context"
	"slices"
	"sync"

	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/hotpath"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// Plan is what all guided functions of a module share. After [Plan.AddTraces] it is safe for concurrent use.
type Plan struct {
	// Functions has every specialized function of the module, by position.
	Functions []Function
	// TraceHeat counts the calls that each trace stands for, by the index of its function.
	TraceHeat map[uint32]uint64
	faultLog

	stages *stage.Setup
	// table gives the ordinary function in each slot of table 0.
	table map[uint32]uint32
	stack frame.StackPointer
	// helpers, unless nil, has the hot paths of the module's ordinary functions. library is for the inline pass.
	helpers *hotpath.Library
	library *opt.Library
	// inlines says that a guarded target may be copied into its caller. Otherwise each gets a direct call.
	inlines bool

	callees inline.Cache[calleeKey, *callee]
	// runners holds the idle *stage.Runner values on which callees are prepared. A caller's own is in the
	// middle of its work, and callees nest, so each preparation borrows another.
	runners sync.Pool
}

// Function is a specialized function.
type Function struct {
	Request snapshot.Request
	// Edges is the number of its edge counters, which stands for its size.
	Edges int
	// Advice is nil if nothing is known of it.
	Advice *Advice
	// Slot and Index are its places in the table and among the functions. They are set if it is a target.
	Slot, Index uint32
}

// NewPlan returns the plan for a module whose table 0 never changes, or whose advice has no targets.
func NewPlan(stages *stage.Setup, table wasm.TableImage, functions []Function) *Plan {
	p := &Plan{
		Functions: functions,
		TraceHeat: map[uint32]uint64{},
		stages:    stages,
		table:     table.Functions,
		library:   stages.Library,
		stack:     stages.Program.Stack(),
		inlines:   stages.Pipeline.Has(pass.Inline) && stages.Config.Passes.Level != opt.Small,
	}
	p.runners.New = func() any { return stages.NewRunner() }
	return p
}

// UseHelpers has guided functions inline the module's ordinary functions by their counts. It accepts nil for none.
func (p *Plan) UseHelpers(helpers *hotpath.Library) {
	p.helpers = helpers
	if helpers != nil && p.library != nil {
		p.library = p.library.Lifting(helpers.Lift)
	}
}

// locate returns the slot that a guard compares with, and the function that is in it.
func (p *Plan) locate(t Target) (slot, function uint32) {
	if t.Specialized {
		return p.Functions[t.Index].Slot, p.Functions[t.Index].Index
	}
	return uint32(t.Index), p.table[uint32(t.Index)]
}

// Guarded says what became of the indirect calls of one function.
type Guarded struct {
	// Guards counts the targets that it tests for.
	Guards int
	// Inlined has the position of each specialized function that was copied into it, at any depth.
	// The value is how many bytes of that function's frame the copy may leave unstored.
	Inlined map[int]uint32
	// DirectCalls estimates how often its guards call each specialized function, by the position of that.
	DirectCalls map[int]uint64 `json:"-"`
	// RestoredFrames says that code was added for verification, so that these are not the bytes to ship.
	RestoredFrames bool
}

// Optimize applies a pipeline to a function as projected, and follows some advice in doing so.
func (p *Plan) Optimize(
	ctx context.Context, runner *stage.Runner, f *ssa.Func, advice *Advice, options opt.Options, pipeline pass.Sequence,
) (opt.Liberties, Guarded, error) {
	g := p.newGuide(ctx, f, advice, advice.edges, nesting{keepLoads: options.KeepLoads})
	options.Library = p.library
	options.IsLongLoop = g.longLoops.Has
	throughGuard, rest := cutAfterGuard(pipeline)
	early, err := g.optimize(runner, &options, throughGuard)
	if err != nil {
		return opt.Liberties{}, Guarded{}, err
	}
	g.RestoredFrames = g.missing.restore(f, p.stack)
	// This is a part of the guard pass. It comes after the frames are restored, since that goes by the calls.
	if len(throughGuard.Steps) > 0 {
		if err := g.inlineHelpers(runner, &options); err != nil {
			return opt.Liberties{}, Guarded{}, err
		}
	}
	late, err := runner.Optimize(f, options, rest)
	return driver.Combine(early, late), g.Guarded, err
}

// cutAfterGuard divides a pipeline after its guard pass. If it has none, the first part is empty.
func cutAfterGuard(pipeline pass.Sequence) (throughGuard, rest pass.Sequence) {
	cut := pipeline.Index(pass.Guard) + 1
	return pipeline.Prefix(cut), pass.Sequence{Name: pipeline.Name, Steps: pipeline.Steps[cut:]}
}

// optimize applies a sequence that is empty or ends with the guard pass, and inserts the guards in that place.
// It updates the options for the passes that follow.
func (g *guide) optimize(runner *stage.Runner, options *opt.Options, s pass.Sequence) (opt.Liberties, error) {
	if len(s.Steps) == 0 {
		return opt.Liberties{}, nil
	}
	// The passes before this point change calls only in place, so the advice still finds its sites.
	last := len(s.Steps) - 1
	early, err := runner.Optimize(g.f, *options, s.Prefix(last))
	if err != nil {
		return opt.Liberties{}, err
	}
	if err := g.insertGuards(); err != nil {
		return opt.Liberties{}, err
	}
	// The passes can reason about one frame only, and inlined code may have brought more.
	if g.addedFrames {
		options.HasStackPointer = false
	}
	// The optimizer's own guard pass does nothing here. Running it lets the verifier, the dumps and the
	// timer see the guards under that name.
	cleanup := pass.Sequence{Name: s.Name, Steps: slices.Concat(s.Steps[last:], pass.GuardCleanup.Steps)}
	late, err := runner.Optimize(g.f, *options, cleanup)
	return driver.Combine(early, late), err
}
