package opt

// The inner loops of the hot paths, for the passes version and peel.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/ssa"
)

// findInnerLoops returns the hot blocks of each loop that has no hot loop inside it, with the header first.
func (o *Optimizer) findInnerLoops(cold []bool) (bodies [][]ssa.Block) {
	f := o.f
	g := o.cfg()
	innermost := o.innermostLoops()
	isInBody := o.findHotBodies(cold)

	// These are indexed by header. A loop on a cold path does not count as being inside another.
	hasInnerLoop := make([]bool, f.NumBlocks())
	var members dense.Groups[ssa.Block, ssa.Block]
	for _, b := range g.Order() {
		if b == innermost[b] && !cold[b] && o.loops.Enclosing(b) != ssa.NoBlock {
			hasInnerLoop[o.loops.Enclosing(b)] = true
		}
		if isInBody[b] {
			members.Add(innermost[b], b)
		}
	}
	members.Seal(f.NumBlocks())

	for _, b := range g.Order() {
		if b == innermost[b] && isInBody[b] && !hasInnerLoop[b] {
			bodies = append(bodies, members.Of(b))
		}
	}
	return bodies
}

// findHotBodies marks the blocks from which hot edges lead back to the header of their innermost loop.
func (o *Optimizer) findHotBodies(cold []bool) []bool {
	f := o.f
	innermost := o.innermostLoops()
	isInBody := make([]bool, f.NumBlocks())
	// Within one round every edge goes forwards, so a backward sweep meets each target before its sources.
	for _, b := range slices.Backward(o.cfg().Order()) {
		header := innermost[b]
		if header == ssa.NoBlock {
			continue
		}
		for e, end := f.Edges(b); e < end; e++ {
			target := f.Target(e)
			leadsBack := target == header || innermost[target] == header && isInBody[target]
			if leadsBack && !o.isColdEdge(e, cold) {
				isInBody[b] = true
			}
		}
	}
	return isInBody
}
