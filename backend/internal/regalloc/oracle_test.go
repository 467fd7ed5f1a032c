package regalloc

import (
	"math/rand/v2"
	"sort"

	"github.com/futamura/futamura/backend/internal/mach"
)

// part is 8 bytes: a slot, or one half of a register or a constant.
type part struct {
	loc    mach.Loc
	isHigh bool
}

// partsOf returns those that a value takes up. The high half of a vector has the negative of its number.
func partsOf(loc mach.Loc, class mach.Class) []part {
	switch {
	case class != mach.Vector:
		return []part{{loc: loc}}
	case loc.IsReg() || loc.Area() == mach.IsConstant:
		return []part{{loc: loc}, {loc: loc, isHigh: true}}
	}
	return []part{{loc: loc}, {loc: loc.Above()}}
}

// machine runs a function on virtual registers and on their locations at once. Each result is a number of its own.
type machine struct {
	f      *mach.Func
	regs   *mach.Registers
	result *mach.Allocation

	virtual  []int
	physical map[part]int
	// latest is the last number that a result was given.
	latest int
}

// misbehaves runs a function along random paths, and reports whether an instruction read the wrong number.
// It is the checker's own oracle: it may miss a fault, but one that it finds is real.
func misbehaves(f *mach.Func, regs *mach.Registers, result *mach.Allocation) bool {
	const paths, blocksPerPath = 8, 40
	random := rand.New(rand.NewPCG(1, 0))
	for range paths {
		m := newMachine(f, regs, result)
		b := &f.Blocks[0]
		for range blocksPerPath {
			if !m.runBlock(b) {
				return true
			}
			if len(b.Successors) == 0 {
				break
			}
			next := &f.Blocks[b.Successors[random.IntN(len(b.Successors))]]
			m.bind(next.Params, f.OperandsOf(&f.Insts[b.End-1]))
			b = next
		}
	}
	return false
}

func newMachine(f *mach.Func, regs *mach.Registers, result *mach.Allocation) *machine {
	m := &machine{
		f:        f,
		regs:     regs,
		result:   result,
		virtual:  make([]int, len(f.Values)),
		physical: map[part]int{{loc: mach.Reg(pinned).Loc()}: int(pinned)},
		latest:   len(f.Values),
	}
	for v, value := range f.Values {
		m.virtual[v] = v
		if value.IsConstant {
			m.write(mach.VReg(v), mach.IsConstant.At(v))
		}
	}
	return m
}

func (m *machine) write(v mach.VReg, loc mach.Loc) {
	for half, p := range partsOf(loc, m.f.Values[v].Class) {
		m.physical[p] = m.virtual[v] * (1 - 2*half)
	}
}

func (m *machine) holds(v mach.VReg, loc mach.Loc) bool {
	for half, p := range partsOf(loc, m.f.Values[v].Class) {
		if m.physical[p] != m.virtual[v]*(1-2*half) {
			return false
		}
	}
	return true
}

func (m *machine) move(move mach.Move) {
	from := partsOf(move.From, move.Class)
	for half, to := range partsOf(move.To, move.Class) {
		m.physical[to] = m.physical[from[half]]
	}
}

func (m *machine) runBlock(b *mach.Block) (isRight bool) {
	moves := m.result.Moves
	moves = moves[sort.Search(len(moves), func(i int) bool { return moves[i].Before >= b.First }):]
	for i := b.First; i < b.End; i++ {
		for len(moves) > 0 && moves[0].Before == i {
			m.move(moves[0])
			moves = moves[1:]
		}
		if !m.runInstruction(&m.f.Insts[i]) {
			return false
		}
	}
	return true
}

func (m *machine) runInstruction(in *mach.Inst) (isRight bool) {
	operands := m.f.OperandsOf(in)
	locs := m.result.Locs[in.First:in.End]
	for n, o := range operands {
		// A jump reads nothing. A wrong argument shows when its parameter is read.
		isRead := !o.Is(mach.Defined) && in.Op != mach.Jump
		if isRead && !m.holds(o.V, locs[n]) {
			return false
		}
	}
	for _, r := range (in.Clobbers | mach.SetOf(m.regs.Scratch[:]...)).List() {
		delete(m.physical, part{loc: r.Loc()})
	}
	if in.Op == mach.Call {
		for _, r := range m.regs.CalleeSaved.List() {
			delete(m.physical, part{loc: r.Loc(), isHigh: true})
		}
	}
	for n, o := range operands {
		if !o.Is(mach.Defined) {
			continue
		}
		if in.Op != mach.Constant {
			m.latest++
			m.virtual[o.V] = m.latest
		}
		m.write(o.V, locs[n])
	}
	return true
}

// bind gives parameters their arguments, all at once.
func (m *machine) bind(params []mach.VReg, args []mach.Operand) {
	var numbers []int
	for n := range params {
		numbers = append(numbers, m.virtual[args[n].V])
	}
	for n, param := range params {
		m.virtual[param] = numbers[n]
	}
}
