package specialize_test

// The instructions of random functions that need operands of their own: atomics, wide arithmetic and relaxed SIMD.

import (
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// isDrawnApart picks the operators without immediates that are not to be written as they are, on just any operands.
func isDrawnApart(op wasm.Op) bool { return wasm.IsRelaxed(op) || op.Info().Prefix == wasm.NoEncoding }

// recentOperators returns the ways to draw one of them with a result of some type.
func recentOperators(typ wasm.ValType) []func(*functionWriter, wasm.ValType) string {
	type draws = []func(*functionWriter, wasm.ValType) string
	switch typ {
	case wasm.Void, wasm.I32:
		return draws{(*functionWriter).atomic}
	case wasm.I64:
		return draws{(*functionWriter).atomic, (*functionWriter).wide, (*functionWriter).wide}
	case wasm.V128:
		return draws{(*functionWriter).relaxed}
	}
	return nil
}

var atomicsByResult = func() map[wasm.ValType][]wasm.Op {
	byResult := map[wasm.ValType][]wasm.Op{}
	for op := range wasm.NumOps {
		if wasm.IsAtomic(op) || op == wasm.AtomicFence {
			byResult[op.Info().Result] = append(byResult[op.Info().Result], op)
		}
	}
	return byResult
}()

// atomic is mostly aligned, and works on the bytes that the plain accesses do.
func (w *functionWriter) atomic(typ wasm.ValType) string {
	op := pickFrom(w, atomicsByResult[typ]...)
	info := op.Info()
	if op == wasm.AtomicFence {
		return "(atomic.fence)"
	}
	size := int(info.Size)
	offset := size * w.number(3)
	address := fmt.Sprintf("(i32.and %s (i32.const %d))", w.address(), -size)
	switch w.number(16) {
	case 14:
		// It is the sum that must be aligned, and not its parts.
		address = fmt.Sprintf("(i32.add %s (i32.const %d))", address, size-1)
		offset++
	case 15:
		address = w.address()
	}
	text := fmt.Sprintf("(%v offset=%d %s", op, offset, address)
	for _, param := range info.Params[1:] {
		text += " " + w.code(param)
	}
	return text + ")"
}

// wide uses one half of a 128-bit result, or both. It may be an operand of another, as in a long multiplication.
func (w *functionWriter) wide(wasm.ValType) string {
	both := w.wideNumber()
	switch w.number(4) {
	case 0:
		return fmt.Sprintf("(drop %s)", both)
	case 1:
		return fmt.Sprintf("(local.set %s %s)", w.local(wasm.I64), both)
	case 2:
		high := w.local(wasm.I64)
		return fmt.Sprintf("(drop (local.set %s %s)) (local.get %[1]s)", high, both)
	}
	return fmt.Sprintf("(i64.xor %s)", both)
}

// wideNumber returns code that leaves a low half and a high one.
func (w *functionWriter) wideNumber() string {
	operand := func() string {
		if w.budget > 0 && w.number(3) == 2 {
			return w.wideNumber()
		}
		return w.code(wasm.I64) + " " + w.code(wasm.I64)
	}
	w.budget--
	if w.number(2) == 0 {
		return fmt.Sprintf("(%s %s)", pickFrom(w, "i64.mul_wide_u", "i64.mul_wide_s"), operand())
	}
	return fmt.Sprintf("(%s %s %s)", pickFrom(w, "i64.add128", "i64.sub128"), operand(), operand())
}

// These make any vector V into operands on which every engine must agree. The floats are whole numbers that are small
// enough for a product and a sum to be exact, and are never NaN or -0.
const (
	smallF32s    = "(f32x4.convert_i32x4_s (i32x4.shr_s V (i32.const 21)))"
	smallF64s    = "(f64x2.convert_low_i32x4_s (i32x4.shr_s V (i32.const 8)))"
	positiveF32s = "(f32x4.convert_i32x4_s (i32x4.shr_u V (i32.const 2)))"
	positiveF64s = "(f64x2.convert_low_i32x4_u V)"
	sevenBits    = "(i8x16.shr_u V (i32.const 1))"
)

var determinedOperands = map[wasm.Op]string{
	// An index may be below 16, or have its top bit set.
	wasm.I8x16RelaxedSwizzle:           "V (v128.and V (i8x16.splat (i32.const 0x8f)))",
	wasm.I32x4RelaxedTruncF32x4S:       smallF32s,
	wasm.I32x4RelaxedTruncF32x4U:       positiveF32s,
	wasm.I32x4RelaxedTruncF64x2SZero:   smallF64s,
	wasm.I32x4RelaxedTruncF64x2UZero:   positiveF64s,
	wasm.F32x4RelaxedMadd:              smallF32s + smallF32s + smallF32s,
	wasm.F32x4RelaxedNmadd:             smallF32s + smallF32s + smallF32s,
	wasm.F64x2RelaxedMadd:              smallF64s + smallF64s + smallF64s,
	wasm.F64x2RelaxedNmadd:             smallF64s + smallF64s + smallF64s,
	wasm.I8x16RelaxedLaneselect:        "V V (i8x16.shr_s V (i32.const 7))",
	wasm.I16x8RelaxedLaneselect:        "V V (i16x8.shr_s V (i32.const 15))",
	wasm.I32x4RelaxedLaneselect:        "V V (i32x4.shr_s V (i32.const 31))",
	wasm.I64x2RelaxedLaneselect:        "V V (i64x2.shr_s V (i32.const 63))",
	wasm.F32x4RelaxedMin:               smallF32s + smallF32s,
	wasm.F32x4RelaxedMax:               smallF32s + smallF32s,
	wasm.F64x2RelaxedMin:               smallF64s + smallF64s,
	wasm.F64x2RelaxedMax:               smallF64s + smallF64s,
	wasm.I16x8RelaxedQ15mulrS:          "V (v128.or V (i16x8.splat (i32.const 1)))",
	wasm.I16x8RelaxedDotI8x16I7x16S:    "V " + sevenBits,
	wasm.I32x4RelaxedDotI8x16I7x16AddS: "V " + sevenBits + " V",
}

func (w *functionWriter) relaxed(wasm.ValType) string {
	op := wasm.I8x16RelaxedSwizzle + wasm.Op(w.number(len(determinedOperands)))
	parts := strings.Split(determinedOperands[op], "V")
	text := parts[0]
	for _, part := range parts[1:] {
		// Most vectors of a random function are zero, so some bytes of the module's data are mixed in.
		data := fmt.Sprintf("(i8x16.shl (v128.load (i32.const %d)) (i32.const 1))", w.number(24))
		text += fmt.Sprintf("(v128.xor %s %s)%s", w.code(wasm.V128), data, part)
	}
	return fmt.Sprintf("(%v %s)", op, text)
}
