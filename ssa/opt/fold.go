package opt

// The fold pass evaluates operators and branches on constants, and collapses chains of
// constant offsets: (x + 8) - 24 becomes x + -16, so the links of the chain can die.
// Blocks are visited in reverse postorder, so every operand is already in its final form.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

func (o *Optimizer) fold() {
	f := o.f
	for _, b := range o.cfg().Order() {
		code := o.values[:0]
		for _, v := range f.Code(b) {
			args := f.Args(v)
			for i, arg := range args {
				args[i] = f.Resolve(arg)
			}
			if simpler, ok := simplify(f, v); ok {
				code = redefine(f, code, v, simpler)
			} else {
				code = append(code, v)
			}
		}
		f.SetCode(b, code)
		o.values = code
		o.foldBranch(b)
	}
	f.ResolveCopies()
}

func simplify(f *ssa.Func, v ssa.Value) (sum, bool) {
	op, args := f.Op(v), f.Args(v)
	if len(args) == 0 {
		return sum{}, false
	}
	first, last := args[0], args[len(args)-1]
	if len(args) <= 2 && f.IsConst(first) && f.IsConst(last) {
		bits, ok := ssa.Eval(op, f.Imm(first), f.Imm(last))
		return sum{ssa.NoValue, bits}, ok
	}
	switch op {
	case wasm.I32Add, wasm.I64Add:
		return collapseOffsets(f, v)
	case wasm.I32Sub, wasm.I64Sub:
		if left, right := asSum(f, first), asSum(f, last); left.base == right.base {
			return sum{ssa.NoValue, left.offset - right.offset}, true
		}
		return collapseOffsets(f, v)
	case wasm.Select:
		if f.IsConst(last) && f.Imm(last) == 0 {
			return sum{args[1], 0}, true
		}
		return sum{first, 0}, f.IsConst(last) || first == args[1]
	}
	return sum{}, false
}

func collapseOffsets(f *ssa.Func, v ssa.Value) (sum, bool) {
	outer := asSum(f, v)
	if outer.base == v {
		return sum{}, false
	}
	inner := asSum(f, outer.base)
	return sum{inner.base, inner.offset + outer.offset}, inner.base != outer.base || outer.offset == 0
}

func (o *Optimizer) foldBranch(b ssa.Block) {
	f := o.f
	branch := f.Terminator(b)
	if op := f.Op(branch); op != wasm.BrIf && op != wasm.BrTable || !f.IsConst(f.Args(branch)[0]) {
		return
	}
	f.KeepEdge(b, f.EdgeTaken(b, uint32(f.Imm(f.Args(branch)[0]))))
	o.edgesChanged()
}
