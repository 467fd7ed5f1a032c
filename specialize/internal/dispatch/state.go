package dispatch

// The state of an interpreter is what is live where an instruction begins. Compiled code is given it on entry and
// hands it back when it leaves, so it should be small, and there should be many places at which to hand it back.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/reach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// normalize reshapes the function once its head is known, and brings all analyses up to date.
func (l *Loop) normalize() {
	l.analyzeLoop()
	l.findPCSlots()
	l.findWhatFeedsPC()
	l.branchOnSelects()

	l.analyzeLoop()
	l.sinkHoistedValues()
	l.splitAfterWrites()

	// Sinking has made new values.
	l.analyzeLoop()
	l.findPCSlots()
	l.findWhatFeedsPC()
}

func (l *Loop) analyzeLoop() {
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

// splitAfterWrites starts a new block at each load or table that follows a write, and after each call. Compiled code
// whose guess about a load or a table fails can then hand that whole block back to the interpreter, as none of its
// effects has happened. It can also leave as soon as a call has returned.
func (l *Loop) splitAfterWrites() {
	f := &l.Func
	for _, b := range l.Graph.Order() {
		var starts []int
		hasWritten := false
		hasCalled := false
		for i, v := range f.Code(b) {
			op := f.Op(v)
			mayBeGuessed := IsScalarLoad(f, v) || op == wasm.BrTable
			// The picks of a call must stay with it, and the outcomes of a try with that.
			if hasWritten && mayBeGuessed || hasCalled && op != wasm.Pick {
				starts = append(starts, i)
				hasWritten = false
				hasCalled = false
			}
			hasWritten = hasWritten || Writes(f, v)
			hasCalled = hasCalled || op == wasm.Call || op == wasm.CallIndirect
		}
		// Going backwards leaves the earlier positions as they are.
		for _, start := range slices.Backward(starts) {
			rest := f.Split(b, start)
			f.Jump(b, rest)
		}
	}
}

// FeedsPC reports whether a value can become a part of an instruction's address, through sums, selects and parameters.
func (l *Loop) FeedsPC(v ssa.Value) bool { return l.feedsPC[v] }

func (l *Loop) findWhatFeedsPC() {
	f := &l.Func
	l.feedsPC = map[ssa.Value]bool{}
	work := []ssa.Value{l.Address}
	for fetch := range l.fetches {
		work = append(work, f.Args(fetch)[0])
	}
	for _, b := range l.Graph.Order() {
		for _, v := range f.Code(b) {
			if f.Op(v) == wasm.I32Store && l.IsPCSlot(v) {
				work = append(work, f.Args(v)[1])
			}
		}
	}

	for len(work) > 0 {
		v := dense.Pop(&work)
		if l.feedsPC[v] {
			continue
		}
		l.feedsPC[v] = true
		switch f.Op(v) {
		case wasm.I32Add, wasm.I32Sub, wasm.I32Shl, wasm.I32Mul, wasm.Select:
			// The third operand of a select is its condition.
			work = append(work, f.Args(v)[:2]...)
		case wasm.Param:
			position := slices.Index(f.Params(l.Homes[v]), v)
			for _, e := range l.Graph.Incoming(l.Homes[v]) {
				work = append(work, f.EdgeArgs(e)[position])
			}
		}
	}
}

// branchOnSelects turns each select that feeds the PC into a branch. A conditional jump is often compiled to one.
// As a branch it is counted, and each of its sides has a known PC.
//
//	pc = select target, next, c     =>     br_if c, rest(target), rest(next)
//	...                                    rest(pc): ...
func (l *Loop) branchOnSelects() {
	f := &l.Func
	for _, b := range l.Graph.Order() {
		// The head must begin with the fetch, and a select there could be a part of the address itself.
		if b == l.Head {
			continue
		}
		for i, v := range slices.Backward(slices.Clone(f.Code(b))) {
			if f.Op(v) != wasm.Select || !l.feedsPC[v] || f.EndsInTry(b) {
				continue
			}
			args := slices.Clone(f.Args(v))
			rest := f.Split(b, i+1)
			f.SetCode(b, f.Code(b)[:i])
			// The value keeps its id and its users.
			f.Rewrite(v, wasm.Param, wasm.Immediates{})
			f.AddParam(rest, v)
			edges := f.Terminate(b, wasm.BrIf, 2, args[2])
			f.SetEdge(edges, rest, args[0])
			f.SetEdge(edges+1, rest, args[1])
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
	inputs, isSmall := l.leaves(l.Address)
	if !isSmall || slices.ContainsFunc(inputs, func(v ssa.Value) bool { return !slices.Contains(state, v) }) {
		return false
	}
	isReference := func(v ssa.Value) bool { return f.Type(v).IsRef() }
	return len(state) <= maxState && !slices.ContainsFunc(state, isReference)
}

// maxState keeps the state far below the engines' limit on parameters.
const maxState = 200
