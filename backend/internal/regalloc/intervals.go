package regalloc

// Intervals, and the record of which registers they occupy. Both allocators are built from the operations here.

import (
	"math"
	"sort"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// intervalID is an index into Allocator.intervals. Splitting appends to that slice, so
// an id stays valid across a split, and a pointer does not.
type intervalID int32

const noInterval intervalID = 0

// interval is the part of a bundle that lies between two positions, and has one location.
type interval struct {
	// The bundle is live at from and just before to, and may have holes between them.
	from, to position
	// These are spans of the bundle's ranges and uses. The first and last range may reach outside the interval.
	firstRange, endRange int32
	firstUse, endUse     int32
	bundle               mach.VReg
	// next is the bundle's following interval.
	next intervalID
	// loc is a register or nowhere, until assignSlots fills in the rest.
	loc mach.Loc
	// weight is the spill weight: what it would cost to leave it in memory. Only backtracking has one.
	weight float32
}

func (it *interval) numUses() int32 { return it.endUse - it.firstUse }

type occupancy struct {
	intervals []interval
	// By position, clobbered has the registers that an instruction destroys, and taken has those and the assigned ones.
	taken, clobbered []mach.RegSet
	// owners gives the interval in a register at a position. It is never cleared,
	// so an entry means something only where the register is taken and not clobbered.
	owners [mach.NumRegs][]intervalID
	// callsBefore counts the calls before each position. It is empty until a vector needs it.
	callsBefore []int32
}

// makeIntervals makes one of each bundle.
func (a *Allocator) makeIntervals() {
	f := a.f
	// A clobber is entered as a register that is taken where its instruction writes. An operand that dies there can
	// still have that register, and a value that lives on cannot.
	positions := positionsPerInst*len(f.Insts) + 1
	a.taken = dense.Zeroed(a.taken, positions)
	a.clobbered = dense.Zeroed(a.clobbered, positions)
	for i := range int32(len(f.Insts)) {
		a.taken[writeAt(i)] = f.Insts[i].Clobbers
		a.clobbered[writeAt(i)] = f.Insts[i].Clobbers
	}

	a.intervals = append(a.intervals[:0], interval{}) // for noInterval
	for v := range a.bundles {
		b := &a.bundles[v]
		if !b.isLive() {
			continue
		}
		b.first = intervalID(len(a.intervals))
		a.intervals = append(a.intervals, interval{
			from:       a.ranges[b.firstRange].from,
			to:         a.ranges[b.endRange-1].to,
			firstRange: b.firstRange,
			endRange:   b.endRange,
			firstUse:   b.firstUse,
			endUse:     b.endUse,
			bundle:     mach.VReg(v),
		})
	}
}

// splitOffColdParts splits each interval where the cold blocks begin, so that their calls cost the hot ones nothing.
func (a *Allocator) splitOffColdParts() {
	for id, end := noInterval+1, intervalID(len(a.intervals)); id < end; id++ {
		a.splitInterval(id, a.coldStart())
	}
}

// coldStart returns where the cold blocks begin, which is beyond every position if there is none.
func (a *Allocator) coldStart() position {
	if int(a.f.FirstCold) == len(a.f.Blocks) {
		return math.MaxInt32
	}
	return a.startOf(a.f.FirstCold)
}

// splitInterval returns the parts of an interval before and after a boundary. If the boundary is not inside it, one
// of them is noInterval. Otherwise the head keeps the id, and the tail starts as a copy, with the same location.
func (a *Allocator) splitInterval(id intervalID, at position) (head, tail intervalID) {
	it := &a.intervals[id]
	if at <= it.from {
		return noInterval, id
	}
	if at >= it.to {
		return id, noInterval
	}

	// The tail starts with the first range that ends after the boundary. If the boundary is in a hole,
	// both parts shrink to where the bundle is live. If not, they share that range.
	ranges := a.ranges[it.firstRange:it.endRange]
	n := it.firstRange + int32(sort.Search(len(ranges), func(i int) bool { return ranges[i].to > at }))
	rest := *it
	rest.from = max(at, a.ranges[n].from)
	rest.firstRange = n
	rest.firstUse = a.firstUseFrom(it, at)

	it.endRange = n
	if a.ranges[n].from < at {
		it.endRange++
	}
	it.to = min(at, a.ranges[it.endRange-1].to)
	it.endUse = rest.firstUse

	tail = intervalID(len(a.intervals))
	it.next = tail
	a.intervals = append(a.intervals, rest)
	return id, tail
}

// firstUseFrom returns the index of an interval's first use at or after a position, or else its endUse.
func (a *Allocator) firstUseFrom(it *interval, at position) int32 {
	uses := a.uses[it.firstUse:it.endUse]
	return it.firstUse + int32(sort.Search(len(uses), func(i int) bool { return uses[i].at >= at }))
}

// nextRegisterUse returns the index of the first use from n on that needs a register, or else the interval's endUse.
func (a *Allocator) nextRegisterUse(it *interval, n int32) int32 {
	for n < it.endUse && !a.uses[n].needsReg {
		n++
	}
	return n
}

// clip returns the part of range n that is inside an interval.
func (a *Allocator) clip(it *interval, n int32) (from, to position) {
	return max(a.ranges[n].from, it.from), min(a.ranges[n].to, it.to)
}

func (a *Allocator) isConstant(it *interval) bool { return a.f.Values[it.bundle].IsConstant }

func (a *Allocator) registersFor(it *interval) mach.RegSet {
	class := a.f.Values[it.bundle].Class
	regs := a.regs.Allocatable & class.Registers()
	if class == mach.Vector && a.crossesCall(it) {
		return regs &^ a.regs.CalleeSaved
	}
	return regs
}

// freeLongest returns those candidates that stay free the longest from the interval's start,
// and the position at which they no longer are. That is the interval's end if they are free throughout.
func (a *Allocator) freeLongest(it *interval, candidates mach.RegSet) (free mach.RegSet, until position) {
	free = candidates
	for n := it.firstRange; n < it.endRange; n++ {
		from, to := a.clip(it, n)
		for i, taken := range a.taken[from:to] {
			// The set only shrinks. It is tested before it does, so that the last registers to drop out are returned.
			if free&^taken == 0 {
				return free, from + position(i)
			}
			free &^= taken
		}
	}
	return free, it.to
}

// choose picks one of some free registers.
func (a *Allocator) choose(it *interval, free mach.RegSet) mach.Reg {
	// Best is one that saves a move: the register of the bundle's other intervals,
	// or the fixed one that the value comes from or goes to.
	hints := [3]mach.Loc{a.bundles[it.bundle].hint}
	if it.numUses() > 0 {
		hints[1] = a.f.Operands[a.uses[it.firstUse].operand].Fixed
		hints[2] = a.f.Operands[a.uses[it.endUse-1].operand].Fixed
	}
	for _, hint := range hints {
		if hint.IsReg() && free.Has(hint.Reg()) {
			return hint.Reg()
		}
	}
	// Next is one that adds nothing to the prologue.
	if callerSaved := free &^ a.regs.CalleeSaved; callerSaved != 0 {
		return callerSaved.First()
	}
	if alreadySaved := free & a.out.Used; alreadySaved != 0 {
		return alreadySaved.First()
	}
	return free.First()
}

// assign gives an interval a register that is free throughout it.
func (a *Allocator) assign(id intervalID, r mach.Reg) {
	it := &a.intervals[id]
	if len(a.owners[r]) < len(a.taken) {
		// This is the register's first use in the function, so nothing is lost.
		// The extra quarter spares a slightly larger function from allocating again.
		a.owners[r] = make([]intervalID, len(a.taken)+len(a.taken)/4)
	}
	for n := it.firstRange; n < it.endRange; n++ {
		from, to := a.clip(it, n)
		taken := a.taken[from:to]
		owners := a.owners[r][from:to]
		for i := range taken {
			taken[i] |= r.Set()
			owners[i] = id
		}
	}
	it.loc = r.Loc()
	a.bundles[it.bundle].hint = r.Loc()
	a.out.Used |= r.Set()
}

// release takes an interval's register from it.
func (a *Allocator) release(it *interval) {
	for n := it.firstRange; n < it.endRange; n++ {
		from, to := a.clip(it, n)
		for at := from; at < to; at++ {
			a.taken[at] &^= it.loc.Reg().Set()
		}
	}
	it.loc = mach.Nowhere
}
