package projection

// Finding the generic function's unlikely branches. Each copy of a branch inherits its mark. This cannot wait until
// after the projection: the intrinsics are gone by then, and an error path looks like any other way to a return.

import (
	"slices"

	"github.com/futamura/futamura/internal/reach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// markColdPaths marks as unlikely each side of a branch that can only lead to the cold intrinsic.
func (g *generic) markColdPaths() {
	f := g.f
	callsCold := func(v ssa.Value) bool { return g.intrinsicAt(v) == intrinsics.Cold }
	isCold := make([]bool, f.NumBlocks())
	// In postorder, a block's successors come before it. The head of a loop does not, and is taken to be warm.
	for _, b := range slices.Backward(g.graph.Order()) {
		first, end := f.Edges(b)
		// A block is cold if it has successors and all are cold, or if it calls the intrinsic itself.
		isCold[b] = first < end
		for e := first; e < end; e++ {
			isCold[b] = isCold[b] && isCold[f.Target(e)]
		}
		if f.Op(f.Terminator(b)) == wasm.BrIf {
			g.markSide(b, isCold[f.Target(first)], isCold[f.Target(first+1)])
		}
		if slices.ContainsFunc(f.Code(b), callsCold) {
			isCold[b] = true
			g.marksCold = true
		}
	}
}

// markExits marks as unlikely each side of a branch that leaves the interpreter for good, where the other side
// goes on to another bytecode instruction. That finds the error paths of a guest that does not mark them itself.
func (g *generic) markExits() {
	f := g.f
	// Walk backwards from the blocks that enter a context. An edge to any block that this misses is an exit.
	reachesContext := reach.To(f, &g.graph, g.blocksWith(g.entersContext)...)

	for _, b := range g.graph.Order() {
		if f.Op(f.Terminator(b)) == wasm.BrIf {
			first, _ := f.Edges(b)
			g.markSide(b, !reachesContext[f.Target(first)], !reachesContext[f.Target(first+1)])
		}
	}
}

// markSide marks the br_if that ends a block, if just one of its two edges is unlikely.
func (g *generic) markSide(b ssa.Block, firstIsUnlikely, secondIsUnlikely bool) {
	if firstIsUnlikely != secondIsUnlikely {
		opt.MarkUnlikely(g.f, b, firstIsUnlikely)
	}
}
