package wasm

// An instruction of the wide arithmetic proposal leaves two i64s, the halves of a 128-bit number. A value of the IR has
// one result, so lifting makes an operator for each half, and the WebAssembly back end joins them again:
//
//	i64.mul_wide_u          low  = i64.mul a, b
//	                        high = i64.mul_high_u a, b
//
// Both are pure, so every pass may fold, move or drop them as it does other arithmetic.

// Wide is an instruction with a 128-bit result, and the operators for the halves of that.
type Wide struct {
	Whole Op
	// Low is an ordinary operator, on the low halves of the two numbers. See [LowOperands].
	Low Op
	// High is only in the IR, and has the operands of Whole.
	High Op
}

// WideOf describes an operator that is the Whole or the High of a [Wide].
func WideOf(op Op) (wide Wide, isWide bool) {
	switch op {
	case I64Add128, I64Add128High:
		return Wide{Whole: I64Add128, Low: I64Add, High: I64Add128High}, true
	case I64Sub128, I64Sub128High:
		return Wide{Whole: I64Sub128, Low: I64Sub, High: I64Sub128High}, true
	case I64MulWideS, I64MulHighS:
		return Wide{Whole: I64MulWideS, Low: I64Mul, High: I64MulHighS}, true
	case I64MulWideU, I64MulHighU:
		return Wide{Whole: I64MulWideU, Low: I64Mul, High: I64MulHighU}, true
	}
	return Wide{}, false
}

// LowOperands picks the operands of a [Wide]'s Low from those of its High. Each of the two numbers is either one
// operand, or a low half and then a high one.
func LowOperands[T any](operands []T) (left, right T) {
	return operands[0], operands[len(operands)/2]
}
