package projection

// Following the shadow-stack frame, for an interpreter whose PC lives there: one that was built without
// optimization, or one that keeps its state in a local struct.
//
// This is mem2reg, done during the projection and not before it. Before it, one access to a local array at a
// run-time index could reach every slot of the frame. During it, that index is usually a constant.
//
// The frame is one more buffer. Its address is the stack pointer on entry, so its slots have negative offsets:
//
//	offset 0                    the stack pointer on entry; the caller's frame is above
//	          the slots
//	-reserved                   the stack pointer
//	          the red zone      slots of inlined leaf functions, which do not move the stack pointer
//	-reserved - wasm.RedZone
//
// What is known of the slots is a list of cells in the virtual state. Every store to a slot is still made, so
// a cell can be forgotten at any time. The optimizer later removes the stores that no load is left to read.
//
// An unknown value that may point into the frame has the taint fromFrame. slots.go evaluates the accesses that are
// known to be to a slot, and escape.go the other writes, which might be. After one of those, a frame check can
// test at run time that a slot is unchanged, and so keep it known.

import (
	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// The index of a slot's cell is the slot's offset as an unsigned 32-bit number. That leaves the small
// indices free for these two cells, which are not slots.
const (
	// stackPointerCell holds the value of the stack pointer. It is always there, and so it is first in the list.
	stackPointerCell = 0
	// escapedCell is there once an address in the frame has escaped. A meet keeps the cells of both
	// states, so the frame has escaped after a join if it has on any edge.
	escapedCell = 1
)

// slotCell returns a cell that says: this load, at this offset in the frame, would give this value.
func slotCell(offset int64, load wasm.Op, v value) cell {
	return cell{index: slotIndex(offset), load: load, size: load.Info().Size, value: v}
}

func slotIndex(offset int64) uint64 { return uint64(uint32(offset)) }

func (c cell) offset() int64 { return int64(int32(c.index)) }

func (c cell) end() int64 { return c.offset() + int64(c.size) }

func (c cell) isSlot() bool { return c.offset() < 0 }

func (c cell) overlaps(offset, size int64) bool {
	return c.isSlot() && c.offset() < offset+size && offset < c.end()
}

// isForgotten reports whether a cell's slot must be read from memory.
func (c cell) isForgotten() bool { return c.load == wasm.Invalid }

// forgotten returns the cell as one whose slot must be read from memory. The cell is not just removed, since its
// value still has two uses: its taint passes to what is loaded, and its cause says which frame check would help.
func (c cell) forgotten() cell {
	if c.value.isKnown() {
		// The value names its own slot as the cause. If something computed from it turns out to be needed, the next run
		// of the analysis keeps this slot known with frame checks. An unknown value already has a cause.
		c.value = value{kind: clobbered, bits: c.index, taint: c.value.derivedTaint()}
	}
	c.load = wasm.Invalid
	// The slot may hold something else by the time that it is read, so the code that was stored cannot stand for it.
	c.value.code = ssa.NoValue
	return c
}

// isFrameAddress reports whether v is a known offset from the top of the frame.
func (v value) isFrameAddress() bool { return v.kind == pointer && v.mayPointIntoFrame() }

// somewhereInFrame is an unknown value that may point into the frame.
func somewhereInFrame(source ssa.Value) value {
	return value{kind: opaque, source: int32(source), taint: fromFrame}
}

// initialFrame returns the cells on entry to the function.
func (p *Projector) initialFrame() []cell {
	if !p.generic.followsFrame {
		return nil
	}
	top := value{kind: pointer, source: p.frameBuffer, taint: fromFrame}
	// This cell is not in memory. Its load only gives it a type, and keeps it from counting as forgotten.
	return []cell{{index: stackPointerCell, load: wasm.I32Load, value: top}}
}

func (s *virtualState) stackPointer() value { return s.frame[stackPointerCell].value }

func (s *virtualState) setStackPointer(to value) { s.frame[stackPointerCell].value = to }

// reserved returns how many bytes of the stack the function holds, or 0 if that is not known.
func (s *virtualState) reserved() int64 {
	if !s.stackPointer().isFrameAddress() {
		return 0
	}
	return -int64(s.stackPointer().bits)
}

// meetFrame keeps the cells of both states. A slot that they do not both hold in the same form is forgotten.
func (s *virtualState) meetFrame(other *virtualState, at meeting) (changed bool) {
	// A slot with no cell is read from memory too, but what it gives has no taint. So a cell that only one edge has
	// must stay, in case it holds a frame address. This also carries escapedCell over.
	for _, theirs := range other.frame {
		if find(s.frame, theirs.index) == nil {
			s.frame = put(s.frame, theirs.forgotten())
			changed = true
		}
	}
	for i := range s.frame {
		own := &s.frame[i]
		theirs := find(other.frame, own.index)
		// Cells that were written with different widths or types cannot share one value, even if their bits agree.
		hasSameForm := theirs != nil && theirs.load == own.load
		if !own.isForgotten() && !hasSameForm {
			*own = own.forgotten()
			changed = true
		}
		if theirs == nil {
			continue
		}
		// A forgotten cell must span every byte that its taint may apply to.
		if theirs.size > own.size {
			own.size = theirs.size
			changed = true
		}
		if at.meet(&own.value, theirs.value, variable{family: familyFrame, index: own.index}) {
			changed = true
		}
	}
	return changed
}

// evaluateWithFrame is [Projector.evaluate] for a generic function that follows its frame.
func (p *Projector) evaluateWithFrame(v ssa.Value) (proceed bool) {
	f := p.generic.f
	op := f.Op(v)
	writes := op.Info().Effects&wasm.Writes != 0
	offset, isSlot := p.slotOf(v)
	switch {
	case p.generic.stack.IsRead(f, v):
		p.readStackPointer(v)
	case p.generic.stack.IsWrite(f, v):
		return p.moveStackPointer(v, p.env[f.Args(v)[0]])
	// A nop here is a marker that markTryEdges put on an edge of a try.
	case op == wasm.Nop:
		return p.evaluateEdgeMarker(v)
	case isSlot && writes:
		p.storeSlot(v, offset)
	case isSlot:
		p.loadSlot(v, offset)
	case writes:
		return p.evaluateBulk(v) || p.evaluateWrite(v)
	default:
		proceed = p.evaluate(v)
		// A load from somewhere in the frame may fetch an address that was stored in a slot.
		isLoad := op.IsAccess() || wasm.IsAtomic(op)
		if isLoad && p.env[f.Args(v)[0]].mayPointIntoFrame() {
			p.env[v].taint |= fromFrame
		}
		return proceed
	}
	return true
}

func (p *Projector) readStackPointer(v ssa.Value) {
	if known := p.virtual.stackPointer(); known.isFrameAddress() {
		p.env[v] = known
		return
	}
	// It was moved by a run-time amount, unwound by an exception, or differs between the edges of a join.
	p.residualizeAs(v, somewhereInFrame(v))
}

func (p *Projector) moveStackPointer(v ssa.Value, to value) (proceed bool) {
	switch {
	case !to.isFrameAddress():
		// With an array of run-time size, for one, a callee's frame may be anywhere.
		p.virtual.escape()
	case !frame.IsValidMove(int64(to.bits)):
		return p.fail(v, "does not move the stack pointer as C does, so the frame cannot be followed",
			"keep the PC in a local variable")
	}
	// The global is really written even when its value is known, because callees put their frames below it.
	p.residualize(v)
	p.virtual.setStackPointer(to)
	return true
}
