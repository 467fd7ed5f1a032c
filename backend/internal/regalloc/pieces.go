package regalloc

// Each position has the set of registers that are taken there, so one walk over a piece tries them all at once.

import (
	"math"
	"sort"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// pieceID 0 is none.
type pieceID int32

// piece is the part of a bundle between two positions, at both of which it is live.
type piece struct {
	from, to             position
	firstRange, endRange int32
	firstUse, endUse     int32
	bundle               mach.VReg
	next                 pieceID
	// loc is a register, or nowhere for the bundle's slot or constant.
	loc    mach.Loc
	weight float32
}

type occupancy struct {
	pieces []piece
	// taken includes clobbered. owners names the piece in each other register that is taken.
	taken, clobbered []mach.RegSet
	owners           [mach.NumRegs][]pieceID
}

// makePieces parts each bundle where the cold blocks begin, so that their calls cost the hot ones nothing.
func (a *Allocator) makePieces() {
	f, positions := a.f, 2*len(a.f.Insts)+1
	a.taken, a.clobbered = dense.Zeroed(a.taken, positions), dense.Zeroed(a.clobbered, positions)
	for i := range f.Insts {
		a.taken[2*i+1], a.clobbered[2*i+1] = f.Insts[i].Clobbers, f.Insts[i].Clobbers
	}
	a.pieces = append(a.pieces[:0], piece{})
	for v := range a.bundles {
		b := &a.bundles[v]
		if b.firstRange == b.endRange {
			continue
		}
		b.first = pieceID(len(a.pieces))
		a.pieces = append(a.pieces, piece{
			from: a.ranges[b.firstRange].from, to: a.ranges[b.endRange-1].to,
			firstRange: b.firstRange, endRange: b.endRange, firstUse: b.firstUse, endUse: b.endUse, bundle: mach.VReg(v),
		})
		a.cut(b.first, a.coldFrom())
	}
}

func (a *Allocator) coldFrom() position {
	if int(a.f.FirstCold) == len(a.f.Blocks) {
		return math.MaxInt32
	}
	return readAt(a.f.Blocks[a.f.FirstCold].First)
}

// cut returns the parts of a piece before and after a boundary. One of them may be none.
func (a *Allocator) cut(id pieceID, at position) (head, tail pieceID) {
	p := &a.pieces[id]
	if at <= p.from {
		return 0, id
	} else if at >= p.to {
		return id, 0
	}
	rest := *p
	rest.firstRange += int32(sort.Search(int(p.endRange-p.firstRange), func(i int) bool { return a.ranges[int(p.firstRange)+i].to > at }))
	rest.from, rest.firstUse = max(at, a.ranges[rest.firstRange].from), a.useFrom(p, at)
	if p.endRange = rest.firstRange; a.ranges[rest.firstRange].from < at {
		p.endRange++
	}
	p.to, p.endUse, p.next = min(at, a.ranges[p.endRange-1].to), rest.firstUse, pieceID(len(a.pieces))
	a.pieces = append(a.pieces, rest)
	return id, pieceID(len(a.pieces) - 1)
}

// useFrom returns the index of a piece's first use from a position on, or the end of its uses.
func (a *Allocator) useFrom(p *piece, at position) int32 {
	return p.firstUse + int32(sort.Search(int(p.endUse-p.firstUse), func(i int) bool { return a.uses[int(p.firstUse)+i].at >= at }))
}

func (a *Allocator) spanOf(p *piece, n int32) (from, to position) {
	return max(a.ranges[n].from, p.from), min(a.ranges[n].to, p.to)
}

func (a *Allocator) registersFor(p *piece) mach.RegSet {
	const integers = 1<<mach.FirstFloat - 1
	return a.regs.Allocatable & (integers << (mach.FirstFloat * mach.Reg(a.f.Values[p.bundle].Class)))
}

// freeLongest returns those of some registers that stay free the longest, and until where. That is the piece's end if they always do.
func (a *Allocator) freeLongest(p *piece, free mach.RegSet) (mach.RegSet, position) {
	for n := p.firstRange; n < p.endRange; n++ {
		from, to := a.spanOf(p, n)
		for i, taken := range a.taken[from:to] {
			if free&^taken == 0 {
				return free, from + position(i)
			}
			free &^= taken
		}
	}
	return free, p.to
}

// choose prefers a register that saves a move, and then one that need not be saved.
func (a *Allocator) choose(p *piece, among mach.RegSet) mach.Reg {
	hints := [3]mach.Loc{a.bundles[p.bundle].hint}
	if p.firstUse < p.endUse {
		hints[1], hints[2] = a.f.Operands[a.uses[p.firstUse].operand].Fixed, a.f.Operands[a.uses[p.endUse-1].operand].Fixed
	}
	for _, hint := range hints {
		if hint.IsReg() && among.Has(hint.Reg()) {
			return hint.Reg()
		}
	}
	for _, preferred := range [...]mach.RegSet{among &^ a.regs.CalleeSaved, among & a.out.Used} {
		if preferred != 0 {
			return preferred.First()
		}
	}
	return among.First()
}

func (a *Allocator) assign(id pieceID, r mach.Reg) {
	p := &a.pieces[id]
	if len(a.owners[r]) < len(a.taken) {
		a.owners[r] = make([]pieceID, len(a.taken)+len(a.taken)/4)
	}
	for n := p.firstRange; n < p.endRange; n++ {
		from, to := a.spanOf(p, n)
		taken, owners := a.taken[from:to], a.owners[r][from:to]
		for i := range taken {
			taken[i], owners[i] = taken[i]|1<<r, id
		}
	}
	p.loc, a.bundles[p.bundle].hint, a.out.Used = r.Loc(), r.Loc(), a.out.Used|1<<r
}

func (a *Allocator) release(p *piece) {
	for n := p.firstRange; n < p.endRange; n++ {
		for at, to := a.spanOf(p, n); at < to; at++ {
			a.taken[at] &^= 1 << p.loc.Reg()
		}
	}
	p.loc = 0
}

// needsReg returns the index of the first use that does, from some index on, or the end of the piece's uses.
func (a *Allocator) needsReg(p *piece, n int32) int32 {
	for n < p.endUse && !a.uses[n].needsReg {
		n++
	}
	return n
}
