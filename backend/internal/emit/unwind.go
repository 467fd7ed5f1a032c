package emit

// The notes on a function's frame become DWARF's call frame instructions (DWARF 5, section 6.4.2). They describe every
// address of the function, so a profiler may interrupt it anywhere. Package elf puts them into .eh_frame.

import (
	"encoding/binary"

	"github.com/futamura/futamura/backend/internal/mach"
)

// The instructions, by their names in the standard.
const (
	cfaAdvanceLoc      = 0x40 // plus the distance
	cfaOffset          = 0x80 // plus the register
	cfaRestore         = 0xc0 // plus the register
	cfaAdvanceLoc1     = 0x02
	cfaAdvanceLoc2     = 0x03
	cfaAdvanceLoc4     = 0x04
	cfaOffsetExtended  = 0x05
	cfaRestoreExtended = 0x06
	cfaUndefined       = 0x07
	cfaSameValue       = 0x08
	cfaDefCFA          = 0x0c
	cfaDefCFAOffset    = 0x0e

	// An operand below packedLimit fits in the byte of the first three.
	packedLimit = 64
)

// SavedOffsetUnit multiplies the offset of a saved register. It is DWARF's data alignment factor.
const SavedOffsetUnit = -4

// Unwinding tells an unwinder how to find a function's caller.
type Unwinding struct {
	// Instructions lead on from the state that [EntryUnwinding] gives.
	Instructions []byte
	// ChangesStack says that the function's frame and its callee's may be on different stacks.
	ChangesStack bool
}

// EntryUnwinding returns the instructions that describe the start of any function.
func EntryUnwinding(target *mach.Target) []byte {
	code := appendNumbers(nil, cfaDefCFA, target.DWARFNumber(target.Stack), uint64(target.EntryDepth()))
	if target.Link == target.Stack {
		return appendSaved(code, target.ReturnColumn, -target.EntryDepth())
	}
	// That is the default for most unwinders, but the standard leaves it to the ABI.
	return appendNumbers(code, cfaSameValue, target.ReturnColumn)
}

// noteFramed says whether the code that comes next runs with the function's frame, or as at its entry. The notes follow
// the order of addresses, so after an epilogue they are wrong for the next block until this is called.
func (x *Emitter) noteFramed(isFramed bool) {
	e := &x.e
	if isFramed == x.isFramed {
		return
	}
	x.isFramed = isFramed
	depth := e.Target.EntryDepth()
	if isFramed {
		depth = e.Bytes
	}
	if depth != e.Depth {
		e.NoteStackMoved(e.Depth - depth)
	}
	if isFramed {
		e.NoteAllSaved()
	} else {
		e.NoteAllRestored()
	}
}

// frameInstructions encodes the notes, once the code has been finished.
func (x *Emitter) frameInstructions() []byte {
	e := &x.e
	target := e.Target
	var code []byte
	at := int32(0)
	holder := target.Stack
	for _, note := range e.FrameNotes {
		offset := e.Offset(note.At)
		code = appendAdvance(code, uint32(offset-at))
		at = offset

		column := target.DWARFNumber(note.Reg)
		switch {
		case note.Kind == mach.NoCaller:
			// Nothing that follows matters, and a note on the link register would undo this.
			return appendNumbers(code, cfaUndefined, target.ReturnColumn)
		case note.Kind == mach.FrameAbove && note.Reg == holder:
			code = appendNumbers(code, cfaDefCFAOffset, uint64(note.Offset))
		case note.Kind == mach.FrameAbove:
			holder = note.Reg
			code = appendNumbers(code, cfaDefCFA, column, uint64(note.Offset))
		case note.Kind == mach.RegisterSaved:
			code = appendSaved(code, column, note.Offset)
		case column < packedLimit:
			code = append(code, cfaRestore|byte(column))
		default:
			code = appendNumbers(code, cfaRestoreExtended, column)
		}
	}
	return code
}

// appendNumbers appends an instruction whose operands are in unsigned LEB128.
func appendNumbers(code []byte, opcode byte, operands ...uint64) []byte {
	code = append(code, opcode)
	for _, operand := range operands {
		code = binary.AppendUvarint(code, operand)
	}
	return code
}

func appendSaved(code []byte, column uint64, offset int64) []byte {
	units := uint64(offset / SavedOffsetUnit)
	if column < packedLimit {
		return appendNumbers(code, cfaOffset|byte(column), units)
	}
	return appendNumbers(code, cfaOffsetExtended, column, units)
}

func appendAdvance(code []byte, distance uint32) []byte {
	switch {
	case distance == 0:
		return code
	case distance < packedLimit:
		return append(code, cfaAdvanceLoc|byte(distance))
	case distance < 1<<8:
		return append(code, cfaAdvanceLoc1, byte(distance))
	case distance < 1<<16:
		return binary.LittleEndian.AppendUint16(append(code, cfaAdvanceLoc2), uint16(distance))
	}
	return binary.LittleEndian.AppendUint32(append(code, cfaAdvanceLoc4), distance)
}
