package regalloc

// The transfers of one step are a parallel copy: all read before any writes. No two have the same destination.

import "github.com/futamura/futamura/backend/internal/mach"

// sequenceMoves turns every step into moves.
func (a *Allocator) sequenceMoves() {
	for inst := range int32(len(a.f.Insts)) {
		// A register still has what it held during the previous instruction, unless an earlier phase wrote to it.
		var overwritten mach.RegSet
		for phase := range numPhases {
			parallel := a.steps.Of(stepOf(inst, phase))
			for i, t := range parallel {
				if t.recent.IsReg() && !overwritten.Has(t.recent.Reg()) {
					parallel[i].from = t.recent
				}
			}
			for _, t := range parallel {
				if t.to.IsReg() {
					overwritten |= t.to.Reg().Set()
				}
			}
			a.sequenceParallel(inst, parallel)
		}
	}
}

// sequenceParallel makes each move once nothing else has to read its destination. It reorders its argument.
func (a *Allocator) sequenceParallel(inst int32, pending []transfer) {
	for len(pending) > 0 {
		progressed := false
		// Going backwards lets a finished transfer be replaced by the last one, which has already had its turn.
		for i := len(pending) - 1; i >= 0; i-- {
			t := pending[i]
			// Reading from recent can turn a transfer into a move to itself, which must not wait for its own read.
			if t.to != t.from && isRead(t.to, pending) {
				continue
			}
			a.addMove(inst, t.to, t.from, t.v)
			last := len(pending) - 1
			pending[i] = pending[last]
			pending = pending[:last]
			progressed = true
		}
		if progressed {
			continue
		}
		// Only cycles are left. Saving one source in the scratch register opens its cycle into a chain.
		// All of that chain is done before the loop is stuck again, so one scratch register is enough.
		t := &pending[0]
		scratch := a.regs.Scratch[a.f.Values[t.v].Class.Bank()].Loc()
		a.addMove(inst, scratch, t.from, t.v)
		t.from = scratch
	}
}

func isRead(loc mach.Loc, pending []transfer) bool {
	for i := range pending {
		if pending[i].from == loc {
			return true
		}
	}
	return false
}

func (a *Allocator) addMove(inst int32, to, from mach.Loc, v mach.VReg) {
	if to != from {
		a.out.Moves = append(a.out.Moves, mach.Move{Before: inst, To: to, From: from, Class: a.f.Values[v].Class})
	}
}
