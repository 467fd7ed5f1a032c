package wasm

import (
	"slices"

	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// EmitDirectly translates f in the most obvious way: a local for each value, and a loop around a
// switch on the block's number. The code is poor, but comparing it with an [Emitter]'s tells a
// fault in the back end from one in the IR. It returns nil if f is too large for this, or has a try.
func EmitDirectly(f *ssa.Func) []byte {
	d := direct{Emitter: Emitter{f: f}, local: make([]uint64, f.NumValues())}
	d.graph.Compute(f)
	order, c := d.graph.Order(), &d.encoder
	declared := d.declare()
	if len(order) > codec.MaxBrTable || d.selector >= codec.MaxLocals || slices.ContainsFunc(order, f.EndsInTry) {
		return nil
	}
	c.out = codec.AppendLocals(nil, declared)
	c.open(codec.Loop)
	for rank := range order {
		c.open(codec.Block)
		c.instr.Labels = append(c.instr.Labels, uint32(rank))
	}
	c.put(codec.LocalGet, d.selector)
	c.put(codec.BrTable, 0)
	for _, b := range order {
		c.close()
		d.block(b)
	}
	c.close()
	c.put(codec.Unreachable, 0)
	c.put(codec.End, 0)
	if len(c.out) > codec.MaxBodySize {
		return nil
	}
	return c.out
}

type direct struct {
	Emitter
	local []uint64
	// selector is the local that holds the next block's number, after one that holds a branch's operand.
	selector uint64
}

func (d *direct) declare() (declared []codec.ValType) {
	var types []codec.ValType
	for _, b := range d.graph.Order() {
		for _, v := range slices.Concat(d.f.Params(b), d.f.Code(b)) {
			if d.f.Type(v) != codec.Void && !d.f.IsConst(v) {
				d.local[v], types = uint64(len(types)), append(types, d.f.Type(v))
			}
		}
	}
	d.selector = uint64(len(types) + 1)
	return append(types[len(d.f.Params(ssa.Entry)):], codec.I32, codec.I32)
}

func (d *direct) push(values []ssa.Value) {
	for _, v := range values {
		if d.f.IsConst(v) {
			d.execute(v)
		} else {
			d.encoder.put(codec.LocalGet, d.local[v])
		}
	}
}

func (d *direct) pop(values ...ssa.Value) {
	for _, v := range slices.Backward(values) {
		if v == ssa.NoValue {
			d.encoder.put(codec.Drop, 0)
		} else {
			d.encoder.put(codec.LocalSet, d.local[v])
		}
	}
}

func (d *direct) block(b ssa.Block) {
	f, code := d.f, d.f.Code(b)
	for i, v := range code {
		op := f.Op(v)
		if f.IsConst(v) || op == codec.Pick {
			continue
		}
		if d.push(f.Args(v)); op == codec.Br || op == codec.BrIf || op == codec.BrTable {
			d.branch(b, op)
		} else {
			d.execute(v)
			d.pop(resultsOf(f, v, code[i+1:], nil)...)
		}
	}
}

// branch tests the edges one by one, and takes the last if no other applies.
func (d *direct) branch(b ssa.Block, op codec.Op) {
	c := &d.encoder
	if op != codec.Br {
		c.put(codec.LocalSet, d.selector-1)
	}
	first, end := d.f.Edges(b)
	for edge := first; edge < end-1; edge++ {
		if c.put(codec.LocalGet, d.selector-1); op == codec.BrTable {
			c.put(codec.I32Const, uint64(edge-first))
			c.put(codec.I32Eq, 0)
		}
		c.open(codec.If)
		d.jump(edge)
		c.close()
	}
	d.jump(end - 1)
}

func (d *direct) jump(edge ssa.Edge) {
	c, target := &d.encoder, d.f.Target(edge)
	d.push(d.f.EdgeArgs(edge))
	d.pop(d.f.Params(target)...)
	c.put(codec.I32Const, uint64(d.graph.Rank(target)))
	c.put(codec.LocalSet, d.selector)
	c.put(codec.Br, uint64(c.depth-1))
}
