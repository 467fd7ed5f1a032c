package regalloc

// The checker shares nothing with the allocators. It runs the function on symbols, after Fallin's (2021):
// each location holds a set of virtual registers, a join keeps what all edges agree on, and every use must find its own.

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
)

type holding struct {
	loc mach.Loc
	v   mach.VReg
}

type checker struct {
	f      *mach.Func
	regs   *mach.Registers
	result *mach.Allocation
	state  []holding
}

// Check reports the first way in which an allocation fails to do what its function says.
func Check(f *mach.Func, regs *mach.Registers, result *mach.Allocation) error {
	c := checker{f: f, regs: regs, result: result}
	entries, pending := make([][]holding, len(f.Blocks)), make([]bool, len(f.Blocks))
	entries[0], pending[0] = []holding{}, true
	for again := true; again; {
		again = false
		for b := range f.Blocks {
			if !pending[b] {
				continue
			}
			c.state, pending[b] = append(c.state[:0], entries[b]...), false
			if err := c.run(&f.Blocks[b]); err != nil {
				return fmt.Errorf("block %d: %w", b, err)
			}
			for _, next := range f.Blocks[b].Successors {
				known := len(entries[next])
				if entries[next] == nil {
					entries[next], known = append([]holding{}, c.state...), -1
				} else {
					entries[next] = slices.DeleteFunc(entries[next], func(h holding) bool { return !slices.Contains(c.state, h) })
				}
				if len(entries[next]) != known {
					pending[next], again = true, again || int(next) <= b
				}
			}
		}
	}
	return nil
}

func (c *checker) forget(stale func(holding) bool) { c.state = slices.DeleteFunc(c.state, stale) }

func (c *checker) write(loc mach.Loc) error {
	if c.forget(func(h holding) bool { return h.loc == loc }); loc.Area() == mach.InSlot && loc.Index() >= c.result.Slots {
		return fmt.Errorf("slot %d is outside the frame", loc.Index())
	} else if r := loc.Reg(); loc.IsReg() && r != c.regs.Scratch[r.Class()] && (!c.regs.Allocatable.Has(r) || (c.regs.CalleeSaved &^ c.result.Used).Has(r)) {
		return fmt.Errorf("register %d is reserved or not saved", r)
	}
	return nil
}

// contents returns the values in a location.
func (c *checker) contents(loc mach.Loc) (values []mach.VReg) {
	if loc.Area() == mach.IsConstant && c.f.Values[loc.Index()].IsConstant || loc.IsReg() && !(c.regs.Allocatable|mach.SetOf(c.regs.Scratch[:]...)).Has(loc.Reg()) {
		return []mach.VReg{mach.VReg(loc.Index())}
	}
	for _, h := range c.state {
		if h.loc == loc {
			values = append(values, h.v)
		}
	}
	return values
}

func (c *checker) run(b *mach.Block) error {
	first, _ := slices.BinarySearchFunc(c.result.Moves, b.First, func(m mach.Move, inst int32) int { return int(m.Before - inst) })
	moves := c.result.Moves[first:]
	for i := b.First; i < b.End; i++ {
		for ; len(moves) > 0 && moves[0].Before == i; moves = moves[1:] {
			if err := c.move(moves[0]); err != nil {
				return fmt.Errorf("a move before instruction %d: %w", i, err)
			}
		}
		if err := c.execute(b, &c.f.Insts[i]); err != nil {
			return fmt.Errorf("instruction %d: %w", i, err)
		}
	}
	return nil
}

func (c *checker) move(m mach.Move) error {
	values, err := c.contents(m.From), c.write(m.To)
	if !m.From.IsReg() && !m.To.IsReg() {
		c.forget(func(h holding) bool { return h.loc == c.regs.Scratch[1-m.Class].Loc() })
	}
	for _, v := range values {
		if c.f.Values[v].Class == m.Class {
			c.state = append(c.state, holding{m.To, v})
		}
	}
	return err
}

func (c *checker) execute(b *mach.Block, in *mach.Inst) error {
	operands, locs := c.f.OperandsOf(in), c.result.Locs[in.First:in.End]
	for n, o := range operands {
		switch loc := locs[n]; {
		case in.Op == mach.Jump && loc == 0: // if the parameter is used after all, that use fails
		case o.Fixed != 0 && loc != o.Fixed,
			o.Role&mach.Moved == 0 && !loc.IsReg() && (o.Role&mach.Anywhere == 0 || loc.Area() != mach.InSlot),
			loc.IsReg() && loc.Reg().Class() != c.f.Values[o.V].Class,
			o.Role&mach.Late != 0 && operands[0].Role&mach.Defined != 0 && loc == locs[0]:
			return fmt.Errorf("operand %d may not be where it is", n)
		case o.Role&mach.Defined == 0 && !slices.Contains(c.contents(loc), o.V):
			return fmt.Errorf("operand %d is not where it is read", n)
		}
	}
	lost := in.Clobbers | mach.SetOf(c.regs.Scratch[:]...)
	c.forget(func(h holding) bool { return h.loc.IsReg() && lost.Has(h.loc.Reg()) || h.loc.Area() > mach.InSlot })
	if in.Op == mach.Jump {
		c.passArguments(operands, c.f.Blocks[b.Successors[0]].Params)
	}
	for n, o := range operands {
		if o.Role&mach.Defined == 0 {
			continue
		}
		if c.forget(func(h holding) bool { return h.v == o.V && !c.f.Values[o.V].IsConstant }); c.write(locs[n]) != nil {
			return c.write(locs[n])
		}
		c.state = append(c.state, holding{locs[n], o.V})
	}
	return nil
}

func (c *checker) passArguments(args []mach.Operand, params []mach.VReg) {
	var renamed []holding
	for _, h := range c.state {
		for n, arg := range args {
			if arg.V == h.v {
				renamed = append(renamed, holding{h.loc, params[n]})
			}
		}
	}
	c.forget(func(h holding) bool { return slices.Contains(params, h.v) })
	c.state = append(c.state, renamed...)
}
