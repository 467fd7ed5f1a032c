package regalloc

// Random functions, for a machine with few registers.
// Their flow is mostly irreducible, and their blocks are in any order.

import (
	"math/rand/v2"
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
)

const pinned mach.VReg = 20

type generator struct {
	*rand.Rand
	regs mach.Registers
	f    mach.Func
	// These are by block, in an order in which each comes after those that dominate it.
	successors [][]int
	params     [][]mach.VReg
	code       [][]mach.Inst
	// visible has the values whose definitions dominate the instruction being drawn.
	visible []mach.VReg
}

func generate(seed uint64) (*mach.Func, *mach.Registers) {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	for _, first := range []mach.Reg{0, mach.FirstFloat} {
		last := first + 3 + mach.Reg(g.IntN(6))
		g.regs.Allocatable |= mach.SetOf(mach.Between(first, last)...)
		g.regs.CalleeSaved |= mach.SetOf(mach.Between(first+3+mach.Reg(g.IntN(3)), last)...)
		g.regs.Scratch[first.Class()] = last + 1
	}
	for r := range mach.Reg(mach.NumRegs) {
		g.f.NewValue(mach.Value{Class: r.Class()})
	}
	g.drawGraph(1 + g.IntN(1<<g.IntN(6)))
	g.fillBlocks()
	g.layOut()
	return &g.f, &g.regs
}

func (g *generator) drawGraph(blocks int) {
	g.successors = make([][]int, blocks)
	entries := make([]int, blocks)
	connect := func(from, to int) {
		g.successors[from] = append(g.successors[from], to)
		entries[to]++
	}
	// A tree makes every block reachable, and further edges go anywhere but to the entry.
	for b := 1; b < blocks; b++ {
		connect(max(0, b-1-g.IntN(3)), b)
	}
	for range g.IntN(blocks) {
		connect(g.IntN(blocks), 1+g.IntN(blocks-1))
	}
	g.params = make([][]mach.VReg, blocks)
	for b := 1; b < blocks; b++ {
		for range g.IntN(1 << g.IntN(4)) {
			g.params[b] = append(g.params[b], g.newValue())
		}
	}
	// The allocator takes no critical edge, and no branch with arguments.
	for _, targets := range g.successors[:blocks] {
		for i, target := range targets {
			if len(targets) > 1 && entries[target]+len(g.params[target]) > 1 {
				targets[i] = len(g.successors)
				g.successors = append(g.successors, []int{target})
				g.params = append(g.params, nil)
			}
		}
	}
}

// reaches reports whether there is a way from the entry to a block that avoids another.
func (g *generator) reaches(target, avoided int) bool {
	found := []int{0}
	for i := 0; i < len(found); i++ {
		for _, next := range g.successors[found[i]] {
			if found[i] != avoided && !slices.Contains(found, next) {
				found = append(found, next)
			}
		}
	}
	return slices.Contains(found, target)
}

func (g *generator) fillBlocks() {
	defined := make([][]mach.VReg, len(g.successors))
	for b, targets := range g.successors {
		g.code = append(g.code, nil)
		g.visible = nil
		for above := range b {
			if !g.reaches(b, above) {
				g.visible = append(g.visible, defined[above]...)
			}
		}
		inherited := len(g.visible)
		g.visible = append(g.visible, g.params[b]...)
		if b == 0 {
			params := g.values(g.IntN(8), g.newValue)
			g.emit(mach.Inst{Op: mach.Enter}, g.fixed(mach.Defined, mach.Incoming, params)...)
			// These make sure that a value of each class is always visible.
			g.constant(mach.Integer)
			g.constant(mach.Float)
			g.constant(mach.Vector)
		}
		for range g.IntN(1 << g.IntN(5)) {
			g.instruction()
		}
		defined[b] = slices.Clone(g.visible[inherited:])
		g.terminator(targets)
	}
}

func (g *generator) newValue() mach.VReg {
	return g.f.NewValue(mach.Value{Class: mach.Class(max(0, g.IntN(4)-1))})
}

func (g *generator) anyValue() mach.VReg {
	if g.IntN(30) == 0 {
		return pinned
	}
	return g.visible[len(g.visible)-1-g.IntN(min(len(g.visible), 2<<g.IntN(6)))]
}

func (g *generator) values(count int, draw func() mach.VReg) (values []mach.VReg) {
	for range count {
		values = append(values, draw())
	}
	return values
}

// fixed places values as a calling convention does.
func (g *generator) fixed(role mach.Role, overflow mach.Area, values []mach.VReg) (operands []mach.Operand) {
	var taken [2]mach.Reg
	for i, v := range values {
		// Every value gets room for a vector, whichever way the area grows.
		place := overflow.At(2*i + 1)
		if class := g.f.Values[v].Class.Bank(); taken[class] < 3 {
			place = (mach.Reg(class)*mach.FirstFloat + 2 - taken[class]).Loc()
			taken[class]++
		}
		operands = append(operands, mach.Operand{V: v, Fixed: place, Role: role | mach.Moved})
	}
	return operands
}

func (g *generator) emit(in mach.Inst, operands ...mach.Operand) {
	in.First = int32(len(g.f.Operands))
	g.f.Operands = append(g.f.Operands, operands...)
	in.End = int32(len(g.f.Operands))
	current := len(g.code) - 1
	g.code[current] = append(g.code[current], in)
	for _, o := range operands {
		if o.Role&mach.Defined != 0 {
			g.visible = append(g.visible, o.V)
		}
	}
}

func (g *generator) constant(class mach.Class) {
	v := g.f.NewValue(mach.Value{Class: class, IsConstant: true})
	role := mach.Defined
	if class == mach.Vector {
		role |= mach.Anywhere
	}
	g.emit(mach.Inst{Op: mach.Constant}, mach.Operand{V: v, Role: role})
}

func (g *generator) uses(count int) (operands []mach.Operand) {
	roles := []mach.Role{0, 0, 0, mach.Tied, mach.Late, mach.Anywhere, mach.Anywhere | mach.Late}
	for range count {
		operands = append(operands, mach.Operand{V: g.anyValue(), Role: roles[g.IntN(len(roles))]})
	}
	return operands
}

func (g *generator) instruction() {
	switch g.IntN(12) {
	case 0:
		g.constant(mach.Class(g.IntN(3)))
	case 1:
		results := g.fixed(mach.Defined, mach.Overflow, g.values(g.IntN(5), g.newValue))
		args := g.fixed(0, mach.Overflow, g.values(g.IntN(9), g.anyValue))
		call := mach.Inst{Op: mach.Call, Clobbers: g.regs.Allocatable &^ g.regs.CalleeSaved}
		g.emit(call, slices.Concat(results, args)...)
	case 2:
		g.emit(mach.Inst{Op: mach.FirstTargetOp}, g.uses(1+g.IntN(3))...)
	default:
		result := g.newValue()
		uses := g.uses(g.IntN(4))
		for i, o := range uses {
			if o.Role == mach.Tied && g.f.Values[o.V].Class != g.f.Values[result].Class {
				uses[i].Role = 0
			}
		}
		g.emit(mach.Inst{Op: mach.FirstTargetOp}, append([]mach.Operand{{V: result, Role: mach.Defined}}, uses...)...)
	}
}

func (g *generator) terminator(targets []int) {
	switch len(targets) {
	case 0:
		g.emit(mach.Inst{Op: mach.Return}, g.fixed(0, mach.Overflow, g.values(g.IntN(6), g.anyValue))...)
	case 1:
		var args []mach.Operand
		for _, param := range g.params[targets[0]] {
			v := g.anyValue()
			for g.f.Values[v].Class != g.f.Values[param].Class {
				v = g.visible[g.IntN(len(g.visible))]
			}
			args = append(args, mach.Operand{V: v, Role: mach.Moved})
		}
		g.emit(mach.Inst{Op: mach.Jump}, args...)
	case 2:
		g.emit(mach.Inst{Op: mach.FirstTargetOp}, g.uses(1+g.IntN(2))...)
	default:
		temporary := mach.Operand{V: g.newValue(), Role: mach.Defined}
		g.emit(mach.Inst{Op: mach.Switch}, temporary, mach.Operand{V: g.anyValue()})
	}
}

// layOut shuffles some blocks, and gives them weights at random.
func (g *generator) layOut() {
	f := &g.f
	count := len(g.code)
	order := make([]int, count)
	for b := range order {
		order[b] = b
	}
	for range g.IntN(count) {
		i := 1 + g.IntN(count-1)
		j := 1 + g.IntN(count-1)
		order[i], order[j] = order[j], order[i]
	}

	f.Blocks = make([]mach.Block, count)
	f.FirstCold = int32(count - g.IntN(count)/2)
	open := int32(mach.NoLoop)
	for at, b := range order {
		block := &f.Blocks[at]
		block.First = int32(len(f.Insts))
		f.Insts = append(f.Insts, g.code[b]...)
		block.End = int32(len(f.Insts))
		block.Params = g.params[b]
		block.Weight = float32(int(1) << g.IntN(8))
		for _, target := range g.successors[b] {
			next := slices.Index(order, target)
			block.Successors = append(block.Successors, int32(next))
			f.Blocks[next].Incoming = append(f.Blocks[next].Incoming, int32(at))
		}
		open = g.drawLoop(int32(at), open)
		block.Loop = open
	}
}

// drawLoop takes the innermost loop around the previous block, and returns that around this one, which may start it.
// The loops nest, but have nothing to do with the edges: no allocation may depend on them to be correct.
func (g *generator) drawLoop(at, open int32) int32 {
	f := &g.f
	for open != mach.NoLoop && f.Loops[open].End <= at {
		open = f.Loops[open].Parent
	}
	limit := f.FirstCold
	if open != mach.NoLoop {
		limit = f.Loops[open].End
	}
	if at == 0 || at >= limit || g.IntN(4) != 0 {
		return open
	}
	f.Loops = append(f.Loops, mach.Loop{First: at, End: limit - g.Int32N(limit-at), Parent: open})
	return int32(len(f.Loops) - 1)
}
