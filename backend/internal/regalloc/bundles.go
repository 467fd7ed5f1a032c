package regalloc

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// maxBundleRanges keeps merging linear.
const maxBundleRanges = 256

// bundle is indexed by value. All but the leader field counts only in the one that leads itself.
type bundle struct {
	leader               mach.VReg
	firstRange, endRange int32
	firstUse, endUse     int32
	first                pieceID
	// hint is the register of its latest piece to get one.
	hint, slot mach.Loc
}

type use struct {
	at       position
	operand  int32
	needsReg bool
}

type copyPair struct {
	a, b   mach.VReg
	weight float32
}

type bundling struct {
	bundles []bundle
	copies  []copyPair
	// uses has the operands of each bundle in order, and weightBefore the sum of their weights up to each.
	uses         []use
	weightBefore []float64
}

func (a *Allocator) leaderOf(v mach.VReg) mach.VReg {
	for b := &a.bundles[v]; b.leader != v; b = &a.bundles[v] {
		b.leader = a.bundles[b.leader].leader
		v = b.leader
	}
	return v
}

func (a *Allocator) rangesOf(b *bundle) []liveRange { return a.ranges[b.firstRange:b.endRange] }

func (a *Allocator) formBundles() {
	f := a.f
	a.copies = a.copies[:0]
	for b := range f.Blocks {
		if block, last := &f.Blocks[b], &f.Insts[f.Blocks[b].End-1]; last.Op == mach.Jump {
			for n, o := range f.OperandsOf(last) {
				a.copies = append(a.copies, copyPair{o.V, f.Blocks[block.Successors[0]].Params[n], block.Weight})
			}
		}
	}
	slices.SortStableFunc(a.copies, func(x, y copyPair) int { return cmp.Compare(y.weight, x.weight) })
	for _, c := range a.copies {
		a.merge(c.a, c.b)
	}
	for i := range f.Insts {
		operands := f.OperandsOf(&f.Insts[i])
		for _, o := range operands {
			if o.Role&mach.Tied != 0 {
				a.merge(o.V, operands[0].V)
			}
		}
	}
	a.collectUses()
}

func (a *Allocator) merge(v, w mach.VReg) {
	if v.IsPinned() || w.IsPinned() || a.f.Values[v].IsConstant || a.f.Values[w].IsConstant {
		return
	}
	one, other := &a.bundles[a.leaderOf(v)], &a.bundles[a.leaderOf(w)]
	x, y, first := a.rangesOf(one), a.rangesOf(other), len(a.ranges)
	if one == other || len(x) == 0 || len(y) == 0 || len(x)+len(y) > maxBundleRanges {
		return
	}
	for len(x) > 0 && len(y) > 0 {
		if y[0].from < x[0].from {
			x, y = y, x
		}
		if x[0].to > y[0].from {
			a.ranges = a.ranges[:first]
			return
		}
		a.ranges, x = append(a.ranges, x[0]), x[1:]
	}
	a.ranges = append(append(a.ranges, x...), y...)
	one.firstRange, one.endRange = int32(first), int32(len(a.ranges))
	*other = bundle{leader: one.leader}
}

func (a *Allocator) collectUses() {
	f, total := a.f, int32(0)
	each := func(visit func(b *bundle, inst, operand int32)) {
		for i := range f.Insts {
			for n := f.Insts[i].First; n < f.Insts[i].End; n++ {
				if o := f.Operands[n]; !a.hasNoRange(o) {
					if b := &a.bundles[a.leaderOf(o.V)]; b.firstRange < b.endRange {
						visit(b, int32(i), n)
					}
				}
			}
		}
	}
	each(func(b *bundle, _, _ int32) { b.endUse++ })
	for v := range a.bundles {
		b := &a.bundles[v]
		b.firstUse, b.endUse, total = total, total, total+b.endUse
	}
	a.uses = dense.Zeroed(a.uses, int(total))
	each(func(b *bundle, inst, operand int32) {
		o, n := f.Operands[operand], b.endUse
		u := use{positionOf(inst, o), operand, o.Role&(mach.Moved|mach.Anywhere) == 0 || f.Values[o.V].IsConstant}
		// An instruction lists its results first, and they come last.
		for b.endUse++; n > b.firstUse && a.uses[n-1].at > u.at; n-- {
			a.uses[n] = a.uses[n-1]
		}
		a.uses[n] = u
	})
	a.weightBefore = dense.Zeroed(a.weightBefore, int(total)+1)
	for n, u := range a.uses {
		a.weightBefore[n+1] = a.weightBefore[n] + float64(a.blockAt(u.at).Weight)
	}
}
