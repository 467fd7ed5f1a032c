package regalloc

// A value that is ever in its slot is stored either once, where it is defined, or wherever it leaves a register.
// It takes the way that is thought to run less often.

import (
	"slices"
	"sort"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// The moves before an instruction are in three parallel groups.
const (
	onEdgeIn = iota
	betweenPieces
	toFixedOrEdgeOut
	phases
)

type step int32

func stepOf(inst int32, phase int) step { return step(inst*phases + int32(phase)) }

type transfer struct {
	when     step
	to, from mach.Loc
	// recent is a register that held the value until the previous group.
	recent mach.Loc
	v      mach.VReg
}

type resolver struct {
	transfers []transfer
	// ordered has each bundle's pieces, from the index that starts gives.
	ordered      []pieceID
	starts       []int32
	storeWeights []float32
	storedAtOnce []bool
	groups       dense.Groups[step, transfer]
}

func (a *Allocator) resolve() {
	f, r := a.f, &a.resolver
	r.transfers, r.ordered, r.starts = r.transfers[:0], r.ordered[:0], dense.Zeroed(r.starts, len(a.bundles)+1)
	for v := range a.bundles {
		for id := a.bundles[v].first; id != 0; id = a.pieces[id].next {
			r.ordered = append(r.ordered, id)
			for _, u := range a.uses[a.pieces[id].firstUse:a.pieces[id].endUse] {
				a.out.Locs[u.operand] = a.pieces[id].loc
			}
		}
		r.starts[v+1] = int32(len(r.ordered))
	}
	for v := range a.bundles {
		if r.starts[v+1]-r.starts[v] > 1 {
			a.connectPieces(mach.VReg(v))
		}
	}
	for i := range f.Insts {
		a.connectOperands(int32(i))
	}
	a.placeStores()
	a.sequence()
}

func (a *Allocator) piecesOf(leader mach.VReg) []pieceID {
	return a.resolver.ordered[a.resolver.starts[leader]:a.resolver.starts[leader+1]]
}

// locAt returns where a bundle is at a position at which it is live, or nowhere if it never is.
func (a *Allocator) locAt(leader mach.VReg, at position) mach.Loc {
	pieces := a.piecesOf(leader)
	if len(pieces) == 0 {
		return 0
	}
	return a.pieces[pieces[sort.Search(len(pieces)-1, func(i int) bool { return a.pieces[pieces[i]].to > at })]].loc
}

func (a *Allocator) transfer(when step, to, from mach.Loc, v mach.VReg) {
	if to != from && to != 0 && to.Area() != mach.IsConstant {
		a.resolver.transfers = append(a.resolver.transfers, transfer{when: when, to: to, from: from, v: v})
	}
}

func (a *Allocator) connectPieces(leader mach.VReg) {
	blocks, pieces := a.f.Blocks, a.piecesOf(leader)
	for _, r := range a.rangesOf(&a.bundles[leader]) {
		for a.pieces[pieces[0]].to <= r.from {
			pieces = pieces[1:]
		}
		for n := 1; n < len(pieces) && a.pieces[pieces[n]].from < r.to; n++ {
			if p := &a.pieces[pieces[n]]; p.from != readAt(a.blockAt(p.from).First) {
				a.transfer(stepOf(p.from.inst(), betweenPieces), p.loc, a.pieces[pieces[n-1]].loc, r.v)
			}
		}
		here := pieces
		for b := a.blockOf[r.from.inst()]; int(b) < len(blocks) && readAt(blocks[b].First) < r.to; b++ {
			start := readAt(blocks[b].First)
			if start < r.from || start == a.lives[r.v].def {
				continue
			}
			for a.pieces[here[0]].to <= start {
				here = here[1:]
			}
			a.connectEdges(&blocks[b], leader, r.v, &a.pieces[here[0]])
		}
	}
}

func (a *Allocator) connectEdges(b *mach.Block, leader, v mach.VReg, p *piece) {
	for _, source := range b.Incoming {
		last := a.f.Blocks[source].End - 1
		if at := readAt(last); at >= p.from && at < p.to {
			continue
		}
		when := stepOf(b.First, onEdgeIn)
		if a.f.Insts[last].Op == mach.Jump {
			when = stepOf(last, toFixedOrEdgeOut)
		}
		a.transfer(when, p.loc, a.locAt(leader, readAt(last)), v)
	}
}

func (a *Allocator) connectOperands(inst int32) {
	f, in := a.f, &a.f.Insts[inst]
	for n := in.First; n < in.End; n++ {
		o, loc := f.Operands[n], &a.out.Locs[n]
		if o.V.IsPinned() {
			*loc = mach.Reg(o.V).Loc()
		} else if a.hasNoRange(o) {
			*loc = mach.IsConstant.At(int(o.V))
		}
		switch {
		case o.Role&mach.Moved == 0:
			continue
		case o.Role&mach.Defined != 0:
			a.transfer(stepOf(inst+1, betweenPieces), *loc, o.Fixed, o.V)
		case in.Op == mach.Jump:
			next := &f.Blocks[f.Blocks[a.blockOf[inst]].Successors[0]]
			o.Fixed = a.locAt(a.leaderOf(next.Params[n-in.First]), readAt(next.First))
			a.transfer(stepOf(inst, toFixedOrEdgeOut), o.Fixed, *loc, o.V)
		default:
			a.transfer(stepOf(inst, toFixedOrEdgeOut), o.Fixed, *loc, o.V)
			if at := readAt(inst); loc.Area() == mach.InSlot && inst > a.blockAt(at).First && a.lives[o.V].def < at {
				a.resolver.transfers[len(a.resolver.transfers)-1].recent = a.locAt(a.leaderOf(o.V), at-1)
			}
		}
		*loc = o.Fixed
	}
}

func (a *Allocator) isStore(t transfer) bool {
	return t.to.Area() == mach.InSlot && !t.v.IsPinned() && t.to == a.bundles[a.leaderOf(t.v)].slot
}

func (a *Allocator) placeStores() {
	r := &a.resolver
	r.storeWeights, r.storedAtOnce = dense.Zeroed(r.storeWeights, len(a.lives)), dense.Zeroed(r.storedAtOnce, len(a.lives))
	for _, t := range r.transfers {
		if a.isStore(t) {
			r.storeWeights[t.v] += a.blockAt(readAt(int32(t.when / phases))).Weight
		}
	}
	r.groups.Reset()
	for v, weight := range r.storeWeights {
		if weight == 0 {
			continue
		}
		def, leader := a.lives[v].def, a.leaderOf(mach.VReg(v))
		first, store := a.locAt(leader, def), transfer{when: stepOf((def + 1).inst(), betweenPieces), to: a.bundles[leader].slot, v: mach.VReg(v)}
		isFixed := def == def.floor() && !a.lives[v].isParam
		if r.storedAtOnce[v] = first == store.to || weight >= a.blockAt(def).Weight; !r.storedAtOnce[v] || first == store.to && !isFixed {
			continue
		}
		if store.from = first; isFixed {
			operands := a.f.OperandsOf(&a.f.Insts[def.inst()-1])
			store.from = operands[slices.IndexFunc(operands, func(o mach.Operand) bool { return o.V == store.v })].Fixed
		}
		r.groups.Add(store.when, store)
	}
	for _, t := range r.transfers {
		if !a.isStore(t) || !r.storedAtOnce[t.v] {
			r.groups.Add(t.when, t)
		}
	}
	r.groups.Seal(phases * len(a.f.Insts))
}

func (a *Allocator) sequence() {
	for inst := range int32(len(a.f.Insts)) {
		var written mach.RegSet
		for phase := range phases {
			group := a.resolver.groups.Of(stepOf(inst, phase))
			for i, t := range group {
				if t.recent.IsReg() && !written.Has(t.recent.Reg()) {
					group[i].from = t.recent
				}
			}
			for _, t := range group {
				if t.to.IsReg() {
					written |= 1 << t.to.Reg()
				}
			}
			a.sequenceGroup(inst, group)
		}
	}
}

// sequenceGroup makes each move once nothing else reads its destination, and breaks a cycle through a scratch register.
func (a *Allocator) sequenceGroup(inst int32, group []transfer) {
	emit := func(to, from mach.Loc, v mach.VReg) {
		if to != from {
			a.out.Moves = append(a.out.Moves, mach.Move{Before: inst, To: to, From: from, Class: a.f.Values[v].Class})
		}
	}
	for len(group) > 0 {
		before := len(group)
		for i := len(group) - 1; i >= 0; i-- {
			if t := group[i]; t.to == t.from || !slices.ContainsFunc(group, func(other transfer) bool { return other.from == t.to }) {
				emit(t.to, t.from, t.v)
				group[i], group = group[len(group)-1], group[:len(group)-1]
			}
		}
		if len(group) == before {
			scratch := a.regs.Scratch[a.f.Values[group[0].v].Class].Loc()
			emit(scratch, group[0].from, group[0].v)
			group[0].from = scratch
		}
	}
}
