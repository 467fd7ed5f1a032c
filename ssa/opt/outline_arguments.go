package opt

// The part of the outline pass that keeps the arguments of its calls off the engine's stack.
//
// An engine passes a few integers in registers, and the rest on its stack. Cranelift reserves that room on entry to the
// caller, so one cold call with many inputs makes every level of a recursion larger. Floats have registers of their
// own, and the later integers can travel in those:
//
//	call outlined v0, v1, v2, v3, v4       =>     v5 = f32.reinterpret_i32 v4
//	                                              call outlined v0, v1, v2, v3, v5
//
// The new function reinterprets them back. WebAssembly keeps every bit of a float that is only reinterpreted and
// passed, even if it is a NaN. Each costs one byte on either side, and a move in place of a store or a load.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// carrier is the float type that holds the bits of an integer type, with the operators that lead to it and back.
type carrier struct {
	typ            wasm.ValType
	toFloat, toInt wasm.Op
}

var carriers = map[wasm.ValType]carrier{
	wasm.I32: {typ: wasm.F32, toFloat: wasm.F32ReinterpretI32, toInt: wasm.I32ReinterpretF32},
	wasm.I64: {typ: wasm.F64, toFloat: wasm.F64ReinterpretI64, toInt: wasm.I64ReinterpretF64},
}

// chooseFloatInputs marks the regions whose calls would otherwise take more stack than any call that stays. For the
// other regions the room is reserved anyway.
func (o *Optimizer) chooseFloatInputs(regions []*region) {
	// Most functions have no region that needs the stack, and are spared the search.
	widest := -1
	for _, r := range regions {
		count := countIntegers(o.f, r.inputs)
		if count <= wasm.IntegerRegisters {
			continue
		}
		if widest < 0 {
			widest = o.widestCallOutside(regions)
		}
		r.usesFloats = count > widest
	}
}

// widestCallOutside returns the most integer arguments of any call that is in none of the regions. The regions must be
// in preorder of the dominator tree, where the blocks of each lie together.
func (o *Optimizer) widestCallOutside(regions []*region) (widest int) {
	f := o.f
	preorder := o.dominatorTree().Preorder()
	for i := 0; i < len(preorder); i++ {
		if len(regions) > 0 && regions[0].blocks[0] == preorder[i] {
			i += len(regions[0].blocks) - 1
			regions = regions[1:]
			continue
		}
		for _, v := range f.Code(preorder[i]) {
			switch f.Op(v) {
			case wasm.Call:
				widest = max(widest, countIntegers(f, f.Args(v)))
			case wasm.CallIndirect:
				// The last operand chooses the callee, and is not passed to it.
				args := f.Args(v)
				widest = max(widest, countIntegers(f, args[:len(args)-1]))
			}
		}
	}
	return widest
}

func countIntegers(f *ssa.Func, values []ssa.Value) (count int) {
	for _, v := range values {
		if typ := f.Type(v); typ == wasm.I32 || typ == wasm.I64 {
			count++
		}
	}
	return count
}

// carrierOf returns the carrier of the input at a position, if that is passed as a float.
func (r *region) carrierOf(i int) (c carrier, isCarried bool) {
	if !r.usesFloats || countIntegers(r.f, r.inputs[:i]) < wasm.IntegerRegisters {
		return carrier{}, false
	}
	c, isCarried = carriers[r.f.Type(r.inputs[i])]
	return c, isCarried
}
