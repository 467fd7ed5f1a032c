package x86

import (
	"encoding/binary"
	"slices"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

// The opcodes of control transfers, and what the reg field selects in opIndirect.
const (
	opReturn    = 0xc3
	opCall      = 0xe8
	opJump      = 0xe9
	opShortJump = 0xeb
	opIndirect  = 0xff

	indirectCall = 2
	indirectJump = 4
)

// encoder is the target's [mach.Encoder].
type encoder struct{}

func (encoder) Prologue(e *mach.Encoding) {
	for _, r := range slices.Backward(e.Saved) {
		withRegister(e, 0, opPush, r.Number())
		e.NoteStackMoved(-mach.SlotBytes)
		e.NoteSaved(r, 0)
	}
	// Only one guard page may lie below a thread's stack, so each page is touched in turn.
	// The step leaves room for the push of a call.
	const probeBytes = 4096 - 16
	stack := rsp.Number()
	// The pushes have made the top of the frame, and this much lies below them.
	left := e.SavedAt
	for ; left > probeBytes; left -= probeBytes {
		withImmediate(e, 64, immediateSub, register(stack), probeBytes)
		e.NoteStackMoved(-probeBytes)
		legacy(e, 32, opStore, rax.Number(), memory(stack, 0))
	}
	if left != 0 {
		withImmediate(e, 64, immediateSub, register(stack), left)
		e.NoteStackMoved(-left)
	}
}

func (encoder) Epilogue(e *mach.Encoding) {
	if e.SavedAt != 0 {
		withImmediate(e, 64, immediateAdd, register(rsp.Number()), e.SavedAt)
		e.NoteStackMoved(e.SavedAt)
	}
	for _, r := range e.Saved {
		withRegister(e, 0, opPop, r.Number())
		e.NoteStackMoved(mach.SlotBytes)
		e.NoteRestored(r)
	}
}

func (encoder) Return(e *mach.Encoding) { emit(e, opReturn) }

func (encoder) CheckStack(e *mach.Encoding, limit mach.Loc, exhausted codebuf.Label) {
	legacy(e, 64, opCmp, rsp.Number(), place(e, limit))
	e.Branch(below, exhausted)
}

func (x encoder) Move(e *mach.Encoding, m mach.Move) {
	if m.Class == mach.Vector {
		x.moveVector(e, m)
		return
	}
	to := place(e, m.To)
	if m.From.Area() == mach.IsConstant {
		moveConstant(e, to, e.Constant(m.From).Bits, m.Class)
		return
	}
	from := place(e, m.From)
	isFloat := m.Class == mach.Float
	switch {
	case from.inMemory && to.inMemory:
		// Its own bank's scratch register may be breaking a cycle. The other's holds 8 bytes just as well.
		through := e.Target.Scratch[m.Class.OtherBank()]
		x.Move(e, mach.Move{To: through.Loc(), From: m.From, Class: through.Class()})
		x.Move(e, mach.Move{To: m.To, From: through.Loc(), Class: through.Class()})
	case isFloat && from.inMemory:
		vex(e, prefixF2|opLoadFloat, to.base, noThird, from)
	case isFloat && to.inMemory:
		vex(e, prefixF2|opStoreFloat, from.base, noThird, to)
	case isFloat:
		copyFloat(e, to.base, from.base)
	case to.inMemory:
		legacy(e, 64, opStore, from.base, to)
	default:
		copyTo(e, to.base, from)
	}
}

// moveConstant may use the scratch register. A constant is in no cycle, so it is moved before any is broken.
func moveConstant(e *mach.Encoding, to operand, bits uint64, class mach.Class) {
	through := scratch.Number()
	switch {
	case to.inMemory && mach.Fits(int64(bits), 32):
		storeNumber(e, 64, to, int64(bits))
	case to.inMemory:
		loadNumber(e, through, bits)
		legacy(e, 64, opStore, through, to)
	case class == mach.Integer:
		loadNumber(e, to.base, bits)
	case bits == 0:
		// A register's xor with itself is zero. The vector form leaves the flags alone.
		vex(e, opVxorps, to.base, to.base, to)
	default:
		// No instruction puts an immediate in a float register.
		loadNumber(e, through, bits)
		vex(e, vexWide|opVmovdIn, to.base, noThird, register(through))
	}
}

func (encoder) Call(e *mach.Encoding, symbol int32, isTail bool) {
	direct := byte(opCall)
	indirect := uint32(indirectCall)
	if isTail {
		direct = opJump
		indirect = indirectJump
	}
	if symbol == mach.ByPointer {
		legacy(e, 32, opIndirect, indirect, register(e.Target.Callee.Number()))
		return
	}
	e.Refer(symbol, false)
	emit(e, direct)
	immediate(e, 0, 8*distanceBytes)
}

// Switch has a table whose entries are addresses or, in an object, distances from that table's start.
func (encoder) Switch(e *mach.Encoding, targets []codebuf.Label) {
	const entryShift = 2
	destination := e.Reg(0)
	index := e.Reg(1)
	table := scratch.Number()
	// The last target is the default. The comparison is unsigned, so it takes every index that is out of range.
	cases := len(targets) - 1

	withImmediate(e, 32, immediateCmp, register(index), int64(cases))
	e.Branch(aboveOrEqual, targets[cases])

	if e.HasFixedAddress {
		// This loads from the index, scaled, plus the table's address. With this mode, a SIB byte's rbp means no base.
		if bits := fourthBits(destination, indexed(0, index, 0, 0)); bits != 0 {
			emit(e, rex|bits)
		}
		emit(e, opLoad, fields(modeNoOffset, destination, rmSIB), fields(entryShift, index, rbp.Number()))
		e.Address(e.TableLabel())
		legacy(e, 32, opIndirect, indirectJump, register(destination))
		return
	}
	relativeAddress(e, table)
	e.SetDistance(e.TableLabel())
	legacy(e, 64, opMovsxd, destination, indexed(table, index, entryShift, 0))
	legacy(e, 64, opAdd, destination, register(table))
	legacy(e, 32, opIndirect, indirectJump, register(destination))
}

func (x encoder) Start(e *mach.Encoding, symbol int32) {
	copyInteger(e, rdi.Number(), rsp.Number())
	x.Call(e, symbol, false)
}

// Branch is given the distance from its start, and encodes that from its end.
func (encoder) Branch(code []byte, condition codebuf.Condition, distance int64, least int) []byte {
	const shortBytes, opLongBranch = 2, 0x80
	isShort := least <= shortBytes && mach.Fits(distance-shortBytes, 8)
	start := len(code)
	switch {
	case isShort && condition == codebuf.Always:
		return append(code, opShortJump, byte(distance-shortBytes))
	case isShort:
		return append(code, opShortBranch|byte(condition), byte(distance-shortBytes))
	case condition == codebuf.Always:
		code = append(code, opJump)
	default:
		code = append(code, 0x0f, opLongBranch|byte(condition))
	}
	size := len(code) - start + distanceBytes
	return binary.LittleEndian.AppendUint32(code, uint32(distance-int64(size)))
}

func (encoder) Patch(code []byte, isAddress bool, distance int64) bool {
	size := int64(callBytes)
	if isAddress {
		size = relativeAddressBytes
	}
	binary.LittleEndian.PutUint32(code[size-distanceBytes:], uint32(distance-size))
	return mach.Fits(distance-size, 32)
}
