// Package regalloc gives each virtual register its locations: physical registers and stack slots.
// docs/register-allocation.md follows an example through it.
//
// # The algorithm
//
// The input is in SSA form with block parameters, its blocks are in their final order, and it has no critical edge.
// [Allocator.Allocate] has six phases:
//
//  1. liveness.go finds the live ranges of each value.
//  2. bundles.go coalesces: values that are copied to one another, and are never live at once, become one bundle.
//  3. intervals.go makes an interval of each bundle.
//  4. One of two allocators gives registers to intervals, and splits the intervals that do not fit. scan.go is
//     linear scan. The other goes by priority: regions.go splits along the flow of control, with pieces.go and
//     frameless.go, and backtrack.go evicts to place what is left, after regalloc2 (Fallin, 2022).
//  5. slots.go gives a spill slot to each bundle that has an interval without a register.
//  6. resolve.go finds the moves between intervals, along edges, and to and from fixed locations.
//     moves.go puts those that happen at once into a safe order.
//
// vectors.go has what is special to vectors. check.go verifies a result, and shares no code with the rest.
//
// # The structures
//
//	position    0   2   4   6   8   10  12  14  16     two for each instruction
//	value x     [=======)                              a live range
//	value y             [=======)       [=======)      two live ranges, with a hole
//	bundle      [===x===|===y===)       [===y===)      x is the argument for the parameter y
//	intervals   [ register 1 )[ slot        )[ r2)     each has one location
//
// Occupancy is kept by position and not by register: each position has the set of registers that are taken there.
// One walk over an interval therefore tries all registers at once.
//
// # The invariants
//
//   - The ranges of a bundle are sorted and disjoint, and so are its intervals, which cover them exactly.
//   - An interval is split only between instructions, so there is always a place for the move.
//   - A register has at most one owner at a position, and none where an instruction clobbers it.
//   - At the end, every use that needs a register lies in an interval that has one.
//   - A bundle has one slot for all of its life, so no move goes from slot to slot within a bundle.
//   - A constant has no slot. It is rematerialized: made again wherever another value would be reloaded.
//   - A fixed operand is no constraint on its value. The value is copied to or from the fixed location at the
//     instruction, which clobbers that location. So no two constraints can conflict, and allocation cannot fail as
//     long as each class has as many registers as one instruction needs.
package regalloc

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/queue"
)

// Allocator keeps its working storage from one function to the next. Its zero value is ready for use.
type Allocator struct {
	f    *mach.Func
	regs *mach.Registers
	out  mach.Allocation

	// blockOf gives each instruction's block.
	blockOf []int32
	// worklist has the intervals that wait for a register. See push.
	worklist queue.Min[struct{}]

	// The state of each phase, which the later ones read.
	liveness
	bundling
	occupancy
	piecing
	regionSearch
	// slots has the first numSlots in use. One for a vector counts as two in the allocation.
	slots    []slot
	numSlots int
	resolution
}

// Allocate returns an allocation that is valid until the next call.
// Without backtracking it uses linear scan.
func (a *Allocator) Allocate(f *mach.Func, regs *mach.Registers, backtrack bool) *mach.Allocation {
	a.reset(f, regs)
	a.findLiveRanges()
	a.formBundles()
	a.makeIntervals()
	if backtrack {
		a.allocateByRegions()
		a.backtrack()
	} else {
		a.splitOffColdParts()
		a.scan()
	}
	a.assignSlots()
	a.resolve()
	return &a.out
}

func (a *Allocator) reset(f *mach.Func, regs *mach.Registers) {
	a.f = f
	a.regs = regs
	a.numSlots = 0
	a.callsBefore = a.callsBefore[:0]
	a.out = mach.Allocation{Locs: dense.Zeroed(a.out.Locs, len(f.Operands)), Moves: a.out.Moves[:0]}
	a.blockOf = dense.Zeroed(a.blockOf, len(f.Insts))
	for b := range f.Blocks {
		for i := f.Blocks[b].First; i < f.Blocks[b].End; i++ {
			a.blockOf[i] = int32(b)
		}
	}
}

// push adds an interval to the worklist, which gives out the lowest rank first.
// The interval is the low half of the priority, so ties go to the older one and an entry takes one word.
func (a *Allocator) push(rank uint32, id intervalID) {
	a.worklist.Push(uint64(rank)<<32|uint64(id), struct{}{})
}

func (a *Allocator) pop() (rank uint32, id intervalID) {
	priority, _ := a.worklist.Pop()
	return uint32(priority >> 32), intervalID(uint32(priority))
}
