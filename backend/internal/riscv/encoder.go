package riscv

import (
	"encoding/binary"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

// How many bits of distance a conditional branch has, and a jump: they reach 4 KiB and 1 MiB.
const (
	branchBits = 13
	jumpBits   = 21
)

// The accesses of a whole register, and the words that it has, by class.
var (
	loads   = [mach.NumBanks]uint32{opLw, opFld}
	stores  = [mach.NumBanks]uint32{opSw, opFsd}
	wordsIn = [mach.NumBanks]int64{1, 2}
)

// encoder is the target's [mach.Encoder].
type encoder struct{}

func moveStack(e *mach.Encoding, by int64) {
	if !mach.Fits(by, immediateBits) {
		loadNumber(e, forAddresses, uint32(by))
		e.Word(typeR(opAdd, stack, stack, forAddresses))
	} else if by != 0 {
		e.Word(typeI(opAddi, stack, stack, by))
	}
	e.NoteStackMoved(by)
}

func accessSaved(e *mach.Encoding, opcodes [mach.NumBanks]uint32) {
	for i, r := range e.Saved {
		access(e, opcodes[r.Class()], r.Number(), stack, e.SavedOffset(i))
	}
}

// Prologue touches the stack every half page.
// Only one guard page may lie below it, and the caller may have left half a page untouched.
func (encoder) Prologue(e *mach.Encoding) {
	const probeBytes = 2048
	left := e.Bytes
	for ; left > probeBytes; left -= probeBytes {
		moveStack(e, -probeBytes)
		access(e, opSw, zero, stack, 0)
	}
	moveStack(e, -left)
	accessSaved(e, stores)
	e.NoteAllSaved()
}

func (encoder) Epilogue(e *mach.Encoding) {
	accessSaved(e, loads)
	e.NoteAllRestored()
	moveStack(e, e.Bytes)
}

func (encoder) Return(e *mach.Encoding) { e.Word(typeI(opJalr, zero, link, 0)) }

func (x encoder) CheckStack(e *mach.Encoding, limit mach.Loc, exhausted codebuf.Label) {
	x.Move(e, mach.Move{To: mach.Reg(forMemory).Loc(), From: limit})
	e.Branch(comparison(below, stack, forMemory), exhausted)
}

func (encoder) Move(e *mach.Encoding, m mach.Move) {
	// Each location is read both as a register and as a place in memory, and the case takes the one that is true.
	to := m.To.Reg().Number()
	from := m.From.Reg().Number()
	toHolder, toOffset := e.Place(m.To)
	fromHolder, fromOffset := e.Place(m.From)
	isBetweenRegs := m.From.IsReg() && m.To.IsReg()
	switch {
	case m.From.Area() == mach.IsConstant && m.To.IsReg():
		loadConstant(e, to, e.Constant(m.From))
	case m.From.Area() == mach.IsConstant:
		storeConstant(e, toHolder, toOffset, e.Constant(m.From))
	case isBetweenRegs && m.Class == mach.Integer:
		e.Word(copyInteger(to, from))
	case isBetweenRegs:
		e.Word(copyFloat(to, from))
	case m.From.IsReg():
		access(e, stores[m.Class], from, toHolder, toOffset)
	case m.To.IsReg():
		access(e, loads[m.Class], to, fromHolder, fromOffset)
	default:
		// From memory to memory, a word at a time. So even a float can go through an integer register.
		for word := range wordsIn[m.Class] {
			access(e, opLw, forMemory, fromHolder, fromOffset+word*wordBytes)
			access(e, opSw, forMemory, toHolder, toOffset+word*wordBytes)
		}
	}
}

func loadConstant(e *mach.Encoding, to uint32, value mach.Value) {
	switch {
	case value.Class == mach.Integer:
		loadNumber(e, to, uint32(value.Bits))
	case value.IsSingle:
		loadNumber(e, forMemory, uint32(value.Bits))
		e.Word(typeR(opFmvIn, to, forMemory, 0))
	default:
		// No instruction makes an f64 of two integer registers.
		storeConstant(e, base, mach.TransferAt, value)
		access(e, opFld, to, base, mach.TransferAt)
	}
}

func storeConstant(e *mach.Encoding, holder uint32, offset int64, value mach.Value) {
	bits := value.Bits
	if value.IsSingle {
		// It will be loaded as a whole register, in which an f32 must have all ones above it.
		bits |= 0xffffffff << 32
	}
	for word := range wordsIn[value.Class] {
		loadNumber(e, forMemory, uint32(bits>>(32*word)))
		access(e, opSw, forMemory, holder, offset+word*wordBytes)
	}
}

func (encoder) Call(e *mach.Encoding, symbol int32, isTail bool) {
	returnAddress := uint32(link)
	if isTail {
		returnAddress = zero
	}
	if symbol == mach.ByPointer {
		e.Word(typeI(opJalr, returnAddress, callee, 0))
		return
	}
	// The address is built in a register that is free. In a tail call, the link is not.
	through := uint32(link)
	if isTail {
		through = callee
	}
	e.Refer(symbol, false)
	e.Word(typeU(opAuipc, through, 0))
	e.Word(typeI(opJalr, returnAddress, through, 0))
}

// Switch is followed by its table, whose entries are distances from that table's start.
func (encoder) Switch(e *mach.Encoding, targets []codebuf.Label) {
	const here, temporary = forCycles, forMemory
	index := e.Reg(1)
	// The last target is the default. The comparison is unsigned, so it takes every index that is out of range.
	cases := len(targets) - 1

	loadNumber(e, temporary, uint32(cases))
	e.Branch(comparison(aboveOrEqual, index, temporary), targets[cases])

	// The table is never addressed by itself. The load and the jump each add its distance from the auipc.
	const entryShift, toTable = 2, 6 * wordBytes
	e.Word(typeU(opAuipc, here, 0))
	e.Word(typeI(opSlli, temporary, index, entryShift))
	e.Word(typeR(opAdd, temporary, temporary, here))
	e.Word(typeI(opLw, temporary, temporary, toTable))
	e.Word(typeR(opAdd, temporary, temporary, here))
	e.Word(typeI(opJalr, zero, temporary, toTable))
	e.Table(targets[:cases])
}

func (x encoder) Start(e *mach.Encoding, symbol int32) {
	e.Word(copyInteger(a0, stack))
	x.Call(e, symbol, false)
}

// Branch reaches further than it can by itself by skipping a jump on the opposite condition.
func (encoder) Branch(code []byte, condition codebuf.Condition, distance int64, least int) []byte {
	if condition == codebuf.Always {
		return appendJump(code, distance, jumpBytes(distance, least))
	}
	if least <= wordBytes && mach.Fits(distance, branchBits) {
		return binary.LittleEndian.AppendUint32(code, branchOn(condition, distance))
	}
	// The jump comes one word later than the branch, which takes that word from both its distance and its least size.
	size := jumpBytes(distance-wordBytes, least-wordBytes)
	code = binary.LittleEndian.AppendUint32(code, branchOn(condition^1, int64(wordBytes+size)))
	return appendJump(code, distance-wordBytes, size)
}

// jumpBytes is one word for a jump that reaches by itself, and two for one through a register.
func jumpBytes(distance int64, least int) int {
	if least <= wordBytes && mach.Fits(distance, jumpBits) {
		return wordBytes
	}
	return 2 * wordBytes
}

func appendJump(code []byte, distance int64, size int) []byte {
	if size == wordBytes {
		return binary.LittleEndian.AppendUint32(code, typeJ(opJal, zero, distance))
	}
	upper, lower := halves(distance)
	code = binary.LittleEndian.AppendUint32(code, typeU(opAuipc, forAddresses, upper))
	return binary.LittleEndian.AppendUint32(code, typeI(opJalr, zero, forAddresses, lower))
}

// Patch treats a call and an address alike, since each is an auipc and then an instruction of type I.
func (encoder) Patch(code []byte, _ bool, distance int64) bool {
	fill := func(word []byte, bits uint32) {
		binary.LittleEndian.PutUint32(word, binary.LittleEndian.Uint32(word)|bits)
	}
	upper, lower := halves(distance)
	fill(code, typeU(0, 0, upper))
	fill(code[wordBytes:], typeI(0, 0, 0, lower))
	// Just below 2 GiB the upper half would round out of range, so the limit has a bit to spare.
	return mach.Fits(distance, 31)
}
