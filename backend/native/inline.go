package native

// The optimizer's inline pass takes only tiny callees, and knows nothing of how often a call runs. This inliner comes
// before it, and takes the larger ones that repay their size: the calls go in the order of their runs for each
// instruction that a copy adds, until the caller has used up its budget. The calls in a copy join the queue.
//
// Only the guest's functions are copied, and only into the guest's. The runtime's may change the stack, the base or
// the floating-point state, around which nothing may move.

import (
	"math"
	"slices"

	"github.com/futamura/futamura/backend/internal/frequency"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/queue"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// Sizes count instructions of the IR. The first two were tried against larger ones on the benchmark's suite wasm2c,
// which gained nothing by those. The others are judgements.
const (
	// Without a profile, a callee may have guessedSize for each time that the call is thought to run in one call of the
	// caller, up to maxGuessedSize.
	guessedSize, maxGuessedSize = 60, 120
	// With one, it may have measuredSize for each share of all calls that this one made, up to maxMeasuredSize.
	measuredSize, maxMeasuredSize = 100_000, 600
	// A body has about bytesPerInstruction, so a longer one than that allows need not be lifted.
	bytesPerInstruction = 6
	// A function may grow by half, and by minInlinedSize more.
	minInlinedSize = 600
	maxInlineDepth = 3
	// instructionsPerCharge of a block cost the budget as much as one instruction of a callee.
	instructionsPerCharge = 64
)

// inlinable is a callee that is ready to be copied. Workers share it.
type inlinable struct {
	inline.Callee
	size int
	// calls are its own, with their runs for each call of it.
	calls []callSite
}

type callSite struct {
	call  ssa.Value
	block ssa.Block
	runs  float64
	depth int
}

// inliner keeps its working storage from one function to the next.
type inliner struct {
	graph    ssa.Graph
	estimate frequency.Estimate
	sites    queue.Min[callSite]
	// movedTo gives the block of each call that has been moved by the opening of an earlier one.
	movedTo map[ssa.Value]ssa.Block
}

// survey returns a function's size, and the direct calls that are not cold.
func (in *inliner) survey(f *ssa.Func, g *ssa.Graph) (size int, calls []callSite) {
	in.estimate.Compute(f, g)
	for _, b := range g.Order() {
		size += opt.Weight(f, b)
		for _, v := range f.Code(b) {
			if f.Op(v) == wasm.Call && !in.estimate.IsCold[b] {
				calls = append(calls, callSite{call: v, block: b, runs: in.estimate.Runs[b]})
			}
		}
	}
	return size, calls
}

// inlineCalls changes c.f, which is the function of an index.
func (c *compiler) inlineCalls(index uint32) error {
	f := &c.f
	c.graph.Compute(f)
	size, calls := c.survey(f, &c.graph)
	c.sites.Clear()
	c.movedTo = map[ssa.Value]ssa.Block{}
	for _, site := range calls {
		if err := c.consider(index, site); err != nil {
			return err
		}
	}

	for budget := minInlinedSize + size/2; c.sites.Len() > 0; {
		_, site := c.sites.Pop()
		// The callee has been prepared, or the site would not be in the queue.
		callee, _ := c.inlinableOf(uint32(f.Imm(site.call)))
		if callee.size > budget {
			continue
		}
		if moved, hasMoved := c.movedTo[site.call]; hasMoved {
			site.block = moved
		}
		// Opening a call takes a pass over its block. Charging for that keeps a huge block from being quadratic.
		budget -= callee.size + len(f.Code(site.block))/instructionsPerCharge
		c.inlined.Add(1)
		copied := c.copyCallee(site, callee)
		for _, inner := range callee.calls {
			inner.call += copied.FirstValue
			inner.block = copied.Block(inner.block)
			inner.runs *= site.runs
			inner.depth = site.depth + 1
			if err := c.consider(index, inner); err != nil {
				return err
			}
		}
	}
	return nil
}

// consider queues a call if its callee is small enough for how often it runs.
func (c *compiler) consider(caller uint32, site callSite) error {
	target := uint32(c.f.Imm(site.call))
	if target >= c.guestFunctions || target == caller || site.depth == maxInlineDepth {
		return nil
	}
	allowed := min(guessedSize*site.runs, maxGuessedSize)
	if c.allCalls > 0 {
		share := site.runs * float64(c.counts[caller].Calls) / c.allCalls
		allowed = min(measuredSize*share, maxMeasuredSize)
	}
	source := &c.m.Funcs[target]
	if source.Imported || float64(len(source.Body)) > allowed*bytesPerInstruction {
		return nil
	}
	callee, err := c.inlinableOf(target)
	if callee == nil || float64(callee.size) > allowed {
		return err
	}
	// On a guess, only a leaf is worth it: the caller then keeps its registers. Taking others gained nothing.
	if c.allCalls == 0 && len(callee.calls) > 0 {
		return nil
	}
	// The bits of a positive float are in the order of its values. The call's id settles ties.
	worth := math.Float32bits(float32(site.runs / float64(callee.size)))
	c.sites.Push(uint64(^worth)<<32|uint64(site.call), site)
	return nil
}

func (c *compiler) copyCallee(site callSite, callee *inlinable) inline.Copy {
	f := &c.f
	args := f.Args(site.call)
	rest := f.OpenCall(site.block, slices.Index(f.Code(site.block), site.call))
	for _, v := range f.Code(rest) {
		if f.Op(v) == wasm.Call {
			c.movedTo[v] = rest
		}
	}
	return callee.Inline(f, site.block, args, rest)
}

// inlinableOf returns nil if a function cannot be inlined.
func (c *compiler) inlinableOf(index uint32) (*inlinable, error) {
	return c.inlinables.Get(index, func(index uint32) (*inlinable, error) {
		callee := new(inlinable)
		f := &callee.Func
		if err := c.lift(f, index); err != nil {
			return nil, err
		}
		if err := c.control.Run(new(opt.Optimizer), f, opt.Options{}, pass.NativeQuick); err != nil {
			return nil, err
		}
		g := callee.Seal()
		for _, b := range callee.Blocks {
			if !inline.CanInline(f.Op(f.Terminator(b))) {
				return nil, nil
			}
		}
		callee.size, callee.calls = new(inliner).survey(f, g)
		return callee, nil
	})
}
