package x86

// Most instructions have one of two formats:
//
//	legacy  [0x66] [prefix] [REX] [0x0f] opcode ModRM [SIB] [offset] [immediate]
//	VEX     two or three bytes           opcode ModRM [SIB] [offset] [immediate]
//
// EVEX, which AVX-512 has, is a longer VEX.
//
// ModRM names two operands: reg, which is a register or else extends the opcode, and r/m, which is a register or an
// address. It has three bits for each register, and REX or VEX has the fourth. VEX can also name a third register.

import (
	"encoding/binary"

	"github.com/futamura/futamura/backend/internal/mach"
)

// operand is the r/m operand: the register base or, if inMemory, the address base + index<<scale + offset.
type operand struct {
	base, index, scale uint32
	offset             int64
	inMemory           bool
	// An offset of one byte counts in units of 1<<unitShift. Only EVEX has any but bytes.
	unitShift uint8
	// pooled, if it is somewhere, is a vector constant. The address is then that of its place in the function's pool.
	pooled mach.Loc
}

const noIndex = ^uint32(0)

func register(number uint32) operand { return operand{base: number, index: noIndex} }

func memory(base uint32, offset int64) operand {
	return operand{base: base, index: noIndex, offset: offset, inMemory: true}
}

func indexed(base, index, scale uint32, offset int64) operand {
	return operand{base: base, index: index, scale: scale, offset: offset, inMemory: true}
}

func place(e *mach.Encoding, loc mach.Loc) operand {
	if loc.IsReg() {
		return register(loc.Reg().Number())
	}
	if loc.Area() == mach.IsConstant {
		return operand{index: noIndex, inMemory: true, pooled: loc}
	}
	return memory(e.Place(loc))
}

// source returns the current instruction's operand n, which may be in a slot.
func source(e *mach.Encoding, n int) operand { return place(e, e.Locs[n]) }

// address returns the part "rbo" of the current instruction's shape: operand n, and the first two numbers.
func address(e *mach.Encoding, n int) operand {
	if addsBase := e.Imm[0] != 0; addsBase {
		return indexed(base.Number(), e.Reg(n), uint32(e.Imm[0]-1), e.Imm[1])
	}
	return memory(e.Reg(n), e.Imm[1])
}

func (o operand) is(number uint32) bool { return !o.inMemory && o.base == number }

// A REX prefix, and its bits. VEX has the same ones, with the last three inverted.
const (
	rex  = 0x40
	rexW = 8 // the operands have 64 bits
	rexR = 4 // the fourth bit of reg
	rexX = 2 // that of the index
	rexB = 1 // that of the base, or of a register in the opcode
)

// fourthBits returns those of an instruction's registers, as REX has them.
func fourthBits(reg uint32, o operand) byte {
	bits := (reg>>3)*rexR | (o.base>>3)*rexB
	if o.index != noIndex {
		bits |= (o.index >> 3) * rexX
	}
	return byte(bits)
}

// The modes of ModRM, and the two values of its r/m field that do not mean their registers.
const (
	modeNoOffset = 0
	modeOffset8  = 1
	modeOffset32 = 2
	modeRegister = 3

	rmSIB      = 4 // in an address, a SIB byte follows; as its index, there is none
	rmRelative = 5 // with modeNoOffset, the address is relative to the next instruction
)

// fields packs a ModRM or a SIB byte, which both have two bits, and then the low three of two registers.
func fields(top, middle, bottom uint32) byte { return byte(top<<6 | (middle&7)<<3 | bottom&7) }

func appendModRM(code []byte, reg uint32, o operand) []byte {
	if !o.inMemory {
		return append(code, fields(modeRegister, reg, o.base))
	}
	// The mode gives the size of the offset, and the shortest that fits is taken.
	mode := uint32(modeOffset32)
	offsetBits := 32
	switch {
	case o.offset == 0 && o.base&7 != rmRelative: // so rbp and r13 always take an offset
		mode = modeNoOffset
		offsetBits = 0
	case mach.Fits(o.offset>>o.unitShift, 8) && o.offset&(1<<o.unitShift-1) == 0:
		o.offset >>= o.unitShift
		mode = modeOffset8
		offsetBits = 8
	}
	switch {
	case o.index != noIndex:
		code = append(code, fields(mode, reg, rmSIB), fields(o.scale, o.index, o.base))
	case o.base&7 == rmSIB: // so rsp and r12 always take a SIB byte
		code = append(code, fields(mode, reg, rmSIB), fields(0, rmSIB, o.base))
	default:
		code = append(code, fields(mode, reg, o.base))
	}
	return appendNumber(code, o.offset, offsetBits)
}

func appendNumber(code []byte, number int64, bits int) []byte {
	// All eight bytes are appended, lowest first, and those that are not wanted are cut off.
	end := len(code) + bits/8
	return binary.LittleEndian.AppendUint64(code, uint64(number))[:end]
}

func emit(e *mach.Encoding, bytes ...byte) { e.Code = append(e.Code, bytes...) }

// immediate ends an instruction with a number.
func immediate(e *mach.Encoding, number int64, bits int) { e.Code = appendNumber(e.Code, number, bits) }

// A legacy opcode is written as its bytes are: it may have 0x0f in its second byte, and a prefix in its third.
// byteOperand marks one whose r/m operand is one byte, whatever the width of the instruction is.
const byteOperand = 1 << 24

// The legacy opcodes that have several uses. In the table, the others stand beside their names.
const (
	opAdd         = 0x03
	opXor         = 0x33
	opCmp         = 0x3b
	opPush        = 0x50 // plus the register
	opPop         = 0x58 // plus the register
	opMovsxd      = 0x63
	opShortBranch = 0x70 // plus the condition
	opStore8      = 0x88
	opStore       = 0x89
	opLoad        = 0x8b
	opLea         = 0x8d
	opLoadNumber  = 0xb8 // plus the register
	opInt3        = 0xcc
	opUnary8      = 0xf6
	opUnary       = 0xf7
	opMovzx8      = byteOperand | 0x0fb6
)

// What the reg field selects in an operation with an immediate.
const (
	immediateAdd = 0
	immediateOr  = 1
	immediateAnd = 4
	immediateSub = 5
	immediateXor = 6
	immediateCmp = 7
)

// What it selects in opUnary.
const (
	unaryTest = 0
	unaryNeg  = 3
	unaryMul  = 4
	unaryImul = 5
	unaryDiv  = 6
	unaryIdiv = 7
)

// legacy appends an instruction on operands of some width, up to any immediate.
func legacy(e *mach.Encoding, width int, opcode, reg uint32, o operand) {
	const operandSizePrefix = 0x66
	if width == 16 {
		emit(e, operandSizePrefix)
	}
	if prefix := byte(opcode >> 16); prefix != 0 {
		emit(e, prefix)
	}

	bits := fourthBits(reg, o)
	if width == 64 {
		bits |= rexW
	}
	// Without a REX prefix, the byte registers from 4 on would be ah, ch, dh and bh.
	regNeedsREX := width == 8 && reg >= 4
	rmNeedsREX := opcode&byteOperand != 0 && !o.inMemory && o.base >= 4
	if bits != 0 || regNeedsREX || rmNeedsREX {
		emit(e, rex|bits)
	}

	if escape := byte(opcode >> 8); escape != 0 {
		emit(e, escape)
	}
	emit(e, byte(opcode))
	e.Code = appendModRM(e.Code, reg, o)
}

// A VEX opcode has its byte, and these above that: the table that it is in, the prefix that it implies, and W.
const (
	map0F   = 1 << 8
	map0F38 = 2 << 8
	map0F3A = 3 << 8

	prefix66 = 1 << 16
	prefixF3 = 2 << 16
	prefixF2 = 3 << 16

	vexWide = 1 << 24
	// needsEVEX marks an instruction of AVX-512. Any operand in memory must be a whole vector.
	needsEVEX = 1 << 25
)

// The VEX opcodes that have several uses.
const (
	opLoadFloat  = map0F | 0x10
	opStoreFloat = map0F | 0x11
	opVmovaps    = map0F | 0x28
	opVxorps     = map0F | 0x57
	opVmovdIn    = prefix66 | map0F | 0x6e
)

// wideIf gives W for an integer operand of a width.
func wideIf(width int) uint32 {
	if width == 64 {
		return vexWide
	}
	return 0
}

// noThird is the third register of an instruction that has none.
const noThird = 0

// vex appends an instruction. One whose operand may be in the pool must give any immediate here.
func vex(e *mach.Encoding, opcode, reg, third uint32, o operand, immediate ...byte) {
	const shortForm, longForm, extendedForm = 0xc5, 0xc4, 0x62
	table := byte(opcode >> 8)
	prefix := byte(opcode >> 16)
	wide := byte(opcode / vexWide & 1)
	bits := fourthBits(reg, o)
	// Both forms end with the third register, inverted, and the implied prefix. The length bit between them stays 0.
	last := byte(^third&15)<<3 | prefix

	switch {
	case opcode&needsEVEX != 0:
		// The fifth bits of the registers are inverted too, and no mask is named. The bit that was the length is 1.
		const noFifthOfReg, one, noFifthOfThird = 1 << 4, 1 << 2, 1 << 3
		emit(e, extendedForm, ^bits<<5|noFifthOfReg|table, wide<<7|last|one, noFifthOfThird)
		o.unitShift = 4
	case bits&(rexX|rexB) == 0 && wide == 0 && table == map0F>>8:
		// The short form has no room for X, B, W or the table.
		emit(e, shortForm, (^bits&rexR)<<5|last)
	default:
		emit(e, longForm, ^bits<<5|table, wide<<7|last)
	}
	emit(e, byte(opcode))
	if o.pooled != mach.Nowhere {
		// The distance counts from the end of the instruction. patchPool adds that from the start of its own field.
		emit(e, fields(modeNoOffset, reg, rmRelative))
		e.UsePool(e.VectorConstant(o.pooled))
		e.Word(uint32(-distanceBytes - len(immediate)))
	} else {
		e.Code = appendModRM(e.Code, reg, o)
	}
	emit(e, immediate...)
}

func patchPool(code []byte, distance int64) bool {
	binary.LittleEndian.PutUint32(code, binary.LittleEndian.Uint32(code)+uint32(distance))
	return mach.Fits(distance, 32)
}

// copyTo loads or copies a whole register, unless it has the value already.
func copyTo(e *mach.Encoding, to uint32, from operand) {
	if !from.is(to) {
		legacy(e, 64, opLoad, to, from)
	}
}

func copyInteger(e *mach.Encoding, to, from uint32) { copyTo(e, to, register(from)) }

func copyFloat(e *mach.Encoding, to, from uint32) {
	if to != from {
		vex(e, opVmovaps, to, noThird, register(from))
	}
}

// withImmediate takes the shortest form of an operation. One on a byte is only for an operand in memory.
func withImmediate(e *mach.Encoding, width int, operation uint32, o operand, number int64) {
	const opOnByte, opWithWord, opWithByte = 0x80, 0x81, 0x83
	switch {
	case width == 8:
		// The width would have legacy take the operation for a byte register.
		legacy(e, 32, opOnByte, operation, o)
		immediate(e, number, 8)
	case mach.Fits(number, 8):
		legacy(e, width, opWithByte, operation, o)
		immediate(e, number, 8)
	default:
		legacy(e, width, opWithWord, operation, o)
		immediate(e, number, 32)
	}
}

// storeNumber takes at most 32 bits, which a wider store extends with their sign.
func storeNumber(e *mach.Encoding, width int, to operand, number int64) {
	const opStoreNumber8, opStoreNumber = 0xc6, 0xc7
	if width == 8 {
		legacy(e, width, opStoreNumber8, 0, to)
	} else {
		legacy(e, width, opStoreNumber, 0, to)
	}
	immediate(e, number, min(width, 32))
}

// withRegister appends an opcode that has a register in its low bits.
func withRegister(e *mach.Encoding, rexBits, opcode byte, reg uint32) {
	rexBits |= byte(reg>>3) * rexB
	if rexBits != 0 {
		emit(e, rex|rexBits)
	}
	emit(e, opcode|byte(reg&7))
}

// loadNumber never makes a zero with xor, which would change the flags between a test and its use.
func loadNumber(e *mach.Encoding, to uint32, bits uint64) {
	number := int64(bits)
	switch {
	case bits>>32 == 0:
		// A move of 32 bits clears the upper half, and is the shortest.
		withRegister(e, 0, opLoadNumber, to)
		immediate(e, number, 32)
	case mach.Fits(number, 32):
		// This is a small negative number, for which the form that extends the sign is shorter than all 64 bits.
		storeNumber(e, 64, register(to), number)
	default:
		withRegister(e, rexW, opLoadNumber, to)
		immediate(e, number, 64)
	}
}

// The sizes of a direct call and of relativeAddress. Each ends with a distance from its own end.
const (
	distanceBytes        = 4
	callBytes            = 1 + distanceBytes
	relativeAddressBytes = 3 + distanceBytes
)

// relativeAddress loads an address in the code. Its distance is left to be filled in.
func relativeAddress(e *mach.Encoding, to uint32) {
	emit(e, rex|rexW|byte(to>>3)*rexR, opLea, fields(modeNoOffset, to, rmRelative))
	immediate(e, 0, 8*distanceBytes)
}
