package projection

// An interpreter keeps its operand stack and its locals in memory, where constant propagation cannot see them.
// Through the intrinsics it lets the projection hold them as SSA values instead. A write to the stack or to a local
// is then a deferred store: it is remembered, and reads take its value. The store is made only at a sync.stack,
// at a join where another path has no such store, or when other code may look. Registers are never in memory at all.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// cell is a virtual register, a deferred store to the stack or to a local, or a part of the frame.
type cell struct {
	// index identifies the cell in its list. The stack does not use it.
	index uint64
	value value
	// address is where a deferred store goes. It is set only while building.
	address ssa.Value
	// load and size describe a slot of the frame; see frame.go.
	load wasm.Op
	size uint8
}

// virtualState is the interpreter's state that is not in SSA values of the generic function.
type virtualState struct {
	// stack is the top of the guest's operand stack, with the top last. All below these cells is in memory.
	stack []cell
	// The other lists are sorted by index. A local that is absent is in memory.
	locals []cell
	// A register that is absent holds zero.
	registers []cell
	// frame is empty unless the frame is followed.
	frame []cell
}

// storedState is a virtualState that is packed into an arena: where it starts, and the length of each list.
type storedState struct{ start, stack, locals, registers, frame int32 }

// in returns the state as slices of its arena, so writes to its cells count.
func (s storedState) in(arena []cell) virtualState {
	locals := s.start + s.stack
	registers := locals + s.locals
	frame := registers + s.registers
	return virtualState{
		stack:     arena[s.start:locals],
		locals:    arena[locals:registers],
		registers: arena[registers:frame],
		frame:     arena[frame : frame+s.frame],
	}
}

// storeIn appends a copy of the state to an arena.
func (s *virtualState) storeIn(arena *[]cell) storedState {
	stored := storedState{
		start:     int32(len(*arena)),
		stack:     int32(len(s.stack)),
		locals:    int32(len(s.locals)),
		registers: int32(len(s.registers)),
		frame:     int32(len(s.frame)),
	}
	cells := append(*arena, s.stack...)
	cells = append(cells, s.locals...)
	cells = append(cells, s.registers...)
	*arena = append(cells, s.frame...)
	return stored
}

// copyFrom makes s equal to another state, in its own storage.
func (s *virtualState) copyFrom(other virtualState) {
	s.stack = append(s.stack[:0], other.stack...)
	s.locals = append(s.locals[:0], other.locals...)
	s.registers = append(s.registers[:0], other.registers...)
	s.frame = append(s.frame[:0], other.frame...)
}

func search(cells []cell, index uint64) (position int, found bool) {
	return slices.BinarySearchFunc(cells, index, func(c cell, index uint64) int { return cmp.Compare(c.index, index) })
}

// find returns the cell with an index in a sorted list, or nil.
func find(cells []cell, index uint64) *cell {
	position, found := search(cells, index)
	if !found {
		return nil
	}
	return &cells[position]
}

// put adds a cell to a sorted list, in place of any with the same index.
func put(cells []cell, c cell) []cell {
	position, found := search(cells, c.index)
	if !found {
		return slices.Insert(cells, position, c)
	}
	cells[position] = c
	return cells
}

// stackAt returns the deferred store at a depth from the top of the stack, or nil if that entry is in memory.
func (s *virtualState) stackAt(depth uint64) *cell {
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

func (s *virtualState) size() int {
	return len(s.stack) + len(s.locals) + len(s.registers) + len(s.frame)
}

func (s *virtualState) hasDeferredStores() bool { return len(s.stack)+len(s.locals) > 0 }

// lookup returns the value of a variable that is not an SSA value. It is opaque if it is in memory.
func (s *virtualState) lookup(name variable) value {
	var c *cell
	switch name.family {
	case familyRegister:
		return s.register(name.index)
	case familyStack:
		c = s.stackAt(name.index)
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

// meet lowers s to cover the state on another edge into a block, and reports whether s changed.
//
// That can happen only a bounded number of times. The stack and the locals only lose cells. The registers and the
// frame only gain them, and a cell is unknown from the moment that it is gained, so it cannot supply the constant
// index of yet another. Within each cell, [value.meet] has its own bound.
func (s *virtualState) meet(other *virtualState, at meeting) (changed bool) {
	stackChanged := s.meetStack(other, at)
	localsChanged := s.meetLocals(other, at)
	registersChanged := s.meetRegisters(other, at)
	frameChanged := s.meetFrame(other, at)
	return stackChanged || localsChanged || registersChanged || frameChanged
}

// meetStack matches the stacks from the top, and keeps as many cells as the shorter has.
// An edge that has more makes those stores on its way in; see [transfer.passVirtual].
func (s *virtualState) meetStack(other *virtualState, at meeting) (changed bool) {
	if excess := len(s.stack) - len(other.stack); excess > 0 {
		s.stack = slices.Delete(s.stack, 0, excess)
		changed = true
	}
	for depth := range uint64(len(s.stack)) {
		name := variable{family: familyStack, index: depth}
		if at.meet(&s.stackAt(depth).value, other.stackAt(depth).value, name) {
			changed = true
		}
	}
	return changed
}

// meetLocals keeps the stores that are deferred in both states.
func (s *virtualState) meetLocals(other *virtualState, at meeting) (changed bool) {
	kept := s.locals[:0]
	for _, own := range s.locals {
		theirs := find(other.locals, own.index)
		if theirs == nil {
			changed = true
			continue
		}
		if at.meet(&own.value, theirs.value, variable{family: familyLocal, index: own.index}) {
			changed = true
		}
		kept = append(kept, own)
	}
	s.locals = kept
	return changed
}

// meetRegisters keeps the registers of both states, since they have no memory to fall back on.
func (s *virtualState) meetRegisters(other *virtualState, at meeting) (changed bool) {
	// First write out the zeroes that the other state disagrees with. The meet below then changes each.
	zero := constantOf(0)
	for _, theirs := range other.registers {
		if !theirs.value.equals(zero) && find(s.registers, theirs.index) == nil {
			s.registers = put(s.registers, cell{index: theirs.index, value: zero})
		}
	}
	for i := range s.registers {
		own := &s.registers[i]
		if at.meet(&own.value, other.register(own.index), variable{family: familyRegister, index: own.index}) {
			changed = true
		}
	}
	return changed
}
