package legalize

// Every expansion is free of branches, and is built from operators that may be expanded in turn.

import (
	"strings"

	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type opKey struct {
	typ  wasm.ValType
	name string
}

// opsByType finds an operator by the two parts of its name, and shortNames gives the second.
var opsByType, shortNames = func() (ops map[opKey]wasm.Op, names [wasm.NumOps]string) {
	ops = map[opKey]wasm.Op{}
	for op := range wasm.NumOps {
		prefix, name, _ := strings.Cut(op.String(), ".")
		for _, typ := range wasm.ValTypes {
			if names[op] = name; typ.String() == prefix {
				ops[opKey{typ, name}] = op
			}
		}
	}
	return ops, names
}()

func widthOf(typ wasm.ValType) uint64 {
	if typ == wasm.I32 || typ == wasm.F32 {
		return 32
	}
	return 64
}

// op emits an operator that cannot trap here. A unary one ignores a second operand.
func (l *Legalizer) op(op wasm.Op, args ...ssa.Value) ssa.Value {
	info := op.Info()
	a, b := args[0], args[len(info.Params)-1]
	if l.to.IsConst(a) && l.to.IsConst(b) {
		if bits, ok := ssa.Eval(op, l.to.Imm(a), l.to.Imm(b)); ok {
			return l.constant(info.Result, bits)
		}
	}
	if l.has[op] {
		return l.emit(op, info.Result, 0, args[:len(info.Params)]...)
	} else if typ := info.Params[0]; typ == info.Result && (typ == wasm.I32 || typ == wasm.I64) {
		return l.expandInteger(shortNames[op], a, b)
	}
	return l.expandFloat(op, a, b)
}

// apply is op, for the operator of a name at the type of its first operand.
func (l *Legalizer) apply(name string, args ...ssa.Value) ssa.Value {
	return l.op(opsByType[opKey{l.to.Type(args[0]), name}], args...)
}

func (l *Legalizer) with(name string, a ssa.Value, bits uint64) ssa.Value {
	if bits == 0 && (name == "shl" || name == "shr_u" || name == "add") {
		return a
	}
	return l.apply(name, a, l.constant(l.to.Type(a), bits))
}

// checked emits any scalar operator, with its traps.
func (l *Legalizer) checked(op wasm.Op, a, b ssa.Value) ssa.Value {
	name, mayBeMinusOne := shortNames[op], !l.to.IsConst(b) || l.to.Imm(b)+1 == 1<<widthOf(l.to.Type(b))
	if op.Info().Effects == 0 && !strings.HasPrefix(name, "trunc_") {
		return l.op(op, a, b)
	} else if strings.HasPrefix(name, "trunc_") {
		return l.truncate(op.Info().Result, a, strings.HasSuffix(name, "_s"), op.Info().Effects == 0)
	}
	l.trapIf(l.apply("eqz", b), runtime.DivideByZero)
	if name == "div_s" && mayBeMinusOne {
		smallest := uint64(1) << (widthOf(l.to.Type(a)) - 1)
		l.trapIf(l.apply("eqz", l.apply("or", l.with("xor", a, smallest), l.with("add", b, 1))), runtime.Overflow)
	} else if name == "rem_s" && mayBeMinusOne {
		b = l.choose(l.with("eq", b, ^uint64(0)), l.constant(l.to.Type(b), 1), b)
	}
	return l.op(op, a, b)
}

func (l *Legalizer) negate(a ssa.Value) ssa.Value {
	return l.apply("sub", l.constant(l.to.Type(a), 0), a)
}

// withSign negates a where sign is all ones.
func (l *Legalizer) withSign(a, sign ssa.Value) ssa.Value {
	return l.apply("sub", l.apply("xor", a, sign), sign)
}

func (l *Legalizer) expandInteger(name string, a, b ssa.Value) ssa.Value {
	width := widthOf(l.to.Type(a))
	switch name {
	case "rotl":
		return l.apply("or", l.apply("shl", a, b), l.apply("shr_u", a, l.negate(b)))
	case "rotr":
		return l.apply("rotl", a, l.negate(b))
	case "clz":
		for shift := uint64(1); shift < width; shift *= 2 {
			a = l.apply("or", a, l.with("shr_u", a, shift))
		}
		return l.apply("popcnt", l.with("xor", a, ^uint64(0)))
	case "ctz":
		return l.apply("popcnt", l.apply("and", l.with("sub", a, 1), l.with("xor", a, ^uint64(0))))
	case "popcnt":
		a = l.apply("sub", a, l.with("and", l.with("shr_u", a, 1), 0x5555555555555555))
		a = l.apply("add", l.with("and", a, 0x3333333333333333), l.with("and", l.with("shr_u", a, 2), 0x3333333333333333))
		return l.with("shr_u", l.with("mul", l.with("and", l.apply("add", a, l.with("shr_u", a, 4)), 0x0f0f0f0f0f0f0f0f), 0x0101010101010101), width-8)
	case "div_u":
		return l.callRuntime("Divide", a, b)
	case "div_s":
		signA, signB := l.with("shr_s", a, width-1), l.with("shr_s", b, width-1)
		return l.withSign(l.apply("div_u", l.withSign(a, signA), l.withSign(b, signB)), l.apply("xor", signA, signB))
	case "rem_s", "rem_u":
		return l.apply("sub", a, l.apply("mul", l.apply("div"+name[len("rem"):], a, b), b))
	}
	unused := width - map[string]uint64{"extend8_s": 8, "extend16_s": 16, "extend32_s": 32}[name]
	if unused == width {
		panic("no expansion of " + name)
	}
	return l.with("shr_s", l.with("shl", a, unused), unused)
}
