package trace

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// kind says how much is known of a value. [combine] relies on the order.
type kind uint8

const (
	unknown kind = iota
	// A nearby value is unknown too, but is likely to be the target of a jump within the same piece of bytecode.
	nearby
	// A constant has the fact's bits.
	constant
	// A guess has them unless the code has been overwritten. It must still be computed at run time.
	guess
	// An address is the fact's base plus its bits.
	address
)

// fact is what is known of a value on one path.
type fact struct {
	kind kind
	// isFromCode says that the value was computed from the recorded bytes.
	isFromCode bool
	// base is the root or a parameter, for an address. Otherwise it is [ssa.NoValue].
	base ssa.Value
	bits uint64
}

// isExact reports whether the value can be rebuilt from the fact alone.
func (f fact) isExact() bool { return f.kind == constant || f.kind == address }

func (f fact) isNumber() bool { return f.kind == constant || f.kind == guess }

// sameValue reports whether two exact facts describe one value, wherever each came from.
func (f fact) sameValue(other fact) bool {
	return f.kind == other.kind && f.base == other.base && f.bits == other.bits
}

// evaluate returns what the operands of an instruction show of its result.
func (u *unroller) evaluate(v ssa.Value) fact {
	f := u.f
	if f.IsConst(v) {
		return fact{kind: constant, bits: f.Imm(v)}
	}
	args := f.Args(v)
	if len(args) == 0 || len(args) > 2 {
		return fact{kind: unknown}
	}
	// A unary operator gets its operand twice, and ignores the second.
	return combine(f.Op(v), u.facts[args[0]], u.facts[args[len(args)-1]])
}

// combine applies an operator to two facts.
func combine(op wasm.Op, a, b fact) fact {
	isSum := op == wasm.I32Add || op == wasm.I32Sub
	bothNumbers := a.isNumber() && b.isNumber()
	// An address is moved only by a constant. Moved by a guess, it would no longer be exact.
	movesLeft := a.kind == address && b.kind == constant && isSum
	movesRight := a.kind == constant && b.kind == address && op == wasm.I32Add
	if !bothNumbers && !movesLeft && !movesRight {
		if isSum && (a.suggestsJump() || b.suggestsJump()) {
			return fact{kind: nearby}
		}
		return fact{kind: unknown}
	}
	bits, ok := ssa.Eval(op, a.bits, b.bits)
	if !ok {
		return fact{kind: unknown}
	}
	return fact{
		kind:       max(a.kind, b.kind), // A guess or an address wins over a constant.
		base:       max(a.base, b.base), // At most one operand has a base, and ssa.NoValue is 0.
		isFromCode: a.isFromCode || b.isFromCode,
		bits:       bits,
	}
}

// suggestsJump picks the terms of sums such as "PC plus an entry of a table" and "start of the code plus an operand".
// The PC of a call or a return is loaded whole, and has no such term.
func (f fact) suggestsJump() bool { return f.kind == nearby || f.kind == address || f.isFromCode }
