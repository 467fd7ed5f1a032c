// Package frequency estimates how often each block of a function runs. The inliner, the register allocator and the
// placement of blocks all go by that.
//
// Each edge first gets its odds, from the counts that it carries or else from a guess (odds.go). One call's worth of
// flow is then sent through the graph. Wherever it enters a loop, it is multiplied by the loop's number of rounds,
// which follows from the odds of getting back to the header. This is the method of Wu and Larus, "Static branch
// frequency and program profile analysis" (MICRO 1994).
//
// The flow may be irreducible. The target of any retreating edge counts as a header, and flow that enters a loop from
// the side is not multiplied. The result is then rougher, which affects only speed.
package frequency

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// maxRounds is for a loop that nothing seems to leave, and maxRuns for a deep nest.
	maxRounds, maxRuns = 1e7, 1e9
	// Counting a loop's rounds takes a pass over it. Once the passes add up to maxPasses over the function, the
	// remaining loops are taken to have usualRounds.
	maxPasses, usualRounds = 32, 4
	// An edge is rare if its counts show that it is taken in fewer than one call in rareShare, and at fewer than one
	// run of its branch in rareShare.
	rareShare = 128
)

// Estimate keeps its working storage from one function to the next. Its zero value is ready for use.
type Estimate struct {
	// Runs is by block. It is how often that runs in one call of the function.
	Runs []float64
	// Odds is by edge. It is the share of the runs of its source that leave by it.
	Odds []float64
	// IsCold marks the blocks that only unlikely or rare edges lead to, and those that can only trap.
	IsCold []bool

	f           *ssa.Func
	g           *ssa.Graph
	temperature ssa.Temperature
	nest
	// rounds is by block, and is 1 for one that is no header.
	rounds []float64
	// isCounted marks the blocks whose edges have counts.
	isCounted []bool
	// edgesTo is by block, and is all zeros between the branches that count in it.
	edgesTo []int32
}

// Compute needs the graph of the function as it is now.
func (e *Estimate) Compute(f *ssa.Func, g *ssa.Graph) {
	e.f = f
	e.g = g
	e.IsCold = e.temperature.Cold(f, g)
	e.findLoops(f, g)
	e.findOdds()

	e.Runs = dense.Zeroed(e.Runs, f.NumBlocks())
	e.countRounds()
	e.flow(ssa.Entry, int32(len(g.Order())-1))
	e.markRareBlocks()
}

// EdgeRuns is how often an edge is taken in one call of the function.
func (e *Estimate) EdgeRuns(edge ssa.Edge) float64 { return e.Runs[e.g.Source(edge)] * e.Odds[edge] }

// countRounds takes inner loops first, since an outer one's flow passes through them.
func (e *Estimate) countRounds() {
	order := e.g.Order()
	e.rounds = dense.Filled(e.rounds, e.f.NumBlocks(), 1)
	budget := maxPasses * len(order)
	for rank, header := range slices.Backward(order) {
		if e.innermost[header] != header {
			continue
		}
		last := e.lastRank[header]
		budget -= int(last) - rank
		if budget < 0 {
			e.rounds[header] = usualRounds
			continue
		}
		again, leaving := e.flow(header, last)
		e.rounds[header] = maxRounds
		if leaving*maxRounds > again {
			e.rounds[header] = (again + leaving) / leaving
		}
	}
}

// flow sets the runs of the blocks from one up to a rank, for one run of the first. It returns how much of that comes
// back to the first, and how much goes elsewhere for good.
func (e *Estimate) flow(start ssa.Block, last int32) (again, leaving float64) {
	f := e.f
	first := e.g.Rank(start)
	blocks := e.g.Order()[first : last+1]
	for _, b := range blocks {
		e.Runs[b] = 0
	}
	e.Runs[start] = 1
	for _, b := range blocks {
		e.Runs[b] = min(e.Runs[b]*e.rounds[b], maxRuns)
		edge, end := f.Edges(b)
		if edge == end {
			leaving += e.Runs[b]
		}
		for ; edge < end; edge++ {
			target := f.Target(edge)
			rank := e.g.Rank(target)
			share := e.Runs[b] * e.Odds[edge]
			switch {
			case rank == first:
				again += share
			case rank < first || rank > last:
				leaving += share
			case rank > e.g.Rank(b):
				e.Runs[target] += share
			}
			// Any other edge closes an inner loop, whose rounds have accounted for it.
		}
	}
	return again, leaving
}

// markRareBlocks adds to the cold blocks those that counts show to be so.
func (e *Estimate) markRareBlocks() {
	for _, b := range e.g.Order()[1:] {
		isWarm := func(edge ssa.Edge) bool { return !e.g.Retreats(edge, b) && !e.IsColdEdge(edge) }
		e.IsCold[b] = !slices.ContainsFunc(e.g.Incoming(b), isWarm)
	}
}

// IsColdEdge reports whether an edge is seldom taken. One between two hot blocks may be.
func (e *Estimate) IsColdEdge(edge ssa.Edge) bool {
	source := e.g.Source(edge)
	if e.IsCold[source] || e.IsCold[e.f.Target(edge)] || e.f.IsUnlikely(source, edge) {
		return true
	}
	isSeldom := e.Odds[edge] < 1.0/rareShare && e.EdgeRuns(edge) < 1.0/rareShare
	return isSeldom && e.isCounted[source]
}
