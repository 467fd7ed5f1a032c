// Package reach answers which blocks of a function lead to which.
package reach

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/ssa"
)

// From marks some blocks, and all that a path leads to from one of them.
func From(f *ssa.Func, starts ...ssa.Block) []bool {
	return mark(f, starts, func(b ssa.Block, work []ssa.Block) []ssa.Block {
		for e, end := f.Edges(b); e < end; e++ {
			work = append(work, f.Target(e))
		}
		return work
	})
}

// To marks some blocks, and all from which a path leads to one of them.
func To(f *ssa.Func, g *ssa.Graph, targets ...ssa.Block) []bool {
	return mark(f, targets, func(b ssa.Block, work []ssa.Block) []ssa.Block {
		for _, e := range g.Incoming(b) {
			work = append(work, g.Source(e))
		}
		return work
	})
}

func mark(f *ssa.Func, seeds []ssa.Block, addNeighbours func(ssa.Block, []ssa.Block) []ssa.Block) []bool {
	marked := make([]bool, f.NumBlocks())
	for work := slices.Clone(seeds); len(work) > 0; {
		b := dense.Pop(&work)
		if !marked[b] {
			marked[b] = true
			work = addNeighbours(b, work)
		}
	}
	return marked
}
