package feedback

// A hot indirect call becomes a test for each likely target, with the call itself as the last resort.
// This is guarded inlining (Hölzle and Ungar, "Optimizing dynamically-dispatched calls with run-time
// type feedback", 1994).
//
//	b:    r = call_indirect x, i     =>    b:        br_if i != 7: miss, hit
//	      ...                              hit:      the code of the function in slot 7, or a direct call
//	                                                 br rest(result)
//	                                       miss:     the next guard, or else: br fallback
//	                                       fallback: br rest(call_indirect x, i)
//	                                       rest(r):  ...
//
// Table 0 never changes, so an equal index means that very function, and a wrong guess costs only the test.

import (
	"context"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/hotpath"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

const (
	// A target is inlined only if its hot paths have at most this many instructions.
	maxHotWeight = 60
	// The hottest targets get this limit instead.
	maxHottestWeight = 240
	// So does one that makes no calls itself, in a long loop. That has room for a guest's function of some twenty
	// operations, with its prologue.
	maxLeafWeight = 1200
	// A function with more edges than these would turn out too large, and is not even prepared.
	maxCalleeEdges = 400
	maxLeafEdges   = 1200
	// Its whole body, cold paths included, may be this many times the limit that applies.
	coldAllowance = 3
	// Once this many instructions have been inlined into a function, its other targets get direct calls.
	maxGrowth = 40_000
	// maxDepth bounds how far inlining nests. It is also what ends the inlining of recursive functions.
	maxDepth = 3
)

// nesting is what an inlined function takes from its caller.
type nesting struct {
	// depth is 0 for a request's own function, and 1 for the callees that are inlined into that.
	depth     int
	keepLoads bool
}

// guide is the state of one function while its advice is applied.
type guide struct {
	ctx  context.Context
	plan *Plan
	f    *ssa.Func
	nesting
	// sites has the advice of each call that has targets.
	sites         map[ssa.Value]siteAdvice
	indirectCalls []ssa.Value
	// work has the blocks whose calls are still to be guarded.
	work []ssa.Block
	// runs says how often some of its instructions run.
	runs      map[ssa.Value]uint64
	longLoops hotpath.LongLoops

	Guarded
	// growth is the weight of all that was inlined, and addedFrames says that some of it uses the stack pointer.
	growth      int
	addedFrames bool
	missing     missingFrames
}

// newGuide takes a function as projected. It finds the calls that the advice is about, and lays out the branches.
func (p *Plan) newGuide(ctx context.Context, f *ssa.Func, a *Advice, edges []uint64, at nesting) *guide {
	g := &guide{
		ctx:     ctx,
		plan:    p,
		f:       f,
		nesting: at,
		sites:   map[ssa.Value]siteAdvice{},
		runs:    map[ssa.Value]uint64{},
		Guarded: Guarded{Inlined: map[int]uint32{}, DirectCalls: map[int]uint64{}},
	}
	s := findSites(f)
	g.indirectCalls = s.calls
	for i, site := range a.sites {
		if len(site.targets) > 0 && i < len(s.calls) {
			g.sites[s.calls[i]] = site
		}
	}
	g.noteRuns(s, edges)
	for call, site := range g.sites {
		site.isInLongLoop = g.longLoops.Has(call)
		g.sites[call] = site
	}
	a.layOutBranches(f, s, edges)
	return g
}

// insertGuards guards the calls on the hot paths, from the entry on. A guard on a cold path would only add code.
func (g *guide) insertGuards() (err error) {
	defer fault.Catch(&err, "pass guard", "")
	if len(g.sites) == 0 {
		return nil
	}
	f := g.f
	hasTargets := func(v ssa.Value) bool { return f.Op(v) == wasm.CallIndirect && g.sites[v].targets != nil }

	// Guarding a call ends its block, so what followed the call goes back on the stack. The copy of a callee does
	// only if it has left some calls unguarded.
	g.work = hotBlocks(f)
	slices.Reverse(g.work)
	for len(g.work) > 0 {
		b := dense.Pop(&g.work)
		if at := slices.IndexFunc(f.Code(b), hasTargets); at >= 0 {
			rest := g.guardCall(b, at)
			g.work = append(g.work, rest)
		}
	}
	return nil
}

// leaveOnwardCalls takes the advice for those away, and returns them.
func (g *guide) leaveOnwardCalls() (calls []ssa.Value) {
	for _, call := range g.indirectCalls {
		if callsOnward(g.f, call) {
			delete(g.sites, call)
			calls = append(calls, call)
		}
	}
	return calls
}

// openCall is an indirect call that has been taken out of its block.
type openCall struct {
	// args are its arguments, without the table index.
	args []ssa.Value
	// fallback makes the original call. rest takes the results, and has the code that followed.
	fallback, rest ssa.Block
}

// guardCall replaces the call at a position in b. It returns the block with the code that followed it.
func (g *guide) guardCall(b ssa.Block, at int) ssa.Block {
	f := g.f
	// Opening the call turns its value into a parameter, so all that is needed of it is read first.
	v := f.Code(b)[at]
	site := g.sites[v]
	immediates := f.Immediates(v)
	signature := f.Callee(v)
	index := tableIndex(f, v)
	operands := slices.Clone(f.Args(v))
	firstNew := ssa.Value(f.NumValues())

	call := openCall{args: operands[:len(operands)-1]}
	call.rest = f.OpenCall(b, at)
	call.fallback = f.NewBlock()
	appendCall(f, call.fallback, wasm.CallIndirect, immediates, operands, call.rest)

	// Each guard goes in the block where the one before it has missed.
	misses := site.total
	for _, t := range site.targets {
		// A stale profile can name a function of another type. The call would trap, so the fallback must make it.
		slot, function := g.plan.locate(t)
		if !f.Module().FuncType(function).Equal(signature) {
			continue
		}
		// A miss is rare only if the later targets and the fallback are rare together, so the count runs down.
		misses -= min(misses, t.count)
		seldomMisses := isRare(misses, site.total)
		hit, miss := appendGuard(f, b, index, slot, seldomMisses)

		// A trace stands for the interpreter only on the bytes that it was made from, which takes a second guard.
		if t.trace != nil {
			hit = t.trace.Check(f, hit, call.args, miss, seldomMisses)
			function = t.trace.function
		}
		if c := g.inlinable(t, site); c != nil && g.growth < maxGrowth {
			copied := g.inline(c, hit, call, t.count)
			g.adviseOnward(c, copied, site)
		} else {
			if t.Specialized && !t.isForecast {
				g.DirectCalls[t.Index] = profile.Sum(g.DirectCalls[t.Index], t.count)
			}
			appendCall(f, hit, wasm.Call, wasm.Immediates{Imm: uint64(function)}, call.args, call.rest)
		}
		g.Guards++
		b = miss
	}
	f.Jump(b, call.fallback)

	// If the call was in the copy of a callee, all that stands for it now is inside that callee's frame too.
	if bytes := g.missing[v]; bytes > 0 {
		for made := firstNew; made < ssa.Value(f.NumValues()); made++ {
			g.missing.add(made, bytes)
		}
	}
	return call.rest
}

// appendGuard ends b with a test of whether a table index is a slot. It returns new blocks for the two outcomes.
func appendGuard(f *ssa.Func, b ssa.Block, index ssa.Value, slot uint32, seldomMisses bool) (hit, miss ssa.Block) {
	hit = f.NewBlock()
	miss = f.NewBlock()
	code := f.At(b)
	differs := code.Op(wasm.I32Ne, index, code.Const(wasm.I32, uint64(slot)))
	// Only the first edge of a br_if can be marked unlikely, so the miss is put there.
	edges := f.Terminate(b, wasm.BrIf, 2, differs)
	f.SetEdge(edges, miss)
	f.SetEdge(edges+1, hit)
	opt.Orient(f, b, true, seldomMisses)
	return hit, miss
}

// appendCall ends b with a call, whose results go to next.
func appendCall(f *ssa.Func, b ssa.Block, op wasm.Op, imm wasm.Immediates, args []ssa.Value, next ssa.Block) {
	returned := f.EndWithTry(b, op, imm, args, nil)
	f.Jump(returned, next, f.Params(returned)...)
}

// inline ends the block from with a copy of a callee, which runs so many times.
func (g *guide) inline(c *callee, from ssa.Block, call openCall, count uint64) inline.Copy {
	f := g.f
	copied := c.Inline(f, from, call.args, call.rest)
	// The copy has written nothing on its way to the bailout, so the original call can start afresh.
	bailout := f.Reopen(copied.Block(c.bailout))
	f.Jump(bailout, call.fallback)

	for _, b := range c.Blocks {
		g.runs[f.Terminator(copied.Block(b))] = count
	}
	g.growth += c.weight
	g.addedFrames = g.addedFrames || c.usesStackPointer
	for position, unstored := range c.inlined {
		g.Inlined[position] = max(g.Inlined[position], unstored)
	}
	for v, bytes := range c.missing {
		g.missing.add(copied.FirstValue+v, bytes)
	}
	share := float64(count) / float64(max(c.calls, count, 1))
	for position, calls := range c.directCalls {
		g.DirectCalls[position] = profile.Sum(g.DirectCalls[position], uint64(share*float64(calls)))
	}
	return copied
}

// adviseOnward has the calls that a copy has left guarded for what they called from this site.
func (g *guide) adviseOnward(c *callee, copied inline.Copy, site siteAdvice) {
	if len(c.onward) == 0 {
		return
	}
	onward := *site.onward
	onward.isInLongLoop = site.isInLongLoop
	for _, call := range c.onward {
		g.sites[copied.FirstValue+call] = onward
	}
	for _, b := range hotBlocks(&c.Func) {
		g.work = append(g.work, copied.Block(b))
	}
}

// inlinable returns a target of a site as it is to be copied, or nil if it should be called.
func (g *guide) inlinable(t Target, site siteAdvice) *callee {
	if g.depth == maxDepth || !g.plan.inlines {
		return nil
	}
	// A call is what keeps a long loop from getting a fast version, so much more is inlined to be rid of it.
	mayFreeLoop := site.isInLongLoop && t.isHottest && g.depth == 0 && len(site.targets) == 1
	edges := maxCalleeEdges
	if mayFreeLoop {
		edges = maxLeafEdges
	}
	var c *callee
	switch {
	case t.Specialized && g.plan.Functions[t.Index].Edges <= edges:
		c = g.plan.callee(g.ctx, t, nesting{depth: g.depth + 1, keepLoads: g.keepLoads}, site.onward != nil)
	case t.trace != nil:
		c = t.trace.callee
	}
	if c == nil {
		return nil
	}

	limit := maxHotWeight
	switch {
	case mayFreeLoop && c.isLeaf:
		limit = maxLeafWeight
	case t.isHottest:
		limit = maxHottestWeight
	}
	// The hot weight is what would run in place of the call, and the whole weight is what the caller would grow by.
	if c.hotWeight > limit || c.weight > coldAllowance*limit {
		return nil
	}
	return c
}

// hotBlocks returns, in reverse postorder, the blocks that can be reached without an unlikely edge.
func hotBlocks(f *ssa.Func) []ssa.Block {
	var graph ssa.Graph
	graph.Compute(f)
	isHot := make([]bool, f.NumBlocks())
	isHot[ssa.Entry] = true

	// One sweep is enough for reducible code. In other code a hot block may be missed, and gets no guard.
	var hot []ssa.Block
	for _, b := range graph.Order() {
		if !isHot[b] {
			continue
		}
		hot = append(hot, b)
		for e, end := f.Edges(b); e < end; e++ {
			if !f.IsUnlikely(b, e) {
				isHot[f.Target(e)] = true
			}
		}
	}
	return hot
}
