package engine

// Wasmtime 25 cannot run wide arithmetic, so the private copy computes it from 64-bit operators. Each instruction
// becomes straight-line code that moves its operands to scratch locals, and leaves the two halves of its result.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// The scratch locals, counted from the first that the function does not have itself. All are i64.
const (
	// A multiplication has only the low halves of the two numbers.
	leftLow = iota
	leftHigh
	rightLow
	rightHigh
	partial
	scratchLocals
)

// halfBits is the width of the digits in which a high product is computed.
const halfBits = 32

// functionsWithWideOps returns those that lowerWideOps must rewrite.
func functionsWithWideOps(m *wasm.Module) (functions []*wasm.Func) {
	for n := range m.Funcs {
		if hasWideOp(m.Funcs[n].Body) {
			functions = append(functions, &m.Funcs[n])
		}
	}
	return functions
}

func hasWideOp(body []byte) bool {
	if !wasm.MayContain(body, wideOps...) {
		return false
	}
	code := wasm.NewCodeReader(body)
	code.Locals()
	var in wasm.Instr
	for code.Next(&in) {
		if _, isWide := wasm.WideOf(in.Op); isWide {
			return true
		}
	}
	return false
}

// lowerWideOps rewrites functions of a valid module.
func lowerWideOps(m *wasm.Module, functions []*wasm.Func) {
	for _, function := range functions {
		code := wasm.NewCodeReader(function.Body)
		locals := code.Locals()
		w := wideWriter{firstScratch: uint64(len(m.Types[function.Type].Params) + len(locals))}
		locals = append(locals, slices.Repeat([]wasm.ValType{wasm.I64}, scratchLocals)...)
		w.out = wasm.AppendLocals(nil, locals)
		var in wasm.Instr
		for code.Next(&in) {
			w.instruction(&in)
		}
		function.Body = w.out
	}
}

// wideWriter writes one body.
type wideWriter struct {
	out          wasm.Code
	firstScratch uint64
}

func (w *wideWriter) get(locals ...uint64) { w.access(wasm.LocalGet, locals) }
func (w *wideWriter) set(locals ...uint64) { w.access(wasm.LocalSet, locals) }

func (w *wideWriter) access(op wasm.Op, locals []uint64) {
	for _, local := range locals {
		w.out = w.out.Op(op, w.firstScratch+local)
	}
}

func (w *wideWriter) apply(ops ...wasm.Op) {
	for _, op := range ops {
		w.out = w.out.Op(op, 0)
	}
}

// applyConst applies an operator to the top of the stack and a constant.
func (w *wideWriter) applyConst(op wasm.Op, constant uint64) {
	w.out = w.out.Op(wasm.I64Const, constant).Op(op, 0)
}

// instruction appends one, or what takes its place.
func (w *wideWriter) instruction(in *wasm.Instr) {
	switch in.Op {
	case wasm.I64Add128:
		w.combineHalves(wasm.I64Add)
		// The low halves have carried exactly when their sum has wrapped around to below an operand.
		w.get(partial, leftLow)
		w.apply(wasm.I64LtU, wasm.I64ExtendI32U, wasm.I64Add)
	case wasm.I64Sub128:
		w.combineHalves(wasm.I64Sub)
		// This takes away the borrow.
		w.get(leftLow, rightLow)
		w.apply(wasm.I64LtU, wasm.I64ExtendI32U, wasm.I64Sub)
	case wasm.I64MulWideU:
		w.multiply()
	case wasm.I64MulWideS:
		// Read as unsigned, a negative factor is too large by 2^64, and so the high half by the other factor.
		w.multiply()
		w.subtractIfNegative(leftLow, rightLow)
		w.subtractIfNegative(rightLow, leftLow)
	default:
		w.out = wasm.AppendInstr(w.out, in)
	}
}

// combineHalves applies an operator to the low halves, and to the high ones. The first result is also left in partial.
func (w *wideWriter) combineHalves(op wasm.Op) {
	w.set(rightHigh, rightLow, leftHigh, leftLow)
	w.get(leftLow, rightLow)
	w.apply(op)
	w.set(partial)
	w.get(partial, leftHigh, rightHigh)
	w.apply(op)
}

// multiply gives the unsigned product. The high half is a long multiplication of two digits by two, in an order in
// which no sum can overflow.
func (w *wideWriter) multiply() {
	const low, high = false, true
	w.set(rightLow, leftLow)
	w.get(leftLow, rightLow)
	w.apply(wasm.I64Mul)

	// partial is the first cross product, with the carry out of the lowest one.
	w.multiplyDigits(low, low)
	w.digit(high)
	w.multiplyDigits(high, low)
	w.apply(wasm.I64Add)
	w.set(partial)

	// Its low digit and the second cross product give one more carry.
	w.get(partial)
	w.digit(low)
	w.multiplyDigits(low, high)
	w.apply(wasm.I64Add)
	w.digit(high)

	w.get(partial)
	w.digit(high)
	w.multiplyDigits(high, high)
	w.apply(wasm.I64Add, wasm.I64Add)
}

func (w *wideWriter) multiplyDigits(leftIsHigh, rightIsHigh bool) {
	w.get(leftLow)
	w.digit(leftIsHigh)
	w.get(rightLow)
	w.digit(rightIsHigh)
	w.apply(wasm.I64Mul)
}

// digit replaces the top of the stack by one of its halves.
func (w *wideWriter) digit(isHigh bool) {
	if isHigh {
		w.applyConst(wasm.I64ShrU, halfBits)
	} else {
		w.applyConst(wasm.I64And, 1<<halfBits-1)
	}
}

// subtractIfNegative takes an amount from the top of the stack, if the tested local is negative.
func (w *wideWriter) subtractIfNegative(tested, amount uint64) {
	w.get(tested)
	w.applyConst(wasm.I64ShrS, 2*halfBits-1)
	w.get(amount)
	w.apply(wasm.I64And, wasm.I64Sub)
}
