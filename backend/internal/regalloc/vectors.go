package regalloc

// Vectors share their registers with floats, and the allocators treat them alike but for two things.
//
// A call may keep only the low half of a callee-saved register, as it does of AArch64's v8 to v15. That serves a float
// and not a vector. No target saves more than that, so a vector that lives across a call gets no callee-saved register.
//
// A vector constant has a place in memory, in the function's pool. So an operand that may be in a slot can read it
// there, where any other constant needs a register.

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// crossesCall reports whether there is a call between an interval's ends, even if it is in a hole.
func (a *Allocator) crossesCall(it *interval) bool {
	// The table is made for the first vector, so that other functions pay nothing for it.
	if len(a.callsBefore) == 0 {
		a.countCalls()
	}
	return a.callsBefore[it.to] != a.callsBefore[it.from]
}

// countCalls takes a call to be where it clobbers, which is after it has read its arguments.
func (a *Allocator) countCalls() {
	a.callsBefore = dense.Zeroed(a.callsBefore, len(a.taken))
	for at := range position(len(a.callsBefore) - 1) {
		a.callsBefore[at+1] = a.callsBefore[at]
		if at == writeAt(at.inst()) && a.f.Insts[at.inst()].Op == mach.Call {
			a.callsBefore[at+1]++
		}
	}
}
