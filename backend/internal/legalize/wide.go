package legalize

// The high halves of wide arithmetic. A 64-bit target has rules for them all, so these expansions serve a 32-bit one.
// It multiplies words, for each of which the second pass uses the machine's high multiplication.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// highHalfOfSum serves i64.add128_high and i64.sub128_high.
func (l *Legalizer) highHalfOfSum(v ssa.Value) ssa.Value {
	if l.isLegal[l.from.Op(v)] {
		return l.copy(v)[low]
	}
	left := pair{l.arg(v, 0), l.arg(v, 1)}
	right := pair{l.arg(v, 2), l.arg(v, 3)}
	if l.from.Op(v) == wasm.I64Sub128High {
		borrow := l.toI64(l.apply("lt_u", left[low], right[low]))
		return l.apply("sub", l.apply("sub", left[high], right[high]), borrow)
	}

	// The low halves have carried exactly when their sum has wrapped around to below an operand.
	carry := l.toI64(l.apply("lt_u", l.apply("add", left[low], right[low]), left[low]))
	return l.apply("add", l.apply("add", left[high], right[high]), carry)
}

// highProduct is a long multiplication of two words by two, in an order in which no sum can overflow.
func (l *Legalizer) highProduct(a, b ssa.Value) ssa.Value {
	x := l.words(a)
	y := l.words(b)
	lowest := l.words(l.apply("mul", x[low], y[low]))
	first := l.words(l.apply("add", l.apply("mul", x[high], y[low]), lowest[high]))
	second := l.words(l.apply("add", l.apply("mul", x[low], y[high]), first[low]))
	carries := l.apply("add", first[high], second[high])
	return l.apply("add", l.apply("mul", x[high], y[high]), carries)
}

// words gives the two words of an i64, each as an i64.
func (l *Legalizer) words(a ssa.Value) pair {
	return pair{l.toI64(l.wrap(a)), l.applyConst("shr_u", a, wordBits)}
}

// signedHighProduct corrects the unsigned one. Read as unsigned, a negative factor is too large by 2^64, and so the
// high half is too large by the other factor.
func (l *Legalizer) signedHighProduct(a, b ssa.Value) ssa.Value {
	top := widthOf(wasm.I64) - 1
	excessOfA := l.apply("and", l.applyConst("shr_s", a, top), b)
	excessOfB := l.apply("and", l.applyConst("shr_s", b, top), a)
	return l.apply("sub", l.apply("mul_high_u", a, b), l.apply("add", excessOfA, excessOfB))
}
