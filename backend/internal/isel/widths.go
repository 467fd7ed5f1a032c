package isel

// An i32 has zeros in the upper half of its register, so that it can serve as an address. This file finds where that
// need not hold, and where more is known.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// readsLowHalf reports whether every rule for an instruction ignores the upper half of the register of an i32 operand.
// If all users of an i32.wrap_i64 do, it needs no code.
func readsLowHalf(f *ssa.Func, v ssa.Value, operand int) bool {
	switch f.Op(v) {
	case wasm.I32Add, wasm.I32Sub, wasm.I32Mul, wasm.I32And, wasm.I32Or, wasm.I32Xor, wasm.I32Eqz,
		wasm.I32Eq, wasm.I32Ne, wasm.I32LtS, wasm.I32LtU, wasm.I32GtS, wasm.I32GtU,
		wasm.I32LeS, wasm.I32LeU, wasm.I32GeS, wasm.I32GeU,
		wasm.I64ExtendI32S, wasm.F64ConvertI32S, wasm.BrIf:
		return true
	case wasm.I32Shl, wasm.I32ShrU, wasm.I32ShrS:
		// A shift in place by a constant 0 might leave the register as it is.
		count := f.Args(v)[1]
		return !f.IsConst(count) || f.Imm(count)%32 != 0
	case wasm.I32Store, wasm.I32Store8, wasm.I32Store16:
		return operand == 1
	}
	return false
}

// smallLimit keeps a small value within 32 bits, even when it is scaled and a rule's constant is added.
const smallLimit = 1 << 24

// isSmall reports whether an i32 is below smallLimit, by how it is computed.
func isSmall(f *ssa.Func, v ssa.Value) bool {
	switch f.Op(v) {
	case wasm.I32Load8U, wasm.I32Load16U:
		return true
	case wasm.I32And:
		mask := f.Args(v)[1]
		return f.IsConst(mask) && f.Imm(mask) < smallLimit
	case wasm.I32ShrU:
		count := f.Args(v)[1]
		return f.IsConst(count) && 1<<32>>(f.Imm(count)%32) <= uint64(smallLimit)
	}
	return false
}

// isTestOfConstant picks a comparison of one value with a constant. Repeating it in another block saves making its
// result a number, and keeps no more values alive than that would.
func isTestOfConstant(f *ssa.Func, v ssa.Value) bool {
	op := f.Op(v)
	if op == wasm.I32Eqz || op == wasm.I64Eqz {
		return true
	}
	comparesIntegers := wasm.I32Eq <= op && op <= wasm.I64GeU
	return comparesIntegers && f.IsConst(f.Args(v)[1])
}
