package hotpath

// Passes only unlink what they remove, and inlining copies a function's whole storage. Without this step each copy of
// some hot paths would bring all their cold ones, and a chain of callers would multiply those at every level.

import (
	"slices"

	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
)

// compact makes out a copy of the code that f can reach. f must have no try.
func compact(out, f *ssa.Func) {
	var graph ssa.Graph
	graph.Compute(f)
	out.Reset(f.Module(), f.Signature())
	blocks := make([]ssa.Block, f.NumBlocks())
	values := make([]ssa.Value, f.NumValues())
	copiesOf := func(originals []ssa.Value) (copies []ssa.Value) {
		for _, v := range originals {
			copies = append(copies, values[f.Resolve(v)])
		}
		return copies
	}

	for _, b := range slices.Sorted(slices.Values(graph.Order())) {
		blocks[b] = ssa.Entry
		if b != ssa.Entry {
			blocks[b] = out.NewBlock(handover.TypesOf(f, f.Params(b))...)
		}
		for i, param := range f.Params(b) {
			values[param] = out.Params(blocks[b])[i]
		}
	}
	// In reverse postorder each value is copied before its users.
	for _, b := range graph.Order() {
		for _, v := range f.Code(b) {
			values[v] = out.Append(blocks[b], out.NewLike(f, v, copiesOf(f.Args(v))...))
		}
		first, end := f.Edges(b)
		firstCopied := out.NewEdges(blocks[b], int(end-first))
		for e := first; e < end; e++ {
			out.SetEdge(firstCopied+e-first, blocks[f.Target(e)], copiesOf(f.EdgeArgs(e))...)
		}
	}
}
