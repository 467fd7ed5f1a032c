package frequency

// Without counts, an edge's odds are guessed from where it leads, after Ball and Larus, "Branch prediction for free"
// (PLDI 1993). Their guesses from a branch's comparison are left out: in an interpreter, a tag usually does equal the
// constant that it is compared with.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Each of these multiplies the weight of an edge, which is 1 to begin with. They are judgements.
const (
	toColdBlock = 1.0 / 1024
	outOfLoop   = 1.0 / 12
	// toCall is for a side of a br_if that makes a call of its own, as slow paths do.
	toCall = 1.0 / 5
	// whenTrue breaks ties in favor of the order in which the code was written.
	whenTrue = 0.9
)

// guessedRuns is how many runs the guess counts for, beside real counts. So no edge is taken to be impossible.
const guessedRuns = 0.25

func (e *Estimate) findOdds() {
	f := e.f
	e.Odds = dense.Zeroed(e.Odds, f.NumEdges())
	e.isCounted = dense.Zeroed(e.isCounted, f.NumBlocks())
	e.edgesTo = dense.Zeroed(e.edgesTo, f.NumBlocks())
	for _, b := range e.g.Order() {
		first, end := f.Edges(b)
		if end-first == 1 {
			e.Odds[first] = 1
			continue
		}
		e.guess(b)
		var guessed, counted float64
		for edge := first; edge < end; edge++ {
			guessed += e.Odds[edge]
			counted += float64(f.Count(edge))
		}
		e.isCounted[b] = counted > 0
		for edge := first; edge < end; edge++ {
			guess := guessedRuns * e.Odds[edge] / guessed
			e.Odds[edge] = (float64(f.Count(edge)) + guess) / (counted + guessedRuns)
		}
	}
}

// guess leaves a weight in the odds of each edge of a branch.
func (e *Estimate) guess(b ssa.Block) {
	f := e.f
	first, end := f.Edges(b)
	for edge := first; edge < end; edge++ {
		e.edgesTo[f.Target(edge)]++
	}
	isTwoWay := f.Op(f.Terminator(b)) == wasm.BrIf
	for edge := first; edge < end; edge++ {
		target := f.Target(edge)
		// A table's gaps all lead to its default, and do not make that likelier.
		weight := 1 / float64(e.edgesTo[target])
		switch {
		case f.IsUnlikely(b, edge) || e.IsCold[target] && !e.IsCold[b]:
			weight *= toColdBlock
		case e.leavesLoop(b, target):
			weight *= outOfLoop
		case isTwoWay && len(e.g.Incoming(target)) == 1 && makesCall(f, target):
			weight *= toCall
		}
		if isTwoWay && edge == first {
			weight *= whenTrue
		}
		e.Odds[edge] = weight
	}
	for edge := first; edge < end; edge++ {
		e.edgesTo[f.Target(edge)] = 0
	}
}

func makesCall(f *ssa.Func, b ssa.Block) bool {
	return slices.ContainsFunc(f.Code(b), func(v ssa.Value) bool {
		return f.Op(v) == wasm.Call || f.Op(v) == wasm.CallIndirect
	})
}
