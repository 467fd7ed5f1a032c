package emit

// Placement orders the blocks so that the frequent edges fall through, after Pettis and Hansen, "Profile guided code
// positioning" (PLDI 1990). The edges are taken heaviest first, and each joins the chain of blocks that ends at its
// source to the chain that starts at its target. It comes after register allocation, when it is known which of the
// blocks on edges have any code.
//
// A jump back to an interpreter's dispatch is replaced by a copy of that. This saves a taken jump for each of the
// guest's instructions, and gives each handler an indirect jump of its own for the processor to predict.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// These are judgements.
const (
	// jumpBonus multiplies the weight of a jump's edge, since a jump that falls through is no instruction at all.
	// It also turns a loop so that its test comes last.
	jumpBonus = 1.2
	// A dispatch has at least minDispatchEdges edges in and out, and at most maxDispatchLength instructions and moves.
	minDispatchEdges, maxDispatchLength = 6, 16
)

const noBlock = -1

type weightedEdge struct {
	from, to int32
	weight   float32
}

type placement struct {
	// order is the result. It leaves out the blocks that are skipped.
	order []int32
	edges []weightedEdge
	// next and previous link the blocks of a chain. otherEnd gives a chain's first block for its last, and the reverse.
	next, previous, otherEnd []int32
}

// placeAsSelected keeps the order that selection gave. Only the detours move, to the end of the hot or the cold
// blocks, so that the branches to them can fall through when not taken.
func (x *Emitter) placeAsSelected() {
	f := x.e.Func
	x.order = x.order[:0]
	for _, part := range [...][2]int32{{0, f.FirstCold}, {f.FirstCold, int32(len(f.Blocks))}} {
		for _, detours := range [...]bool{false, true} {
			for b := part[0]; b < part[1]; b++ {
				if !x.isSkipped[b] && f.Blocks[b].IsDetour == detours {
					x.order = append(x.order, b)
				}
			}
		}
	}
}

func (x *Emitter) placeByWeight() {
	count := len(x.e.Func.Blocks)
	x.next = dense.Filled(x.next, count, noBlock)
	x.previous = dense.Filled(x.previous, count, noBlock)
	x.otherEnd = x.otherEnd[:0]
	for b := range int32(count) {
		x.otherEnd = append(x.otherEnd, b)
	}

	x.collectEdges()
	slices.SortStableFunc(x.edges, func(a, b weightedEdge) int { return cmp.Compare(b.weight, a.weight) })
	for _, e := range x.edges {
		closesCycle := x.otherEnd[e.from] == e.to
		if x.next[e.from] != noBlock || x.previous[e.to] != noBlock || closesCycle {
			continue
		}
		x.next[e.from] = e.to
		x.previous[e.to] = e.from
		first := x.otherEnd[e.from]
		last := x.otherEnd[e.to]
		x.otherEnd[first] = last
		x.otherEnd[last] = first
	}

	// The chains keep the order of their first blocks, so the entry's is first and the cold ones are last.
	x.order = x.order[:0]
	for first := range int32(count) {
		if x.isSkipped[first] || x.previous[first] != noBlock {
			continue
		}
		for b := first; b != noBlock; b = x.next[b] {
			x.order = append(x.order, b)
		}
	}
}

// collectEdges lists those that could fall through, as they are once the skipped blocks are gone.
func (x *Emitter) collectEdges() {
	f := x.e.Func
	x.edges = x.edges[:0]
	for from := range int32(len(f.Blocks)) {
		block := &f.Blocks[from]
		op := f.Insts[block.End-1].Op
		if x.isSkipped[from] || op == mach.Switch || x.copyAfter(from) != noBlock {
			continue
		}
		// A tie goes to the earlier edge, which for a branch should be the one that is not taken.
		for _, successor := range slices.Backward(block.Successors) {
			// No edge is critical, so it runs as often as the rarer of its ends.
			e := weightedEdge{from: from, to: x.resolve(successor)}
			e.weight = min(block.Weight, f.Blocks[successor].Weight)
			if op == mach.Jump {
				e.weight *= jumpBonus
			}
			if (e.from < f.FirstCold) == (e.to < f.FirstCold) && e.to != 0 {
				x.edges = append(x.edges, e)
			}
		}
	}
}

// copyAfter returns the block whose copy takes the place of a block's jump, or noBlock.
func (x *Emitter) copyAfter(b int32) int32 {
	f := x.e.Func
	block := &f.Blocks[b]
	if x.uses[b] == returnsEarly {
		return block.Successors[0]
	}
	if x.Goal != Speed || !x.e.Target.SharesTables || b >= f.FirstCold || f.Insts[block.End-1].Op != mach.Jump {
		return noBlock
	}
	to := x.resolve(block.Successors[0])
	target := &f.Blocks[to]
	length := target.End - target.First + x.firstMove[to+1] - x.firstMove[to]
	hasShape := min(len(target.Incoming), len(target.Successors)) >= minDispatchEdges && length <= maxDispatchLength
	// Only a jump back is from a handler.
	if !hasShape || to > b || x.uses[to] == opens {
		return noBlock
	}
	return to
}
