package projection

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
)

// layout says which values a node's state holds. There may be millions of nodes, so it holds as few as it can.
//
// A state needs only the values that are live. It can also leave out those of the prologue, which is the code that no
// change of context can reach. The prologue is not copied, so each of its values has one definition in the residual
// function. Such a value is pinned: it stays in the walker's environment, and is in no later state. That covers the
// many loop invariants that a C compiler hoists out of a dispatch loop, which are live in every handler.
type layout struct {
	// variables lists a block's parameters, and then the other values that its state holds.
	variables  dense.Groups[ssa.Block, ssa.Value]
	isPrologue []bool // by block
	isPinned   []bool // by value
}

// findPrologue marks the blocks that no path reaches after a change of context that the guest asks for.
// A block that only makes such a change is still in the prologue, since the change takes effect on its edges.
func (g *generic) findPrologue() []bool {
	isPrologue := dense.Filled(nil, g.f.NumBlocks(), true)
	work := g.blocksWith(func(v ssa.Value) bool {
		return g.entersContext(v) || g.intrinsicAt(v) == intrinsics.SpecializeValue
	})
	// Everything that can be reached from such a change is outside the prologue.
	for len(work) > 0 {
		first, end := g.f.Edges(dense.Pop(&work))
		for e := first; e < end; e++ {
			if target := g.f.Target(e); isPrologue[target] {
				isPrologue[target] = false
				work = append(work, target)
			}
		}
	}
	return isPrologue
}

func (g *generic) newLayout(isPrologue []bool) *layout {
	l := &layout{isPrologue: isPrologue, isPinned: make([]bool, g.f.NumValues())}
	for v, home := range g.home {
		// The result of specialize.value differs in each copy that follows, even if the call is in the prologue.
		isSplit := g.intrinsicAt(ssa.Value(v)) == intrinsics.SpecializeValue
		l.isPinned[v] = home != ssa.NoBlock && isPrologue[home] && !isSplit
	}

	var liveness ssa.Liveness
	liveness.Compute(g.f, &g.graph)
	for _, b := range g.graph.Order() {
		for _, param := range g.f.Params(b) {
			l.variables.Add(b, param)
		}
		for _, v := range liveness.LiveIn(b) {
			// The prologue's own nodes do hold pinned values, so that they are visited again when one changes.
			if isPrologue[b] || !l.isPinned[v] {
				l.variables.Add(b, v)
			}
		}
	}
	l.variables.Seal(g.f.NumBlocks())
	return l
}

// layoutFor pins the prologue, unless a context split or a check could make several copies of a part of it.
func (g *generic) layoutFor(splits *splitSet) *layout {
	if g.followsFrame {
		return g.unpinned()
	}
	for v := range g.isTableLoad {
		if splits.guessesTables && g.pinned.isPinned[v] {
			return g.unpinned()
		}
	}
	for b := range splits.joins {
		if g.pinned.isPrologue[b] {
			return g.unpinned()
		}
	}
	for v := range splits.selects {
		if g.pinned.isPinned[v] {
			return g.unpinned()
		}
	}
	return g.pinned
}
