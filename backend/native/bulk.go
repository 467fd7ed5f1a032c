package native

// A copy or a fill of a few bytes, whose number is constant, becomes loads and stores:
//
//	memory.copy to, from, 12     =>     a = i64.load offset=4 from
//	                                    b = i64.load from
//	                                    i64.store offset=4 to, a
//	                                    i64.store to, b
//
// All is read before anything is written, so the ranges may overlap. The highest bytes are written first, so if any
// are out of bounds, the trap comes before the memory has changed.

import (
	"math/bits"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxBulkAccesses bounds the stores for one operator. A copy holds a register for each. The number is a judgement.
const maxBulkAccesses = 8

type bulkAccess struct{ load, store wasm.Op }

// bulkAccesses is by the logarithm of the size.
var bulkAccesses = [...]bulkAccess{
	{load: wasm.I64Load8U, store: wasm.I64Store8},
	{load: wasm.I64Load16U, store: wasm.I64Store16},
	{load: wasm.I64Load32U, store: wasm.I64Store32},
	{load: wasm.I64Load, store: wasm.I64Store},
	{load: wasm.V128Load, store: wasm.V128Store},
}

// expandBulk uses accesses of at most so many bytes, which is a power of two.
func expandBulk(f *ssa.Func, widest uint64) {
	isShort := func(v ssa.Value) bool {
		if op := f.Op(v); op != wasm.MemoryCopy && op != wasm.MemoryFill {
			return false
		}
		// With no bytes there is no access to check the addresses.
		length := f.Args(v)[2]
		return f.IsConst(length) && 0 < f.Imm(length) && f.Imm(length) <= maxBulkAccesses*widest
	}
	for b := range ssa.Block(f.NumBlocks()) {
		if !slices.ContainsFunc(f.Code(b), isShort) {
			continue
		}
		out := f.At(ssa.NoBlock)
		for _, v := range f.Code(b) {
			if isShort(v) {
				expandOne(&out, v, widest)
			} else {
				out.Add(v)
			}
		}
		f.SetCode(b, out.Code)
	}
}

func expandOne(out *ssa.Builder, v ssa.Value, widest uint64) {
	f := out.Func
	to, source, length := f.Args(v)[0], f.Args(v)[1], f.Imm(f.Args(v)[2])
	memories := f.Immediates(v)
	shift := bits.Len64(min(length, widest)) - 1
	access := bulkAccesses[shift]

	// The accesses all have one size. The first ends where the range does, and may overlap the next.
	size := uint64(1) << shift
	offsets := []uint64{length - size}
	for n := (length - 1) / size; n > 0; n-- {
		offsets = append(offsets, (n-1)*size)
	}

	var values []ssa.Value
	if f.Op(v) == wasm.MemoryFill {
		values = slices.Repeat([]ssa.Value{repeatByte(out, source, access)}, len(offsets))
	} else {
		for _, offset := range offsets {
			values = append(values, out.OpWith(access.load, wasm.Immediates{Imm: offset, Aux: memories.Aux}, source))
		}
	}
	for i, offset := range offsets {
		out.OpWith(access.store, wasm.Immediates{Imm: offset, Aux: uint32(memories.Imm)}, to, values[i])
	}
}

// repeatByte returns what a store must write for each of its bytes to be the lowest of an i32.
func repeatByte(out *ssa.Builder, value ssa.Value, access bulkAccess) ssa.Value {
	if access.store == wasm.V128Store {
		return out.Op(wasm.I8x16Splat, value)
	}
	low := out.Op(wasm.I64And, out.Op(wasm.I64ExtendI32U, value), out.Const(wasm.I64, 0xff))
	return out.Op(wasm.I64Mul, low, out.Const(wasm.I64, 0x0101010101010101))
}
