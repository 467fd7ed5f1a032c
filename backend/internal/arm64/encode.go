package arm64

import (
	"math/bits"

	"github.com/futamura/futamura/backend/internal/mach"
)

// wide gives the bit that makes an instruction on integers one on 64 bits.
func wide(width int) uint32 { return uint32(width/64) << 31 }

func three(opcode, d, n, m uint32) uint32 { return opcode | m<<16 | n<<5 | d }

// isAddend reports whether an addition can have a number as its immediate.
func isAddend(number int64) bool { return number&^0xfff == 0 || number&^0xfff000 == 0 }

func addend(number int64) uint32 {
	if number > 0xfff {
		return 1<<22 | uint32(number>>12)<<10
	}
	return uint32(number) << 10
}

// bitPattern encodes the immediate of a logical instruction: a rotated run of ones, repeated.
func bitPattern(number uint64, width int) (field uint32, ok bool) {
	if width == 32 {
		number = number<<32 | uint64(uint32(number))
	}
	if number == 0 || ^number == 0 {
		return 0, false
	}
	size := 64
	for size > 2 && bits.RotateLeft64(number, size/2) == number {
		size /= 2
	}
	start := bits.TrailingZeros64(number & (number + 1))
	ones, aligned := bits.OnesCount64(number)*size/64, bits.RotateLeft64(number, -start)
	if bits.TrailingZeros64(^aligned) != ones {
		return 0, false
	}
	return uint32(size/64)<<22 | uint32(-start&(size-1))<<16 | uint32((-2*size|(ones-1))&63)<<10, true
}

const (
	opMovn, opMovz, opMovk   = 0x92800000, 0xd2800000, 0xf2800000
	opAddI, opSubI, opOrrI   = 0x91000000, 0xd1000000, 0xb2000000
	opOrr, opAddUXTW, opAddX = 0xaa000000, 0x8b204000, 0x8b206000
	opAddSXTW, opAdr         = 0x8b20c000, 0x10000000
)

func loadNumber(e *mach.Encoding, to uint32, number uint64) {
	zeros, ones := 0, 0
	for shift := 0; shift < 64; shift += 16 {
		zeros, ones = zeros+int(mach.Truth(uint16(number>>shift) == 0)), ones+int(mach.Truth(uint16(number>>shift) == 0xffff))
	}
	if field, ok := bitPattern(number, 64); ok && max(zeros, ones) < 3 {
		e.Word(three(opOrrI|field, to, zero, 0))
		return
	}
	opcode, filler := uint32(opMovz), uint16(0)
	if ones > zeros {
		opcode, filler = opMovn, 0xffff
	}
	for shift, flip := 0, filler; shift < 64; shift += 16 {
		if part := uint16(number >> shift); part != filler || shift == 48 && opcode != opMovk {
			e.Word(opcode | uint32(shift/16)<<21 | uint32(part^flip)<<5 | to)
			opcode, flip = opMovk, 0
		}
	}
}

// access is the opcode of a load or a store: its size, whether it is of a float, and what it does.
type access uint32

const (
	store64, load64        access = 3 << 30, 3<<30 | 1<<22
	isFloat, loads         access = 1 << 26, 1 << 22
	signedTo64, signedTo32 access = 2 << 22, 3 << 22
)

func (a access) at(e *mach.Encoding, reg, base, index uint32, offset int64) {
	const unscaled, byRegister, scaled = 0x38000000, 0x38200800, 0x39000000
	const uxtw, whole = 2 << 13, 3 << 13
	switch size := a >> 30; {
	case index != zero:
		e.Word(three(uint32(a)|byRegister|uxtw, reg, base, index))
	case offset&^(0xfff<<size) == 0:
		e.Word(three(uint32(a)|scaled|uint32(offset>>size)<<10, reg, base, 0))
	case mach.Fits(offset, 9):
		e.Word(three(uint32(a)|unscaled|uint32(offset&0x1ff)<<12, reg, base, 0))
	default:
		loadNumber(e, forAddresses, uint64(offset))
		e.Word(three(uint32(a)|byRegister|whole, reg, base, forAddresses))
	}
}
