package regalloc

// Many functions test for an easy case, and return from that without a call. Package emit spares such a path the
// prologue, but only if nothing on it is in a slot or a callee-saved register. So the regions of the values that must
// outlast a later call are kept from starting until the paths have parted.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// The early paths must take minEarlyShare of the calls. Beyond maxEarlyLength instructions, they are likely to want
// all of the registers. Both are judgements.
const minEarlyShare, maxEarlyLength = 0.25, 80

// findEarlyPaths marks the blocks on the paths from the entry to a return that have no call and no loop.
func (a *Allocator) findEarlyPaths() {
	f := a.f
	a.isEarly = dense.Zeroed(a.isEarly, len(f.Blocks))
	if !f.Calls {
		return
	}
	// Forwards, a block is early if all that lead to it are. A loop's header fails, as its last block is yet to come.
	for b := range f.Blocks {
		isLate := func(predecessor int32) bool { return !a.isEarly[predecessor] }
		a.isEarly[b] = !slices.ContainsFunc(f.Blocks[b].Incoming, isLate) && !a.makesCall(int32(b))
	}

	// Backwards, it stays so only if it leads to a return.
	var share float32
	var length int32
	var sharedReturns []int32
	for b := range slices.Backward(f.Blocks) {
		if !a.isEarly[b] {
			continue
		}
		block := &f.Blocks[b]
		switch op := f.Insts[block.End-1].Op; {
		case op == mach.Return || op == mach.TailCall:
			share += block.Weight
		case op == mach.Jump && !a.isEarly[block.Successors[0]] && f.IsShortReturn(block.Successors[0]):
			share += block.Weight
			sharedReturns = append(sharedReturns, block.Successors[0])
		case !slices.ContainsFunc(block.Successors, func(next int32) bool { return a.isEarly[next] }):
			a.isEarly[b] = false
			continue
		}
		length += block.End - block.First
	}
	if share < minEarlyShare*f.Blocks[0].Weight || length > maxEarlyLength {
		clear(a.isEarly)
		return
	}
	for _, b := range sharedReturns {
		a.isEarly[b] = true
	}
}

func (a *Allocator) makesCall(b int32) bool {
	block := &a.f.Blocks[b]
	return slices.ContainsFunc(a.f.Insts[block.First:block.End], func(in mach.Inst) bool { return in.Op == mach.Call })
}
