package isel

// A vector constant takes a load, so unlike a scalar one it is worth keeping in a register through a loop.
// Where the IR has it makes no difference: each use gets it from the best place for that use.
//
//	in a loop without calls   It is defined once, before the outermost such loop. If the allocator finds no register
//	                          for it there, the uses are no worse off than below.
//	anywhere else             The instruction reads it from the pool if it can, or else it is loaded just before.

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxHoisted bounds the constants that are defined at the end of one block, and so the cost of their live ranges in a
// huge loop. No target has more registers for them.
const maxHoisted = 32

type vectorConstants struct {
	// vectorIndex gives the place of each in the function's list.
	vectorIndex map[mach.V128]int64
	// By block, hoistsTo is where the constants that it uses are defined, or NoBlock.
	// hoisted has those that are to be defined at its own end.
	hoistsTo []ssa.Block
	hoisted  map[ssa.Block][]mach.VReg
	// hasCall is by the header of a loop.
	hasCall []bool
}

// prepareVectors is needed only for a function that has some.
func (s *Selector) prepareVectors() {
	s.rules = s.rules.withVectors()
	s.vectorIndex = map[mach.V128]int64{}
	s.hoisted = map[ssa.Block][]mach.VReg{}
	// Zero comes first, so that a rule's 0 matches it.
	s.vectorItem(mach.V128{})

	s.hoistsTo = dense.Filled(s.hoistsTo, s.f.NumBlocks(), ssa.NoBlock)
	if !s.isReducible {
		return
	}
	s.findLoopsWithCalls()
	// A loop's header comes before its other blocks.
	for _, b := range s.graph.Order() {
		if around := s.loops.Enclosing(b); around != ssa.NoBlock {
			s.hoistsTo[b] = s.hoistsTo[around]
		}
		if s.hoistsTo[b] == ssa.NoBlock && s.loops.IsHeader(b) && !s.hasCall[b] {
			s.hoistsTo[b] = s.blockBefore(b)
		}
	}
}

func (s *Selector) findLoopsWithCalls() {
	f := s.f
	s.hasCall = dense.Zeroed(s.hasCall, f.NumBlocks())
	for _, b := range s.graph.Order() {
		for _, v := range f.Code(b) {
			if f.Op(v) != wasm.Call && f.Op(v) != wasm.CallIndirect {
				continue
			}
			// If a loop is marked, so are those around it.
			for loop := s.loops.Innermost(b); loop != ssa.NoBlock && !s.hasCall[loop]; loop = s.loops.Enclosing(loop) {
				s.hasCall[loop] = true
			}
		}
	}
}

// blockBefore returns a block that dominates a loop, and runs no more often than that is entered, or NoBlock.
func (s *Selector) blockBefore(header ssa.Block) ssa.Block {
	// The header may be the exit of an earlier loop. Then its dominator is in that one, and will not do.
	if earlier := s.loops.Exited(header); earlier != ssa.NoBlock {
		return s.hoistsTo[earlier]
	}
	return s.dominators.Parent(header)
}

// vectorItem returns what a rule binds for a constant or a mask.
func (s *Selector) vectorItem(bytes mach.V128) item {
	index, isKnown := s.vectorIndex[bytes]
	if !isKnown {
		index = int64(len(s.out.Vectors))
		s.vectorIndex[bytes] = index
		s.out.Vectors = append(s.out.Vectors, bytes)
	}
	return item{number: index, isNumber: true, isVector: true}
}

func (s *Selector) newVectorConstant(index int64) mach.VReg {
	return s.out.NewValue(mach.Value{Bits: uint64(index), Class: mach.Vector, IsConstant: true})
}

// constantOperand returns a use of a vector constant by the instruction that is about to be emitted.
func (s *Selector) constantOperand(index int64, role mach.Role) mach.Operand {
	if v, isHoisted := s.hoist(index); isHoisted {
		return mach.Operand{V: v, Role: role}
	}
	v := s.newVectorConstant(index)
	if role == mach.Anywhere {
		// The operand is "moved" to where it is already, and so the allocator has nothing to do for it.
		return mach.Operand{V: v, Fixed: mach.IsConstant.At(int(v)), Role: mach.Moved}
	}
	s.defineVectorConstant(v)
	return mach.Operand{V: v, Role: role}
}

func (s *Selector) hoist(index int64) (v mach.VReg, isHoisted bool) {
	before := s.hoistsTo[s.values[s.root].block]
	if before == ssa.NoBlock {
		return 0, false
	}
	for _, earlier := range s.hoisted[before] {
		if s.out.Values[earlier].Bits == uint64(index) {
			return earlier, true
		}
	}
	if len(s.hoisted[before]) == maxHoisted {
		return 0, false
	}
	// Blocks are selected backwards, so the one before the loop is still to come.
	v = s.newVectorConstant(index)
	s.hoisted[before] = append(s.hoisted[before], v)
	return v, true
}

func (s *Selector) defineVectorConstant(v mach.VReg) {
	s.emit(mach.Inst{Op: mach.Constant}, mach.Operand{V: v, Role: mach.Defined | mach.Anywhere})
}
