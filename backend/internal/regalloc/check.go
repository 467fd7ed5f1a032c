package regalloc

// The checker runs an allocated function on symbols, after the one in regalloc2 (Fallin, 2021). It shares no code with
// the allocators, and is written to be believed, not to be fast.
//
// Its state is a set of facts, each of the form "this location holds the current value of this virtual register".
// A location may hold several, since a jump gives a value a second name. Two kinds of fact are always true, and are
// not stored: a constant's location holds that constant, and a reserved register holds its pinned virtual register.
//
// The transfer functions:
//
//	move a ← b        a holds what b held, and nothing else. If neither is a register,
//	                  the scratch register of the other bank holds nothing.
//	use of v in a     It is an error unless a holds v. The state does not change.
//	any instruction   After its uses, nothing is held by the registers that it clobbers, by the scratch
//	                  registers, or by the areas through which arguments are passed.
//	a call            No register holds a vector after it, since at most the low half of one is saved.
//	result v in a     a holds v, and nothing else. No other location holds v, unless it is a constant.
//	jump, p ← v       Exactly those locations that hold the argument v hold the parameter p.
//	join              The meet is intersection: a fact holds if it does on every edge.
//
// A vector in memory takes two slots. To write either is to destroy it, and to write it is to destroy what both held.
//
// A block's state on entry is at first that of the first edge to reach it, and from then on only loses facts.
// So the iteration ends. For the same reason, a use that fails early would also fail at the fixpoint.

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
)

// fact says that a location holds the current value of a virtual register.
type fact struct {
	loc mach.Loc
	v   mach.VReg
}

// blockEntry is what is known at the start of a block.
type blockEntry struct {
	facts     []fact
	isReached bool
	// isPending says that the block has not been run with these facts.
	isPending bool
}

type checker struct {
	f       *mach.Func
	regs    *mach.Registers
	result  *mach.Allocation
	scratch mach.RegSet
	// facts is the state at the point being checked.
	facts []fact
}

// Check reports the first way in which an allocation fails to do what its function says.
func Check(f *mach.Func, regs *mach.Registers, result *mach.Allocation) error {
	c := checker{f: f, regs: regs, result: result, scratch: mach.SetOf(regs.Scratch[:]...)}
	entries := make([]blockEntry, len(f.Blocks))
	entries[0] = blockEntry{isReached: true, isPending: true}

	isPending := func(e blockEntry) bool { return e.isPending }
	for slices.ContainsFunc(entries, isPending) {
		for b := range f.Blocks {
			if !entries[b].isPending {
				continue
			}
			entries[b].isPending = false
			c.facts = append(c.facts[:0], entries[b].facts...)
			if err := c.runBlock(&f.Blocks[b]); err != nil {
				return fmt.Errorf("block %d: %w", b, err)
			}
			for _, successor := range f.Blocks[b].Successors {
				entries[successor].meet(c.facts)
			}
		}
	}
	return nil
}

// meet takes in the facts of one edge.
func (e *blockEntry) meet(edge []fact) {
	if !e.isReached {
		*e = blockEntry{facts: slices.Clone(edge), isReached: true, isPending: true}
		return
	}
	before := len(e.facts)
	e.facts = slices.DeleteFunc(e.facts, func(known fact) bool { return !slices.Contains(edge, known) })
	if len(e.facts) < before {
		e.isPending = true
	}
}

func (c *checker) runBlock(b *mach.Block) error {
	byInstruction := func(m mach.Move, inst int32) int { return cmp.Compare(m.Before, inst) }
	first, _ := slices.BinarySearchFunc(c.result.Moves, b.First, byInstruction)
	moves := c.result.Moves[first:]

	for i := b.First; i < b.End; i++ {
		for len(moves) > 0 && moves[0].Before == i {
			if err := c.runMove(moves[0]); err != nil {
				return fmt.Errorf("a move before instruction %d: %w", i, err)
			}
			moves = moves[1:]
		}
		if err := c.runInstruction(b, &c.f.Insts[i]); err != nil {
			return fmt.Errorf("instruction %d: %w", i, err)
		}
	}
	return nil
}

func (c *checker) runMove(m mach.Move) error {
	if err := c.checkWritable(m.To, m.Class); err != nil {
		return err
	}
	values := c.heldBy(m.From)
	c.overwrite(m.To, m.Class)
	if !m.From.IsReg() && !m.To.IsReg() {
		through := c.regs.Scratch[m.Class.OtherBank()]
		c.overwrite(through.Loc(), through.Class())
	}
	for _, v := range values {
		// A move of the wrong class may copy too few bytes, so it establishes nothing.
		if c.f.Values[v].Class == m.Class {
			c.facts = append(c.facts, fact{loc: m.To, v: v})
		}
	}
	return nil
}

func (c *checker) runInstruction(b *mach.Block, in *mach.Inst) error {
	operands := c.f.OperandsOf(in)
	locs := c.result.Locs[in.First:in.End]

	// First the instruction reads.
	for n, o := range operands {
		if in.Op == mach.Jump && locs[n] == mach.Nowhere {
			continue // The allocator takes the parameter for dead. If it is not, its use will fail.
		}
		if err := c.checkConstraints(operands, locs, n); err != nil {
			return fmt.Errorf("operand %d may not be where it is: %w", n, err)
		}
		if !o.Is(mach.Defined) && !slices.Contains(c.heldBy(locs[n]), o.V) {
			return fmt.Errorf("operand %d is not where it is read", n)
		}
	}

	// Then it clobbers.
	clobbered := in.Clobbers | c.scratch
	c.forget(func(known fact) bool {
		if known.loc.IsReg() {
			losesHighHalf := in.Op == mach.Call && c.f.Values[known.v].Class == mach.Vector
			return clobbered.Has(known.loc.Reg()) || losesHighHalf
		}
		// Of memory, only spill slots are trusted to outlast an instruction. Any call may reuse the argument areas.
		return known.loc.Area() != mach.InSlot
	})

	// Then it writes.
	if in.Op == mach.Jump {
		c.bindParams(c.f.Blocks[b.Successors[0]].Params, operands)
	}
	for n, o := range operands {
		if !o.Is(mach.Defined) {
			continue
		}
		if err := c.checkWritable(locs[n], c.f.Values[o.V].Class); err != nil {
			return err
		}
		c.define(o.V, locs[n])
	}
	return nil
}

func (c *checker) define(v mach.VReg, loc mach.Loc) {
	// In a loop, copies from the previous round are stale once the value is defined again.
	// Those of a constant stay right.
	if !c.f.Values[v].IsConstant {
		c.forget(func(known fact) bool { return known.v == v })
	}
	c.overwrite(loc, c.f.Values[v].Class)
	c.facts = append(c.facts, fact{loc: loc, v: v})
}

// bindParams binds them all at once, since one parameter may be the argument for another.
func (c *checker) bindParams(params []mach.VReg, args []mach.Operand) {
	var bound []fact
	for _, known := range c.facts {
		for n, arg := range args {
			if arg.V == known.v {
				bound = append(bound, fact{loc: known.loc, v: params[n]})
			}
		}
	}
	c.forget(func(known fact) bool { return slices.Contains(params, known.v) })
	c.facts = append(c.facts, bound...)
}

// checkConstraints requires operand n to be in a kind of location that its instruction can encode.
func (c *checker) checkConstraints(operands []mach.Operand, locs []mach.Loc, n int) error {
	o := operands[n]
	loc := locs[n]
	if o.Fixed != mach.Nowhere && loc != o.Fixed {
		return errors.New("it has a fixed location")
	}
	isInPool := c.f.Values[o.V].IsPooled() && loc == mach.IsConstant.At(int(o.V))
	isAllowedMemory := o.Is(mach.Anywhere) && (loc.Area() == mach.InSlot || isInPool)
	if !loc.IsReg() && !o.Is(mach.Moved) && !isAllowedMemory {
		return errors.New("it needs a register")
	}
	if loc.IsReg() && loc.Reg().Class() != c.f.Values[o.V].Class.Bank() {
		return errors.New("the register is of the wrong class")
	}
	if o.Is(mach.Late) && operands[0].Is(mach.Defined) && loc == locs[0] {
		return errors.New("the result would overwrite it too soon")
	}
	return nil
}

// checkWritable reports a write that would harm the caller.
func (c *checker) checkWritable(loc mach.Loc, class mach.Class) error {
	if loc.Area() == mach.InSlot && loc.Index()+class.Slots() > c.result.Slots {
		return fmt.Errorf("slot %d is outside the frame", loc.Index())
	}
	if !loc.IsReg() {
		return nil
	}
	r := loc.Reg()
	isUnsaved := c.regs.CalleeSaved.Has(r) && !c.result.Used.Has(r)
	if c.isReserved(r) || isUnsaved {
		return fmt.Errorf("register %d is reserved or not saved", r)
	}
	return nil
}

func (c *checker) isReserved(r mach.Reg) bool { return !c.regs.Allocatable.Has(r) && !c.scratch.Has(r) }

// heldBy returns the virtual registers that a location holds.
func (c *checker) heldBy(loc mach.Loc) []mach.VReg {
	isConstant := loc.Area() == mach.IsConstant && c.f.Values[loc.Index()].IsConstant
	isPinned := loc.IsReg() && c.isReserved(loc.Reg())
	if isConstant || isPinned {
		return []mach.VReg{mach.VReg(loc.Index())}
	}
	var values []mach.VReg
	for _, known := range c.facts {
		if known.loc == loc {
			values = append(values, known.v)
		}
	}
	return values
}

func (c *checker) forget(isStale func(fact) bool) { c.facts = slices.DeleteFunc(c.facts, isStale) }

// overwrite forgets whatever shares a byte with a value of a class in a location.
func (c *checker) overwrite(loc mach.Loc, class mach.Class) {
	c.forget(func(known fact) bool {
		return reaches(loc, class, known.loc) || reaches(known.loc, c.f.Values[known.v].Class, loc)
	})
}

// reaches reports whether a value of a class in one location takes up another.
func reaches(loc mach.Loc, class mach.Class, other mach.Loc) bool {
	takesTwoSlots := class == mach.Vector && !loc.IsReg() && loc.Area() != mach.IsConstant
	return other == loc || takesTwoSlots && other == loc.Above()
}
