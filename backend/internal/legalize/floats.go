package legalize

import (
	"fmt"
	"math"
	"strings"

	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

func (l *Legalizer) float(typ wasm.ValType, value float64) ssa.Value {
	if typ == wasm.F32 {
		return l.constant(typ, uint64(math.Float32bits(float32(value))))
	}
	return l.constant(typ, math.Float64bits(value))
}

func (l *Legalizer) withFloat(name string, a ssa.Value, value float64) ssa.Value {
	return l.apply(name, a, l.float(l.to.Type(a), value))
}

var reinterpretations = map[wasm.ValType]wasm.Op{
	wasm.F32: wasm.I32ReinterpretF32, wasm.F64: wasm.I64ReinterpretF64, wasm.I32: wasm.F32ReinterpretI32, wasm.I64: wasm.F64ReinterpretI64,
}

func (l *Legalizer) reinterpret(a ssa.Value) ssa.Value {
	return l.op(reinterpretations[l.to.Type(a)], a)
}

func (l *Legalizer) expandFloat(op wasm.Op, a, b ssa.Value) ssa.Value {
	typ := op.Info().Result
	sign := uint64(1) << (widthOf(typ) - 1)
	switch name := shortNames[op]; name {
	case "copysign":
		return l.reinterpret(l.apply("or", l.with("and", l.reinterpret(a), sign-1), l.with("and", l.reinterpret(b), sign)))
	case "min", "max":
		// Equal operands may differ in the sign of zero. A sum passes a NaN on.
		order, merge := map[string]string{"min": "lt", "max": "gt"}[name], map[string]string{"min": "or", "max": "and"}[name]
		tie := l.choose(l.apply("eq", a, b), l.reinterpret(l.apply(merge, l.reinterpret(a), l.reinterpret(b))), l.apply("add", a, b))
		return l.choose(l.apply(order, a, b), a, l.choose(l.apply(order, b, a), b, tie))
	case "nearest":
		whole, size := map[wasm.ValType]float64{wasm.F32: 1 << 23, wasm.F64: 1 << 52}[typ], l.apply("abs", a)
		rounded := l.apply("copysign", l.withFloat("sub", l.withFloat("add", size, whole), whole), a)
		return l.choose(l.withFloat("ge", size, whole), a, rounded)
	case "floor", "ceil":
		nearest, past, back := l.apply("nearest", a), map[string]string{"floor": "gt", "ceil": "lt"}[name], map[string]string{"floor": "sub", "ceil": "add"}[name]
		return l.apply("copysign", l.choose(l.apply(past, nearest, a), l.withFloat(back, nearest, 1), nearest), a)
	case "trunc":
		return l.apply("copysign", l.apply("floor", l.apply("abs", a)), a)
	default:
		if !strings.HasPrefix(name, "convert_") {
			panic("no expansion of " + op.String())
		}
		return l.convert(typ, a, strings.HasSuffix(name, "_s"))
	}
}

func signSuffix(signed bool) string { return map[bool]string{true: "_s", false: "_u"}[signed] }

// convert rounds only once. Bits that are dropped before that leave a 1 behind if any was set.
func (l *Legalizer) convert(to wasm.ValType, a ssa.Value, signed bool) ssa.Value {
	fromSigned := opsByType[opKey{to, "convert_i64_s"}]
	switch {
	case l.to.Type(a) == wasm.I32:
		return l.op(fromSigned, l.op(wasm.I64ExtendI32U, a))
	case l.has[fromSigned]:
		isLarge := l.with("lt_s", a, 0)
		converted := l.op(fromSigned, l.choose(isLarge, l.apply("or", l.with("shr_u", a, 1), l.with("and", a, 1)), a))
		return l.choose(isLarge, l.apply("add", converted, converted), converted)
	case to == wasm.F32:
		const low, exact = 0x7ff, 1 << 53
		isExact := l.with("lt_u", a, exact)
		if signed {
			isExact = l.with("lt_u", l.with("add", a, exact), 2*exact)
		}
		sticky := l.with("and", l.apply("or", a, l.with("add", l.with("and", a, low), low)), ^uint64(low))
		return l.op(wasm.F32DemoteF64, l.convert(wasm.F64, l.choose(isExact, a, sticky), signed))
	}
	high := l.op(opsByType[opKey{to, "convert_i32" + signSuffix(signed)}], l.op(wasm.I32WrapI64, l.with("shr_u", a, 32)))
	return l.apply("add", l.withFloat("mul", high, 1<<32), l.op(wasm.F64ConvertI32U, l.op(wasm.I32WrapI64, a)))
}

// truncate converts a float to an integer, and either traps or saturates where that is out of range.
func (l *Legalizer) truncate(to wasm.ValType, a ssa.Value, signed, saturates bool) ssa.Value {
	width, isNaN := widthOf(to), l.apply("ne", a, a)
	if !saturates {
		l.trapIf(isNaN, runtime.InvalidConversion)
	}
	if !saturates && to == wasm.I32 && l.pointer == wasm.I64 {
		wide := l.truncateInRange(wasm.I64, a, true)
		result := l.op(wasm.I32WrapI64, wide)
		l.trapIf(l.op(wasm.I64Ne, wide, l.op(opsByType[opKey{wasm.I64, "extend_i32" + signSuffix(signed)}], result)), runtime.Overflow)
		return result
	}
	least, most, tooLow := uint64(0), ^uint64(0), l.withFloat("le", a, -1)
	if signed {
		width--
		least, most, tooLow = 1<<width, 1<<width-1, l.withFloat("lt", a, -math.Ldexp(1, int(width)))
		if to == wasm.I32 && l.to.Type(a) == wasm.F64 {
			tooLow = l.withFloat("le", a, math.MinInt32-1)
		}
	}
	tooHigh := l.withFloat("ge", a, math.Ldexp(1, int(width)))
	if !saturates {
		l.trapIf(tooLow, runtime.Overflow)
		l.trapIf(tooHigh, runtime.Overflow)
		return l.truncateInRange(to, a, signed)
	}
	clamped := l.choose(tooHigh, l.constant(to, most), l.choose(tooLow, l.constant(to, least), l.truncateInRange(to, a, signed)))
	return l.choose(isNaN, l.constant(to, 0), clamped)
}

func (l *Legalizer) truncateInRange(to wasm.ValType, a ssa.Value, signed bool) ssa.Value {
	opFor := func(signed bool) wasm.Op {
		return opsByType[opKey{to, fmt.Sprint("trunc_sat_", l.to.Type(a), signSuffix(signed))}]
	}
	switch {
	case l.has[opFor(signed)]:
		return l.emit(opFor(signed), to, 0, a)
	case to == wasm.I32:
		return l.op(wasm.I32WrapI64, l.truncateInRange(wasm.I64, a, true))
	case l.has[opFor(true)]:
		reduced := l.with("xor", l.truncateInRange(to, l.withFloat("sub", a, 1<<63), true), 1<<63)
		return l.choose(l.withFloat("ge", a, 1<<63), reduced, l.truncateInRange(to, a, true))
	case l.to.Type(a) == wasm.F32:
		return l.truncateInRange(to, l.op(wasm.F64PromoteF32, a), signed)
	}
	size := l.apply("abs", a)
	high := l.truncateInRange(wasm.I32, l.withFloat("mul", size, 0x1p-32), false)
	low := l.truncateInRange(wasm.I32, l.apply("sub", size, l.withFloat("mul", l.op(wasm.F64ConvertI32U, high), 1<<32)), false)
	whole := l.apply("or", l.with("shl", l.widenWord(high), 32), l.widenWord(low))
	return l.choose(l.withFloat("lt", a, 0), l.negate(whole), whole)
}
