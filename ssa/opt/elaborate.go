package opt

// Scoped elaboration turns the e-graph back into blocks. It walks the dominator tree, and computes
// the cheapest form of a class just before its first use, unless a dominating block already has:
// that is value numbering. A form whose operands all come from outside a loop is placed before it.
//
// A hoisted value holds a register for the whole loop. So nothing leaves a loop with a call, across
// which it would be spilled, and only a few values leave any other.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	maxHoistedPerLoop = 6
	maxLoopsLeft      = 4
)

type placement struct {
	value ssa.Value
	block ssa.Block
}

type elaborator struct {
	// anchored marks the values to compute where they were, because sinking would repeat them.
	anchored []bool
	sinksTo  []ssa.Block
	placed   []placement // by node
	room     []int8      // by loop: how many more values may be hoisted
	work     []ssa.Value
	code     dense.Groups[ssa.Block, ssa.Value]
}

// findAnchoredValues lets a value sink only if all of its uses end up in one block, and not in another loop.
func (o *Optimizer) findAnchoredValues() {
	f, p, loop := o.f, &o.elaborator, o.innermostLoops()
	p.anchored, p.sinksTo = dense.Zeroed(p.anchored, f.NumValues()), dense.Filled(p.sinksTo, f.NumValues(), ssa.NoBlock)
	useIn := func(b ssa.Block, operands []ssa.Value) {
		for _, v := range operands {
			p.anchored[v] = p.anchored[v] || p.sinksTo[v] != ssa.NoBlock && p.sinksTo[v] != b && !f.IsConst(v)
			p.sinksTo[v] = b
		}
	}
	for _, b := range slices.Backward(o.cfg().Order()) {
		for e, end := f.Edges(b); e < end; e++ {
			useIn(b, f.EdgeArgs(e))
		}
		for _, v := range slices.Backward(f.Code(b)) {
			if to := p.sinksTo[v]; to != ssa.NoBlock && loop[to] != ssa.NoBlock && loop[to] != loop[b] && !f.IsConst(v) {
				p.anchored[v] = true
			}
			if p.anchored[v] || !isPure(f, v) {
				useIn(b, f.Args(v))
			} else if p.sinksTo[v] != ssa.NoBlock {
				useIn(p.sinksTo[v], f.Args(v))
			}
		}
	}
}

func (o *Optimizer) elaborate() {
	f, e, p := o.f, &o.egraph, &o.elaborator
	o.findRoomInLoops()
	p.placed = dense.Zeroed(p.placed, f.NumValues())
	p.code.Reset()
	for _, b := range o.dominatorTree().Preorder() {
		for _, param := range f.Params(b) {
			p.placed[param] = placement{param, b}
		}
		for _, v := range f.Code(b) {
			if !e.info[v].floats {
				o.placeFixed(v, b)
			} else if p.anchored[v] {
				o.demand(e.info[v].class, b)
			}
		}
		for edge, end := f.Edges(b); edge < end; edge++ {
			for i, arg := range f.EdgeArgs(edge) {
				value := o.demand(arg, b)
				f.EdgeArgs(edge)[i] = value
			}
		}
	}
	p.code.Seal(f.NumBlocks())
	for _, b := range o.cfg().Order() {
		o.values = append(append(o.values[:0], p.code.Of(b)...), f.Terminator(b))
		f.SetCode(b, o.values)
	}
}

func (o *Optimizer) findRoomInLoops() {
	f, p, loop := o.f, &o.elaborator, o.innermostLoops()
	p.room = dense.Filled(p.room, f.NumBlocks(), maxHoistedPerLoop)
	for _, b := range o.cfg().Order() {
		if loop[b] != ssa.NoBlock && hasCall(f, b) {
			for at := loop[b]; at != ssa.NoBlock && p.room[at] != 0; at = o.loops.Enclosing(at) {
				p.room[at] = 0
			}
		}
	}
}

func (o *Optimizer) placeFixed(v ssa.Value, b ssa.Block) {
	f, p := o.f, &o.elaborator
	for i, arg := range f.Args(v) {
		value := o.demand(arg, b)
		f.Args(v)[i] = value
	}
	if p.placed[v] = (placement{v, b}); f.Op(v).Info().Effects&wasm.Control == 0 {
		p.code.Add(b, v)
	}
}

// demand returns a value for a class that can be used in b, computing it if need be.
func (o *Optimizer) demand(class ssa.Value, b ssa.Block) ssa.Value {
	f, e, p := o.f, &o.egraph, &o.elaborator
	root := e.info[class].best
	if f.IsConst(root) {
		return o.placeConstant(root, b)
	}
	for p.work = append(p.work[:0], root); len(p.work) > 0; {
		node, waiting := p.work[len(p.work)-1], len(p.work)
		if o.isAvailable(node, b) {
			dense.Pop(&p.work)
			continue
		}
		for i := len(f.Args(node)) - 1; i >= 0; i-- {
			if operand := e.info[f.Args(node)[i]].best; !f.IsConst(operand) && !o.isAvailable(operand, b) {
				p.work = append(p.work, operand)
			}
		}
		if len(p.work) == waiting {
			o.place(node, o.hoist(node, b))
		}
	}
	return p.placed[root].value
}

func (o *Optimizer) isAvailable(node ssa.Value, b ssa.Block) bool {
	at := o.elaborator.placed[node]
	return at.value != ssa.NoValue && o.dominators.Dominates(at.block, b)
}

// placeConstant gives each block constants of its own, so that none is live for long.
func (o *Optimizer) placeConstant(node ssa.Value, b ssa.Block) ssa.Value {
	if at := o.elaborator.placed[node]; at.value == ssa.NoValue || at.block != b {
		o.place(node, b)
	}
	return o.elaborator.placed[node].value
}

func (o *Optimizer) place(node ssa.Value, b ssa.Block) {
	f, p := o.f, &o.elaborator
	var storage [3]ssa.Value
	args := storage[:0]
	for _, class := range f.Args(node) {
		if operand := o.egraph.info[class].best; f.IsConst(operand) {
			args = append(args, o.placeConstant(operand, b))
		} else {
			args = append(args, p.placed[operand].value)
		}
	}
	p.placed[node] = placement{f.NewValue(f.Op(node), f.Type(node), f.Immediates(node), args...), b}
	p.code.Add(b, p.placed[node].value)
}

// hoist returns the block in which to compute a node that b needs.
func (o *Optimizer) hoist(node ssa.Value, b ssa.Block) ssa.Block {
	p := &o.elaborator
	for range maxLoopsLeft {
		header := o.innermost[b]
		if header == ssa.NoBlock || p.room[header] == 0 {
			break
		}
		before := o.dominators.Parent(header)
		for _, class := range o.f.Args(node) {
			if operand := o.egraph.info[class].best; !o.f.IsConst(operand) && !o.isAvailable(operand, before) {
				return b
			}
		}
		if o.innermost[before] != o.loops.Enclosing(header) {
			break // that block is in some other loop
		}
		p.room[header]--
		b = before
	}
	return b
}
