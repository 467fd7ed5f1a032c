package feedback

// Specialized code calls the engine's own functions directly: for a write barrier, to allocate, to compare strings.
// Those have been cut down to their hot paths by a recording, and are inlined where the calls are frequent.

import (
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/hotpath"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// noteRuns works out how often each direct call and each branch runs, in a function as projected.
// The passes keep the ids of most of those values, and would lose a count for each block.
func (g *guide) noteRuns(s *sites, edges []uint64) {
	f := g.f
	if len(edges) != s.edges {
		return
	}
	taken := make([]uint64, f.NumEdges())
	runs := make([]uint64, f.NumBlocks())
	isCounted := make([]bool, f.NumBlocks())
	for _, at := range s.branches {
		first, end := f.Edges(at.block)
		copy(taken[first:end], edges[at.firstCounter:])
		runs[at.block] = profile.Sum(taken[first:end]...)
		isCounted[at.block] = true
	}
	runs[ssa.Entry] = edges[0]

	// A block that ends in no branch runs as often as it is entered. A back edge from such a block is known only once
	// the loop has been swept, so it takes a second sweep to reach the header.
	for _, b := range slices.Repeat(s.graph.Order(), 2) {
		if first, end := f.Edges(b); !isCounted[b] {
			if b != ssa.Entry {
				runs[b] = 0
			}
			for _, e := range s.graph.Incoming(b) {
				runs[b] = profile.Sum(runs[b], taken[e])
			}
			if first < end {
				taken[first] = runs[b]
			}
		}
		for _, v := range f.Code(b) {
			if f.Op(v) == wasm.Call || f.Op(v) == wasm.BrIf {
				g.runs[v] = runs[b]
			}
		}
	}
	g.longLoops = hotpath.FindLongLoops(f, &s.graph, taken)
}

// directCalls returns those on the hot paths. One that some pass has made gets the count of the code before it.
func (g *guide) directCalls() (calls []trace.Call) {
	f := g.f
	inherited := make([]uint64, f.NumBlocks())
	for _, b := range hotBlocks(f) {
		count := inherited[b]
		for _, v := range f.Code(b) {
			if known, isKnown := g.runs[v]; isKnown {
				count = known
			}
			if f.Op(v) == wasm.Call {
				calls = append(calls, trace.Call{Block: b, Value: v, Count: count, Leave: ssa.NoBlock})
			}
		}
		for e, end := f.Edges(b); e < end; e++ {
			inherited[f.Target(e)] = max(inherited[f.Target(e)], count)
		}
	}
	return calls
}

// inlineHelpers updates the options for the passes that follow.
func (g *guide) inlineHelpers(runner *stage.Runner, options *opt.Options) (err error) {
	defer fault.Catch(&err, "pass guard", "")
	if g.plan.helpers == nil || !g.plan.inlines {
		return nil
	}
	if hasInlined := g.plan.helpers.Inline(g.f, g.directCalls()); !hasInlined {
		return nil
	}
	// The passes can reason about one frame only, and a helper may have brought its own.
	options.HasStackPointer = false
	_, err = runner.Optimize(g.f, *options, pass.GuardCleanup)
	return err
}
