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
	innermost := o.innermostHotLoops(cold)
	isInBody := o.findHotBodies(cold, innermost)

	// These are indexed by header.
	hasInnerLoop := make([]bool, f.NumBlocks())
	var members dense.Groups[ssa.Block, ssa.Block]
	for _, b := range g.Order() {
		if b == innermost[b] && o.loops.Enclosing(b) != ssa.NoBlock && innermost[o.loops.Enclosing(b)] != ssa.NoBlock {
			hasInnerLoop[innermost[o.loops.Enclosing(b)]] = true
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

// innermostHotLoops is like innermostLoops, but passes over a loop whose back edges are all cold. Such is one on a cold
// path, or one that copies a call's arguments and is done in its first round.
func (o *Optimizer) innermostHotLoops(cold []bool) []ssa.Block {
	g := o.cfg()
	innermost := slices.Clone(o.innermostLoops())
	// A header comes before the other blocks of its loop, and after the headers of the loops around it.
	for _, b := range g.Order() {
		goesRound := func(e ssa.Edge) bool { return g.Retreats(e, b) && !o.isColdEdge(e, cold) }
		if innermost[b] == ssa.NoBlock || slices.ContainsFunc(g.Incoming(b), goesRound) {
			continue
		}
		innermost[b] = ssa.NoBlock
		if around := o.loops.Enclosing(b); around != ssa.NoBlock {
			innermost[b] = innermost[around]
		}
	}
	return innermost
}

// findHotBodies marks the blocks from which hot edges lead back to the header of their innermost loop.
func (o *Optimizer) findHotBodies(cold []bool, innermost []ssa.Block) []bool {
	f := o.f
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
