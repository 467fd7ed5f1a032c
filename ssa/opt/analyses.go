package opt

// The analyses that passes share. Each is computed on demand, and kept until the edges change.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type analyses struct {
	hasGraph, hasDominators, hasLoops bool

	graph       ssa.Graph
	dominators  ssa.Dominators
	loops       ssa.Loops
	temperature ssa.Temperature
	innermost   []ssa.Block
	doomed      []bool
	cold        []bool
	homes       []ssa.Block
	exported    []bool
}

// edgesChanged is called by a pass that adds, removes or redirects an edge.
func (a *analyses) edgesChanged() { a.hasGraph, a.hasDominators, a.hasLoops = false, false, false }

func (o *Optimizer) cfg() *ssa.Graph {
	if !o.hasGraph {
		o.graph.Compute(o.f)
		o.hasGraph = true
	}
	return &o.graph
}

func (o *Optimizer) dominatorTree() *ssa.Dominators {
	if !o.hasDominators {
		o.dominators.Compute(o.cfg())
		o.hasDominators = true
	}
	return &o.dominators
}

// innermostLoops returns the header of the innermost loop that holds each block, or NoBlock.
// If the flow is irreducible, no block is in a loop.
func (o *Optimizer) innermostLoops() []ssa.Block {
	if o.hasLoops {
		return o.innermost
	}
	o.innermost, o.hasLoops = dense.Filled(o.innermost, o.f.NumBlocks(), ssa.NoBlock), true
	if o.loops.Compute(o.cfg(), o.dominatorTree()) {
		for _, b := range o.graph.Order() {
			if o.innermost[b] = o.loops.Enclosing(b); o.loops.IsHeader(b) {
				o.innermost[b] = b
			}
		}
	}
	return o.innermost
}

// closesCycle reports whether some edge leads back to b.
func (o *Optimizer) closesCycle(b ssa.Block) bool {
	incoming := o.graph.Incoming(b)
	return len(incoming) > 0 && o.graph.Retreats(incoming[len(incoming)-1], b)
}

func (o *Optimizer) doomedBlocks() []bool {
	o.doomed = o.temperature.Doomed(o.f, o.cfg())
	return o.doomed
}

func (o *Optimizer) coldBlocks() []bool {
	o.cold = o.temperature.Cold(o.f, o.cfg())
	return o.cold
}

// exportedValues marks the values that are used outside their own block, and fills in homes.
func (o *Optimizer) exportedValues() []bool {
	o.homes, o.exported = o.f.Homes(o.cfg(), o.homes), dense.Zeroed(o.exported, o.f.NumValues())
	for _, b := range o.graph.Order() {
		o.f.EachOperand(b, func(v *ssa.Value) { o.exported[*v] = o.exported[*v] || o.homes[*v] != b })
	}
	return o.exported
}

func isCall(op wasm.Op) bool { return op == wasm.Call || op == wasm.CallIndirect || op == wasm.Try }

// isException picks the values that the legacy form can only hold inside a catch clause. No pass moves them about.
func (o *Optimizer) isException(v ssa.Value) bool { return o.f.Type(v) == wasm.ExnRef }

func hasCall(f *ssa.Func, b ssa.Block) bool {
	return slices.ContainsFunc(f.Code(b), func(v ssa.Value) bool { return isCall(f.Op(v)) })
}

// Weight counts a block's instructions, leaving out constants.
func Weight(f *ssa.Func, b ssa.Block) (count int) {
	for _, v := range f.Code(b) {
		if !f.IsConst(v) {
			count++
		}
	}
	return count
}
