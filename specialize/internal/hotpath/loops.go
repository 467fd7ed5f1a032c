package hotpath

import (
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// leastRounds is how often a loop must go round, for each time that it is entered, to be worth a fast version.
// Entering that takes about as long as two ordinary rounds. The number is a judgement.
const leastRounds = 6

// LongLoops has the branches and the indirect calls of the loops that go round many times.
// Passes keep the ids of most of those.
type LongLoops map[ssa.Value]bool

// Has suits [opt.Options.IsLongLoop].
func (l LongLoops) Has(branch ssa.Value) bool { return l[branch] }

// FindLongLoops is given how often each edge was taken.
func FindLongLoops(f *ssa.Func, g *ssa.Graph, taken []uint64) LongLoops {
	var dominators ssa.Dominators
	var loops ssa.Loops
	dominators.Compute(g)
	if isReducible := loops.Compute(g, &dominators); !isReducible {
		return nil
	}

	long := LongLoops{}
	isLong := make([]bool, f.NumBlocks())
	for _, b := range g.Order() {
		if loops.IsHeader(b) {
			var entries, rounds uint64
			for _, e := range g.Incoming(b) {
				if g.Retreats(e, b) {
					rounds = profile.Sum(rounds, taken[e])
				} else {
					entries = profile.Sum(entries, taken[e])
				}
			}
			isLong[b] = rounds/leastRounds >= max(1, entries)
		}
		// A header comes before the other blocks of its loop.
		header := loops.Innermost(b)
		if header == ssa.NoBlock || !isLong[header] {
			continue
		}
		for _, v := range f.Code(b) {
			if f.Op(v) == wasm.BrIf || f.Op(v) == wasm.CallIndirect {
				long[v] = true
			}
		}
	}
	return long
}
