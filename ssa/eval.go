package ssa

import (
	"encoding/binary"
	"math/bits"

	"github.com/futamura/futamura/internal/wasm"
)

// Eval computes a scalar operator on constants, given as bits and zero-extended if they are 32 bits
// wide. A unary operator ignores b. It is the one evaluator behind every constant fold.
//
// It declines when the operator would trap, and when arithmetic gives a NaN: the specification
// leaves that NaN's bits to the engine, and a fold must not choose differently.
func Eval(op Op, a, b uint64) (result uint64, ok bool) {
	info := op.Info()
	dependsOnState := info.Effects&^wasm.MayTrap != 0
	hasOneOrTwo := len(info.Params) == 1 || len(info.Params) == 2
	// Loads and calls need more than their operands, and a vector does not fit in the result.
	// If vectors are ever folded, the relaxed operators must still not be: their results too are the engine's choice.
	if !hasOneOrTwo || dependsOnState || info.Result == V128 {
		return 0, false
	}
	switch operand := info.Params[0]; {
	case isConversion(op):
		result, ok = convert(op, a)
	case operand == I32:
		result, ok = evalInteger(op, a, b, int64(int32(a)), int64(int32(b)), 32)
	case operand == I64:
		result, ok = evalInteger(op, a, b, int64(a), int64(b), 64)
	case operand == F32 || operand == F64:
		result, ok = evalFloat(op, operand, a, b)
	}
	// The helpers compute in 64 bits, whose low 32 are the 32-bit result.
	if info.Result == I32 {
		result = uint64(uint32(result))
	}
	return result, ok
}

// isConversion reports whether an operator converts one scalar type to another.
// The opcode table lists all of those together.
func isConversion(op Op) bool { return wasm.I32WrapI64 <= op && op <= wasm.F64ReinterpretI64 }

// EvalLoad returns the result of a scalar load of the given bytes, as [Eval] would.
func EvalLoad(op Op, loaded []byte) uint64 {
	var word [8]byte
	copy(word[:], loaded)
	result := binary.LittleEndian.Uint64(word[:])
	// Shifting the loaded bytes to the top and arithmetically back extends their sign.
	unused := 64 - 8*len(loaded)
	switch op {
	case wasm.I32Load8S, wasm.I32Load16S:
		return uint64(uint32(int64(result<<unused) >> unused))
	case wasm.I64Load8S, wasm.I64Load16S, wasm.I64Load32S:
		return uint64(int64(result<<unused) >> unused)
	}
	return result
}

// bit returns the i32 that WebAssembly uses for a truth value.
func bit(truth bool) uint64 {
	if truth {
		return 1
	}
	return 0
}

// evalInteger computes an operator on integers of a width. It takes the operands both zero-extended,
// as a and b, and sign-extended, as sa and sb. The caller truncates the result to the width.
func evalInteger(op Op, a, b uint64, sa, sb int64, width uint64) (uint64, bool) {
	// Shifts and rotations take their count modulo the width.
	count := b % width
	switch op {
	case wasm.I32Add, wasm.I64Add:
		return a + b, true
	case wasm.I32Sub, wasm.I64Sub:
		return a - b, true
	case wasm.I32Mul, wasm.I64Mul:
		return a * b, true
	case wasm.I64MulHighU:
		high, _ := bits.Mul64(a, b)
		return high, true
	case wasm.I64MulHighS:
		// Read as unsigned, a negative factor is too large by 2^64, and so the high half by the other factor.
		high, _ := bits.Mul64(a, b)
		return high - uint64(sa>>63)&b - uint64(sb>>63)&a, true
	case wasm.I32And, wasm.I64And:
		return a & b, true
	case wasm.I32Or, wasm.I64Or:
		return a | b, true
	case wasm.I32Xor, wasm.I64Xor:
		return a ^ b, true
	case wasm.I32Shl, wasm.I64Shl:
		return a << count, true
	case wasm.I32ShrU, wasm.I64ShrU:
		return a >> count, true
	case wasm.I32ShrS, wasm.I64ShrS:
		return uint64(sa >> count), true
	case wasm.I32Rotl, wasm.I64Rotl:
		return a<<count | a>>(width-count), true
	case wasm.I32Rotr, wasm.I64Rotr:
		return a>>count | a<<(width-count), true
	case wasm.I32Clz, wasm.I64Clz:
		// The operand is zero-extended, so its length in bits is the same at either width.
		return width - uint64(bits.Len64(a)), true
	case wasm.I32Ctz, wasm.I64Ctz:
		// Go counts 64 trailing zeros in a zero, which is too many for an i32.
		return min(width, uint64(bits.TrailingZeros64(a))), true
	case wasm.I32Popcnt, wasm.I64Popcnt:
		return uint64(bits.OnesCount64(a)), true
	case wasm.I32Extend8S, wasm.I64Extend8S:
		return uint64(int8(a)), true
	case wasm.I32Extend16S, wasm.I64Extend16S:
		return uint64(int16(a)), true
	case wasm.I64Extend32S:
		return uint64(int32(a)), true
	}
	// Only divisions and comparisons are left, and only the divisions can trap.
	if op.Info().Effects == wasm.MayTrap {
		return divide(op, a, b, sa, sb, width)
	}
	return bit(compareIntegers(op, a, b, sa, sb)), true
}

// divide computes a quotient or a remainder, and declines if that traps.
func divide(op Op, a, b uint64, sa, sb int64, width uint64) (uint64, bool) {
	if b == 0 {
		return 0, false
	}
	switch op {
	case wasm.I32DivU, wasm.I64DivU:
		return a / b, true
	case wasm.I32RemU, wasm.I64RemU:
		return a % b, true
	case wasm.I32RemS, wasm.I64RemS:
		// The remainder of the least integer by -1 is 0 without a trap, in Go as in WebAssembly.
		return uint64(sa % sb), true
	}
	// This is signed division. It traps if the quotient is one more than the greatest integer.
	least := int64(-1) << (width - 1)
	overflows := sa == least && sb == -1
	return uint64(sa / sb), !overflows
}

func compareIntegers(op Op, a, b uint64, sa, sb int64) bool {
	switch op {
	case wasm.I32Eqz, wasm.I64Eqz:
		return a == 0
	case wasm.I32Eq, wasm.I64Eq:
		return a == b
	case wasm.I32Ne, wasm.I64Ne:
		return a != b
	case wasm.I32LtU, wasm.I64LtU:
		return a < b
	case wasm.I32LeU, wasm.I64LeU:
		return a <= b
	case wasm.I32GtU, wasm.I64GtU:
		return a > b
	case wasm.I32GeU, wasm.I64GeU:
		return a >= b
	case wasm.I32LtS, wasm.I64LtS:
		return sa < sb
	case wasm.I32LeS, wasm.I64LeS:
		return sa <= sb
	case wasm.I32GtS, wasm.I64GtS:
		return sa > sb
	case wasm.I32GeS, wasm.I64GeS:
		return sa >= sb
	}
	panic("no evaluation for " + op.String())
}
