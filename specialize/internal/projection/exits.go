package projection

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

func (g *generic) entersContext(v ssa.Value) bool {
	id := g.intrinsicAt(v)
	return id == intrinsics.PushContext || id == intrinsics.UpdateContext
}

// markCold marks as unlikely each branch that can only lead to the cold intrinsic.
func (g *generic) markCold() {
	f, cold := g.f, make([]bool, g.f.NumBlocks())
	for _, b := range slices.Backward(g.graph.Order()) {
		first, end := f.Edges(b)
		cold[b] = first < end
		for e := first; e < end; e++ {
			cold[b] = cold[b] && cold[f.Target(e)]
		}
		if f.Op(f.Terminator(b)) == wasm.BrIf && cold[f.Target(first)] != cold[f.Target(first+1)] {
			opt.MarkUnlikely(f, b, cold[f.Target(first)])
		}
		if slices.ContainsFunc(f.Code(b), func(v ssa.Value) bool { return g.intrinsicAt(v) == intrinsics.Cold }) {
			cold[b], g.marksCold = true, true
		}
	}
}

// markExits marks as unlikely each branch that leaves the interpreter for good where the other way goes on.
// That finds its error paths, which nothing in the residual function would tell from the rest.
func (g *generic) markExits() {
	f, goesOn := g.f, make([]bool, g.f.NumBlocks())
	work := slices.DeleteFunc(slices.Clone(g.graph.Order()), func(b ssa.Block) bool { return !slices.ContainsFunc(f.Code(b), g.entersContext) })
	for len(work) > 0 {
		if b := dense.Pop(&work); !goesOn[b] {
			goesOn[b] = true
			for _, e := range g.graph.Incoming(b) {
				work = append(work, g.graph.Source(e))
			}
		}
	}
	for _, b := range g.graph.Order() {
		if taken, _ := f.Edges(b); f.Op(f.Terminator(b)) == wasm.BrIf && goesOn[f.Target(taken)] != goesOn[f.Target(taken+1)] {
			opt.MarkUnlikely(f, b, !goesOn[f.Target(taken)])
		}
	}
}
