package regalloc

// Splitting by regions comes before backtracking, and leaves it little to do.
//
// Bundles take their turns by the density of their uses, as in Chow and Hennessy, "The priority-based coloring
// approach to register allocation" (TOPLAS 1990). One that finds no register free throughout still gets one register
// for as much of its life as pays: its region. Elsewhere it is in its slot. The region follows the flow of control
// and not the order of the blocks, as in LLVM's greedy allocator:
//
//	            dispatch: rsi                    The value is in rsi in each of an interpreter's handlers, so no
//	           /      |      \                   edge between them needs a move. It leaves that register only on
//	        rsi      rsi      rsi                the way to the one call, and comes back to it afterwards.
//	         |        |      /   \
//	         |        |    rsi   call: slot
//
// The best region for a register is a minimum cut of the graph in pieces.go. This file finds a good one greedily.

import (
	"math"
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// These are judgements.
const (
	// maxRegions is how many registers one bundle may have regions in, and maxTried how many are tried for each.
	maxRegions, maxTried = 3, 3
	// Each try takes a pass over the pieces. A bundle with more than manyPieces gets fewer.
	manyPieces = 100
	// savingCost is that of the first use of a callee-saved register, for each call of the function. It is less than
	// a store and a load, because later bundles get the register for nothing.
	savingCost = 1.0
)

// cluster is a set of pieces that are to be all in the register, or all out of it.
type cluster struct {
	// parent makes a union-find. bias counts only in a root, and is what the cluster gains by being in the register.
	parent int32
	bias   float32
	// isOut marks a piece that cannot have the register. It joins no cluster, and only pulls at its neighbors.
	isOut bool
}

type regionSearch struct {
	clusters []cluster
	// inRegion and inBestRegion are by piece.
	inRegion, inBestRegion []bool
	// linkKeys and sortedLinks are the storage of sortLinks.
	linkKeys    []uint64
	sortedLinks []link
	// unplaced has the intervals that need a register and have found none.
	unplaced []intervalID
}

// allocateByRegions leaves on the worklist the uses that have found no register.
func (a *Allocator) allocateByRegions() {
	a.resetPieces()
	a.findEarlyPaths()
	for id := noInterval + 1; int(id) < len(a.intervals); id++ {
		it := &a.intervals[id]
		a.countWaiting(it, 1)
		a.noteWishes(it)
		// The bits of a positive float are in the order of its values.
		a.push(^math.Float32bits(a.density(it)), id)
	}

	a.unplaced = a.unplaced[:0]
	for a.worklist.Len() > 0 {
		_, id := a.pop()
		it := &a.intervals[id]
		a.countWaiting(it, -1)
		a.cutIntoPieces(it)
		if !a.placeWhole(it) {
			a.placeRegions(it)
		}
		a.assignPieces(id)
	}
	for _, id := range a.unplaced {
		a.enqueue(id)
	}
}

// density is what an interval's uses gain, for each instruction that runs while it holds a register.
func (a *Allocator) density(it *interval) float32 {
	var held, gained float64
	for _, r := range a.ranges[it.firstRange:it.endRange] {
		for at := r.from; at < r.to; {
			b := a.blockAt(at)
			end := min(r.to, readAt(b.End))
			held += float64(end-at) * float64(b.Weight)
			at = end
		}
	}
	for _, u := range a.uses[it.firstUse:it.endUse] {
		if a.isRealUse(u) {
			gained += float64(a.blockAt(u.at).Weight)
		}
	}
	if a.isConstant(it) {
		gained /= constantDiscount
	}
	return float32(gained / held)
}

// bonus is what a register gains or costs apart from where it is free.
func (a *Allocator) bonus(r mach.Reg) float32 {
	if a.regs.CalleeSaved.Has(r) && !a.out.Used.Has(r) {
		return a.hints[r] - savingCost*a.f.Blocks[0].Weight
	}
	return a.hints[r]
}

// placeWhole gives all pieces one register, if one is free that need not be saved just for them.
func (a *Allocator) placeWhole(it *interval) bool {
	free := ^(a.regs.CalleeSaved &^ a.out.Used)
	for i := range a.pieces {
		free &^= a.pieces[i].busy
	}
	if free == 0 {
		return false
	}
	r := a.preferred(free)
	for i := range a.pieces {
		a.pieces[i].loc = r.Loc()
	}
	return true
}

// preferred picks the register that saves the most moves. Otherwise it picks the first, which packs short intervals
// into few registers and leaves the others whole for long ones.
func (a *Allocator) preferred(free mach.RegSet) mach.Reg {
	best := free.First()
	callerSaved := free &^ a.regs.CalleeSaved
	for _, choice := range [...]mach.RegSet{callerSaved &^ a.avoided, callerSaved, free & a.out.Used} {
		if choice != 0 {
			best = choice.First()
			break
		}
	}
	for hinted := free & a.hinted; hinted != 0; hinted = hinted.Rest() {
		if r := hinted.First(); a.hints[r] > a.hints[best] {
			best = r
		}
	}
	return best
}

// placeRegions gives the bundle one region after another, for as long as that gains.
func (a *Allocator) placeRegions(it *interval) {
	a.linkBlocks()
	a.sortLinks()
	candidates := a.registersFor(it)
	tries := maxTried
	for range maxRegions {
		if len(a.pieces) > manyPieces {
			tries = max(1, tries-1)
		}
		best, found := a.bestRegion(candidates, tries)
		if !found {
			return
		}
		candidates &^= best.Set()
		for i, isIn := range a.inBestRegion {
			if isIn {
				a.pieces[i].loc = best.Loc()
			}
		}
		// Beside a piece in another register there is a transfer either way, so such a link no longer matters.
		a.links = slices.DeleteFunc(a.links, func(l link) bool { return a.inBestRegion[l.a] || a.inBestRegion[l.b] })
	}
}

// sortLinks puts the heaviest first. It sorts plain numbers, which is several times faster than sorting by a function.
func (a *Allocator) sortLinks() {
	a.linkKeys = a.linkKeys[:0]
	for i, l := range a.links {
		a.linkKeys = append(a.linkKeys, uint64(^math.Float32bits(l.weight))<<32|uint64(i))
	}
	slices.Sort(a.linkKeys)
	a.sortedLinks = a.sortedLinks[:0]
	for _, key := range a.linkKeys {
		a.sortedLinks = append(a.sortedLinks, a.links[uint32(key)])
	}
	a.links, a.sortedLinks = a.sortedLinks, a.links
}

// bestRegion tries the most promising registers on the pieces that have none, and fills in inBestRegion.
func (a *Allocator) bestRegion(candidates mach.RegSet, tries int) (best mach.Reg, found bool) {
	// A register promises more the less often the bundle would have to be out of it.
	var loss [mach.NumRegs]float32
	var useful mach.RegSet
	for i := range a.pieces {
		p := &a.pieces[i]
		if p.loc != mach.Nowhere {
			continue
		}
		if p.gain > 0 {
			useful |= candidates &^ p.busy
		}
		for busy := candidates & p.busy; busy != 0; busy = busy.Rest() {
			loss[busy.First()] += p.weight
		}
	}

	bestGain := float32(0)
	for ; tries > 0 && useful != 0; tries-- {
		r := a.leastLoss(useful, &loss)
		// Another register that loses just as much is most likely busy in just the same places.
		for others := useful; others != 0; others = others.Rest() {
			if other := others.First(); loss[other] == loss[r] && a.bonus(other) <= a.bonus(r) {
				useful &^= other.Set()
			}
		}
		if gain := a.findRegion(r) + a.bonus(r); gain > bestGain {
			best = r
			bestGain = gain
			a.inRegion, a.inBestRegion = a.inBestRegion, a.inRegion
		}
	}
	return best, bestGain > 0
}

func (a *Allocator) leastLoss(candidates mach.RegSet, loss *[mach.NumRegs]float32) mach.Reg {
	best := a.preferred(candidates)
	for ; candidates != 0; candidates = candidates.Rest() {
		if r := candidates.First(); loss[r]-a.bonus(r) < loss[best]-a.bonus(best) {
			best = r
		}
	}
	return best
}

// findRegion fills in inRegion for a register, and returns what that gains over leaving the pieces in memory.
//
// Each piece starts as a cluster. The links are taken heaviest first, and each joins the clusters at its ends, unless
// those pull opposite ways with more than its weight. So a loop is settled as a whole before the way into it is.
func (a *Allocator) findRegion(r mach.Reg) (gain float32) {
	a.clusters = slices.Grow(a.clusters[:0], len(a.pieces))[:len(a.pieces)]
	clusters := a.clusters
	for i := range a.pieces {
		p := &a.pieces[i]
		clusters[i] = cluster{parent: int32(i), bias: p.gain, isOut: p.busy.Has(r) || p.loc != mach.Nowhere}
	}
	for _, l := range a.links {
		if clusters[l.a].isOut {
			clusters[l.b].bias -= l.weight
		} else if clusters[l.b].isOut {
			clusters[l.a].bias -= l.weight
		}
	}
	for _, l := range a.links {
		if !clusters[l.a].isOut && !clusters[l.b].isOut {
			a.joinOrCut(l)
		}
	}

	a.inRegion = dense.Zeroed(a.inRegion, len(a.pieces))
	for i := range clusters {
		if !clusters[i].isOut && clusters[a.clusterOf(int32(i))].bias > 0 {
			a.inRegion[i] = true
			gain += a.pieces[i].gain
		}
	}
	for _, l := range a.links {
		if a.inRegion[l.a] != a.inRegion[l.b] {
			gain -= l.weight
		}
	}
	return gain
}

func (a *Allocator) joinOrCut(l link) {
	// The earlier root stays one, which keeps the paths short: links mostly lead forwards.
	one, other := a.clusterOf(l.a), a.clusterOf(l.b)
	first := min(one, other)
	x := &a.clusters[first]
	y := &a.clusters[max(one, other)]
	switch {
	case x == y:
	case x.bias > l.weight && y.bias < -l.weight:
		// The link is cut. Either cluster would get its weight back by changing sides.
		x.bias -= l.weight
		y.bias += l.weight
	case y.bias > l.weight && x.bias < -l.weight:
		x.bias += l.weight
		y.bias -= l.weight
	default:
		x.bias += y.bias
		y.parent = first
	}
}

// clusterOf halves the path that it follows.
func (a *Allocator) clusterOf(i int32) int32 {
	for a.clusters[i].parent != i {
		c := &a.clusters[i]
		c.parent = a.clusters[c.parent].parent
		i = c.parent
	}
	return i
}

// assignPieces splits an interval wherever the location of its pieces changes.
func (a *Allocator) assignPieces(id intervalID) {
	// A use outside the regions gets a register for its one instruction.
	for i := range a.pieces {
		p := &a.pieces[i]
		if p.loc != mach.Nowhere || !p.needsReg {
			continue
		}
		free := ^p.busy
		// The register that the value was just in saves a load.
		if i > 0 && a.pieces[i-1].loc.IsReg() && free.Has(a.pieces[i-1].loc.Reg()) {
			p.loc = a.pieces[i-1].loc
		} else if free != 0 {
			p.loc = a.preferred(free).Loc()
		}
	}

	for i := range a.pieces {
		p := &a.pieces[i]
		current := id
		if i+1 < len(a.pieces) {
			next := &a.pieces[i+1]
			isUnplaced := p.loc == mach.Nowhere && (p.needsReg || next.needsReg)
			if next.loc == p.loc && !isUnplaced {
				continue
			}
			current, id = a.splitInterval(id, next.from.floor())
		}
		it := &a.intervals[current]
		if p.loc != mach.Nowhere {
			it.weight = a.spillWeight(it, a.lengthOf(it))
			a.assign(current, p.loc.Reg())
		} else if p.needsReg {
			a.unplaced = append(a.unplaced, current)
		}
	}
}
