package legalize

import (
	"slices"
	"strings"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

var pairedNames = strings.Fields(`add sub mul and or xor shl shr_s shr_u eqz eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u extend_i32_s extend_i32_u reinterpret_f64`)

// splitsIntoPairs picks the operators on i64 that need no expansion first.
func splitsIntoPairs(op wasm.Op) bool {
	return op == wasm.I32WrapI64 || op == wasm.F64ReinterpretI64 || strings.HasPrefix(op.String(), "i64.") && slices.Contains(pairedNames, shortNames[op])
}

func (l *Legalizer) split(v ssa.Value) pair {
	f := l.from
	switch op := f.Op(v); {
	case op == wasm.I64Const:
		return pair{l.constant(wasm.I32, f.Imm(v)), l.constant(wasm.I32, f.Imm(v)>>32)}
	case op == wasm.I32WrapI64:
		return pair{l.arg(v, 0)}
	case op == wasm.F64ReinterpretI64:
		l.storePair(l.base(), mach.TransferAt, l.argPair(v, 0))
		return pair{l.accessState(wasm.F64Load, mach.TransferAt)}
	case op == wasm.I64ReinterpretF64:
		l.accessState(wasm.F64Store, mach.TransferAt, l.arg(v, 0))
		return l.loadPair(l.base(), mach.TransferAt)
	case opsByType[opKey{wasm.I64, shortNames[op]}] != op:
		return l.copy(v)
	case op.Info().Size != 0:
		return l.splitAccess(v, op)
	}
	return l.splitOperator(shortNames[f.Op(v)], l.argPair(v, 0), l.argPair(v, len(f.Args(v))-1))
}

func (l *Legalizer) loadPair(pointer ssa.Value, offset int64) pair {
	return pair{l.accessAt(wasm.I32Load, pointer, offset), l.accessAt(wasm.I32Load, pointer, offset+4)}
}

func (l *Legalizer) storePair(pointer ssa.Value, offset int64, value pair) {
	l.accessAt(wasm.I32Store, pointer, offset, value[0])
	l.accessAt(wasm.I32Store, pointer, offset+4, value[1])
}

func (l *Legalizer) splitAccess(v ssa.Value, op wasm.Op) pair {
	pointer, offset, name := l.arg(v, 0), int64(l.from.Imm(v)), shortNames[op]
	narrow, _, _ := strings.Cut(name, "32")
	switch {
	case op == wasm.I64Load:
		return l.loadPair(pointer, offset)
	case op == wasm.I64Store:
		l.storePair(pointer, offset, l.argPair(v, 1))
	case op.Info().Result == wasm.Void:
		l.accessAt(opsByType[opKey{wasm.I32, narrow}], pointer, offset, l.arg(v, 1))
	default:
		return l.splitOperator("extend_i32"+name[len(name)-2:], pair{l.accessAt(opsByType[opKey{wasm.I32, narrow}], pointer, offset)}, pair{})
	}
	return pair{}
}

func (l *Legalizer) splitOperator(name string, a, b pair) pair {
	each := func(name string) pair { return pair{l.apply(name, a[0], b[0]), l.apply(name, a[1], b[1])} }
	switch name {
	case "and", "or", "xor":
		return each(name)
	case "add":
		sum := each(name)
		return pair{sum[0], l.apply("add", sum[1], l.apply("lt_u", sum[0], a[0]))}
	case "sub":
		difference := each(name)
		return pair{difference[0], l.apply("sub", difference[1], l.apply("lt_u", a[0], b[0]))}
	case "mul":
		crossed := l.apply("add", l.apply("mul", a[0], b[1]), l.apply("mul", a[1], b[0]))
		return pair{l.apply("mul", a[0], b[0]), l.apply("add", l.emit(wasm.MulHighU, wasm.I32, 0, a[0], b[0]), crossed)}
	case "shl", "shr_s", "shr_u":
		return l.splitShift(name, a, b[0])
	case "extend_i32_u":
		return pair{a[0], l.constant(wasm.I32, 0)}
	case "extend_i32_s":
		return pair{a[0], l.with("shr_s", a[0], 31)}
	case "eqz":
		return pair{l.apply("eqz", l.apply("or", a[0], a[1]))}
	case "eq", "ne":
		differences := each("xor")
		return pair{l.with(name, l.apply("or", differences[0], differences[1]), 0)}
	}
	return pair{l.choose(l.apply("eq", a[1], b[1]), l.apply(name[:2]+"_u", a[0], b[0]), l.apply(name, a[1], b[1]))}
}

// splitShift names the halves by whether bits leave them for the other, or enter them.
func (l *Legalizer) splitShift(name string, a pair, count ssa.Value) (result pair) {
	leaving, entering, along, against := 0, 1, "shl", "shr_u"
	if name != "shl" {
		leaving, entering, along, against = 1, 0, against, along
	}
	shifted, vacated := l.apply(name, a[leaving], count), l.constant(wasm.I32, 0)
	if name == "shr_s" {
		vacated = l.with(name, a[1], 31)
	}
	// A shift by 32 less the count takes two steps, since the count may be 0.
	carried := l.apply(against, l.with(against, a[leaving], 1), l.with("xor", count, 31))
	joined, isLong := l.apply("or", l.apply(along, a[entering], count), carried), l.with("and", count, 32)
	result[leaving], result[entering] = l.choose(isLong, vacated, shifted), l.choose(isLong, shifted, joined)
	return result
}
