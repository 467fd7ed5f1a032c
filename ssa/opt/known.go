package opt

// What is known of an integer, for the passes egraph, facts and thread.
//
// The lattice is the product of two familiar ones: known bits, and unsigned ranges. An element stands for the set of
// integers that satisfy both, from exactly(n) for one integer to anything(type) for all of them. Bits describe tags and
// alignment, and ranges describe the outcome of comparisons.
//
//	meet        covers both sets, for a value that may come from either of two places
//	intersect   covers what is in both sets, for two things that are true of one value
//
// Every function here must return a set that holds each value that can occur. known_test.go checks that on samples.

import (
	"math"
	"math/bits"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// known is what is certain of an integer. In code that cannot run, its parts may contradict each other.
type known struct {
	// may has the bits that can be set, and must has those that are.
	may, must uint64
	// The value is at least low and at most high, without sign.
	low, high uint64
}

var boolean = between(0, 1)

func exactly(value uint64) known { return known{may: value, must: value, low: value, high: value} }

func between(low, high uint64) known {
	return known{may: math.MaxUint64, low: low, high: high}.tightened()
}

func anything(typ wasm.ValType) known {
	all := affine.Truncate(typ, math.MaxUint64)
	return known{may: all, high: all}
}

func (k known) isExact() bool { return k.low == k.high }

func (k known) isZero() bool { return k.high == 0 }

// truth returns whether the value is nonzero, if that is known.
func (k known) truth() (truth, isKnown bool) {
	if k.low != 0 {
		return true, true
	}
	return false, k.isZero()
}

// tightened lets the bits and the range inform each other.
func (k known) tightened() known {
	// A value is at least the bits that it must have, and at most those that it may have.
	k.low = max(k.low, k.must)
	k.high = min(k.high, k.may)
	// Above the highest bit in which the ends of the range differ, every value between them has the same bits.
	varying := uint64(1)<<bits.Len64(k.low^k.high) - 1
	k.may &= k.low | varying
	k.must |= k.low &^ varying
	// Those new bits may narrow the range once more.
	k.low = max(k.low, k.must)
	k.high = min(k.high, k.may)
	return k
}

func (k known) intersect(other known) known {
	return known{
		may:  k.may & other.may,
		must: k.must | other.must,
		low:  max(k.low, other.low),
		high: min(k.high, other.high),
	}.tightened()
}

func (k known) meet(other known) known {
	return known{
		may:  k.may | other.may,
		must: k.must & other.must,
		low:  min(k.low, other.low),
		high: max(k.high, other.high),
	}
}

// excludes reports whether two values are certain to differ.
func (k known) excludes(other known) bool {
	bitsConflict := k.must&^other.may != 0 || other.must&^k.may != 0
	return bitsConflict || k.high < other.low || other.high < k.low
}

func isInteger(typ wasm.ValType) bool { return typ == wasm.I32 || typ == wasm.I64 }

// knownOf returns what follows for v from what is known of its operands.
func knownOf(f *ssa.Func, v ssa.Value, operand func(ssa.Value) known) known {
	typ := f.Type(v)
	if !isInteger(typ) {
		return anything(typ)
	}
	op := f.Op(v)
	info := op.Info()
	args := f.Args(v)
	switch op {
	case wasm.I32Const, wasm.I64Const:
		return exactly(f.Imm(v))
	case wasm.Select:
		if truth, isKnown := operand(args[2]).truth(); isKnown {
			return operand(selected(args, truth))
		}
		return operand(args[0]).meet(operand(args[1]))
	case wasm.I32Load8U, wasm.I32Load16U, wasm.I64Load8U, wasm.I64Load16U, wasm.I64Load32U:
		return between(0, 1<<(8*info.Size)-1)
	case wasm.F32Eq, wasm.F32Ne, wasm.F32Lt, wasm.F32Gt, wasm.F32Le, wasm.F32Ge,
		wasm.F64Eq, wasm.F64Ne, wasm.F64Lt, wasm.F64Gt, wasm.F64Le, wasm.F64Ge:
		return boolean
	}
	// This keeps out loads and other instructions with state, whose integer operand does not decide their result.
	isArithmetic := len(info.Params) > 0 && isInteger(info.Params[0]) && info.Effects&^wasm.MayTrap == 0
	if !isArithmetic || len(args) > 2 {
		return anything(typ)
	}
	if len(args) == 1 {
		return transfer(op, operand(args[0]), exactly(0))
	}
	return transfer(op, operand(args[0]), operand(args[1]))
}

// transfer describes the result of an operator on integers, if it does not trap. For a unary one, b is exactly 0.
func transfer(op wasm.Op, a, b known) known {
	if a.isExact() && b.isExact() {
		if value, ok := ssa.Eval(op, a.low, b.low); ok {
			return exactly(value)
		}
	}
	if r := relations[op]; r.isComparison() {
		return r.decide(possibleOrders(a, b, r.signed, op.Info().Params[0]))
	}

	// Each case says what is easy to say, of the bits or of the range, and tightening carries it over to the other.
	result := anything(op.Info().Result)
	all := result.may
	width := uint64(bits.Len64(all))
	switch op {
	case wasm.I32And, wasm.I64And:
		result = known{may: a.may & b.may, must: a.must & b.must, high: min(a.high, b.high)}
	case wasm.I32Or, wasm.I64Or:
		result = known{may: a.may | b.may, must: a.must | b.must, low: max(a.low, b.low), high: all}
	case wasm.I32Xor, wasm.I64Xor:
		// A bit is certainly clear if both have it or neither can, and certainly set if one must and the other cannot.
		result.may = (a.may | b.may) &^ (a.must & b.must)
		result.must = a.must&^b.may | b.must&^a.may
	case wasm.I32Add, wasm.I64Add:
		result = knownSum(a, b, all)
	case wasm.I32Sub, wasm.I64Sub:
		result = knownDifference(a, b, all)
	case wasm.I32Mul, wasm.I64Mul:
		result = knownProduct(a, b, all)
	case wasm.I32Shl, wasm.I64Shl:
		if b.isExact() {
			// Wasm takes a shift count modulo the width.
			count := b.low % width
			result.may = a.may << count & all
			result.must = a.must << count & all
		}
	case wasm.I32ShrU, wasm.I64ShrU:
		// Whatever the count, the value cannot grow.
		result.high = a.high
		if b.isExact() {
			count := b.low % width
			result = known{may: a.may >> count, must: a.must >> count, low: a.low >> count, high: a.high >> count}
		}
	case wasm.I32DivU, wasm.I64DivU:
		result.high = a.high / max(b.low, 1) // A divisor of 0 traps, and gives no result.
	case wasm.I32RemU, wasm.I64RemU:
		// If the divisor is always 0, the subtraction wraps around and the bound is just a's.
		result.high = min(a.high, b.high-1)
	case wasm.I32Clz, wasm.I32Ctz, wasm.I32Popcnt, wasm.I64Clz, wasm.I64Ctz, wasm.I64Popcnt:
		result.high = width
	case wasm.I32WrapI64:
		result = knownLowHalf(a)
	case wasm.I64ExtendI32U:
		result = a
	case wasm.I64ExtendI32S, wasm.I64Extend32S:
		// With the sign bit clear, the extension changes nothing.
		if a.high <= math.MaxInt32 {
			result = a
		}
	}
	return result.tightened()
}

// In the functions below, all has every bit of the operands' type.

func knownSum(a, b known, all uint64) known {
	result := lowBitsOf(a, b, a.must+b.must, all)
	// The sums form one range unless some of them wrap around and others do not.
	neverWraps := a.high <= all-b.high
	alwaysWraps := a.low > all-b.low
	if neverWraps || alwaysWraps {
		result.low = (a.low + b.low) & all
		result.high = (a.high + b.high) & all
	}
	return result
}

func knownDifference(a, b known, all uint64) known {
	result := lowBitsOf(a, b, a.must-b.must, all)
	if neverWraps := a.low >= b.high; neverWraps {
		result.low = a.low - b.high
		result.high = a.high - b.low
	}
	return result
}

// lowBitsOf keeps the bits of a sum or difference that are below the first unknown bit of an operand. A carry only
// moves upwards, so those are the same for all operands. The value is the result for any one choice of them.
func lowBitsOf(a, b known, value, all uint64) known {
	unknown := (a.may ^ a.must) | (b.may ^ b.must)
	certain := uint64(1)<<bits.TrailingZeros64(unknown) - 1
	return known{may: (value | ^certain) & all, must: value & certain & all, high: all}
}

func knownProduct(a, b known, all uint64) known {
	// A product has the trailing zeros of both factors.
	zeros := bits.TrailingZeros64(a.may) + bits.TrailingZeros64(b.may)
	result := known{may: all << zeros & all, high: all}
	if carry, largest := bits.Mul64(a.high, b.high); carry == 0 && largest <= all {
		result.low = a.low * b.low
		result.high = largest
	}
	return result
}

func knownLowHalf(a known) known {
	const all = math.MaxUint32
	result := known{may: a.may & all, must: a.must & all, high: all}
	// The low halves form one range only if the high half is the same throughout.
	if a.low>>32 == a.high>>32 {
		result.low = a.low & all
		result.high = a.high & all
	}
	return result
}
