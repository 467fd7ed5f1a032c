package projection

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// cell is a virtual register, a pending store to a stack slot or a local, or a slot of the frame.
type cell struct {
	index uint64
	value value
	// address is where a pending store goes, while the residual function is being built.
	address ssa.Value
	// These describe a slot of the frame.
	load wasm.Op
	size uint8
}

// virtualState is the interpreter state that the intrinsics keep out of memory.
type virtualState struct {
	stack []cell // the top is last
	// These are sorted by index. A register that is absent holds zero.
	locals, registers, frame []cell
}

// storedState is a virtualState laid out in an arena of cells.
type storedState struct{ start, stack, locals, registers, frame int32 }

func (s storedState) in(arena []cell) virtualState {
	locals := s.start + s.stack
	registers := locals + s.locals
	frame := registers + s.registers
	return virtualState{arena[s.start:locals], arena[locals:registers], arena[registers:frame], arena[frame : frame+s.frame]}
}

func (s *virtualState) storeIn(arena *[]cell) storedState {
	stored := storedState{int32(len(*arena)), int32(len(s.stack)), int32(len(s.locals)), int32(len(s.registers)), int32(len(s.frame))}
	*arena = append(append(append(append(*arena, s.stack...), s.locals...), s.registers...), s.frame...)
	return stored
}

func (s *virtualState) copyFrom(other virtualState) {
	s.stack = append(s.stack[:0], other.stack...)
	s.locals = append(s.locals[:0], other.locals...)
	s.registers = append(s.registers[:0], other.registers...)
	s.frame = append(s.frame[:0], other.frame...)
}

func search(cells []cell, index uint64) (int, bool) {
	return slices.BinarySearchFunc(cells, index, func(c cell, index uint64) int { return cmp.Compare(c.index, index) })
}

func find(cells []cell, index uint64) *cell {
	if i, ok := search(cells, index); ok {
		return &cells[i]
	}
	return nil
}

func put(cells []cell, c cell) []cell {
	i, ok := search(cells, c.index)
	if !ok {
		return slices.Insert(cells, i, c)
	}
	cells[i] = c
	return cells
}

// slot returns the pending stack entry at a depth, or nil.
func (s *virtualState) slot(depth uint64) *cell {
	if depth >= uint64(len(s.stack)) {
		return nil
	}
	return &s.stack[uint64(len(s.stack))-1-depth]
}

func (s *virtualState) register(index uint64) value {
	if c := find(s.registers, index); c != nil {
		return c.value
	}
	return constantOf(0)
}

// lookup returns a variable's value, which is opaque if it is in memory.
func (s *virtualState) lookup(name variable) value {
	var c *cell
	switch name.family {
	case familyRegister:
		return s.register(name.index)
	case familyStack:
		c = s.slot(name.index)
	case familyFrame:
		c = find(s.frame, name.index)
	default:
		c = find(s.locals, name.index)
	}
	if c == nil {
		return opaqueFrom(ssa.NoValue)
	}
	return c.value
}

// absorb lowers s to cover the state on another edge into a block, and reports whether s changed.
// Stacks are matched from the top. Only stores that are pending in both stay pending.
func (s *virtualState) absorb(other *virtualState, at ssa.Block) (changed bool) {
	if excess := len(s.stack) - len(other.stack); excess > 0 {
		s.stack, changed = slices.Delete(s.stack, 0, excess), true
	}
	for depth := range uint64(len(s.stack)) {
		changed = s.slot(depth).value.absorb(other.slot(depth).value, at, variable{familyStack, depth}) || changed
	}

	kept := s.locals[:0]
	for _, local := range s.locals {
		theirs := find(other.locals, local.index)
		if theirs == nil {
			changed = true
			continue
		}
		changed = local.value.absorb(theirs.value, at, variable{familyLocal, local.index}) || changed
		kept = append(kept, local)
	}
	s.locals = kept

	for _, theirs := range other.registers {
		if !theirs.value.equals(constantOf(0)) && find(s.registers, theirs.index) == nil {
			s.registers = put(s.registers, cell{index: theirs.index, value: constantOf(0)})
		}
	}
	for i := range s.registers {
		own := &s.registers[i]
		changed = own.value.absorb(other.register(own.index), at, variable{familyRegister, own.index}) || changed
	}
	return s.absorbFrame(other, at) || changed
}
