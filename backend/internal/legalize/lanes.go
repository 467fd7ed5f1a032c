package legalize

import (
	"strings"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// clamp brings an i32 into the range of a narrower lane.
func (l *Legalizer) clamp(value ssa.Value, s shape, signed bool) ssa.Value {
	least, most := uint64(0), s.mask()
	if signed {
		least, most = ^(most >> 1), most>>1
	}
	value = l.choose(l.with("lt_s", value, least), l.constant(wasm.I32, least), value)
	return l.choose(l.with("gt_s", value, most), l.constant(wasm.I32, most), value)
}

// computeLane serves the operators whose operands have the shape of their result.
func (l *Legalizer) computeLane(name string, operands []pair, s shape, n int) ssa.Value {
	signed := strings.HasSuffix(name, "_s") || name == "abs"
	operand := func(i int) ssa.Value { return l.lane(operands[i], s, n, signed) }
	a, kind := operand(0), strings.TrimSuffix(strings.TrimSuffix(name, "_s"), "_u")
	switch kind {
	case "not":
		return l.with("xor", a, ^uint64(0))
	case "andnot":
		return l.apply("and", a, l.with("xor", operand(1), ^uint64(0)))
	case "bitselect":
		return l.apply("xor", operand(1), l.apply("and", l.apply("xor", a, operand(1)), operand(2)))
	case "swizzle":
		index := operand(1)
		half := l.choose(l.with("and", index, 8), operands[0][1], operands[0][0])
		chosen := l.op(wasm.I32WrapI64, l.apply("shr_u", half, l.widenWord(l.with("shl", index, 3))))
		return l.choose(l.with("lt_u", index, 16), chosen, l.constant(wasm.I32, 0))
	case "shl", "shr":
		count := l.with("and", operands[1][0], s.width-1)
		if s.typ == wasm.I64 {
			count = l.widenWord(count)
		}
		return l.apply(name, a, count)
	case "eq", "ne", "lt", "gt", "le", "ge":
		mask := integerShape(s.width)
		return l.choose(l.apply(name, a, operand(1)), l.constant(mask.typ, mask.mask()), l.constant(mask.typ, 0))
	case "pmin":
		return l.choose(l.apply("lt", operand(1), a), operand(1), a)
	case "pmax":
		return l.choose(l.apply("lt", a, operand(1)), operand(1), a)
	case "avgr":
		return l.with("shr_u", l.with("add", l.apply("add", a, operand(1)), 1), 1)
	case "add_sat", "sub_sat":
		return l.clamp(l.apply(kind[:len("add")], a, operand(1)), s, signed)
	case "q15mulr_sat":
		return l.clamp(l.with("shr_s", l.with("add", l.apply("mul", a, operand(1)), 1<<14), 15), s, true)
	}
	if op, isScalar := opsByType[opKey{s.typ, name}]; isScalar && len(op.Info().Params) == 1 {
		return l.op(op, a)
	} else if isScalar {
		return l.op(op, a, operand(1))
	}
	switch kind {
	case "neg":
		return l.negate(a)
	case "abs":
		return l.choose(l.with("lt_s", a, 0), l.negate(a), a)
	}
	return l.choose(l.apply(map[string]string{"min": "lt", "max": "gt"}[kind]+signSuffix(signed), a, operand(1)), a, operand(1))
}

// convertLane serves the operators whose names give another shape for their operands.
func (l *Legalizer) convertLane(name string, operands []pair, from, to shape, n int) ssa.Value {
	kind, _, _ := strings.Cut(name, "_")
	signed := strings.HasSuffix(strings.TrimSuffix(name, "_zero"), "_s")
	operand := func(i, n int) ssa.Value {
		value := l.lane(operands[i], from, n, signed)
		if to.typ == wasm.I64 {
			return l.op(opsByType[opKey{wasm.I64, "extend_i32" + signSuffix(signed)}], value)
		}
		return value
	}
	product := func(n int) ssa.Value { return l.apply("mul", operand(0, n), operand(1, n)) }
	if strings.Contains(name, "_high_") {
		n += to.count()
	}
	switch {
	case kind == "narrow":
		return l.clamp(l.lane(operands[n/from.count()], from, n%from.count(), true), to, signed)
	case n >= from.count():
		return l.constant(wasm.I32, 0)
	case kind == "extend":
		return operand(0, n)
	case kind == "extmul":
		return product(n)
	case kind == "extadd":
		return l.apply("add", operand(0, 2*n), operand(0, 2*n+1))
	case kind == "dot":
		return l.apply("add", product(2*n), product(2*n+1))
	case kind == "trunc":
		return l.truncate(wasm.I32, operand(0, n), signed, true)
	case kind == "convert":
		return l.op(opsByType[opKey{to.typ, "convert_i32" + signSuffix(signed)}], operand(0, n))
	}
	return l.op(opsByType[opKey{to.typ, kind + "_" + from.typ.String()}], operand(0, n))
}
