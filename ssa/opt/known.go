package opt

import (
	"math/bits"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// known is what is certain of an integer: the bits that may and that must be set, and its unsigned range.
// In code that cannot run, these may contradict each other.
type known struct{ may, must, low, high uint64 }

var boolean = between(0, 1)

func exactly(value uint64) known { return known{value, value, value, value} }

func between(low, high uint64) known { return known{^uint64(0), 0, low, high}.tightened() }

func anything(typ wasm.ValType) known {
	all := truncate(typ, ^uint64(0))
	return known{all, 0, 0, all}
}

func (k known) isExact() bool { return k.low == k.high }

// tightened lets the bits and the range inform each other.
func (k known) tightened() known {
	k.low, k.high = max(k.low, k.must), min(k.high, k.may)
	varying := uint64(1)<<bits.Len64(k.low^k.high) - 1
	k.may, k.must = k.may&(k.low|varying), k.must|k.low&^varying
	k.low, k.high = max(k.low, k.must), min(k.high, k.may)
	return k
}

func (k known) and(other known) known {
	return known{k.may & other.may, k.must | other.must, max(k.low, other.low), min(k.high, other.high)}.tightened()
}

func (k known) or(other known) known {
	return known{k.may | other.may, k.must & other.must, min(k.low, other.low), max(k.high, other.high)}
}

func (k known) excludes(other known) bool {
	return k.must&^other.may != 0 || other.must&^k.may != 0 || k.high < other.low || other.high < k.low
}

// truth returns whether the value is nonzero, if that is known.
func (k known) truth() (truth, isKnown bool) { return k.low != 0, k.low != 0 || k.high == 0 }

func isInteger(typ wasm.ValType) bool { return typ == wasm.I32 || typ == wasm.I64 }

// knownOf returns what follows for v from what is known of its operands.
func knownOf(f *ssa.Func, v ssa.Value, operand func(ssa.Value) known) known {
	op, typ, args := f.Op(v), f.Type(v), f.Args(v)
	switch info := op.Info(); {
	case !isInteger(typ):
		return anything(typ)
	case f.IsConst(v):
		return exactly(f.Imm(v))
	case op == wasm.Select:
		if truth, ok := operand(args[2]).truth(); ok {
			return operand(args[bit(!truth)])
		}
		return operand(args[0]).or(operand(args[1]))
	case op == wasm.I32Load8U, op == wasm.I32Load16U, op == wasm.I64Load8U, op == wasm.I64Load16U, op == wasm.I64Load32U:
		return between(0, 1<<(8*info.Size)-1)
	case op >= wasm.F32Eq && op <= wasm.F32Ge, op >= wasm.F64Eq && op <= wasm.F64Ge:
		return boolean
	case len(info.Params) == 0 || !isInteger(info.Params[0]) || info.Effects&^wasm.MayTrap != 0:
		return anything(typ)
	case len(args) == 1:
		return transfer(op, operand(args[0]), exactly(0))
	}
	return transfer(op, operand(args[0]), operand(args[1]))
}

func bit(truth bool) uint64 {
	if truth {
		return 1
	}
	return 0
}

// transfer describes the result of an operator on integers, if it does not trap.
func transfer(op wasm.Op, a, b known) known {
	result := anything(op.Info().Result)
	if a.isExact() && b.isExact() {
		if value, ok := ssa.Eval(op, a.low, b.low); ok {
			return exactly(value)
		}
	}
	if relations[op].outcomes != 0 {
		return relations[op].decide(possibleOrders(a, b, relations[op].signed, op.Info().Params[0]))
	}
	all, width := result.may, uint64(bits.Len64(result.may))
	switch count := b.low % width; op {
	case wasm.I32And, wasm.I64And:
		result = known{a.may & b.may, a.must & b.must, 0, min(a.high, b.high)}
	case wasm.I32Or, wasm.I64Or:
		result = known{a.may | b.may, a.must | b.must, max(a.low, b.low), all}
	case wasm.I32Xor, wasm.I64Xor:
		result.may, result.must = (a.may|b.may)&^(a.must&b.must), a.must&^b.may|b.must&^a.may
	case wasm.I32Add, wasm.I64Add:
		if result = lowBitsOf(a, b, a.must+b.must, all); a.high <= all-b.high {
			result.low, result.high = a.low+b.low, a.high+b.high
		} else if a.low > all-b.low {
			result.low, result.high = (a.low+b.low)&all, (a.high+b.high)&all
		}
	case wasm.I32Sub, wasm.I64Sub:
		if result = lowBitsOf(a, b, a.must-b.must, all); a.low >= b.high {
			result.low, result.high = a.low-b.high, a.high-b.low
		}
	case wasm.I32Mul, wasm.I64Mul:
		result.may = all << (bits.TrailingZeros64(a.may) + bits.TrailingZeros64(b.may)) & all
		if carry, product := bits.Mul64(a.high, b.high); carry == 0 && product <= all {
			result.low, result.high = a.low*b.low, product
		}
	case wasm.I32Shl, wasm.I64Shl:
		if b.isExact() {
			result.may, result.must = a.may<<count&all, a.must<<count&all
		}
	case wasm.I32ShrU, wasm.I64ShrU:
		if result.high = a.high; b.isExact() {
			result = known{a.may >> count, a.must >> count, a.low >> count, a.high >> count}
		}
	case wasm.I32DivU, wasm.I64DivU:
		result.high = a.high / max(b.low, 1)
	case wasm.I32RemU, wasm.I64RemU:
		result.high = min(a.high, b.high-1)
	case wasm.I32Clz, wasm.I32Ctz, wasm.I32Popcnt, wasm.I64Clz, wasm.I64Ctz, wasm.I64Popcnt:
		result.high = width
	case wasm.I32WrapI64:
		if result.may, result.must = a.may&all, a.must&all; a.low>>32 == a.high>>32 {
			result.low, result.high = a.low&all, a.high&all
		}
	case wasm.I64ExtendI32U:
		result = a
	case wasm.I64ExtendI32S, wasm.I64Extend32S:
		if a.high < 1<<31 {
			result = a
		}
	}
	return result.tightened()
}

// lowBitsOf keeps the bits of a sum or difference that are below the first unknown bit of an operand.
func lowBitsOf(a, b known, value, all uint64) known {
	certain := uint64(1)<<bits.TrailingZeros64((a.may^a.must)|(b.may^b.must)) - 1
	return known{(value | ^certain) & all, value & certain & all, 0, all}
}
