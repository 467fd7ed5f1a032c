package regalloc

// Backtracking places the uses that regions.go has left without a register, and whatever those evict. It takes the
// longest intervals first, since they are the hardest to place. Each one
//
//  1. takes a register that is free throughout it, or else
//  2. takes one by evicting intervals of lower spill weight, which go back on the worklist, or else
//  3. is split around the first position that no register gets past, and its parts go back on the worklist.
//
// A part that has no uses is deferred. When all else is placed, it takes a register if one is still free, and is
// spilled if not. An interval is spilled just by being left without a register: slots.go gives it its slot.
//
// This ends. An interval's weight changes only when it is split, and it evicts only strictly lighter ones, so there is
// no cycle of evictions. A split makes shorter intervals, or defers the whole. One that is down to a single instruction
// and needs a register has infinite weight, so it can evict all but the other operands of that instruction.

import (
	"math"

	"github.com/futamura/futamura/backend/internal/mach"
)

// These three are judgements, with no measurement on record. They affect the quality of the code, never its meaning.
const (
	// lengthBias is added to an interval's length, in positions, before its uses are divided by that.
	// Without it a very short interval would outweigh all others, however seldom it runs.
	lengthBias = 24
	// constantDiscount divides the weight of a constant, which needs no store and is cheap to make again.
	constantDiscount = 4
	// An interval with more ranges than maxMeasuredRanges is taken to have no holes.
	// Adding up its ranges after each of many splits would be quadratic.
	maxMeasuredRanges = 32
)

// unspillable is the weight of an interval that needs a register and cannot be split further.
const unspillable = math.MaxFloat32

// The worklist has three bands of ranks: hot intervals, cold ones, and deferred ones.
// Within the first two, a longer interval has a lower rank.
const (
	bandSize     = 1 << 30
	hotBand      = 0
	coldBand     = bandSize
	deferredBand = 2 * bandSize
)

func (a *Allocator) backtrack() {
	for a.worklist.Len() > 0 {
		rank, id := a.pop()
		it := &a.intervals[id]
		candidates := a.worthwhileRegisters(it)

		// Both searches return how far they got, and reaching the interval's end means success.
		free, until := a.freeLongest(it, candidates)
		if until == it.to {
			a.assign(id, a.choose(it, free))
			continue
		}
		if rank >= deferredBand {
			// It is spilled. None of its uses needs a register, so it has no claim to evict, and no cause to split.
			continue
		}
		r, conflict := a.cheapestEviction(it, candidates)
		if conflict == it.to {
			a.evict(it, r)
			a.assign(id, r)
			continue
		}
		a.splitAround(id, conflict)
	}
}

// enqueue sets an interval's spill weight, and has it compete for a register.
func (a *Allocator) enqueue(id intervalID) {
	it := &a.intervals[id]
	if it.numUses() == 0 {
		a.deferInterval(id)
		return
	}
	length := a.lengthOf(it)
	it.weight = a.spillWeight(it, length)

	// Hot intervals choose first, so that a long stretch of cold code cannot take the registers that they want.
	band := uint32(hotBand)
	if it.from >= a.coldStart() {
		band = coldBand
	}
	a.push(band+uint32(bandSize-1-length), id)
}

// lengthOf counts the positions at which an interval is live.
func (a *Allocator) lengthOf(it *interval) position {
	if it.endRange-it.firstRange > maxMeasuredRanges {
		return it.to - it.from
	}
	length := position(0)
	for n := it.firstRange; n < it.endRange; n++ {
		from, to := a.clip(it, n)
		length += to - from
	}
	return length
}

// spillWeight is the density of an interval's uses.
func (a *Allocator) spillWeight(it *interval, length position) float32 {
	// Splits fall only between instructions, so an interval within one instruction has none left.
	isMinimal := it.to <= it.from.ceiling()
	if isMinimal && a.nextRegisterUse(it, it.firstUse) < it.endUse {
		return unspillable
	}
	weight := float32(a.useWeight(it) / float64(length+lengthBias))
	if a.isConstant(it) {
		weight /= constantDiscount
	}
	return weight
}

// useWeight is how often an interval's uses are thought to run, all told.
func (a *Allocator) useWeight(it *interval) float64 {
	return a.weightBefore[it.endUse] - a.weightBefore[it.firstUse]
}

// deferInterval has an interval wait for whatever register is left at the end. It accepts noInterval.
// A constant does not even wait, since it is rematerialized where it is needed.
func (a *Allocator) deferInterval(id intervalID) {
	it := &a.intervals[id]
	if id == noInterval || a.isConstant(it) {
		return
	}
	it.weight = 0
	a.push(deferredBand, id)
}

// enqueueOrDefer defers an interval whose only use can take a memory operand, since a reload for that would gain
// nothing. It does gain if the use runs more often than the interval's start, where the reload would be.
func (a *Allocator) enqueueOrDefer(id intervalID) {
	it := &a.intervals[id]
	if it.numUses() == 1 {
		only := a.uses[it.firstUse]
		if !only.needsReg && a.blockAt(only.at).Weight <= a.blockAt(it.from).Weight {
			a.deferInterval(id)
			return
		}
	}
	a.enqueue(id)
}

// worthwhileRegisters returns the registers that an interval may have. The first use of a callee-saved register costs
// a save and a restore on each call of the function. A constant does not repay that, nor do uses that run less often.
func (a *Allocator) worthwhileRegisters(it *interval) mach.RegSet {
	all := a.registersFor(it)
	if it.weight == unspillable {
		return all
	}
	// The save and the restore run once for each call, which is as often as the entry block does.
	entryWeight := float64(a.f.Blocks[0].Weight)
	if a.useWeight(it) < entryWeight || a.isConstant(it) {
		notYetSaved := a.regs.CalleeSaved &^ a.out.Used
		return all &^ notYetSaved
	}
	return all
}

// cheapestEviction looks for a candidate that holds only lighter intervals wherever this one is live. It returns the
// one whose intervals weigh least in sum, and this interval's end. If there is none, conflict is the position at
// which the last candidate dropped out.
func (a *Allocator) cheapestEviction(it *interval, candidates mach.RegSet) (best mach.Reg, conflict position) {
	var cost [mach.NumRegs]float32
	// An owner is met at many positions in a row, and is counted at the first.
	var counted [mach.NumRegs]intervalID
	for n := it.firstRange; n < it.endRange; n++ {
		from, to := a.clip(it, n)
		for at := from; at < to; at++ {
			// A clobber has no owner to evict. This also keeps the loop below from reading a stale entry of owners.
			candidates &^= a.clobbered[at]
			for occupied := candidates & a.taken[at]; occupied != 0; occupied = occupied.Rest() {
				r := occupied.First()
				owner := a.owners[r][at]
				if owner == counted[r] {
					continue
				}
				counted[r] = owner
				weight := a.intervals[owner].weight
				cost[r] += weight
				// A tie must lose, or two intervals could evict each other forever.
				if weight >= it.weight {
					candidates &^= r.Set()
				}
			}
			if candidates == 0 {
				return 0, at
			}
		}
	}

	best = candidates.First()
	for ; candidates != 0; candidates = candidates.Rest() {
		if r := candidates.First(); cost[r] < cost[best] {
			best = r
		}
	}
	return best, it.to
}

// evict frees a register wherever an interval is live, and puts its owners back on the worklist.
func (a *Allocator) evict(it *interval, r mach.Reg) {
	for n := it.firstRange; n < it.endRange; n++ {
		from, to := a.clip(it, n)
		for at := from; at < to; at++ {
			if a.taken[at].Has(r) {
				// Releasing the owner clears all its positions, so it is not met again further on.
				owner := a.owners[r][at]
				a.release(&a.intervals[owner])
				a.enqueue(owner)
			}
		}
	}
}

// splitAround splits an interval so that the uses before a conflict and those after it can have registers apart,
// while the value passes the conflict in memory. Typically the conflict is a call:
//
//	         use    use           call           use    use
//	before   [==============================================)
//	after    [== head ==)[======== gap ========)[== tail ===)
//
// The head and the tail compete again, and the gap is deferred. Any of the three may be missing.
// The gap is as wide as it can be, except that its ends, where the spill and the reload go, stay out of loops.
func (a *Allocator) splitAround(id intervalID, conflict position) {
	// The conflicting instruction lies between two boundaries. Its uses are those from firstThere up to firstAfter.
	whole := a.intervals[id] // This is a copy, because splitting shortens the original and may move it.
	before := conflict.floor()
	after := conflict.ceiling()
	firstThere := a.firstUseFrom(&whole, before)
	firstAfter := a.firstUseFrom(&whole, after)
	rest := id

	// The head has the earlier uses. If the conflicting instruction has a use too, the head goes right up to it,
	// so that the value is still in a register when it is wanted.
	if firstThere > whole.firstUse {
		end := before
		if firstThere == firstAfter {
			end = a.spillPoint(a.uses[firstThere-1].at, before)
		}
		_, rest = a.splitInterval(id, end)
		a.enqueueOrDefer(id)
	}

	// If the conflicting instruction itself needs the value in a register, there can be no gap across it.
	if a.nextRegisterUse(&whole, firstThere) < firstAfter {
		gap, there := a.splitInterval(rest, before)
		a.deferInterval(gap)
		if whole.from < before {
			// What is left is shorter than the whole, and may well fit in some other register.
			a.enqueue(there)
			return
		}
		// The interval is stuck at its very start. That one instruction becomes an interval, which is unspillable.
		there, rest = a.splitInterval(there, after)
		a.enqueue(there)
	}

	// The tail has the later uses.
	if rest == noInterval || firstAfter == whole.endUse {
		a.deferInterval(rest)
		return
	}
	// The next use is in a later instruction than the conflict, so the tail starts after it. The gap may be empty.
	gap, tail := a.splitInterval(rest, a.reloadPoint(a.uses[firstAfter].at, conflict))
	a.deferInterval(gap)
	a.enqueueOrDefer(tail)
}

// spillPoint returns the boundary just after a use, or the end of the outermost loop around it that ends by a limit.
func (a *Allocator) spillPoint(lastUse, limit position) position {
	point := lastUse.ceiling()
	for l := a.blockAt(lastUse).Loop; l != mach.NoLoop; l = a.f.Loops[l].Parent {
		end := a.endOf(a.f.Loops[l].End - 1)
		// This loop holds the conflict too, so the value must leave its register somewhere inside it.
		if end > limit {
			break
		}
		point = end
	}
	return point
}

// reloadPoint returns the boundary just before a use,
// or the start of the outermost loop around it that starts after a limit.
func (a *Allocator) reloadPoint(nextUse, limit position) position {
	point := nextUse.floor()
	for l := a.blockAt(nextUse).Loop; l != mach.NoLoop; l = a.f.Loops[l].Parent {
		start := a.startOf(a.f.Loops[l].First)
		// This loop holds the conflict too, so a register that was loaded before it would not last until the use.
		if start <= limit {
			break
		}
		point = start
	}
	return point
}
