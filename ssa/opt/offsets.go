package opt

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// sum is a value written as a base plus a constant, in wrapping arithmetic.
// A constant has no base.
type sum struct {
	base   ssa.Value
	offset uint64
}

// asSum looks through one constant, or one addition or subtraction of a constant.
func asSum(f *ssa.Func, v ssa.Value) sum {
	switch op := f.Op(v); op {
	case wasm.I32Const, wasm.I64Const, wasm.F32Const, wasm.F64Const:
		return sum{ssa.NoValue, f.Imm(v)}
	case wasm.I32Add, wasm.I64Add, wasm.I32Sub, wasm.I64Sub:
		left, right := f.Args(v)[0], f.Args(v)[1]
		subtracts := op == wasm.I32Sub || op == wasm.I64Sub
		switch {
		case f.IsConst(right) && subtracts:
			return sum{left, truncate(f.Type(v), -f.Imm(right))}
		case f.IsConst(right):
			return sum{left, f.Imm(right)}
		case f.IsConst(left) && !subtracts:
			return sum{right, f.Imm(left)}
		}
	}
	return sum{v, 0}
}

func truncate(typ wasm.ValType, bits uint64) uint64 {
	if typ == wasm.I32 {
		return uint64(uint32(bits))
	}
	return bits
}

// redefine makes v compute a sum, and appends the instructions that this takes to code.
func redefine(f *ssa.Func, code []ssa.Value, v ssa.Value, s sum) []ssa.Value {
	typ := f.Type(v)
	switch offset := truncate(typ, s.offset); {
	case s.base == ssa.NoValue:
		f.Rewrite(v, wasm.ConstOp(typ), wasm.Immediates{Imm: offset})
	case offset == 0:
		f.Replace(v, s.base)
		return code
	default:
		add, constant := wasm.I32Add, f.NewConst(typ, offset)
		if typ == wasm.I64 {
			add = wasm.I64Add
		}
		f.Rewrite(v, add, wasm.Immediates{}, s.base, constant)
		code = append(code, constant)
	}
	return append(code, v)
}
