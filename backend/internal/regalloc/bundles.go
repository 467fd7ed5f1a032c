package regalloc

// Coalescing. A jump copies its arguments to its target's parameters, and an instruction with a tied operand copies
// that to its result. If the two values are never live at once they can share a location, and the copy costs nothing.
// Bundles are the sets of a union-find over values.

import (
	"cmp"
	"slices"
	"sort"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// maxBundleRanges bounds the cost of one merge, which may shift a whole list of ranges, and so keeps coalescing
// linear. An interpreter's PC has some ranges in each handler, and must fit. The number is a judgement.
const maxBundleRanges = 8192

// bundle is a set of values of which at most one is live at any position. Each value has an entry.
type bundle struct {
	// leader is the parent in the union-find. The other fields count only in an entry that is its own leader.
	leader mach.VReg
	// These are spans of Allocator.ranges and Allocator.uses.
	firstRange, endRange int32
	firstUse, endUse     int32
	// spareRanges counts the entries after its ranges that it may grow into.
	spareRanges int32
	// first is the head of the list of its intervals.
	first intervalID
	// hint is the register that one of its intervals got most recently.
	hint mach.Loc
	// slot is where it is when it has no register.
	slot mach.Loc
}

func (b *bundle) isLive() bool { return b.firstRange < b.endRange }

// use is an operand that reads or writes a bundle.
type use struct {
	at       position
	operand  int32 // an index into Func.Operands
	needsReg bool
}

// edgeCopy is an argument of a jump, its parameter, and how often the jump is thought to run.
type edgeCopy struct {
	arg, param mach.VReg
	weight     float32
}

type bundling struct {
	bundles []bundle
	copies  []edgeCopy
	// uses has those of all bundles, one after another and each sorted by position.
	uses []use
	// weightBefore has the sum of the weights of the uses before each, so that any span is weighed in constant time.
	weightBefore []float64
}

// leaderOf halves the path that it follows.
func (a *Allocator) leaderOf(v mach.VReg) mach.VReg {
	for a.bundles[v].leader != v {
		b := &a.bundles[v]
		b.leader = a.bundles[b.leader].leader
		v = b.leader
	}
	return v
}

func (a *Allocator) rangesOf(b *bundle) []liveRange { return a.ranges[b.firstRange:b.endRange] }

func (a *Allocator) formBundles() {
	a.coalesceEdges()
	a.coalesceTiedOperands()
	a.collectUses()
}

// coalesceEdges takes the most frequent copies first, since one merge may rule out another.
func (a *Allocator) coalesceEdges() {
	f := a.f
	a.copies = a.copies[:0]
	for b := range f.Blocks {
		block := &f.Blocks[b]
		last := &f.Insts[block.End-1]
		// Only jumps pass arguments: a branch's edges lead to blocks that have no other predecessor.
		if last.Op != mach.Jump {
			continue
		}
		params := f.Blocks[block.Successors[0]].Params
		for n, o := range f.OperandsOf(last) {
			a.copies = append(a.copies, edgeCopy{arg: o.V, param: params[n], weight: block.Weight})
		}
	}
	slices.SortStableFunc(a.copies, func(x, y edgeCopy) int { return cmp.Compare(y.weight, x.weight) })
	for _, c := range a.copies {
		a.merge(c.arg, c.param)
	}
}

func (a *Allocator) coalesceTiedOperands() {
	for i := range a.f.Insts {
		operands := a.f.OperandsOf(&a.f.Insts[i])
		for _, o := range operands {
			if o.Is(mach.Tied) {
				a.merge(o.V, operands[0].V)
			}
		}
	}
}

// canCoalesce leaves a constant on its own, because a bundle that holds anything else cannot be rematerialized.
func (a *Allocator) canCoalesce(v mach.VReg) bool { return !v.IsPinned() && !a.f.Values[v].IsConstant }

// merge unites the bundles of two values, unless they interfere.
func (a *Allocator) merge(v, w mach.VReg) {
	if !a.canCoalesce(v) || !a.canCoalesce(w) {
		return
	}
	kept := &a.bundles[a.leaderOf(v)]
	joined := &a.bundles[a.leaderOf(w)]
	if kept == joined || !kept.isLive() || !joined.isLive() {
		return
	}
	// The work is in proportion to the shorter list, but for shifting the longer one.
	if len(a.rangesOf(kept)) < len(a.rangesOf(joined)) {
		kept, joined = joined, kept
	}
	long := a.rangesOf(kept)
	short := a.rangesOf(joined)
	if len(long)+len(short) > maxBundleRanges || overlap(long, short) {
		return
	}
	a.insertRanges(kept, short)
	// With its ranges emptied, the entry is not live, so it gets no interval of its own.
	*joined = bundle{leader: kept.leader}
}

// firstEndingAfter returns the index of the first of some sorted ranges that ends after a position.
func firstEndingAfter(ranges []liveRange, at position) int {
	return sort.Search(len(ranges), func(i int) bool { return ranges[i].to > at })
}

func overlap(long, short []liveRange) bool {
	for _, r := range short {
		long = long[firstEndingAfter(long, r.from):]
		if len(long) > 0 && long[0].from < r.to {
			return true
		}
	}
	return false
}

// insertRanges merges some sorted ranges into those of a bundle.
func (a *Allocator) insertRanges(b *bundle, added []liveRange) {
	count := len(a.rangesOf(b))
	if int(b.spareRanges) < len(added) {
		// The list moves to the end of the storage, with room to double.
		first := len(a.ranges)
		a.ranges = append(a.ranges, a.rangesOf(b)...)
		a.ranges = dense.Extended(a.ranges, first+2*count)
		b.firstRange = int32(first)
		b.endRange = int32(first + count)
		b.spareRanges = int32(count)
	}
	b.endRange += int32(len(added))
	b.spareRanges -= int32(len(added))

	// Going backwards, each of the bundle's own ranges is shifted only once.
	ranges := a.rangesOf(b)
	for n, r := range slices.Backward(added) {
		at := firstEndingAfter(ranges[:count], r.from)
		copy(ranges[at+n+1:], ranges[at:count])
		ranges[at+n] = r
		count = at
	}
}

// bundleOf returns nil for an operand that the allocator has no location to find for.
func (a *Allocator) bundleOf(o mach.Operand) *bundle {
	if a.hasNoRange(o) {
		return nil
	}
	if b := &a.bundles[a.leaderOf(o.V)]; b.isLive() {
		return b
	}
	return nil
}

// collectUses is a counting sort of the operands by bundle.
func (a *Allocator) collectUses() {
	f := a.f
	// Count each bundle's uses, and then give it an empty span with that much room after it.
	for i := range f.Insts {
		for _, o := range f.OperandsOf(&f.Insts[i]) {
			if b := a.bundleOf(o); b != nil {
				b.endUse++
			}
		}
	}
	total := int32(0)
	for v := range a.bundles {
		b := &a.bundles[v]
		count := b.endUse
		b.firstUse = total
		b.endUse = total
		total += count
	}

	a.uses = dense.Zeroed(a.uses, int(total))
	for i := range int32(len(f.Insts)) {
		for n := f.Insts[i].First; n < f.Insts[i].End; n++ {
			o := f.Operands[n]
			if b := a.bundleOf(o); b != nil {
				// An operand that may be in memory still needs a register for a constant that has no place there.
				value := &f.Values[o.V]
				needsReg := !o.Is(mach.Moved|mach.Anywhere) || value.IsConstant && !value.IsPooled()
				a.addUse(b, use{at: positionOf(i, o), operand: n, needsReg: needsReg})
			}
		}
	}

	a.weightBefore = dense.Zeroed(a.weightBefore, int(total)+1)
	for n, u := range a.uses {
		a.weightBefore[n+1] = a.weightBefore[n] + float64(a.blockAt(u.at).Weight)
	}
}

// addUse keeps a bundle's uses sorted. They arrive nearly so: only within an instruction are they out of order,
// since it lists its results first and writes them last.
func (a *Allocator) addUse(b *bundle, u use) {
	n := b.endUse
	for n > b.firstUse && a.uses[n-1].at > u.at {
		a.uses[n] = a.uses[n-1]
		n--
	}
	a.uses[n] = u
	b.endUse++
}
