package arm64

// Every instruction is one word. An opcode here has all of its bits but the operands.

import (
	"math/bits"

	"github.com/futamura/futamura/backend/internal/mach"
)

const instructionBytes = 4

// Where the fields of most instructions start: the result d, the sources n, m and a, and any immediate.
const (
	fieldD         = 0
	fieldN         = 5
	fieldM         = 16
	fieldA         = 10
	fieldImmediate = 10
)

// is64 is the bit that makes an instruction on integers one on 64 bits.
const is64 = 1 << 31

// The opcodes that have several uses, at 32 bits unless they have only one width.
const (
	opAdd     = 0x0b000000
	opOrr     = 0x2a000000
	opCmp     = 0x6b000000 | zero
	opAddI    = 0x11000000
	opSubI    = 0x51000000
	opOrrI    = 0x32000000
	opAddUXTW = 0x8b204000
	opAddSXTW = 0x8b20c000
	opAdr     = 0x10000000
	opMovn    = 0x92800000
	opMovz    = 0xd2800000
	opMovk    = 0xf2800000
	opFmovIn  = 0x9e670000
)

func sizeBit(width int) uint32 {
	if width == 64 {
		return is64
	}
	return 0
}

func twoRegs(opcode, d, n uint32) uint32      { return opcode | n<<fieldN | d<<fieldD }
func threeRegs(opcode, d, n, m uint32) uint32 { return twoRegs(opcode, d, n) | m<<fieldM }

// lowBits cuts a signed number down to the width of its field.
func lowBits(number int64, width int) uint32 { return uint32(number) & (1<<width - 1) }

// The immediate of an addition has 12 bits, which may be shifted left by 12.
const (
	addendBits = 12
	addendMask = 1<<addendBits - 1
)

func isAddend(number int64) bool {
	return number&^addendMask == 0 || number&^(addendMask<<addendBits) == 0
}

func addend(number int64) uint32 {
	const isShifted = 1 << 22
	if number > addendMask {
		return isShifted | uint32(number>>addendBits)<<fieldImmediate
	}
	return uint32(number) << fieldImmediate
}

// bitPattern encodes the immediate of a logical instruction, if the number is one:
// an element of 2, 4, ... or 64 bits that holds one rotated run of ones, and is repeated.
func bitPattern(number uint64, width int) (fields uint32, ok bool) {
	if width == 32 {
		// Repeating the low half lets the rest of this work at 64 bits.
		number = number<<32 | uint64(uint32(number))
	}
	// An element must have both a one and a zero.
	if number == 0 || ^number == 0 {
		return 0, false
	}
	// The element is the shortest period.
	size := 64
	for size > 2 && bits.RotateLeft64(number, size/2) == number {
		size /= 2
	}
	// Clearing the lowest ones, which may be the end of a run that wraps round, leaves the start of a run lowest.
	// Once that is rotated to bit 0, it must have all of the element's ones.
	start := bits.TrailingZeros64(number & (number + 1))
	aligned := bits.RotateLeft64(number, -start)
	ones := bits.OnesCount64(number) * size / 64
	if bits.TrailingZeros64(^aligned) != ones {
		return 0, false
	}

	// The field imms has ones-1 in its low bits, and above them a zero whose place gives the size.
	// For an element of 64 bits there is no room for that, and N is set instead.
	n := uint32(size / 64)
	// The hardware rotates right, and the run must move left by start.
	immr := uint32(-start & (size - 1))
	imms := lowBits(int64(-2*size|(ones-1)), 6)
	return n<<22 | immr<<16 | imms<<10, true
}

// moveWide encodes movz, movn or movk of 16 bits, for one of the four quarters of a register.
func moveWide(opcode, to uint32, quarter int, value uint16) uint32 {
	return opcode | uint32(quarter)<<21 | uint32(value)<<5 | to
}

// loadNumber takes one instruction for each quarter that differs from a background of all zeros or all ones.
func loadNumber(e *mach.Encoding, to uint32, number uint64) {
	const quarters, allOnes = 4, 0xffff
	quarterOf := func(i int) uint16 { return uint16(number >> (16 * i)) }
	var zeros, ones int
	for i := range quarters {
		switch quarterOf(i) {
		case 0:
			zeros++
		case allOnes:
			ones++
		}
	}
	// An orr with the zero register loads a bit pattern in one instruction. It is used only where one move will not do.
	needsSeveral := max(zeros, ones) < quarters-1
	if fields, ok := bitPattern(number, 64); ok && needsSeveral {
		e.Word(twoRegs(is64|opOrrI|fields, to, zero))
		return
	}

	// The first instruction also fills in the background, and movn inverts its immediate.
	// If every quarter is background, it is still needed, and takes the last.
	opFirst := uint32(opMovz)
	background := uint16(0)
	if ones > zeros {
		opFirst = opMovn
		background = allOnes
	}
	first := 0
	for first < quarters-1 && quarterOf(first) == background {
		first++
	}
	e.Word(moveWide(opFirst, to, first, quarterOf(first)^background))
	for i := first + 1; i < quarters; i++ {
		if quarterOf(i) != background {
			e.Word(moveWide(opMovk, to, i, quarterOf(i)))
		}
	}
}

// access is the part of a load's or a store's opcode that does not depend on its address.
type access uint32

// An access is one size, one action, and optionally ofFloat.
const (
	sizeShift = 30

	size8  access = 0 << sizeShift
	size16 access = 1 << sizeShift
	size32 access = 2 << sizeShift
	size64 access = 3 << sizeShift

	store          access = 0 << 22
	load           access = 1 << 22
	loadSignedTo64 access = 2 << 22
	loadSignedTo32 access = 3 << 22

	ofFloat access = 1 << 26
	// ofVector takes the place of both the size and ofFloat.
	ofVector = ofFloat | 2<<22
)

// The forms of an access's address.
const (
	byScaledOffset = 0x39000000 // 12 bits, unsigned, in units of the access's size
	byShortOffset  = 0x38000000 // 9 bits, signed, in bytes
	byIndex32      = 0x38204800 // a register of 32 bits, extended with zeros
	byIndex64      = 0x38206800
	scalesIndex    = 1 << 12
)

// atOffset encodes the access at any offset from a register.
func (a access) atOffset(e *mach.Encoding, reg, from uint32, offset int64) {
	const scaledMask, shortBits, shortField = 1<<12 - 1, 9, 12
	opcode := uint32(a)
	// The size field is the logarithm of the access's bytes.
	scale := a >> sizeShift
	if a&ofVector == ofVector {
		scale = 4
	}
	switch {
	case offset&^(scaledMask<<scale) == 0:
		// The offset is a multiple of the size, and neither negative nor too large.
		e.Word(twoRegs(opcode|byScaledOffset|uint32(offset>>scale)<<fieldImmediate, reg, from))
	case mach.Fits(offset, shortBits):
		e.Word(twoRegs(opcode|byShortOffset|lowBits(offset, shortBits)<<shortField, reg, from))
	default:
		// No immediate will do, so the offset goes in a temporary.
		loadNumber(e, forAddresses, uint64(offset))
		e.Word(threeRegs(opcode|byIndex64, reg, from, forAddresses))
	}
}

// accessWhole loads or stores all 8 bytes of a register of either class.
func accessWhole(e *mach.Encoding, action access, r mach.Reg, from uint32, offset int64) {
	a := size64 | action
	if r.Class() == mach.Float {
		a |= ofFloat
	}
	a.atOffset(e, r.Number(), from, offset)
}
