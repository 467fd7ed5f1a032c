package isel

// Blocks go in reverse postorder. In that order a block's successors stand in the reverse of the order in which the
// search took them. So the search takes first the edges that leave a loop, which puts the exits after the body,
// and takes a branch's false side last, which puts that next.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/ssa"
)

// visit is a frame of the depth-first search.
type visit struct {
	block ssa.Block
	// next counts through the edges twice: first for those that leave a loop, and then for the others.
	next int32
}

type blockOrder struct {
	graph      ssa.Graph
	dominators ssa.Dominators
	// loops is of use only if the flow is reducible.
	loops       ssa.Loops
	isReducible bool
	// loopDepth and isSeen are by block.
	loopDepth []int32
	isSeen    []bool
	visits    []visit
	// order is the result. It has the hot and the cold blocks still mixed.
	order []ssa.Block
}

// findLoopDepths leaves them all 0 if the flow is irreducible.
func (o *blockOrder) findLoopDepths(f *ssa.Func) {
	o.loopDepth = dense.Zeroed(o.loopDepth, f.NumBlocks())
	o.dominators.Compute(&o.graph)
	o.isReducible = o.loops.Compute(&o.graph, &o.dominators)
	if !o.isReducible {
		return
	}
	// A loop's header comes before its other blocks.
	for _, b := range o.graph.Order() {
		if around := o.loops.Enclosing(b); around != ssa.NoBlock {
			o.loopDepth[b] = o.loopDepth[around]
		}
		if o.loops.IsHeader(b) {
			o.loopDepth[b]++
		}
	}
}

func (o *blockOrder) orderBlocks(f *ssa.Func) {
	o.isSeen = dense.Zeroed(o.isSeen, f.NumBlocks())
	o.order = o.order[:0]
	o.visits = append(o.visits[:0], visit{block: ssa.Entry})
	for len(o.visits) > 0 {
		top := &o.visits[len(o.visits)-1]
		first, end := f.Edges(top.block)
		count := int32(end - first)
		if top.next == 2*count {
			// Both rounds over its edges are over, so the block takes its place in the postorder.
			o.order = append(o.order, top.block)
			dense.Pop(&o.visits)
			continue
		}

		target := f.Target(first + ssa.Edge(top.next%count))
		wantsOnlyExits := top.next < count
		top.next++
		isExit := o.loopDepth[target] < o.loopDepth[top.block]
		if o.isSeen[target] || wantsOnlyExits && !isExit {
			continue
		}
		o.isSeen[target] = true
		o.visits = append(o.visits, visit{block: target})
	}
	slices.Reverse(o.order)
}
