// Package mach is what the stages of the native back end share: machine instructions on virtual registers,
// and the description of a target.
package mach

import "math/bits"

// Class is a kind of register.
type Class uint8

// The classes.
const (
	Integer Class = iota
	Float
)

// Reg is a physical register. Those from FirstFloat on are of class Float.
type Reg uint8

// FirstFloat is the lowest register of class Float.
const FirstFloat Reg = 32

// NumRegs counts the registers of both classes.
const NumRegs = 64

// Class returns the register's class.
func (r Reg) Class() Class { return Class(r / FirstFloat) }

// Number returns the register's number within its class.
func (r Reg) Number() uint32 { return uint32(r % FirstFloat) }

// Loc returns the register as a location.
func (r Reg) Loc() Loc { return InReg.At(int(r)) }

// RegSet has a bit for each register.
type RegSet uint64

// SetOf returns the set of some registers.
func SetOf(regs ...Reg) (set RegSet) {
	for _, r := range regs {
		set |= 1 << r
	}
	return set
}

// Between returns the registers from first to last.
func Between(first, last Reg) (regs []Reg) {
	for r := first; r <= last; r++ {
		regs = append(regs, r)
	}
	return regs
}

// Has reports whether a register is in the set.
func (s RegSet) Has(r Reg) bool { return s>>r&1 != 0 }

// First returns the lowest register of a set that is not empty.
func (s RegSet) First() Reg { return Reg(bits.TrailingZeros64(uint64(s))) }

// List returns the registers in order.
func (s RegSet) List() (regs []Reg) {
	for ; s != 0; s &= s - 1 {
		regs = append(regs, s.First())
	}
	return regs
}

// Loc is where a value is. The zero Loc is nowhere.
type Loc uint32

// Area is a kind of location.
type Area uint8

// The areas. Each but the first two is an array of words in memory.
const (
	InReg      Area = iota + 1
	IsConstant      // its index is the virtual register that has the constant
	InSlot
	// Incoming and Outgoing are arguments on the stack, as C passes them.
	Incoming
	Outgoing
	// Overflow is a part of the instance, through which other calls pass what does not fit in registers.
	Overflow
)

const areaShift = 29

// At returns a location in the area.
func (a Area) At(index int) Loc { return Loc(a)<<areaShift | Loc(index) }

// Area returns the location's kind.
func (l Loc) Area() Area { return Area(l >> areaShift) }

// Index returns the location's place in its area.
func (l Loc) Index() int { return int(l & (1<<areaShift - 1)) }

// IsReg reports whether the location is a register.
func (l Loc) IsReg() bool { return l.Area() == InReg }

// Reg returns the register that the location is.
func (l Loc) Reg() Reg { return Reg(l) }

// VReg is a virtual register, which is defined once. One below NumRegs stands for that physical register, which is never allocated.
type VReg int32

// IsPinned reports whether it stands for a physical register.
func (v VReg) IsPinned() bool { return v < NumRegs }

// Role says how an instruction treats an operand.
type Role uint8

// An operand is a use unless it is Defined.
const (
	Defined Role = 1 << iota
	// Late is a use that must not share a register with a result.
	Late
	// Anywhere is a use that may be in memory.
	Anywhere
	// Tied is a use that would best share the register of the result.
	Tied
	// Moved is an operand that is copied to or from its place: a fixed one, or the argument of a jump.
	Moved
)

// Operand is one register of an instruction. If one of them has a fixed place, all do, and the instruction clobbers those.
type Operand struct {
	V     VReg
	Fixed Loc
	Role  Role
}

// Op is an instruction's kind: one of those below, or FirstTargetOp plus an index into the target's table.
type Op uint16

// The instructions that every target has. A call has its symbol as its immediate or, if that is [ByPointer], a pointer as its last use.
const (
	Enter Op = iota // defines the parameters
	Constant
	Call
	TailCall
	Return
	Jump
	Switch
	Trap
	FirstTargetOp
)

// ByPointer is the symbol of an indirect call.
const ByPointer = -1

// Inst is one instruction. Its results come first among its operands.
type Inst struct {
	Imm        [3]int64
	Clobbers   RegSet
	First, End int32 // of its operands
	Op         Op
}

// Block is a run of instructions. It has parameters only if all edges to it are jumps.
// No edge leads from a block with several successors to one with several predecessors.
type Block struct {
	First, End           int32
	Params               []VReg
	Successors, Incoming []int32
	// Weight is how often it is thought to run, and Loop is the innermost loop around it, or -1.
	Weight float32
	Loop   int32
	// IsDetour marks a block on a taken forward edge, which is best kept out of line.
	IsDetour bool
}

// Loop is a run of blocks.
type Loop struct{ First, End, Parent int32 }

// Value is what is known of a virtual register.
type Value struct {
	Bits       uint64
	Class      Class
	IsConstant bool
	// IsSingle marks a constant that is an f32.
	IsSingle bool
}

// Func is a function's code, with its blocks in their order. Those from FirstCold on are cold.
type Func struct {
	Insts     []Inst
	Operands  []Operand
	Blocks    []Block
	Loops     []Loop
	Values    []Value
	FirstCold int32
	// Outgoing counts the words that its calls pass on the stack.
	Outgoing        int
	Calls, SetsBase bool
}

// OperandsOf returns an instruction's operands.
func (f *Func) OperandsOf(in *Inst) []Operand { return f.Operands[in.First:in.End] }

// NewValue adds a virtual register.
func (f *Func) NewValue(v Value) VReg {
	f.Values = append(f.Values, v)
	return VReg(len(f.Values) - 1)
}

// Move copies a value just before an instruction.
type Move struct {
	Before   int32
	To, From Loc
	Class    Class
}

// Allocation is a function's use of registers and slots.
type Allocation struct {
	// Locs has an entry for each operand, and Moves is in the order of execution.
	Locs  []Loc
	Moves []Move
	Slots int
	Used  RegSet
}
