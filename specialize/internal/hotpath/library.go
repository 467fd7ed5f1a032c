// Package hotpath compiles a module's ordinary functions again by their counts, and inlines their hot paths.
//
// Much of an interpreter's time goes to its helpers: looking up a property, allocating, freeing. Each is large, for
// the sake of cases that seldom occur. So a hot function is cut in two (counts.go). The part that nearly every call
// stays in takes the function's place, and may be copied into its callers (inline.go). The rest is another function.
package hotpath

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// These are judgements.
const (
	// A function is hot if it has one in so many of the module's counts, and at least leastHeat of them.
	hotShare  = 4096
	leastHeat = 1000
	// maxDepth bounds the chain of callees that are prepared for the sake of one function.
	maxDepth = 8
	// growthPercent estimates how much of its old size a function adds, with its rest and its inlined callees.
	growthPercent = 200
	// A frugal library adds far less for each function, and so can take more of them.
	frugalHotShare      = 131072
	frugalGrowthPercent = 20
)

// Options are what a [Library] needs to know of its module.
type Options struct {
	Slots *handover.Slots
	// Table gives the function in each slot of table 0 that cannot change.
	Table map[uint32]uint32
	// Work is the sum of the module's counts, those of its interpreters included.
	Work uint64
	// Budget bounds the bytes that the hot functions may add.
	Budget int
	// IsFrugal leaves whole the functions that would not be inlined, and only lays out their branches.
	IsFrugal bool
	// Optimize runs passes. An error from it leaves the one function as it is.
	Optimize func(f *ssa.Func, sequence pass.Sequence) error
}

// Function is a hot function.
type Function struct {
	Index uint32
	// Callee has its hot paths.
	inline.Callee
	// Rest is the body for the function at RestIndex, which the hot paths call. It is nil if they have no such call.
	Rest      *ssa.Func
	RestIndex uint32
	// SavesCalls says that some call in it was inlined, or made direct.
	SavesCalls bool

	// Handovers counts the calls that did not stay in the hot paths.
	Handovers uint64

	// weight is that of the hot paths.
	weight int
}

// Library holds the hot functions of a module. Once it is made, it is safe for concurrent use.
type Library struct {
	module  *wasm.Module
	options Options
	// hot has the counts of each function that is to be prepared, and prepared has those that have been.
	// While one is under way, or if it has failed, its entry is nil.
	hot      map[uint32]*profile.FunctionRun
	prepared map[uint32]*Function
	// Functions lists the results, each after those that it has inlined.
	Functions []*Function
}

// Heat stands for the time spent in a function.
func Heat(run *profile.FunctionRun) uint64 {
	return profile.Sum(run.Calls, profile.Sum(run.Branches...))
}

// NewLibrary prepares the hottest functions. It adds a function to the module for the rest of each, with a body that
// only traps. The caller must give those their bodies.
func NewLibrary(m *wasm.Module, runs []profile.FunctionRun, options Options) *Library {
	l := &Library{
		module:   m,
		options:  options,
		hot:      map[uint32]*profile.FunctionRun{},
		prepared: map[uint32]*Function{},
	}
	share, growth := uint64(hotShare), growthPercent
	if options.IsFrugal {
		share, growth = frugalHotShare, frugalGrowthPercent
	}
	var chosen []*profile.FunctionRun
	for i := range runs {
		run := &runs[i]
		isDefined := int(run.Index) < len(m.Funcs) && !m.Funcs[run.Index].Imported
		if isDefined && run.Calls > 0 && Heat(run) >= max(leastHeat, options.Work/share) {
			chosen = append(chosen, run)
		}
	}
	slices.SortStableFunc(chosen, func(a, b *profile.FunctionRun) int { return cmp.Compare(Heat(b), Heat(a)) })
	room := options.Budget
	for _, run := range chosen {
		if cost := len(m.Funcs[run.Index].Body) * growth / 100; cost <= room {
			room -= cost
			l.hot[run.Index] = run
		}
	}
	for _, run := range chosen {
		l.prepare(run.Index, 0)
	}
	return l
}

// prepare takes a function's callees first, so that it can inline what they have inlined.
func (l *Library) prepare(index uint32, depth int) {
	run := l.hot[index]
	if _, isStarted := l.prepared[index]; isStarted || run == nil || depth > maxDepth {
		return
	}
	l.prepared[index] = nil
	made := &Function{Index: index}
	f := new(ssa.Func)
	c := lift(l.module, run, f)
	if c == nil || !canInline(f, &c.graph) {
		return
	}
	calls := c.listCalls()
	for _, call := range calls {
		if callee, _, isKnown := l.likelyCallee(f, call); isKnown {
			l.prepare(callee, depth+1)
		}
	}

	cold, handovers := c.coldEdges()
	// A rest is nearly as large as the whole function. That is well spent only if the hot paths may then be inlined.
	if l.options.IsFrugal && !l.pays(c.hotWeight, run.Calls) {
		cold = nil
		handovers = 0
	}
	made.Handovers = handovers
	made.RestIndex = uint32(len(l.module.Funcs))
	if len(cold) > 0 {
		// If a live reference keeps every edge from being cut, this function stays unused.
		traps := wasm.Code{}.Op(wasm.Unreachable, 0).Body()
		l.module.AddFunction(trace.RestType(f.Signature()), traps)
		made.Rest = trace.CutEdges(f, cold, made.RestIndex, l.options.Slots)
	}
	c.orient()
	made.SavesCalls = l.Inline(f, calls)
	if l.options.Optimize(f, pass.HotPath) != nil {
		return
	}

	compact(&made.Func, f)
	for _, b := range made.Seal().Order() {
		made.weight += opt.Weight(&made.Func, b)
		keepLoads(&made.Func, b)
	}
	l.prepared[index] = made
	l.Functions = append(l.Functions, made)
}

// Lift is [ssa.Func.Lift] for a caller that copies a whole function. If that is hot, its branches are oriented.
func (l *Library) Lift(function uint32, f *ssa.Func) error {
	if run := l.hot[function]; run != nil {
		if c := lift(l.module, run, f); c != nil {
			c.orient()
			return nil
		}
	}
	_, err := f.Lift(l.module, function)
	return err
}

// keepLoads is for the copies in specialized code, which may drop its own unused loads but not the engine's traps.
func keepLoads(f *ssa.Func, b ssa.Block) {
	for _, v := range f.Code(b) {
		if f.IsAccess(v) && f.Type(v) != wasm.Void {
			f.Keep(v)
		}
	}
}

func canInline(f *ssa.Func, g *ssa.Graph) bool {
	return !slices.ContainsFunc(g.Order(), func(b ssa.Block) bool { return !inline.CanInline(f.Op(f.Terminator(b))) })
}
