package projection

// Loads and stores at known offsets in the frame. C may write a slot with one width and read it with another,
// as it does for unions and when it copies or clears a struct, so an access may cover several cells or part of one.

import (
	"encoding/binary"

	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// The sizes in bytes of an i32 field, and of the pair of them that one i64 access can cover.
const (
	fieldSize = 4
	pairSize  = 2 * fieldSize
)

// loadFor gives the load that reads back what a store wrote. Vector stores have none, so their slots get no cells.
var loadFor = map[wasm.Op]wasm.Op{
	wasm.I32Store:   wasm.I32Load,
	wasm.I64Store:   wasm.I64Load,
	wasm.F32Store:   wasm.F32Load,
	wasm.F64Store:   wasm.F64Load,
	wasm.I32Store8:  wasm.I32Load8U,
	wasm.I32Store16: wasm.I32Load16U,
	wasm.I64Store8:  wasm.I64Load8U,
	wasm.I64Store16: wasm.I64Load16U,
	wasm.I64Store32: wasm.I64Load32U,
}

// isFullWidth picks the loads that give back all of a stored value. The cell of a narrower store
// holds the value before its truncation, so it cannot stand for a load as it is.
func isFullWidth(load wasm.Op) bool {
	return load == wasm.I32Load || load == wasm.I64Load || load == wasm.F32Load || load == wasm.F64Load
}

// slotOf returns the offset of an instruction that is a load or a store wholly inside the frame or its red zone.
func (p *Projector) slotOf(v ssa.Value) (offset int64, isSlot bool) {
	f := p.generic.f
	if !f.Op(v).IsAccess() || f.Memory(v) != 0 {
		return 0, false
	}
	address := p.env[f.Args(v)[0]]
	if !address.isFrameAddress() {
		return 0, false
	}
	// The pointer's offset is signed and the access's is not. Usually the first is that of the frame's bottom, and the
	// second counts up from there.
	offset = int64(address.bits) + int64(f.Imm(v))
	end := offset + int64(f.Op(v).Info().Size)
	return offset, frame.Holds(p.virtual.reserved(), offset, end)
}

func (p *Projector) loadSlot(v ssa.Value, offset int64) {
	op := p.generic.f.Op(v)
	size := int64(op.Info().Size)

	// Usually a slot is read just as it was written, and the load is the stored value, known or not.
	if c := find(p.virtual.frame, slotIndex(offset)); c != nil && c.load == op && isFullWidth(op) {
		p.env[v] = c.value
		return
	}

	// Otherwise collect its bytes from the constants that it overlaps. In case some are missing,
	// also collect the taints of all those cells, and a cause: the first that is recoverable, if any is.
	loaded := make([]byte, size)
	missing := size
	unknown := opaqueFrom(v)
	mayLoadAddress := p.virtual.hasEscaped() // Other code may have stored one here.
	for _, c := range p.virtual.frame {
		if !c.overlaps(offset, size) {
			continue
		}
		mayLoadAddress = mayLoadAddress || c.value.mayPointIntoFrame()
		switch {
		case c.value.kind == constant:
			// Only forgotten cells overlap one another, and those are never constant, so no byte is counted twice.
			missing -= c.copyBytes(loaded, offset)
		case c.value.isKnown(), unknown.isRecoverable():
		// A part of a cell that memset or memcpy wrote may be read by itself.
		case c.offset() >= offset, c.value.kind == clobbered && p.generic.isLenient:
			unknown = c.value
		}
	}
	// An abstract value has only 64 bits, so a vector is loaded at run time even if all its bytes are known.
	if missing == 0 && op.Info().Result != wasm.V128 {
		p.env[v] = constantOf(ssa.EvalLoad(op, loaded))
		return
	}

	if mayLoadAddress {
		unknown.taint |= fromFrame
	}
	p.residualizeAs(v, unknown)
}

// copyBytes copies what a constant cell has of the bytes that start at an offset, and returns how many that is.
func (c cell) copyBytes(to []byte, offset int64) int64 {
	contents := binary.LittleEndian.AppendUint64(nil, c.value.bits)[:c.load.Info().Size]
	if c.offset() >= offset {
		return int64(copy(to[c.offset()-offset:], contents))
	}
	return int64(copy(to, contents[offset-c.offset():]))
}

func (p *Projector) storeSlot(v ssa.Value, offset int64) {
	f := p.generic.f
	size := int64(f.Op(v).Info().Size)
	stored := p.env[f.Args(v)[1]]

	// First make the store, and work out the cells that describe what it wrote.
	written := p.copiedFields(v, offset)
	switch {
	case len(written) == 2:
		// Storing the fields one by one leaves the load unused. If no load is left, the whole frame can go.
		for _, c := range written {
			p.emit(wasm.I32Store, p.emitSlotAddress(c), p.codeOf(c.value, wasm.I32))
		}
	case written != nil && !stored.isKnown():
		// The rest is a field that was never set, or several small ones. A forgotten cell keeps their taint.
		p.residualize(v)
		rest := slotCell(offset, wasm.I32Load, stored)
		if written[0].offset() == offset {
			rest.index = slotIndex(offset + fieldSize)
		}
		written = append(written, rest.forgotten())
	default:
		p.residualize(v)
		written = cellsOfStore(f.Op(v), offset, stored)
	}

	// Then remove the cells that it overwrote. A frame address must stay under a tainted cell for as long as any
	// of its bytes is in the frame. Where it cannot, a later load could fetch it unseen, so it has escaped.
	leftPartOfAddress := p.virtual.removeSlots(offset, size)
	storedAddressWithoutCell := written == nil && stored.mayPointIntoFrame()
	if leftPartOfAddress || storedAddressWithoutCell {
		p.virtual.escape()
	}

	// Last, add the new cells.
	for _, c := range written {
		p.virtual.frame = put(p.virtual.frame, c)
	}
}

// cellsOfStore returns the cells that describe what a store writes, or nil if none can.
func cellsOfStore(store wasm.Op, offset int64, stored value) []cell {
	if store.Info().Size == pairSize && stored.kind == constant {
		// This may set two fields at once. As two cells, one field stays known when the other is overwritten,
		// and a load of the whole can put the halves together again.
		return []cell{
			slotCell(offset, wasm.I32Load, constantOf(narrow(stored.bits, wasm.I32))),
			slotCell(offset+fieldSize, wasm.I32Load, constantOf(stored.bits>>32)),
		}
	}
	load, ok := loadFor[store]
	if !ok {
		return nil
	}
	return []cell{slotCell(offset, load, stored)}
}

// copiedFields recognizes a struct assignment that moves two i32 fields of the frame with one i64 load and store.
// It returns the cells of one or both, moved to the store's offset. For any other store it returns nil.
func (p *Projector) copiedFields(store ssa.Value, to int64) (cells []cell) {
	f := p.generic.f
	load := f.Args(store)[1]
	if f.Op(load) != wasm.I64Load || f.Op(store).Info().Size != pairSize {
		return nil
	}
	// The cells must still be as they were at the load. Within one block they are: nearly every write
	// ends its block, and after the others no cell is left that they may have changed.
	if p.generic.home[load] != p.block {
		return nil
	}
	from, isSlot := p.slotOf(load)
	if !isSlot {
		return nil
	}
	for _, c := range p.virtual.frame {
		if c.load == wasm.I32Load && (c.offset() == from || c.offset() == from+fieldSize) {
			cells = append(cells, slotCell(c.offset()-from+to, c.load, c.value))
		}
	}
	return cells
}

// removeSlots removes every cell that overlaps some bytes. It reports whether one of those
// may have held a frame address, and also had bytes outside the range.
func (s *virtualState) removeSlots(offset, size int64) (leftPartOfAddress bool) {
	kept := s.frame[:0]
	for _, c := range s.frame {
		if !c.overlaps(offset, size) {
			kept = append(kept, c)
			continue
		}
		isCovered := c.offset() >= offset && c.end() <= offset+size
		if !isCovered && c.value.mayPointIntoFrame() {
			leftPartOfAddress = true
		}
	}
	s.frame = kept
	return leftPartOfAddress
}

func (p *Projector) emitSlotAddress(c cell) ssa.Value {
	return p.emitOffset(p.frameTop, wasm.I32, c.index)
}
