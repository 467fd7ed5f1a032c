package feedback

// Edge counts reach the optimizer in the form of the code, since passes keep that and would lose a table of
// counts. A br_if is turned so that its rarer side is its first edge, and is marked unlikely if that side is
// cold. A br_table tests for its likely cases first:
//
//	br_table x: a, b, c     =>     br_if x != 1: rest, b
//	                               rest: br_table x: a, b, c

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
	// A case of a table is tested first if it has at least one in so many of the runs that reach the test.
	caseShare = 4
	// maxPeeledCases bounds the tests in front of one table.
	maxPeeledCases = 3
)

func isRare(count, total uint64) bool { return count == 0 || count < total/coldShare }

// edgesAt estimates a function's edge counts for the calls from one site. It returns nil if the samples
// of that site do not tell which paths were taken.
func (a *Advice) edgesAt(t Target) []uint64 {
	tellsNothing := func(s profile.Sample) bool { return s.Paths == profile.AnyPath }
	if len(t.samples) == 0 || slices.ContainsFunc(t.samples, tellsNothing) {
		return nil
	}
	edges := make([]uint64, len(a.edges))
	// Each sample that has an edge's bit counts as having taken that edge.
	for i := range edges {
		for _, sample := range t.samples {
			if sample.Paths&profile.PathBit(i) != 0 {
				edges[i] = profile.Sum(edges[i], sample.Count)
			}
		}
		// Several edges share each bit. The count over all sites rules out those that were never taken.
		edges[i] = min(edges[i], a.edges[i])
	}
	return edges
}

// layOutBranches applies edge counts to a function as projected. They are the advice's own, or those of one site.
func (a *Advice) layOutBranches(f *ssa.Func, s *sites, edges []uint64) {
	// Advice from the snapshot has no counts.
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
			// Paths have no bits for the cases of a table, so the counts over all sites are used.
			peelLikelyCases(f, at.block, a.edges[at.firstCounter:][:end-first])
			continue
		}
		ifTrue := edges[at.firstCounter]
		ifFalse := edges[at.firstCounter+1]
		total := profile.Sum(ifTrue, ifFalse)
		if total == 0 {
			continue
		}
		rarerCount := min(ifTrue, ifFalse)
		rarerEdge := first
		if ifFalse < ifTrue {
			rarerEdge = first + 1
		}
		// The way out of a loop is rare among the rounds, and may still lead to all else that matters.
		// Where loops are not known, any edge that was taken may be such an exit.
		mayLeaveLoop := rarerCount > 0 && (!reducible || loops.Exited(f.Target(rarerEdge)) != ssa.NoBlock)
		// Other programs' counts say little of how rare a side is here. So they only have to agree with the guess.
		staysUnlikely := a.IsForeign && f.IsUnlikely(at.block, rarerEdge)
		isCold := isRare(rarerCount, total) && !mayLeaveLoop
		opt.Orient(f, at.block, rarerEdge == first, staysUnlikely || isCold)
	}
}

// peelLikelyCases puts tests for the most frequent cases in front of the table that ends b.
func peelLikelyCases(f *ssa.Func, b ssa.Block, counts []uint64) {
	// The last count is that of the default, which has no single value to test for.
	cases := slices.Clone(counts[:len(counts)-1])
	// Each test takes its case's runs away from those that are left to reach the next.
	left := profile.Sum(counts...)
	for range maxPeeledCases {
		if len(cases) == 0 || left < leastHeat {
			return
		}
		count := slices.Max(cases)
		if count < left/caseShare {
			return
		}
		likely := slices.Index(cases, count)
		first, _ := f.Edges(b)
		edge := first + ssa.Edge(likely)
		rest := opt.PeelCases(f, b, edge, edge)
		cases[likely] = 0
		left -= min(left, count)

		// More tests gain nothing once the rest of the table is cold.
		restIsCold := isRare(left, count)
		// The test is true for the peeled case, which is the rarer side only if the rest together outnumber it.
		opt.Orient(f, b, count < left, restIsCold)
		if restIsCold {
			return
		}
		b = rest
	}
}
