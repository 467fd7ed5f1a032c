package legalize

import (
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// divide builds a division or a remainder that the processor cannot fault on.
func (l *Legalizer) divide(op wasm.Op, a, b ssa.Value) ssa.Value {
	typ := l.to.Type(a)
	l.trapIf(l.apply("eqz", b), runtime.DivideByZero)

	// The only other bad case is the smallest integer over -1.
	minusOne := allOnes >> (64 - widthOf(typ))
	if l.to.IsConst(b) && l.to.Imm(b) != minusOne {
		return l.compute(op, a, b)
	}
	switch shortNames[op] {
	case "div_s":
		// One test serves for both operands: each of these is zero in that case.
		notSmallest := l.applyConst("xor", a, signBit(typ))
		notMinusOne := l.applyConst("add", b, 1)
		l.trapIf(l.apply("eqz", l.apply("or", notSmallest, notMinusOne)), runtime.Overflow)
	case "rem_s":
		// The remainder does not trap. It is 0 for a divisor of -1, just as for 1.
		isMinusOne := l.applyConst("eq", b, allOnes)
		b = l.choose(isMinusOne, l.constant(typ, 1), b)
	}
	return l.compute(op, a, b)
}

// expandInteger computes an operator that the target lacks from others.
func (l *Legalizer) expandInteger(op wasm.Op, a, b ssa.Value) ssa.Value {
	switch shortNames[op] {
	case "rotl":
		// Counts are taken modulo the width, so -b is the width less b.
		left := l.apply("shl", a, b)
		right := l.apply("shr_u", a, l.negate(b))
		return l.apply("or", left, right)
	case "rotr":
		return l.apply("rotl", a, l.negate(b))
	case "clz":
		// Once the highest one is smeared over all below it, the only zeros are the leading ones.
		for shift := uint64(1); shift < widthOf(l.to.Type(a)); shift *= 2 {
			a = l.apply("or", a, l.applyConst("shr_u", a, shift))
		}
		return l.apply("popcnt", l.complement(a))
	case "ctz":
		// Subtracting 1 sets the trailing zeros, and no other bit that was clear.
		borrowed := l.applyConst("sub", a, 1)
		return l.apply("popcnt", l.apply("and", borrowed, l.complement(a)))
	case "popcnt":
		return l.countOnes(a)
	case "div_u":
		// Every target divides its own words, so this is an i64 on a 32-bit one.
		return l.callRuntime("Divide", a, b)
	case "div_s":
		return l.divideMagnitudes(a, b)
	case "rem_s":
		return l.remainder(a, b, l.apply("div_s", a, b))
	case "rem_u":
		return l.remainder(a, b, l.apply("div_u", a, b))
	case "mul_high_u":
		return l.highProduct(a, b)
	case "mul_high_s":
		return l.signedHighProduct(a, b)
	case "extend8_s":
		return l.extendSign(a, 8)
	case "extend16_s":
		return l.extendSign(a, 16)
	case "extend32_s":
		return l.extendSign(a, 32)
	}
	panic("no expansion of " + op.String())
}

// countOnes sums the bits in fields of 2, 4 and 8 bits. A product then sums all the bytes in the highest.
func (l *Legalizer) countOnes(a ssa.Value) ssa.Value {
	const (
		everyOtherBit    = 0x5555555555555555
		everyOtherPair   = 0x3333333333333333
		everyOtherNibble = 0x0f0f0f0f0f0f0f0f
		oneInEachByte    = 0x0101010101010101
	)
	oddBits := l.applyConst("and", l.applyConst("shr_u", a, 1), everyOtherBit)
	// A field of two bits is worth 2h + l, so taking h from it leaves the count h + l.
	pairs := l.apply("sub", a, oddBits)

	evenPairs := l.applyConst("and", pairs, everyOtherPair)
	oddPairs := l.applyConst("and", l.applyConst("shr_u", pairs, 2), everyOtherPair)
	nibbles := l.apply("add", evenPairs, oddPairs)

	// A byte has at most 8 ones, which fits in a nibble. So here one mask after the sum is enough.
	sums := l.apply("add", nibbles, l.applyConst("shr_u", nibbles, 4))
	bytes := l.applyConst("and", sums, everyOtherNibble)
	return l.applyConst("shr_u", l.applyConst("mul", bytes, oneInEachByte), widthOf(l.to.Type(a))-8)
}

// divideMagnitudes does a signed division by an unsigned one.
func (l *Legalizer) divideMagnitudes(a, b ssa.Value) ssa.Value {
	top := widthOf(l.to.Type(a)) - 1
	// The magnitude of the smallest integer is that integer again, which is right when it is taken as unsigned.
	signOfA := l.applyConst("shr_s", a, top)
	signOfB := l.applyConst("shr_s", b, top)
	quotient := l.apply("div_u", l.negateIf(a, signOfA), l.negateIf(b, signOfB))
	return l.negateIf(quotient, l.apply("xor", signOfA, signOfB))
}

// negateIf negates a if the mask is all ones, and leaves it if that is zero.
func (l *Legalizer) negateIf(a, mask ssa.Value) ssa.Value {
	return l.apply("sub", l.apply("xor", a, mask), mask)
}

func (l *Legalizer) remainder(a, b, quotient ssa.Value) ssa.Value {
	return l.apply("sub", a, l.apply("mul", quotient, b))
}

// extendSign fills a value with the sign of its lowest bits.
func (l *Legalizer) extendSign(a ssa.Value, bits uint64) ssa.Value {
	above := widthOf(l.to.Type(a)) - bits
	return l.applyConst("shr_s", l.applyConst("shl", a, above), above)
}
