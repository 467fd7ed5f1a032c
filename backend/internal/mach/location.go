package mach

import "math/bits"

// Class is a kind of value. It decides which registers can hold the value, and how many bytes a move copies.
type Class uint8

// The classes. Each of the first two has a bank of registers, and a vector fills one of those for floats.
const (
	Integer Class = iota
	Float
	Vector
	NumBanks = 2
)

// Bank returns the class whose registers this one uses.
func (c Class) Bank() Class { return min(c, Float) }

// OtherBank returns the class whose registers it does not use.
func (c Class) OtherBank() Class { return c.Bank() ^ 1 }

// Slots returns how many slots a value takes in memory. Its location is that of the one with the lowest address.
func (c Class) Slots() int {
	if c == Vector {
		return VectorBytes / SlotBytes
	}
	return 1
}

// Registers returns every register that the class could have, on any target.
func (c Class) Registers() RegSet {
	const integers RegSet = 1<<FirstFloat - 1
	return integers << (FirstFloat * Reg(c.Bank()))
}

// Reg is a physical register. Each bank has 32 numbers, in the order of the target's encoding.
type Reg uint8

const (
	// FirstFloat is the lowest register of class Float.
	FirstFloat Reg = 32
	// NumRegs counts the registers of both banks.
	NumRegs = 64
)

// Class returns the register's bank.
func (r Reg) Class() Class { return Class(r / FirstFloat) }

// Number returns the register's number within its bank.
func (r Reg) Number() uint32 { return uint32(r % FirstFloat) }

// Loc returns the register as a location.
func (r Reg) Loc() Loc { return InReg.At(int(r)) }

// Set returns the set that has only this register.
func (r Reg) Set() RegSet { return 1 << r }

// Between returns the registers from first to last, both included.
func Between(first, last Reg) []Reg {
	var regs []Reg
	for r := first; r <= last; r++ {
		regs = append(regs, r)
	}
	return regs
}

// RegSet has a bit for each register.
type RegSet uint64

// SetOf returns the set of some registers.
func SetOf(regs ...Reg) RegSet {
	var set RegSet
	for _, r := range regs {
		set |= r.Set()
	}
	return set
}

// SetBetween returns the set of the registers from first to last, both included.
func SetBetween(first, last Reg) RegSet { return SetOf(Between(first, last)...) }

// Has reports whether a register is in the set.
func (s RegSet) Has(r Reg) bool { return s>>r&1 != 0 }

// Len counts the registers.
func (s RegSet) Len() int { return bits.OnesCount64(uint64(s)) }

// First returns the lowest register of a set that is not empty.
func (s RegSet) First() Reg { return Reg(bits.TrailingZeros64(uint64(s))) }

// Rest returns the set without its lowest register.
func (s RegSet) Rest() RegSet { return s & (s - 1) }

// List returns the registers in order.
func (s RegSet) List() []Reg {
	var regs []Reg
	for ; s != 0; s = s.Rest() {
		regs = append(regs, s.First())
	}
	return regs
}

// Loc is where a value is: an area in its top three bits, and an index into that in the rest.
type Loc uint32

// Nowhere is the location of a value that has none, or has none yet.
const Nowhere Loc = 0

const areaShift = 29

// Area is a kind of location.
type Area uint8

// The areas. Each but the first two is an array of words in memory, whose address [Encoding.Place] gives.
const (
	// InReg is indexed by the physical register.
	InReg Area = iota + 1
	// IsConstant is indexed by the virtual register that has the constant. A move from there makes the constant.
	IsConstant
	// InSlot is the spill slots of the frame.
	InSlot
	// Incoming is the arguments that C has passed on the stack.
	Incoming
	// Outgoing is the arguments that are passed to C on the stack.
	Outgoing
	// Overflow is a part of the instance, through which all other calls pass what does not fit in registers.
	Overflow
)

// At returns a location in the area.
func (a Area) At(index int) Loc { return Loc(a)<<areaShift | Loc(index) }

// Area returns the location's kind.
func (l Loc) Area() Area { return Area(l >> areaShift) }

// Index returns the location's place in its area.
func (l Loc) Index() int { return int(l & (1<<areaShift - 1)) }

// Above returns the slot at the next higher address, which has the high half of a vector that is in this one.
func (l Loc) Above() Loc {
	if l.Area() == Overflow {
		return l - 1
	}
	return l + 1
}

// IsReg reports whether the location is a register.
func (l Loc) IsReg() bool { return l.Area() == InReg }

// Reg returns the register that the location is.
func (l Loc) Reg() Reg { return Reg(l) }
