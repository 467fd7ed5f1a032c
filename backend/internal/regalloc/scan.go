package regalloc

// Linear scan with splitting (Wimmer and Mössenböck, 2005). Pieces are taken in the order of their starts.
// Each keeps a register for as long as that is free, and then waits in memory until it next needs one.

import (
	"math"

	"github.com/futamura/futamura/backend/internal/mach"
)

func (a *Allocator) scan() {
	for id := 1; id < len(a.pieces); id++ {
		a.queue.push(uint32(a.pieces[id].from), pieceID(id))
	}
	for len(a.queue) > 0 {
		id := a.queue.pop()
		p := &a.pieces[id]
		free, until := a.freeLongest(p, a.registersFor(p))
		switch needed := a.needsReg(p, p.firstUse); {
		case until == p.to:
			a.assign(id, a.choose(p, free))
		case needed < p.endUse && a.uses[needed].at < until.floor():
			_, tail := a.cut(id, until.floor())
			a.assign(id, a.choose(&a.pieces[id], free))
			a.postpone(tail)
		case needed == p.endUse || a.uses[needed].at.floor() > p.from:
			a.postpone(id)
		default:
			a.displace(p)
			a.queue.push(uint32(a.pieces[id].from), id)
		}
	}
}

// postpone leaves a piece in memory up to the first use that needs a register.
func (a *Allocator) postpone(id pieceID) {
	p := &a.pieces[id]
	if needed := a.needsReg(p, p.firstUse); needed < p.endUse {
		_, tail := a.cut(id, a.uses[needed].at.floor())
		a.queue.push(uint32(a.pieces[tail].from), tail)
	}
}

// displace frees a register for the instruction at which a piece starts. It takes the one that is needed again the latest.
func (a *Allocator) displace(p *piece) {
	from, to := p.from, min(p.from.ceiling(), p.to)
	best, latest := mach.Reg(0), position(-1)
	for _, r := range (a.registersFor(p) &^ a.clobbered[to-1]).List() {
		soonest := position(math.MaxInt32)
		for at := from; at < to; at++ {
			if !a.taken[at].Has(r) {
				continue
			}
			owner := &a.pieces[a.owners[r][at]]
			if n := a.needsReg(owner, a.useFrom(owner, from.floor())); n < owner.endUse {
				soonest = min(soonest, a.uses[n].at)
			}
		}
		if soonest > latest {
			best, latest = r, soonest
		}
	}
	for at := from; at < to; at++ {
		if !a.taken[at].Has(best) {
			continue
		}
		_, tail := a.cut(a.owners[best][at], from.floor())
		a.release(&a.pieces[tail])
		a.postpone(tail)
	}
}
