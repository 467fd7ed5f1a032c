package legalize

// On a target with vector registers a vector stays whole, and the target has a rule for each operator that is left
// here. Two kinds of operator are brought into fewer forms, so that there are fewer rules, and each serves more code.
//
// An access to a part of a vector becomes a plain one and another operator. The rules fold the two together again:
//
//	v128.load16_splat p          →    i16x8.splat (i32.load16_u p)
//	v128.load8x8_s p             →    i16x8.extend_low_i8x16_s (v128.load64_zero p)
//	v128.store32_lane 2 p, x     →    i32.store p, (i32x4.extract_lane 2 x)
//
// A shuffle of one vector has that as both operands, and indices below 16. A shuffle of two has any zero as its
// second, and otherwise starts with a byte of its first. A swizzle by a constant becomes a shuffle with zero. So does
// a rotation of lanes by whole bytes become a shuffle, which WebAssembly can write only as two shifts.

import (
	"slices"
	"strings"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// laneOperators has those that move one integer lane, by its size in bytes.
var laneOperators = map[uint8]struct{ splat, extract, replace wasm.Op }{
	1: {splat: wasm.I8x16Splat, extract: wasm.I8x16ExtractLaneU, replace: wasm.I8x16ReplaceLane},
	2: {splat: wasm.I16x8Splat, extract: wasm.I16x8ExtractLaneU, replace: wasm.I16x8ReplaceLane},
	4: {splat: wasm.I32x4Splat, extract: wasm.I32x4ExtractLane, replace: wasm.I32x4ReplaceLane},
	8: {splat: wasm.I64x2Splat, extract: wasm.I64x2ExtractLane, replace: wasm.I64x2ReplaceLane},
}

// extensionAfter gives the operator that does the rest of each extending load.
var extensionAfter = map[wasm.Op]wasm.Op{
	wasm.V128Load8x8S:  wasm.I16x8ExtendLowI8x16S,
	wasm.V128Load8x8U:  wasm.I16x8ExtendLowI8x16U,
	wasm.V128Load16x4S: wasm.I32x4ExtendLowI16x8S,
	wasm.V128Load16x4U: wasm.I32x4ExtendLowI16x8U,
	wasm.V128Load32x2S: wasm.I64x2ExtendLowI32x4S,
	wasm.V128Load32x2U: wasm.I64x2ExtendLowI32x4U,
}

// lowerWholeVector is the first pass for a SIMD instruction, on such a target.
func (l *Legalizer) lowerWholeVector(v ssa.Value) ssa.Value {
	f := l.from
	op := f.Op(v)
	args := l.flatten(f.Args(v))
	switch {
	case op.IsAccess():
		return l.accessWholeVector(v)
	case op == wasm.I8x16Shuffle:
		return l.shuffle(args[0], args[1], f.Wide(v))
	case op == wasm.I8x16Swizzle && l.to.Op(args[1]) == wasm.V128Const:
		return l.swizzleByConstant(args[0], l.to.Wide(args[1]))
	case op == wasm.V128Or || op == wasm.V128Xor:
		if rotated, mask, isRotation := l.asRotation(args[0], args[1]); isRotation {
			return l.shuffle(rotated, rotated, mask)
		}
	case l.isExtended && l.GainsByExtension(op):
		return l.out.OpWith(op, wasm.Immediates{Imm: mach.Extended}, args...)
	case shortNames[op] == "splat" && l.to.IsConst(args[0]):
		return l.vectorConstant(mach.Splat(int(shapeOf(op).width), l.to.Imm(args[0])))
	}
	return l.out.Add(l.to.NewLike(f, v, args...))
}

func shapeOf(op wasm.Op) shape {
	prefix, _, _ := strings.Cut(op.String(), ".")
	return shapes[prefix]
}

func (l *Legalizer) vectorConstant(bytes mach.V128) ssa.Value {
	return l.out.OpWith(wasm.V128Const, l.to.AddWide(bytes))
}

func (l *Legalizer) accessWholeVector(v ssa.Value) ssa.Value {
	op := l.from.Op(v)
	if extend, isExtending := extensionAfter[op]; isExtending {
		return l.out.Op(extend, l.accessMemory(wasm.V128Load64Zero, v, 0, ssa.NoValue))
	}
	info := op.Info()
	operators := laneOperators[info.Size]
	lane := wasm.Immediates{Lane: l.from.Immediates(v).Lane}
	switch {
	case info.Imm == wasm.ImmMemLane && info.Result == wasm.Void:
		extracted := l.out.OpWith(operators.extract, lane, l.arg(v, 1))
		return l.accessMemory(storesBySize[info.Size], v, 0, extracted)
	case info.Imm == wasm.ImmMemLane:
		loaded := l.accessMemory(loadsBySize[info.Size], v, 0, ssa.NoValue)
		return l.out.OpWith(operators.replace, lane, l.arg(v, 1), loaded)
	case strings.HasSuffix(info.Name, "_splat"):
		return l.out.Op(operators.splat, l.accessMemory(loadsBySize[info.Size], v, 0, ssa.NoValue))
	}
	return l.accessMemory(op, v, 0, l.storedBy(v))
}

func (l *Legalizer) swizzleByConstant(table ssa.Value, indices mach.V128) ssa.Value {
	// An index that is out of range gives zero, which is what the second operand has at the same place.
	for i, index := range indices {
		if index >= vectorBytes {
			indices[i] = vectorBytes + byte(i)
		}
	}
	return l.shuffle(table, l.vectorConstant(mach.V128{}), indices)
}

// rightShiftOf gives the unsigned shift of the same lanes as each left one.
var rightShiftOf = map[wasm.Op]wasm.Op{
	wasm.I16x8Shl: wasm.I16x8ShrU, wasm.I32x4Shl: wasm.I32x4ShrU, wasm.I64x2Shl: wasm.I64x2ShrU,
}

// asRotation recognizes the two parts of a rotation by whole bytes, in either order.
func (l *Legalizer) asRotation(left, right ssa.Value) (rotated ssa.Value, mask mach.V128, isRotation bool) {
	f := l.to
	if rightShiftOf[f.Op(left)] == wasm.Invalid {
		left, right = right, left
	}
	if rightShiftOf[f.Op(left)] != f.Op(right) {
		return ssa.NoValue, mask, false
	}
	rotated, leftCount := f.Args(left)[0], f.Args(left)[1]
	other, rightCount := f.Args(right)[0], f.Args(right)[1]
	if other != rotated || !f.IsConst(leftCount) || !f.IsConst(rightCount) {
		return ssa.NoValue, mask, false
	}
	width := shapeOf(f.Op(left)).width
	bits := f.Imm(rightCount) % width
	if bits%8 != 0 || bits+f.Imm(leftCount)%width != width {
		return ssa.NoValue, mask, false
	}

	// Each byte comes from higher up in its own lane, and wraps around there.
	size := int(width / 8)
	for i := range mask {
		mask[i] = byte(i - i%size + (i+int(bits/8))%size)
	}
	return rotated, mask, true
}

func (l *Legalizer) shuffle(first, second ssa.Value, mask mach.V128) ssa.Value {
	switch {
	case slices.Max(mask[:]) < vectorBytes:
		second = first
	case slices.Min(mask[:]) >= vectorBytes:
		first = second
	}

	// The bit of an index that is worth 16 picks the operand.
	switch {
	case first == second:
		for i := range mask {
			mask[i] &^= vectorBytes
		}
	case l.isZeroVector(first) || mask[0] >= vectorBytes && !l.isZeroVector(second):
		first, second = second, first
		for i := range mask {
			mask[i] ^= vectorBytes
		}
	}
	return l.out.OpWith(wasm.I8x16Shuffle, l.to.AddWide(mask), first, second)
}

func (l *Legalizer) isZeroVector(v ssa.Value) bool {
	return l.to.Op(v) == wasm.V128Const && l.to.Wide(v) == mach.V128{}
}
