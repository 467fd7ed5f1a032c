package retrofit

// Far jumps that a region follows. An interpreter that handles calls inside its loop takes the callee's PC from memory,
// and the caller's again on the return. A region can guess either, since the guess is compared with the real PC:
//
//	caller:  CALL ------> callee: ...  RETURN ------> the instruction after the CALL
//
// That inlines the callee, for as long as both lie at the distance that they had in the training.
// Nothing says which instructions are calls. A call is taken to be a far jump after which a later one comes back to
// the next instruction. By that measure a generator is called and returns like a function.

import (
	"cmp"
	"slices"
)

// These are judgements.
const (
	// maxCallLength is the most bytes from a call to the instruction after it.
	maxCallLength = 32
	// maxCallDepth bounds how deeply callees are inlined, and maxInlinedSteps the steps of a region before the last.
	maxCallDepth    = 2
	maxInlinedSteps = 150
	// A far jump is followed if it takes one in so many of its instruction's runs.
	farShare = 16
	// leastFarJumps is how often it must have been made, in units of the least count of an entry.
	leastFarJumps = 16
	// A callee is inlined only if its calls are one in so many of all instructions.
	callShare = 2000
)

// inlinedCall is a call that a region has followed. Equal chains of calls have the same one.
type inlinedCall struct {
	// call is the step that made it.
	call position
	// loopEnd is as for that step.
	loopEnd uint32
	depth   int
	// calls is how often the whole chain can have been made.
	calls uint64
}

// findContinuations marks the calls among some nodes, which are in the order of their addresses.
func findContinuations(nodes []*node) {
	for i, n := range nodes[:max(len(nodes)-1, 0)] {
		next := nodes[i+1]
		// A return is often followed in memory by the start of another function, which calls lead to.
		comesBack := next.Address-n.Address <= maxCallLength && next.arrivals > next.Entered
		if len(n.far) > 0 && comesBack && !slices.Contains(n.far, next) {
			n.continuation = next
		}
	}
}

// findPieces gives one representative to all nodes that near jumps connect, or that follow a call.
// Those are in one function.
func findPieces(nodes []*node) {
	for _, n := range nodes {
		n.piece = n
	}
	for _, n := range nodes {
		for _, next := range n.near {
			next.representative().piece = n.representative()
		}
		if n.continuation != nil {
			n.continuation.representative().piece = n.representative()
		}
	}
}

// representative is the "find" of union-find, with path halving.
func (n *node) representative() *node {
	for n.piece != n {
		n.piece = n.piece.piece
		n = n.piece
	}
	return n
}

// farSuccessors returns the positions that a step's far jumps are to be followed to, the most frequent first.
func (g *growth) farSuccessors(step int) (found []position) {
	from := g.positions[step]
	n := from.node
	if from.frame != nil && slices.Contains(n.far, from.frame.call.node.continuation) {
		call := from.frame.call
		return []position{{node: call.node.continuation, floor: call.floor, frame: call.frame}}
	}

	targets := slices.Clone(n.far)
	slices.SortStableFunc(targets, func(a, b *node) int { return cmp.Compare(n.Next[b.Address], n.Next[a.Address]) })
	for _, to := range targets {
		count := n.Next[to.Address]
		if count < n.Count/farShare || count/leastFarJumps < g.leastArrivals {
			break
		}
		switch {
		case n.continuation == nil && to.representative() == n.representative():
			// This is a jump within a function, as a regular expression makes when it backtracks.
			found = append(found, position{node: to, floor: min(from.floor, to.Address), frame: from.frame})
		case n.continuation != nil && g.mayInline(from, count):
			found = append(found, position{node: to, floor: to.Address, frame: g.frameOf(step)})
		}
	}
	return found
}

// mayInline is for a call that was made so often, from all the places that its function was called from.
func (g *growth) mayInline(call position, count uint64) bool {
	hasRoom := call.depth() < g.callDepth && len(g.positions) < maxInlinedSteps
	return hasRoom && min(count, call.runs()) >= g.total/callShare
}

// runs bounds how often a step can have run.
func (p position) runs() uint64 {
	if p.frame == nil {
		return p.node.Count
	}
	return min(p.node.Count, p.frame.calls)
}

func (g *growth) frameOf(step int) *inlinedCall {
	call := g.positions[step]
	if g.frames[call] == nil {
		g.frames[call] = &inlinedCall{
			call:    call,
			loopEnd: g.loopEnds[step],
			depth:   call.depth() + 1,
			calls:   call.runs(),
		}
	}
	return g.frames[call]
}

func (p position) depth() int {
	if p.frame == nil {
		return 0
	}
	return p.frame.depth
}
