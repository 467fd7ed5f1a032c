package regalloc

// For regions.go, a bundle's life is cut into pieces, each of which is wholly in one location. A piece is either one
// instruction that uses the bundle, or a gap between such instructions and the ends of blocks. A link joins two pieces
// that the value passes between, and weighs what a spill or a reload there would cost.
//
//	block 1            block 2
//	[use][  gap  ]---->[ gap ][use][use]

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// The costs, as shares of that of a load. They are judgements.
const (
	// operandCost is that of a use in memory, where the instruction can read it there.
	operandCost = 0.6
	// moveCost is that of a move between registers.
	moveCost = 0.4
)

type piece struct {
	from, to position
	// busy has the registers that it cannot have.
	busy mach.RegSet
	// gain is what its uses save by being in a register, and weight is that of its block.
	gain, weight float32
	needsReg     bool
	// loc is nowhere until it has a register.
	loc mach.Loc
}

type link struct {
	a, b   int32
	weight float32
}

// piecing describes the bundle in hand.
type piecing struct {
	pieces []piece
	links  []link
	// hints is what each register saves in moves to and from fixed locations, and hinted has those that save any.
	hints  [mach.NumRegs]float32
	hinted mach.RegSet
	// avoided has the registers that other bundles would like somewhere in its life.
	avoided mach.RegSet
	// defined is how often a value of the bundle is defined.
	defined float32

	// lastPiece is by block. An entry counts only if it is a piece that reaches the last instruction of that block.
	lastPiece []int32
	// waiting counts, by bank and instruction, the bundles that need a register there and have not had their turn.
	waiting [2][]uint8
	// isEarly is by block; see frameless.go.
	isEarly []bool
	// wished has, by position, the fixed registers that a value there is about to go to, or has just come from.
	wished []mach.RegSet
}

// isRealUse leaves out the argument of a jump that was coalesced with its parameter, and so is never moved.
func (a *Allocator) isRealUse(u use) bool {
	in := &a.f.Insts[u.at.inst()]
	if in.Op != mach.Jump || u.operand < in.First || u.operand >= in.End {
		return true
	}
	target := &a.f.Blocks[a.blockAt(u.at).Successors[0]]
	return a.leaderOf(target.Params[u.operand-in.First]) != a.leaderOf(a.f.Operands[u.operand].V)
}

func (a *Allocator) waitingFor(it *interval) []uint8 {
	return a.waiting[a.f.Values[it.bundle].Class.Bank()]
}

// countWaiting adds a number to the count of each instruction at which an interval needs a register.
func (a *Allocator) countWaiting(it *interval, number int) {
	waiting := a.waitingFor(it)
	previous := int32(-1)
	for _, u := range a.uses[it.firstUse:it.endUse] {
		if u.needsReg && u.at.inst() != previous {
			previous = u.at.inst()
			waiting[previous] += uint8(number)
		}
	}
}

// noteWishes marks an interval's fixed registers near their uses, so that bundles which come first leave them free.
func (a *Allocator) noteWishes(it *interval) {
	// The limit keeps this linear, and is a judgement.
	const reach = 32
	for _, u := range a.uses[it.firstUse:it.endUse] {
		fixed := a.f.Operands[u.operand].Fixed
		if !fixed.IsReg() {
			continue
		}
		ranges := a.ranges[it.firstRange:it.endRange]
		r := ranges[firstEndingAfter(ranges, u.at)]
		from := max(r.from, u.at-reach)
		to := u.at + 1
		if a.f.Operands[u.operand].Is(mach.Defined) {
			to = min(r.to, u.at+reach)
		}
		for at := from; at < to; at++ {
			a.wished[at] |= fixed.Reg().Set()
		}
	}
}

// cutIntoPieces takes an interval that is a whole bundle.
func (a *Allocator) cutIntoPieces(it *interval) {
	a.pieces = a.pieces[:0]
	a.links = a.links[:0]
	a.defined = 0
	a.avoided = 0
	for ; a.hinted != 0; a.hinted = a.hinted.Rest() {
		a.hints[a.hinted.First()] = 0
	}

	uses := a.uses[it.firstUse:it.endUse]
	for _, r := range a.ranges[it.firstRange:it.endRange] {
		for at := r.from; at < r.to; {
			for len(uses) > 0 && !a.isRealUse(uses[0]) {
				uses = uses[1:]
			}
			block := a.blockOf[at.inst()]
			p := piece{from: at, to: min(r.to, a.endOf(block)), weight: a.f.Blocks[block].Weight}
			switch {
			case len(uses) > 0 && uses[0].at.inst() == at.inst():
				p.to = min(p.to, at.ceiling())
				for ; len(uses) > 0 && uses[0].at < p.to; uses = uses[1:] {
					a.addUseTo(&p, uses[0])
				}
			case len(uses) > 0:
				p.to = min(p.to, uses[0].at.floor())
			}
			a.addPiece(p, at > r.from && at != a.startOf(block))
			a.lastPiece[block] = int32(len(a.pieces) - 1)
			at = p.to
		}
	}

	allowed := a.registersFor(it)
	waiting := a.waitingFor(it)
	for i := range a.pieces {
		p := &a.pieces[i]
		if !a.isEarly[a.blockOf[p.from.inst()]] {
			p.busy = a.busyDuring(p, allowed, waiting)
			continue
		}
		// On an early path, even a gap would cost the prologue if it were in a slot.
		p.busy = a.busyDuring(p, allowed&^a.regs.CalleeSaved, waiting)
		p.gain += p.weight
	}
}

func (a *Allocator) addUseTo(p *piece, u use) {
	o := a.f.Operands[u.operand]
	p.needsReg = p.needsReg || u.needsReg
	if u.needsReg {
		p.gain += p.weight
	} else {
		p.gain += operandCost * p.weight
	}
	if o.Is(mach.Defined) {
		a.defined += p.weight
	}
	if o.Fixed.IsReg() {
		saved := moveCost * p.weight
		if a.hinted == 0 {
			// A tie goes to the register that the value comes in, since a move at its end may be on one path only.
			saved *= 1.01
		}
		a.hints[o.Fixed.Reg()] += saved
		a.hinted |= o.Fixed.Reg().Set()
	}
}

// addPiece links a piece to the latest if the value passes from that to it.
func (a *Allocator) addPiece(p piece, continues bool) {
	latest := len(a.pieces) - 1
	// One value of the bundle may die in the instruction that defines the next, and nothing can move between the two.
	if latest >= 0 && a.pieces[latest].to > p.from.floor() {
		joined := &a.pieces[latest]
		joined.to = p.to
		joined.gain += p.gain
		joined.needsReg = joined.needsReg || p.needsReg
		return
	}
	a.pieces = append(a.pieces, p)
	if continues {
		a.links = append(a.links, link{a: int32(latest), b: int32(latest + 1), weight: p.weight})
	}
}

// busyDuring returns the registers that a piece cannot have. Besides those that are taken, it may not have the last
// free ones at an instruction whose operands still need them. So those operands seldom have to evict anything.
func (a *Allocator) busyDuring(p *piece, allowed mach.RegSet, waiting []uint8) mach.RegSet {
	busy := ^allowed
	for at := p.from; at < p.to; at++ {
		busy |= a.taken[at]
		a.avoided |= a.wished[at]
		if needed := int(waiting[at.inst()]); needed > 0 && !p.needsReg {
			free := allowed &^ (a.taken[at.floor()] | a.taken[at.floor()+1])
			if free.Len() <= needed {
				busy |= free
			}
		}
	}
	return busy
}

// linkBlocks adds the links along edges, and then gives every link its cost.
func (a *Allocator) linkBlocks() {
	for i := range a.pieces {
		p := &a.pieces[i]
		b := a.blockAt(p.from)
		if p.from != readAt(b.First) {
			continue
		}
		for _, predecessor := range b.Incoming {
			// No edge is critical, so it runs as often as the rarer of its ends.
			weight := min(b.Weight, a.f.Blocks[predecessor].Weight)
			if last := a.pieceAtEndOf(predecessor); last >= 0 {
				a.links = append(a.links, link{a: last, b: int32(i), weight: weight})
				continue
			}
			// The piece is a parameter, and this edge brings it from another bundle.
			p.gain += operandCost * weight
			a.defined += weight
		}
	}
	for i := range a.links {
		// A value that is seldom defined is stored there, and then only one of each two transfers is left: the reload.
		l := &a.links[i]
		l.weight = (l.weight + min(l.weight, a.defined)) / 2
	}
}

// pieceAtEndOf returns the piece that a block's last instruction is in, or -1.
func (a *Allocator) pieceAtEndOf(block int32) int32 {
	last := a.lastPiece[block]
	exit := readAt(a.f.Blocks[block].End - 1)
	if int(last) < len(a.pieces) && a.pieces[last].from <= exit && exit < a.pieces[last].to {
		return last
	}
	return -1
}

func (a *Allocator) resetPieces() {
	a.lastPiece = dense.Zeroed(a.lastPiece, len(a.f.Blocks))
	a.wished = dense.Zeroed(a.wished, len(a.taken))
	for bank := range a.waiting {
		a.waiting[bank] = dense.Zeroed(a.waiting[bank], len(a.f.Insts))
	}
}
