package feedback

import (
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

const (
	// An edge is cold if it is taken less than once in so many times.
	coldShare = 64
	// A case of a table is tested first if it has at least one in so many of what is left.
	caseShare      = 4
	maxPeeledCases = 3
)

func isRare(count, total uint64) bool { return count == 0 || count < total/coldShare }

// edgesFor returns the counts of the calls from one site, or of all calls if the site does not tell.
func (a *Advice) edgesFor(t *Target) (edges []uint64, ofSite bool) {
	if t == nil || len(t.samples) == 0 || slices.ContainsFunc(t.samples, func(s profile.Sample) bool { return s.Paths == profile.AnyPath }) {
		return a.edges, false
	}
	edges = make([]uint64, len(a.edges))
	for i := range edges {
		for _, sample := range t.samples {
			if sample.Paths&profile.PathBit(i) != 0 {
				edges[i] = profile.Sum(edges[i], sample.Count)
			}
		}
		edges[i] = min(edges[i], a.edges[i])
	}
	return edges, true
}

// mark makes the less likely side of each branch its true one, and marks it if it is cold.
func (a *Advice) mark(f *ssa.Func, s *sites, edges []uint64) {
	if len(edges) != s.edges {
		return
	}
	var dominators ssa.Dominators
	var loops ssa.Loops
	dominators.Compute(&s.graph)
	reducible := loops.Compute(&s.graph, &dominators)
	for _, at := range s.branches {
		first, end := f.Edges(at.block)
		if f.Op(f.Terminator(at.block)) == wasm.BrTable {
			peelLikelyCases(f, at.block, a.edges[at.first:][:end-first])
			continue
		}
		ifTrue, ifFalse := edges[at.first], edges[at.first+1]
		rarer, rarerEdge := ifTrue, first
		if ifFalse < ifTrue {
			rarer, rarerEdge = ifFalse, first+1
		}
		// The way out of a loop is rare among the rounds, and may still lead to all else that matters.
		isExit := rarer > 0 && (!reducible || loops.Exited(f.Target(rarerEdge)) != ssa.NoBlock)
		if total := profile.Sum(ifTrue, ifFalse); total > 0 {
			opt.Orient(f, at.block, rarerEdge == first, isRare(rarer, total) && !isExit)
		}
	}
}

// peelLikelyCases specializes a table on the values that its operand mostly has.
func peelLikelyCases(f *ssa.Func, b ssa.Block, counts []uint64) {
	left, cases := profile.Sum(counts...), slices.Clone(counts[:len(counts)-1])
	for peeled := 0; peeled < maxPeeledCases && len(cases) > 0 && left >= leastHeat; peeled++ {
		count := slices.Max(cases)
		if count < left/caseShare {
			return
		}
		likely := slices.Index(cases, count)
		first, _ := f.Edges(b)
		rest := opt.PeelCases(f, b, first+ssa.Edge(likely), first+ssa.Edge(likely))
		cases[likely], left = 0, left-min(left, count)
		if opt.Orient(f, b, count < left, isRare(left, count)); isRare(left, count) {
			return
		}
		b = rest
	}
}
