package arm64

import (
	"encoding/binary"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

// The opcodes of control transfers.
const (
	opB       = 0x14000000
	opBl      = 0x94000000
	opBr      = 0xd61f0000
	opBlr     = 0xd63f0000
	opRet     = 0xd65f0000
	opBCond   = 0x54000000
	opCbz     = 0x34000000
	cbzIsCbnz = 1 << 24
)

// How many bits a jump and a conditional branch have for their distance, which counts instructions.
const (
	jumpBits   = 26
	branchBits = 19
)

// encoder is the target's [mach.Encoder].
type encoder struct{}

// moveStack adds or subtracts up to 24 bits, in at most two steps.
func moveStack(e *mach.Encoding, opcode uint32, bytes int64) {
	for _, part := range [...]int64{bytes &^ addendMask, bytes & addendMask} {
		if part == 0 {
			continue
		}
		e.Word(twoRegs(is64|opcode|addend(part), stack, stack))
		if opcode == opSubI {
			part = -part
		}
		e.NoteStackMoved(part)
	}
}

// copyStack copies to or from the stack pointer. The usual move would take that for the zero register.
func copyStack(e *mach.Encoding, to, from uint32) { e.Word(twoRegs(is64|opAddI, to, from)) }

func accessSaved(e *mach.Encoding, action access) {
	for i, r := range e.Saved {
		accessWhole(e, action, r, stack, e.SavedOffset(i))
	}
}

// Prologue touches the stack every half page.
// Only one guard page may lie below it, and the caller may have left half a page untouched.
func (encoder) Prologue(e *mach.Encoding) {
	const probeBytes = 2048
	left := e.Bytes
	for ; left > probeBytes; left -= probeBytes {
		moveStack(e, opSubI, probeBytes)
		// The store is only there to fault if this is the guard page.
		accessWhole(e, store, zero, stack, 0)
	}
	moveStack(e, opSubI, left)
	accessSaved(e, store)
	e.NoteAllSaved()
}

func (encoder) Epilogue(e *mach.Encoding) {
	accessSaved(e, load)
	e.NoteAllRestored()
	moveStack(e, opAddI, e.Bytes)
}

func (encoder) Return(e *mach.Encoding) { e.Word(opRet | link<<fieldN) }

func (x encoder) CheckStack(e *mach.Encoding, limit mach.Loc, exhausted codebuf.Label) {
	// Only the comparison with an extended register can name the stack pointer.
	const opCmpExtended = 0xeb206000
	x.Move(e, mach.Move{To: mach.Reg(forMemory).Loc(), From: limit})
	e.Word(threeRegs(opCmpExtended, zero, stack, forMemory))
	e.Branch(lower, exhausted)
}

var stackPointer = mach.Reg(stack).Loc()

// Move has two halves: the value is brought into some register, and then goes from there to its destination.
func (x encoder) Move(e *mach.Encoding, m mach.Move) {
	const opFmov = 0x1e604000
	if m.Class == mach.Vector {
		x.moveVector(e, m)
		return
	}
	through := fetch(e, m)
	to := m.To.Reg().Number()
	switch {
	case !m.To.IsReg():
		holder, offset := e.Place(m.To)
		accessWhole(e, store, through, holder, offset)
	case m.To == stackPointer:
		copyStack(e, stack, through.Number())
	case m.To == through.Loc():
		// It has arrived.
	case m.Class == mach.Integer:
		// A move between integer registers is an orr with zero.
		e.Word(threeRegs(is64|opOrr, to, zero, through.Number()))
	case through.Class() == mach.Integer:
		// The bits of a float have come through an integer register.
		e.Word(twoRegs(opFmovIn, to, through.Number()))
	default:
		e.Word(twoRegs(opFmov, to, through.Number()))
	}
}

// fetch returns a register that has a move's value. If it must load one, it takes the destination where it can.
func fetch(e *mach.Encoding, m mach.Move) mach.Reg {
	if m.From.IsReg() && m.From != stackPointer {
		return m.From.Reg()
	}
	// Any constant is made in an integer register.
	isConstant := m.From.Area() == mach.IsConstant
	isFloatConstant := isConstant && m.Class == mach.Float
	r := mach.Reg(forMemory)
	if m.To.IsReg() && m.To != stackPointer && !isFloatConstant {
		r = m.To.Reg()
	}
	switch {
	case m.From == stackPointer:
		copyStack(e, r.Number(), stack)
	case isConstant:
		loadNumber(e, r.Number(), e.Constant(m.From).Bits)
	default:
		holder, offset := e.Place(m.From)
		accessWhole(e, load, r, holder, offset)
	}
	return r
}

func (encoder) Call(e *mach.Encoding, symbol int32, isTail bool) {
	direct := uint32(opBl)
	indirect := uint32(opBlr)
	if isTail {
		direct = opB
		indirect = opBr
	}
	if symbol == mach.ByPointer {
		e.Word(indirect | callee<<fieldN)
		return
	}
	e.Refer(symbol, false)
	e.Word(direct)
}

// Switch is followed by its table, whose entries are distances from that table's start.
func (encoder) Switch(e *mach.Encoding, targets []codebuf.Label) {
	const table, entry = forCycles, forMemory
	index := e.Reg(1)
	// The last target is the default. The comparison is unsigned, so it takes every index that is out of range.
	cases := len(targets) - 1

	loadNumber(e, entry, uint64(cases))
	e.Word(threeRegs(opCmp, zero, index, entry))
	e.Branch(higherOrSame, targets[cases])

	// The table starts four instructions after the adr, whose field at bit 5 counts words. The entry is loaded, added
	// to the table's address, and jumped to.
	const wordsToTable = 4
	e.Word(opAdr | wordsToTable<<5 | table)
	e.Word(threeRegs(uint32(size32|loadSignedTo64)|byIndex32|scalesIndex, entry, table, index))
	e.Word(threeRegs(is64|opAdd, table, table, entry))
	e.Word(opBr | table<<fieldN)
	e.Table(targets[:cases])
}

func (x encoder) Start(e *mach.Encoding, symbol int32) {
	copyStack(e, 0, stack)
	x.Call(e, symbol, false)
}

// A branch's condition is one on the flags, as the hardware numbers them, or else has testsRegister set.
// Then it has whether it is negated in bit 0, the register in the next five, and is64.
const testsRegister = 1 << 8

func isZero(reg uint32, width int) codebuf.Condition {
	return codebuf.Condition(testsRegister | sizeBit(width) | reg<<1)
}

func branchOpcode(condition codebuf.Condition) uint32 {
	c := uint32(condition)
	if c&testsRegister == 0 {
		return opBCond | c
	}
	reg := c >> 1 & 31
	return opCbz | c&is64 | (c&1)*cbzIsCbnz | reg
}

func reaches(distance int64, fieldBits uint) bool { return mach.Fits(distance>>2, fieldBits) }

// Branch reaches further than 1 MiB by skipping a jump on the opposite condition.
func (x encoder) Branch(code []byte, condition codebuf.Condition, distance int64, least int) []byte {
	words := distance / instructionBytes
	if condition == codebuf.Always {
		return binary.LittleEndian.AppendUint32(code, opB|lowBits(words, jumpBits))
	}
	if least <= instructionBytes && reaches(distance, branchBits) {
		return binary.LittleEndian.AppendUint32(code, branchOpcode(condition)|lowBits(words, branchBits)<<5)
	}
	// The opposite branch skips itself and the jump. The jump starts one instruction later, so its distance is that
	// much less.
	code = x.Branch(code, condition^1, 2*instructionBytes, 0)
	return x.Branch(code, codebuf.Always, distance-instructionBytes, 0)
}

// patchPool fills in a load of a literal, which has its distance where a conditional branch does.
func patchPool(code []byte, distance int64) bool {
	field := lowBits(distance/instructionBytes, branchBits) << 5
	binary.LittleEndian.PutUint32(code, binary.LittleEndian.Uint32(code)|field)
	return reaches(distance, branchBits)
}

func (encoder) Patch(code []byte, isAddress bool, distance int64) bool {
	fill := func(instruction int, bits uint32) {
		word := code[instruction*instructionBytes:]
		binary.LittleEndian.PutUint32(word, binary.LittleEndian.Uint32(word)|bits)
	}
	if isAddress {
		// These are the movz and the movk of the instruction "adr".
		fill(1, lowBits(distance, 16)<<5)
		fill(2, lowBits(distance>>16, 16)<<5)
		return mach.Fits(distance, 32)
	}
	fill(0, lowBits(distance/instructionBytes, jumpBits))
	return reaches(distance, jumpBits)
}
