package legalize

// A relaxed vector operator may give one of several results. A target has a rule for one if some other result is
// cheaper there than that of ordinary vector operators. Otherwise it gives theirs:
//
//	d = f32x4.relaxed_madd a, b, c      →      d = f32x4.add (f32x4.mul a, b), c
//
// This comes before the rest of legalization, which then meets no relaxed operator that the target has no rule for.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// strictForms has the relaxed operators that one ordinary operator can stand for.
var strictForms = map[wasm.Op]wasm.Op{
	wasm.I8x16RelaxedSwizzle:         wasm.I8x16Swizzle,
	wasm.I32x4RelaxedTruncF32x4S:     wasm.I32x4TruncSatF32x4S,
	wasm.I32x4RelaxedTruncF32x4U:     wasm.I32x4TruncSatF32x4U,
	wasm.I32x4RelaxedTruncF64x2SZero: wasm.I32x4TruncSatF64x2SZero,
	wasm.I32x4RelaxedTruncF64x2UZero: wasm.I32x4TruncSatF64x2UZero,
	wasm.I8x16RelaxedLaneselect:      wasm.V128Bitselect,
	wasm.I16x8RelaxedLaneselect:      wasm.V128Bitselect,
	wasm.I32x4RelaxedLaneselect:      wasm.V128Bitselect,
	wasm.I64x2RelaxedLaneselect:      wasm.V128Bitselect,
	wasm.F32x4RelaxedMin:             wasm.F32x4Min,
	wasm.F32x4RelaxedMax:             wasm.F32x4Max,
	wasm.F64x2RelaxedMin:             wasm.F64x2Min,
	wasm.F64x2RelaxedMax:             wasm.F64x2Max,
	wasm.I16x8RelaxedQ15mulrS:        wasm.I16x8Q15mulrSatS,
}

// ExpandRelaxed rewrites in place the relaxed operators that the target has no rule for. It must precede Legalize.
func (p *Program) ExpandRelaxed(f *ssa.Func) {
	needsExpansion := func(v ssa.Value) bool { return wasm.IsRelaxed(f.Op(v)) && !p.Selects(f.Op(v)) }
	// Few functions have any, and the others are spared the search for their blocks.
	hasAny := false
	for v := range ssa.Value(f.NumValues()) {
		hasAny = hasAny || needsExpansion(v)
	}
	if !hasAny {
		return
	}

	var graph ssa.Graph
	graph.Compute(f)
	for _, b := range graph.Order() {
		out := f.At(ssa.NoBlock)
		for _, v := range f.Code(b) {
			if needsExpansion(v) {
				// The last step takes the place of v, so that its users need not change.
				op, args := lastStepOf(&out, f.Op(v), f.Args(v))
				f.Rewrite(v, op, wasm.Immediates{}, args...)
			}
			out.Add(v)
		}
		f.SetCode(b, out.Code)
	}
}

// lastStepOf builds all of an expansion but its last operator, which it returns with the operands.
func lastStepOf(out *ssa.Builder, op wasm.Op, args []ssa.Value) (wasm.Op, []ssa.Value) {
	switch op {
	case wasm.F32x4RelaxedMadd:
		return wasm.F32x4Add, []ssa.Value{out.Op(wasm.F32x4Mul, args[0], args[1]), args[2]}
	case wasm.F64x2RelaxedMadd:
		return wasm.F64x2Add, []ssa.Value{out.Op(wasm.F64x2Mul, args[0], args[1]), args[2]}
	case wasm.F32x4RelaxedNmadd:
		return wasm.F32x4Sub, []ssa.Value{args[2], out.Op(wasm.F32x4Mul, args[0], args[1])}
	case wasm.F64x2RelaxedNmadd:
		return wasm.F64x2Sub, []ssa.Value{args[2], out.Op(wasm.F64x2Mul, args[0], args[1])}
	case wasm.I16x8RelaxedDotI8x16I7x16S:
		return wasm.I16x8Add, byteProducts(out, args[0], args[1])
	case wasm.I32x4RelaxedDotI8x16I7x16AddS:
		pairs := out.Op(wasm.I16x8Add, byteProducts(out, args[0], args[1])...)
		return wasm.I32x4Add, []ssa.Value{out.Op(wasm.I32x4ExtaddPairwiseI16x8S, pairs), args[2]}
	}
	return strictForms[op], args
}

// byteProducts multiplies signed bytes into 16-bit lanes. It returns the products of the even ones and of the odd ones.
func byteProducts(out *ssa.Builder, a, b ssa.Value) []ssa.Value {
	// An odd byte is the high half of its lane, and an even one is made so first.
	byteWidth := out.Const(wasm.I32, 8)
	odd := func(v ssa.Value) ssa.Value { return out.Op(wasm.I16x8ShrS, v, byteWidth) }
	even := func(v ssa.Value) ssa.Value { return odd(out.Op(wasm.I16x8Shl, v, byteWidth)) }
	return []ssa.Value{out.Op(wasm.I16x8Mul, even(a), even(b)), out.Op(wasm.I16x8Mul, odd(a), odd(b))}
}
