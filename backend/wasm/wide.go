package wasm

// The IR has an operator for each half of a 128-bit result, and WebAssembly has one instruction for both. So a high
// half is written as that instruction. If its block also computes the low half, the two are brought together, and the
// instruction serves for both. Otherwise the low result is dropped.
//
//	low = i64.mul a, b                      local.get a
//	i64.store p, low                 =>     local.get b
//	high = i64.mul_high_u a, b              i64.mul_wide_u
//	                                        local.set high
//	                                        local.set low
//	                                        ...the store

import (
	"slices"

	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxHoisted bounds the instructions that may move up with a high half, and so the work for each pair.
// The number is a judgement.
const maxHoisted = 16

// halves pairs the operators of one function. Its maps are nil for one that has no wide arithmetic.
type halves struct {
	f *ssa.Func
	// lowOf and highOf give the partner of each value that has one.
	lowOf, highOf map[ssa.Value]ssa.Value
	// isPending marks the instructions of the block in hand that are not yet in code, its new order.
	isPending map[ssa.Value]bool
	code      []ssa.Value
}

// lowKey identifies the computation of a low half.
type lowKey struct {
	op          codec.Op
	left, right operandKey
}

// operandKey is a value, or else the bits of a constant, since equal constants need not be one value.
type operandKey struct {
	value ssa.Value
	bits  uint64
}

func isHighHalf(f *ssa.Func, v ssa.Value) bool {
	_, isWide := codec.WideOf(f.Op(v))
	return isWide
}

// isPairedLow reports whether v is a result of a high half before it, and so has no code of its own.
func (h *halves) isPairedLow(v ssa.Value) bool { return h.highOf[v] != ssa.NoValue }

// pairHalves finds the pairs, and puts each low half just after its high one.
func (e *Emitter) pairHalves() {
	h := &e.halves
	*h = halves{f: e.f}
	isHigh := func(v ssa.Value) bool { return isHighHalf(e.f, v) }
	for _, b := range e.graph.Order() {
		if !slices.ContainsFunc(e.f.Code(b), isHigh) {
			continue
		}
		if h.lowOf == nil {
			h.lowOf = map[ssa.Value]ssa.Value{}
			h.highOf = map[ssa.Value]ssa.Value{}
			h.isPending = map[ssa.Value]bool{}
		}
		h.match(e.f.Code(b))
		h.reorder(b)
	}
}

// match gives each high half an instruction of its block that computes the low half, if there is one to spare.
func (h *halves) match(code []ssa.Value) {
	f := h.f
	lows := map[lowKey]ssa.Value{}
	for _, v := range code {
		if op := f.Op(v); op == codec.I64Add || op == codec.I64Sub || op == codec.I64Mul {
			lows[h.keyOf(op, f.Args(v)[0], f.Args(v)[1])] = v
		}
	}
	for _, high := range code {
		wide, isWide := codec.WideOf(f.Op(high))
		if !isWide {
			continue
		}
		left, right := codec.LowOperands(f.Args(high))
		low := lows[h.keyOf(wide.Low, left, right)]
		// The optimizer may have swapped the operands of a sum or a product.
		if low == ssa.NoValue && wide.Low != codec.I64Sub {
			low = lows[h.keyOf(wide.Low, right, left)]
		}
		if low != ssa.NoValue && !h.isPairedLow(low) {
			h.lowOf[high] = low
			h.highOf[low] = high
		}
	}
}

func (h *halves) keyOf(op codec.Op, left, right ssa.Value) lowKey {
	operand := func(v ssa.Value) operandKey {
		if h.f.IsConst(v) {
			return operandKey{bits: h.f.Imm(v)}
		}
		return operandKey{value: v}
	}
	return lowKey{op: op, left: operand(left), right: operand(right)}
}

// reorder places each pair where the earlier of its halves was, or else parts it.
func (h *halves) reorder(b ssa.Block) {
	h.code = h.code[:0]
	for _, v := range h.f.Code(b) {
		h.isPending[v] = true
	}
	for _, v := range h.f.Code(b) {
		if h.isPending[v] && h.isPairedLow(v) {
			budget := maxHoisted
			h.hoist(h.highOf[v], &budget)
		}
		if h.isPending[v] {
			h.place(v)
		}
	}
	h.f.SetCode(b, h.code)
}

// hoist places an instruction ahead of its turn, after its operands, and reports whether it could. What it has placed
// before it fails may stay, since that is pure. The budget bounds the recursion.
func (h *halves) hoist(v ssa.Value, budget *int) bool {
	if !h.isPending[v] {
		return true
	}
	*budget--
	op := h.f.Op(v)
	if *budget < 0 || op.Info().Effects != 0 || op == codec.Pick {
		return false
	}
	for _, arg := range h.f.Args(v) {
		if !h.hoist(arg, budget) {
			return false
		}
	}
	// A high half among the operands may have brought v along as its partner.
	if h.isPending[v] {
		h.place(v)
	}
	return true
}

// place appends an instruction whose operands have been placed.
func (h *halves) place(v ssa.Value) {
	h.append(v)
	if high := h.highOf[v]; high != ssa.NoValue {
		// It is needed before its high half can be computed.
		delete(h.lowOf, high)
		delete(h.highOf, v)
	}
	if low := h.lowOf[v]; low != ssa.NoValue {
		// Its operands may be other values than the high half's, but only if they are constants.
		for _, arg := range h.f.Args(low) {
			if h.isPending[arg] {
				h.append(arg)
			}
		}
		h.append(low)
	}
}

func (h *halves) append(v ssa.Value) {
	delete(h.isPending, v)
	h.code = append(h.code, v)
}
