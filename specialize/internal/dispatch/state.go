package dispatch

// The state of an interpreter is what is live where an instruction begins. Compiled code is given it on entry and
// hands it back when it leaves, so it should be small, and there should be many places at which to hand it back.

import (
	"slices"

	"github.com/futamura/futamura/internal/reach"
	"github.com/futamura/futamura/ssa"
)

// normalize reshapes the function once its head is known, and brings all analyses up to date.
func (l *Loop) normalize() {
	l.analyze()
	l.Live.Compute(&l.Func, &l.Graph)
	l.sinkHoistedValues()
	l.splitBeforeLoads()
	l.analyze()
	l.Live.Compute(&l.Func, &l.Graph)
	l.isInLoop = reach.From(&l.Func, l.Head)
}

// sinkHoistedValues computes each pure value of the state again in the blocks that use it. A C compiler hoists dozens
// of those out of a dispatch loop, and each serves only a few handlers.
//
// That is sound in SSA form: an operand dominates the value, and so cannot change between the value and its use.
func (l *Loop) sinkHoistedValues() {
	f := &l.Func
	inputsOf := map[ssa.Value][]ssa.Value{}
	for _, v := range l.Live.LiveIn(l.Head) {
		if inputs, ok := l.leaves(v); ok && IsPure(f, v) {
			inputsOf[v] = inputs
		}
	}
	for _, b := range l.Graph.Order() {
		var sunk []ssa.Value
		f.EachOperand(b, func(operand *ssa.Value) {
			if _, isHoisted := inputsOf[*operand]; isHoisted && l.Homes[*operand] != b {
				sunk = append(sunk, *operand)
			}
		})
		if len(sunk) == 0 {
			continue
		}

		code := f.At(ssa.NoBlock)
		copies := map[ssa.Value]ssa.Value{}
		for _, v := range sunk {
			for _, input := range inputsOf[v] {
				copies[input] = input
			}
			Recompute(&code, f, copies, v)
		}
		f.EachOperand(b, func(operand *ssa.Value) {
			if slices.Contains(sunk, *operand) {
				*operand = copies[*operand]
			}
		})
		f.SetCode(b, append(code.Code, f.Code(b)...))
	}
}

// splitBeforeLoads starts a new block at each load that follows a write. Compiled code that guesses the result of
// a load can then always hand the load's whole block back to the interpreter, as none of its effects has happened.
func (l *Loop) splitBeforeLoads() {
	f := &l.Func
	for _, b := range l.Graph.Order() {
		var starts []int
		hasWritten := false
		for i, v := range f.Code(b) {
			if hasWritten && IsScalarLoad(f, v) {
				starts = append(starts, i)
				hasWritten = false
			}
			hasWritten = hasWritten || Writes(f, v)
		}
		// Going backwards leaves the earlier positions as they are.
		for _, start := range slices.Backward(starts) {
			rest := f.Split(b, start)
			f.Jump(b, rest)
		}
	}
}

// findState sets Pinned and Carried. It reports whether the state could be passed between functions.
func (l *Loop) findState() bool {
	f := &l.Func
	for _, v := range l.Live.LiveIn(l.Head) {
		// Compiled code holds a guess for a probed value, which is as if it changed with each instruction.
		if l.isInLoop[l.Homes[v]] || slices.ContainsFunc(l.Probes, func(p Probe) bool { return p.IsState(v) }) {
			l.Carried = append(l.Carried, v)
		} else {
			l.Pinned = append(l.Pinned, v)
		}
	}
	l.Carried = append(l.Carried, f.Params(l.Head)...)

	state := l.State()
	inputs, _ := l.leaves(l.Address)
	for _, v := range inputs {
		if !slices.Contains(state, v) {
			return false
		}
	}
	isReference := func(v ssa.Value) bool { return f.Type(v).IsRef() }
	return len(state) <= maxState && !slices.ContainsFunc(state, isReference)
}

// maxState keeps the state far below the engines' limit on parameters.
const maxState = 200
