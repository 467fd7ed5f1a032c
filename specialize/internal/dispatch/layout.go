package dispatch

// Some loads nearly always give the same small number at one instruction, though nothing promises that: the size of
// an object's hash table, say, and the position of a property in it. Each delays the next load, whose address it
// decides. As a guess with a test, it delays nothing, and the arithmetic on it folds.
//
// A number that depends on the input must not be guessed, since training is often on a smaller one. So only two kinds
// get a probe, both of which are scaled into an address:
//
//   - those in a lookup whose key is an operand of the instruction, and
//   - those before the first instruction, which describe the frame of the function that is being called.

import (
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxAddressSize bounds the values that are examined for one address. The number is a judgement.
const maxAddressSize = 64

// findLayoutLoads marks the loads that are to have the role [Layout]. The probes of the state must have been found.
func (l *Loop) findLayoutLoads() map[ssa.Value]bool {
	f := &l.Func
	found := map[ssa.Value]bool{}
	// What one step of a lookup finds is the key of the next, so the search goes on until it adds nothing.
	for size := -1; size != len(found); {
		size = len(found)
		for _, b := range l.Graph.Order() {
			for _, v := range f.Code(b) {
				if f.IsAccess(v) || f.Op(v) == wasm.GlobalSet {
					l.markScaledLoads(f.Args(v)[0], found)
				}
			}
		}
	}
	return found
}

func (l *Loop) markScaledLoads(address ssa.Value, found map[ssa.Value]bool) {
	inputs := l.scaledInputs(address)
	isKey := func(v ssa.Value) bool { return found[v] && l.isInLoop[l.Homes[v]] || l.isOperand(v) }
	isKeyed := slices.ContainsFunc(inputs, isKey) || slices.ContainsFunc(inputs, func(v ssa.Value) bool {
		return IsScalarLoad(&l.Func, v) && slices.ContainsFunc(l.scaledInputs(l.Func.Args(v)[0]), isKey)
	})
	for _, v := range inputs {
		if l.mayBeLayout(v) && (isKeyed || !l.isInLoop[l.Homes[v]]) {
			found[v] = true
		}
	}
}

// scaledInputs returns the loads and the values of the state that reach an address through a shift or a product.
func (l *Loop) scaledInputs(address ssa.Value) (inputs []ssa.Value) {
	f := &l.Func
	type term struct {
		value    ssa.Value
		isScaled bool
	}
	seen := map[term]bool{}
	for work := []term{{value: address}}; len(work) > 0 && len(seen) < maxAddressSize; {
		t := dense.Pop(&work)
		if seen[t] {
			continue
		}
		seen[t] = true
		home := l.Homes[t.value]
		switch op := f.Op(t.value); {
		case IsPure(f, t.value):
			for _, arg := range f.Args(t.value) {
				work = append(work, term{value: arg, isScaled: t.isScaled || op == wasm.I32Shl || op == wasm.I32Mul})
			}
		case op == wasm.Param && home != l.Head && home != ssa.Entry && t.isScaled:
			position := slices.Index(f.Params(home), t.value)
			for _, e := range l.Graph.Incoming(home) {
				work = append(work, term{value: f.EdgeArgs(e)[position], isScaled: true})
			}
		case t.isScaled:
			inputs = append(inputs, t.value)
		}
	}
	return inputs
}

// isOperand picks the parts of an instruction: what the state has of it, and what is loaded through the PC.
func (l *Loop) isOperand(v ssa.Value) bool {
	f := &l.Func
	has := func(v ssa.Value, role Role) bool {
		return slices.ContainsFunc(l.Probes, func(p Probe) bool { return p.IsState(v) && p.Role == role })
	}
	if IsScalarLoad(f, v) {
		return l.fetches[v] || has(affine.Of(f, f.Args(v)[0]).Base, Cursor)
	}
	return has(v, Decoded)
}

// mayBeLayout leaves out the guest's own variables and operands, which are reached straight from the state.
func (l *Loop) mayBeLayout(v ssa.Value) bool {
	f := &l.Func
	if !IsScalarLoad(f, v) || f.Type(v) != wasm.I32 || l.isOperand(v) || l.labels[v] || l.IsPCSlot(v) {
		return false
	}
	base := affine.Of(f, f.Args(v)[0]).Base
	if base == ssa.NoValue || !l.isInLoop[l.Homes[v]] {
		return base != ssa.NoValue
	}
	// The base of such an access is a value of the state, perhaps with an operand added.
	isState := func(v ssa.Value) bool {
		return l.Homes[v] == l.Head && f.Op(v) == wasm.Param || slices.Contains(l.Live.LiveIn(l.Head), v)
	}
	inputs, isSmall := l.leaves(base)
	isVariable := slices.ContainsFunc(inputs, func(v ssa.Value) bool { return isState(v) && !l.isOperand(v) })
	return isSmall && !isVariable
}
