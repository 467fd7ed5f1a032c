package legalize

// An offset in WebAssembly cannot be negative, so code that reaches back from a pointer subtracts first:
//
//	a = i32.add p, -8
//	x = i32.load a               →      x = i32.load offset=-8 p
//	y = i32.load offset=4 a             y = i32.load offset=-4 p
//
// The two differ if p is below 8. Then a is in the last page of the address space, and x traps if the memory never
// takes that page. The new load traps too, on a target that keeps a guard page just below the memory. That does not
// hold for y, which could reach the memory's start. So an access with an offset must follow one without.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// findDifferences marks the addresses whose subtraction is to go. Each is used for nothing else, or its operand would
// hold a second register.
func (l *Legalizer) findDifferences(f *ssa.Func) {
	l.dominators.Compute(&l.graph)
	for _, b := range l.graph.Order() {
		f.EachOperand(b, func(v *ssa.Value) { l.addresses[*v].otherUses++ })
		for _, v := range f.Code(b) {
			// An access with a prefix may be done in parts, of which the lowest need not be the first.
			if !f.IsAccess(v) || f.Memory(v) != 0 || f.Op(v).Info().Prefix != 0 {
				continue
			}
			address := f.Args(v)[0]
			state := &l.addresses[address]
			isProven := state.isDifference && l.dominators.Dominates(state.provenIn, b)
			if !isProven && f.Imm(v) == 0 && l.subtractsLittle(f, address) {
				state.isDifference = true
				state.provenIn = b
				isProven = true
			}
			if isProven && f.Imm(v) <= maxOffset {
				state.otherUses--
			}
		}
	}
}

// subtractsLittle picks a sum with a negative constant that the guard page covers.
func (l *Legalizer) subtractsLittle(f *ssa.Func, v ssa.Value) bool {
	if f.Op(v) != wasm.I32Add || !f.IsConst(f.Args(v)[1]) {
		return false
	}
	added := int64(int32(f.Imm(f.Args(v)[1])))
	return -l.Target.GuardBytes <= added && added < 0
}

// difference returns the two parts of an address that findDifferences has marked.
func (l *Legalizer) difference(address ssa.Value) (pointer ssa.Value, added int64, isMarked bool) {
	if state := &l.addresses[address]; !state.isDifference || state.otherUses > 0 {
		return ssa.NoValue, 0, false
	}
	return l.arg(address, 0), int64(int32(l.from.Imm(l.from.Args(address)[1]))), true
}
