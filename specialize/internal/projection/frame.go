package projection

// Following the shadow-stack frame, for an interpreter whose PC lives there: one built without
// optimization, or one that keeps its state in a local struct.
//
// This is mem2reg done during the projection, where an index into a local array is already a constant.
// The frame is one more buffer, whose cells are part of the virtual state. Stores still happen, so a
// cell can be forgotten at any time, and the optimizer removes those that no load is left to read.
// An unknown value that may point into the frame is tainted. If one escapes, guard.go takes over.

import (
	"encoding/binary"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	// inFrame is the param of the buffer that is the frame. Its address is the stack pointer on entry.
	inFrame = -2
	// A slot's cell has the slot's offset, which is negative, as an unsigned 32-bit index. These two are not slots.
	stackPointerCell = 0
	escapedCell      = 1
)

// frameCell is a slot whose value is what a load of the given kind would give. If that is Invalid the
// slot must be read from memory, and the value is only there for its taint and to explain a failure.
func frameCell(offset int64, load wasm.Op, v value) cell {
	return cell{index: uint64(uint32(offset)), load: load, size: load.Info().Size, value: v}
}

func (c cell) offset() int64 { return int64(int32(c.index)) }

func (c cell) isSlot() bool { return c.offset() < 0 }

func (c cell) overlaps(offset, size int64) bool {
	return c.isSlot() && c.offset() < offset+size && offset < c.offset()+int64(c.size)
}

// forgotten returns the cell as one that is only in memory.
func (c cell) forgotten() cell {
	if c.value.isKnown() {
		c.value = value{kind: clobbered, bits: c.index, taint: c.value.residue()}
	}
	c.load, c.value.code = wasm.Invalid, ssa.NoValue
	return c
}

// loadFor gives the load that reads back a store's whole operand.
var loadFor = map[wasm.Op]wasm.Op{
	wasm.I32Store: wasm.I32Load, wasm.I64Store: wasm.I64Load, wasm.F32Store: wasm.F32Load, wasm.F64Store: wasm.F64Load,
	wasm.I32Store8: wasm.I32Load8U, wasm.I32Store16: wasm.I32Load16U,
	wasm.I64Store8: wasm.I64Load8U, wasm.I64Store16: wasm.I64Load16U, wasm.I64Store32: wasm.I64Load32U,
}

func isWhole(load wasm.Op) bool {
	return load == wasm.I32Load || load == wasm.I64Load || load == wasm.F32Load || load == wasm.F64Load
}

func (p *Projector) initialFrame() []cell {
	if !p.generic.followsFrame {
		return nil
	}
	top := value{kind: pointer, source: p.frameBuffer, taint: fromFrame}
	return []cell{{index: stackPointerCell, load: wasm.I32Load, value: top}}
}

func (v value) isFrameAddress() bool { return v.kind == pointer && v.taint&fromFrame != 0 }

// reserved returns how many bytes of the stack the function holds, or 0 if that is not known.
func (s *virtualState) reserved() int64 {
	if pointer := s.frame[stackPointerCell].value; pointer.isFrameAddress() {
		return -int64(pointer.bits)
	}
	return 0
}

// evaluateWithFrame is evaluate for a generic function that follows its frame.
func (p *Projector) evaluateWithFrame(v ssa.Value) (proceed bool) {
	f := p.generic.f
	op, info := f.Op(v), f.Op(v).Info()
	global, _ := p.generic.program.StackPointer()
	switch offset, isSlot := p.slotOf(v); {
	case op == wasm.GlobalGet && f.Imm(v) == uint64(global):
		if p.env[v] = p.virtual.frame[stackPointerCell].value; !p.env[v].isFrameAddress() {
			p.keepAs(v, value{source: int32(v), taint: fromFrame})
		}
	case op == wasm.GlobalSet && f.Imm(v) == uint64(global):
		return p.moveStackPointer(v, p.env[f.Args(v)[0]])
	case op == wasm.Nop:
		return p.passMark(v)
	case isSlot && info.Effects&wasm.Writes != 0:
		p.storeSlot(v, offset)
	case isSlot:
		p.loadSlot(v, offset)
	case info.Effects&wasm.Writes != 0:
		return p.write(v)
	default:
		if proceed = p.evaluate(v); info.Size != 0 && p.env[f.Args(v)[0]].taint&fromFrame != 0 {
			p.env[v].taint |= fromFrame
		}
		return proceed
	}
	return true
}

func (p *Projector) moveStackPointer(v ssa.Value, to value) (proceed bool) {
	if !to.isFrameAddress() {
		p.escape()
	} else if int64(to.bits) > 0 || to.bits%wasm.FrameAlignment != 0 {
		return p.fail(v, "does not move the stack pointer as C does, so the frame cannot be followed", "keep the PC in a local variable")
	}
	p.keep(v)
	p.virtual.frame[stackPointerCell].value = to
	return true
}

// slotOf returns the offset of a load or store that is wholly inside the frame.
func (p *Projector) slotOf(v ssa.Value) (offset int64, isSlot bool) {
	f := p.generic.f
	size := int64(f.Op(v).Info().Size)
	if size == 0 || f.Immediates(v).Aux != 0 {
		return 0, false
	}
	address, reserved := p.env[f.Args(v)[0]], p.virtual.reserved()
	offset = int64(address.bits) + int64(f.Imm(v))
	return offset, address.isFrameAddress() && reserved > 0 && offset >= -reserved-wasm.RedZone && offset+size <= 0
}

func (p *Projector) loadSlot(v ssa.Value, offset int64) {
	op := p.generic.f.Op(v)
	size, result, tainted := int64(op.Info().Size), opaqueFrom(v), taint(0)
	if c := find(p.virtual.frame, uint64(uint32(offset))); c != nil && c.load == op && isWhole(op) {
		p.env[v] = c.value
		return
	}
	loaded, missing := make([]byte, size), size
	for _, c := range p.virtual.frame {
		if !c.overlaps(offset, size) {
			continue
		}
		if tainted |= c.value.taint & fromFrame; c.value.kind == constant {
			contents := binary.LittleEndian.AppendUint64(nil, c.value.bits)[:c.load.Info().Size]
			missing -= int64(copy(loaded[max(c.offset()-offset, 0):], contents[max(offset-c.offset(), 0):]))
		} else if !c.value.isKnown() && c.offset() >= offset && !result.isCurable() {
			result = c.value
		}
	}
	if missing == 0 && op.Info().Result != wasm.V128 {
		p.env[v] = decodeLoad(op, loaded)
		return
	}
	if result.taint |= tainted; p.virtual.hasEscaped() {
		result.taint |= fromFrame
	}
	p.keepAs(v, result)
}

func (p *Projector) storeSlot(v ssa.Value, offset int64) {
	f, state := p.generic.f, &p.virtual
	size, stored := int64(f.Op(v).Info().Size), p.env[f.Args(v)[1]]
	fresh := p.copiedCells(v, offset, size)
	for _, c := range fresh {
		// Storing the fields themselves leaves the load unused, so that the frame can go.
		p.emit(wasm.I32Store, wasm.Immediates{}, p.slotAddress(c), p.codeOf(c.value, wasm.I32))
	}
	if fresh == nil {
		p.keep(v)
	}
	if fresh == nil && size == 8 && stored.kind == constant {
		// It may set two fields at once, and a load of the whole can put the halves together again.
		fresh = []cell{frameCell(offset, wasm.I32Load, constantOf(narrow(stored.bits, wasm.I32))), frameCell(offset+4, wasm.I32Load, constantOf(stored.bits>>32))}
	} else if fresh == nil {
		fresh = []cell{frameCell(offset, loadFor[f.Op(v)], stored)}
	}
	kept, leaks := state.frame[:0], fresh[0].load == wasm.Invalid && stored.taint&fromFrame != 0
	for _, c := range state.frame {
		if !c.overlaps(offset, size) {
			kept = append(kept, c)
		} else if c.value.taint&fromFrame != 0 && (c.offset() < offset || c.offset()+int64(c.size) > offset+size) {
			leaks = true // part of an address is left
		}
	}
	if state.frame = kept; leaks {
		p.escape()
	}
	for _, c := range fresh {
		if c.load != wasm.Invalid {
			state.frame = put(state.frame, c)
		}
	}
}

func (p *Projector) slotAddress(c cell) ssa.Value { return p.offsetBy(p.frameTop, wasm.I32, c.index) }

// copiedCells returns the cells that a store moves, if it copies several at once as struct assignment does.
func (p *Projector) copiedCells(store ssa.Value, to, size int64) (cells []cell) {
	f := p.generic.f
	load := f.Args(store)[1]
	// Nearly every write ends its block, and after the others no cell is left that they may have changed.
	if f.Op(load) != wasm.I64Load || size != 8 || p.generic.home[load] != p.block {
		return nil
	}
	from, isSlot := p.slotOf(load)
	for _, c := range p.virtual.frame {
		if isSlot && c.load == wasm.I32Load && c.offset() >= from && c.offset()+4 <= from+size {
			cells = append(cells, frameCell(c.offset()-from+to, c.load, c.value))
		}
	}
	if len(cells) != 2 {
		return nil
	}
	return cells
}

// absorbFrame keeps the cells of both states. One that they do not both hold in the same form is in memory.
func (s *virtualState) absorbFrame(other *virtualState, at ssa.Block) (changed bool) {
	for _, theirs := range other.frame {
		if find(s.frame, theirs.index) == nil {
			s.frame, changed = put(s.frame, theirs.forgotten()), true
		}
	}
	for i := range s.frame {
		own, theirs := &s.frame[i], find(other.frame, s.frame[i].index)
		if own.load != wasm.Invalid && (theirs == nil || theirs.load != own.load) {
			*own, changed = own.forgotten(), true
		}
		if theirs != nil {
			changed = changed || theirs.size > own.size
			own.size = max(own.size, theirs.size)
			changed = own.value.absorb(theirs.value, at, variable{familyFrame, own.index}) || changed
		}
	}
	return changed
}

func (s *virtualState) hasEscaped() bool { return find(s.frame, escapedCell) != nil }

func (p *Projector) escape() {
	p.virtual.frame = put(p.virtual.frame, cell{index: escapedCell, value: opaqueFrom(ssa.NoValue)})
}

func (p *Projector) isTainted(operands []ssa.Value) bool {
	return slices.ContainsFunc(operands, func(v ssa.Value) bool { return p.env[v].taint&fromFrame != 0 })
}
