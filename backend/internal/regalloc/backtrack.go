package regalloc

// The longest pieces go first. One that finds no free register evicts lighter ones, and if it cannot, it is
// split around the place where it gets stuck. The parts between uses wait until the end for what is left.

import (
	"math"

	"github.com/futamura/futamura/backend/internal/mach"
)

const (
	// lengthBias keeps the shortest pieces from outweighing all others.
	lengthBias = 24
	// The ranks of hot pieces come before those of cold ones, and those with no use of a register come last.
	coldRank = 1 << 30
	lastRank = 1 << 31
)

func (a *Allocator) backtrack() {
	for id := pieceID(1); int(id) < len(a.pieces); id++ {
		a.enqueue(id)
	}
	for len(a.queue) > 0 {
		isLast := a.queue[0]>>32 >= lastRank
		id := a.queue.pop()
		p := &a.pieces[id]
		among := a.worthwhile(p)
		if free, until := a.freeLongest(p, among); until == p.to {
			a.assign(id, a.choose(p, free))
		} else if isLast {
			continue
		} else if r, stuckAt := a.cheapestToClear(p, among); stuckAt == p.to {
			a.evict(p, r)
			a.assign(id, r)
		} else {
			a.splitAround(id, stuckAt)
		}
	}
}

// enqueue also weighs a piece, by how densely it is used.
func (a *Allocator) enqueue(id pieceID) {
	if id == 0 {
		return
	}
	p, length := &a.pieces[id], position(0)
	if p.firstUse == p.endUse {
		a.putLast(id)
		return
	}
	// A long list of ranges is taken to have no holes, so that splitting it again and again stays linear.
	if p.endRange-p.firstRange > 32 {
		length = p.to - p.from
	} else {
		for n := p.firstRange; n < p.endRange; n++ {
			from, to := a.spanOf(p, n)
			length += to - from
		}
	}
	if p.weight = float32(a.useWeight(p) / float64(length+lengthBias)); a.f.Values[p.bundle].IsConstant {
		p.weight /= 4
	}
	if p.to <= p.from.ceiling() && a.needsReg(p, p.firstUse) < p.endUse {
		p.weight = math.MaxFloat32
	}
	rank := uint32(coldRank - 1 - length)
	if p.from >= a.coldFrom() {
		rank += coldRank
	}
	a.queue.push(rank, id)
}

func (a *Allocator) useWeight(p *piece) float64 {
	return a.weightBefore[p.endUse] - a.weightBefore[p.firstUse]
}

// putLast leaves a constant out of registers altogether: it is made again where it is needed.
func (a *Allocator) putLast(id pieceID) {
	if id != 0 && !a.f.Values[a.pieces[id].bundle].IsConstant {
		a.pieces[id].weight = 0
		a.queue.push(lastRank, id)
	}
}

// worthwhile leaves out the registers that would have to be saved on entry for the sake of less than that costs.
func (a *Allocator) worthwhile(p *piece) mach.RegSet {
	all := a.registersFor(p)
	if p.weight < math.MaxFloat32 && (a.useWeight(p) < float64(a.f.Blocks[0].Weight) || a.f.Values[p.bundle].IsConstant) {
		return all &^ (a.regs.CalleeSaved &^ a.out.Used)
	}
	return all
}

// cheapestToClear returns a register that holds only lighter pieces, or else how far the best one gets.
func (a *Allocator) cheapestToClear(p *piece, among mach.RegSet) (best mach.Reg, stuckAt position) {
	var cost [mach.NumRegs]float32
	var latest [mach.NumRegs]pieceID
	for n := p.firstRange; n < p.endRange; n++ {
		for at, to := a.spanOf(p, n); at < to; at++ {
			among &^= a.clobbered[at]
			for set := among & a.taken[at]; set != 0; set &= set - 1 {
				if r, owner := set.First(), a.owners[set.First()][at]; owner != latest[r] {
					weight := a.pieces[owner].weight
					if latest[r], cost[r] = owner, cost[r]+weight; weight >= p.weight {
						among &^= 1 << r
					}
				}
			}
			if among == 0 {
				return 0, at
			}
		}
	}
	for best = among.First(); among != 0; among &= among - 1 {
		if cost[among.First()] < cost[best] {
			best = among.First()
		}
	}
	return best, p.to
}

func (a *Allocator) evict(p *piece, r mach.Reg) {
	for n := p.firstRange; n < p.endRange; n++ {
		for at, to := a.spanOf(p, n); at < to; at++ {
			if a.taken[at].Has(r) {
				owner := a.owners[r][at]
				a.release(&a.pieces[owner])
				a.enqueue(owner)
			}
		}
	}
}

// splitAround parts the uses before a position from those after it. It keeps the moves out of the loops that it can.
func (a *Allocator) splitAround(id pieceID, stuckAt position) {
	p, boundary := a.pieces[id], stuckAt.floor()
	next := a.useFrom(&p, boundary)
	isUsedThere, rest := next < p.endUse && a.uses[next].at < stuckAt.ceiling(), id
	if next > p.firstUse {
		end := boundary
		if !isUsedThere {
			end = a.leaveLoops(a.uses[next-1].at, boundary)
		}
		_, rest = a.cut(id, end)
		a.enqueueIfUseful(id)
	}
	after := a.useFrom(&p, stuckAt.ceiling())
	if needed := a.needsReg(&p, next); needed < after {
		gap, there := a.cut(rest, boundary)
		if a.putLast(gap); p.from < boundary {
			a.enqueue(there)
			return
		}
		there, rest = a.cut(there, stuckAt.ceiling())
		a.enqueue(there)
	}
	if rest != 0 && after < p.endUse {
		gap, tail := a.cut(rest, a.enterLoops(a.uses[after].at, stuckAt))
		a.putLast(gap)
		a.enqueueIfUseful(tail)
	} else {
		a.putLast(rest)
	}
}

// enqueueIfUseful has a piece compete for a register unless its one use can as well be in memory.
func (a *Allocator) enqueueIfUseful(id pieceID) {
	if p := &a.pieces[id]; p.endUse-p.firstUse == 1 && !a.uses[p.firstUse].needsReg && a.blockAt(p.from).Weight >= a.blockAt(a.uses[p.firstUse].at).Weight {
		a.putLast(id)
	} else {
		a.enqueue(id)
	}
}

// leaveLoops returns the first boundary after a use that is outside all the loops which end by a limit.
func (a *Allocator) leaveLoops(at, limit position) position {
	end := at.ceiling()
	for l := a.blockAt(at).Loop; l >= 0 && readAt(a.f.Blocks[a.f.Loops[l].End-1].End) <= limit; l = a.f.Loops[l].Parent {
		end = readAt(a.f.Blocks[a.f.Loops[l].End-1].End)
	}
	return end
}

// enterLoops is the reverse, for the loops that begin after a limit.
func (a *Allocator) enterLoops(at, limit position) position {
	start := at.floor()
	for l := a.blockAt(at).Loop; l >= 0 && readAt(a.f.Blocks[a.f.Loops[l].First].First) > limit; l = a.f.Loops[l].Parent {
		start = readAt(a.f.Blocks[a.f.Loops[l].First].First)
	}
	return start
}
