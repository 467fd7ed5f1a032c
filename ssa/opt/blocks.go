package opt

// The blocks pass sends edges past blocks that only jump, and then joins each block with a
// successor that nothing else reaches. The projection leaves such a seam at every context change.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type blocksPass struct {
	sites    []paramSite // of the parameters of blocks that only jump
	forwards []bool
	absorbed []bool
}

func (o *Optimizer) mergeBlocks() {
	o.findForwarders()
	// Successors come first, so one step takes an edge past a whole chain.
	for _, b := range slices.Backward(o.cfg().Order()) {
		for e, end := o.f.Edges(b); e < end; e++ {
			if o.blocks.forwards[o.f.Target(e)] {
				o.bypassTarget(e)
			}
		}
		o.dropPointlessBranch(b)
	}
	o.edgesChanged()

	o.blocks.absorbed = dense.Zeroed(o.blocks.absorbed, o.f.NumBlocks())
	for _, b := range o.cfg().Order() {
		if !o.blocks.absorbed[b] {
			o.absorbSuccessors(b)
		}
	}
	o.f.ResolveCopies()
	o.edgesChanged()
}

// findForwarders marks the blocks that only jump, and whose parameters no other block uses.
func (o *Optimizer) findForwarders() {
	f, p := o.f, &o.blocks
	p.forwards = dense.Zeroed(p.forwards, f.NumBlocks())
	p.sites = dense.Zeroed(p.sites, f.NumValues())
	for _, b := range o.cfg().Order()[1:] {
		if code := f.Code(b); len(code) == 1 && f.Op(code[0]) == wasm.Br {
			p.forwards[b] = true
			for i, param := range f.Params(b) {
				p.sites[param] = paramSite{b, int32(i)}
			}
		}
		f.EachOperand(b, func(v *ssa.Value) {
			if home := p.sites[*v].block; home != b {
				p.forwards[home] = false
			}
		})
	}
}

func (o *Optimizer) bypassTarget(e ssa.Edge) {
	f, via := o.f, o.f.Target(e)
	jump, _ := f.Edges(via)
	o.values = append(o.values[:0], f.EdgeArgs(jump)...)
	for i, arg := range o.values {
		if site := o.blocks.sites[arg]; site.block == via {
			o.values[i] = f.EdgeArgs(e)[site.index]
		}
	}
	f.SetEdge(e, f.Target(jump), o.values...)
}

// dropPointlessBranch makes a jump of a branch whose edges are all alike.
func (o *Optimizer) dropPointlessBranch(b ssa.Block) {
	f := o.f
	first, end := f.Edges(b)
	if op := f.Op(f.Terminator(b)); op != wasm.BrIf && op != wasm.BrTable {
		return
	}
	for e := first + 1; e < end; e++ {
		if f.Target(e) != f.Target(first) || !slices.Equal(f.EdgeArgs(e), f.EdgeArgs(first)) {
			return
		}
	}
	f.KeepEdge(b, first)
}

func (o *Optimizer) absorbSuccessors(b ssa.Block) {
	f, code, last := o.f, o.values[:0], b
	for f.Op(f.Terminator(last)) == wasm.Br {
		jump, _ := f.Edges(last)
		next := f.Target(jump)
		if len(o.graph.Incoming(next)) != 1 {
			break
		}
		for i, param := range f.Params(next) {
			f.Replace(param, f.EdgeArgs(jump)[i])
		}
		code = append(code, f.Code(last)[:len(f.Code(last))-1]...)
		o.blocks.absorbed[next], last = true, next
	}
	if last != b {
		code = append(code, f.Code(last)...)
		f.SetCode(b, code)
		f.MoveEdges(last, b)
	}
	o.values = code
}
