package x86

import (
	"encoding/binary"

	"github.com/futamura/futamura/backend/internal/mach"
)

const noIndex = ^uint32(0)

// operand is a register, or an address if inMemory.
type operand struct {
	base, index, scale uint32
	offset             int64
	inMemory           bool
}

func register(number uint32) operand { return operand{base: number, index: noIndex} }

func memory(base uint32, offset int64) operand {
	return operand{base: base, index: noIndex, offset: offset, inMemory: true}
}

func place(e *mach.Encoding, loc mach.Loc) operand {
	if loc.IsReg() {
		return register(loc.Reg().Number())
	}
	return memory(e.Place(loc))
}

// address reads one that has the given operand as its register, and the first two numbers.
func address(e *mach.Encoding, n int) operand {
	if e.Imm[0] == 0 {
		return memory(e.Reg(n), e.Imm[1])
	}
	return operand{base: r15.Number(), index: e.Reg(n), offset: e.Imm[1], inMemory: true}
}

func (o operand) is(number uint32) bool { return !o.inMemory && o.base == number }

// extension returns the high bits of the three registers, as a REX prefix has them.
func (o operand) extension(reg uint32) byte {
	bits := reg>>3<<2 | o.base>>3
	if o.index != noIndex {
		bits |= o.index >> 3 << 1
	}
	return byte(bits)
}

func (o operand) append(code []byte, reg uint32) []byte {
	const usesSIB, needsOffset = 4, 5
	mode, base := byte(3), byte(o.base&7)
	switch {
	case !o.inMemory:
		return append(code, mode<<6|byte(reg&7)<<3|base)
	case o.offset == 0 && base != needsOffset:
		mode = 0
	case mach.Fits(o.offset, 8):
		mode = 1
	default:
		mode = 2
	}
	if o.index != noIndex {
		code = append(code, mode<<6|byte(reg&7)<<3|usesSIB, byte(o.scale<<6|o.index&7<<3)|base)
	} else if code = append(code, mode<<6|byte(reg&7)<<3|base); base == usesSIB {
		code = append(code, usesSIB<<3|base)
	}
	return appendNumber(code, o.offset, [...]int{0, 8, 32}[mode])
}

func appendNumber(code []byte, number int64, width int) []byte {
	return binary.LittleEndian.AppendUint64(code, uint64(number))[:len(code)+width/8]
}

// byteOperand marks an opcode whose r/m operand is one byte, whatever its width is.
const byteOperand = 1 << 24

// legacy appends an instruction. Its opcode may have 0x0f in its second byte, and a prefix in its third.
func legacy(e *mach.Encoding, width int, opcode, reg uint32, o operand) {
	if width == 16 {
		e.Code = append(e.Code, 0x66)
	}
	if prefix := byte(opcode >> 16); prefix != 0 {
		e.Code = append(e.Code, prefix)
	}
	rex := o.extension(reg) | byte(mach.Truth(width == 64))<<3
	if rex != 0 || width == 8 && reg >= 4 || opcode&byteOperand != 0 && !o.inMemory && o.base >= 4 {
		e.Code = append(e.Code, 0x40|rex)
	}
	if byte(opcode>>8) != 0 {
		e.Code = append(e.Code, 0x0f)
	}
	e.Code = o.append(append(e.Code, byte(opcode)), reg)
}

// The prefixes and opcode maps of VEX.
const (
	noPrefix, prefix66, prefixF3, prefixF2 = 0, 1, 2, 3
	map0F, map0F38, map0F3A                = 1 << 8, 2 << 8, 3 << 8
)

func vex(e *mach.Encoding, isWide bool, prefix, opcode, reg, source uint32, o operand) {
	extension, last := o.extension(reg), byte(^source&15<<3|prefix)
	if extension&3 == 0 && !isWide && opcode&^0xff == map0F {
		e.Code = append(e.Code, 0xc5, ^extension>>2<<7|last)
	} else {
		e.Code = append(e.Code, 0xc4, ^extension<<5|byte(opcode>>8), byte(mach.Truth(isWide))<<7|last)
	}
	e.Code = o.append(append(e.Code, byte(opcode)), reg)
}

// scalar gives the prefix for floats of a width.
func scalar(width int) uint32 { return prefixF3 + uint32(width/64) }

const (
	opLoad, opStore, opLea = 0x8b, 0x89, 0x8d
	opAdd, opSub, opCmp    = 0, 5, 7 // among the operations with an immediate
)

func copyTo(e *mach.Encoding, to uint32, from operand) {
	if !from.is(to) {
		legacy(e, 64, opLoad, to, from)
	}
}

func copyFloat(e *mach.Encoding, to, from uint32) {
	if to != from {
		vex(e, false, noPrefix, map0F|0x28, to, 0, register(from))
	}
}

func withImmediate(e *mach.Encoding, width int, operation uint32, o operand, number int64) {
	opcode, size := uint32(0x81), 32
	if width == 8 {
		opcode, size, width = 0x80, 8, 32
	} else if mach.Fits(number, 8) {
		opcode, size = 0x83, 8
	}
	legacy(e, width, opcode, operation, o)
	e.Code = appendNumber(e.Code, number, size)
}

func storeNumber(e *mach.Encoding, width int, to operand, number int64) {
	legacy(e, width, 0xc7-uint32(mach.Truth(width == 8)), 0, to)
	e.Code = appendNumber(e.Code, number, min(width, 32))
}

// loadNumber leaves the flags as they are, since it may come between a test and its use.
func loadNumber(e *mach.Encoding, to uint32, bits uint64) {
	if bits>>32 != 0 && mach.Fits(int64(bits), 32) {
		storeNumber(e, 64, register(to), int64(bits))
		return
	}
	isWide := mach.Truth(bits>>32 != 0)
	if rex := byte(isWide<<3) | byte(to>>3); rex != 0 {
		e.Code = append(e.Code, 0x40|rex)
	}
	e.Code = appendNumber(append(e.Code, 0xb8|byte(to&7)), int64(bits), 32<<isWide)
}
