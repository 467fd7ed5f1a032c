// Package mach is what the stages of the native back end share: machine instructions on virtual registers,
// and the description of a target.
//
// Selection makes a [Func], the register allocator adds an [Allocation] without changing it,
// and emission reads the two together. None of the three knows any target but through a [Target].
package mach

import "slices"

// VReg is a virtual register, which is defined once.
// One below NumRegs is pinned: it stands for that physical register, which is never allocated.
type VReg int32

// IsPinned reports whether it stands for a physical register.
func (v VReg) IsPinned() bool { return v < NumRegs }

// Role is a set of flags that say how an instruction treats an operand. With none, it reads a register.
type Role uint8

// The flags.
const (
	// Defined marks a result. Every other operand is a use.
	Defined Role = 1 << iota
	// Late is a use that is read after the result is written, and so must not share its register.
	Late
	// Anywhere is a use that may be in a spill slot, or in the pool. It also marks the definition of a vector constant,
	// which does nothing if it gets no register.
	Anywhere
	// Tied is a use that would best share the register of the result. It is only a preference:
	// the instruction's encoder adds a copy if it does not.
	Tied
	// Moved is an operand that the allocator copies to or from another location:
	// a fixed one or, for the argument of a jump, that of the parameter.
	Moved
)

// Operand is one register of an instruction.
// If one of them has a fixed register, all have fixed locations, and the instruction clobbers those.
type Operand struct {
	V     VReg
	Fixed Loc
	Role  Role
}

// Is reports whether the operand has any of some flags.
func (o Operand) Is(flags Role) bool { return o.Role&flags != 0 }

// Op is an instruction's kind: one of those below, or FirstTargetOp plus an index into the target's table.
type Op uint16

// The instructions that every target has.
const (
	// Enter starts a function, and defines its parameters.
	Enter Op = iota
	// Constant defines a constant, whose bits are in its [Value].
	Constant
	// Call and TailCall have their symbol as their immediate. If that is [ByPointer], their last use is the pointer.
	Call
	TailCall
	Return
	// Jump has the arguments for its successor's parameters.
	Jump
	// Switch has a temporary as its result, and an index into the successors as its use. The last is the default.
	Switch
	// Trap has the trap's code as its immediate.
	Trap
	FirstTargetOp
)

// ByPointer is the symbol of an indirect call.
const ByPointer = -1

// MaxImmediates is how many numbers an instruction can have.
const MaxImmediates = 3

// Inst is one instruction.
type Inst struct {
	// Imm has its numbers, in the order of its shape.
	Imm [MaxImmediates]int64
	// Clobbers has the registers that it destroys, after it has read its uses.
	Clobbers RegSet
	// First and End are its span of [Func.Operands]. Results come first.
	First, End int32
	Op         Op
}

// Block is a run of instructions, of which only the last transfers control. It has parameters only if all edges to it
// are jumps. No edge is critical: none leads from a block with several successors to one with several predecessors.
type Block struct {
	// First and End are its span of [Func.Insts].
	First, End int32
	Params     []VReg
	// Successors has a block for each edge. Those of a conditional branch are the taken one and then the other.
	Successors []int32
	// Incoming has each predecessor once.
	Incoming []int32
	// Weight is how often it is thought to run, relative to the other blocks.
	Weight float32
	// Loop is the innermost loop around it, or NoLoop.
	Loop int32
	// IsDetour marks a block on a taken forward edge, which is best kept out of line.
	IsDetour bool
}

// NoLoop is the loop around whatever is in none.
const NoLoop = -1

// Loop is a run of blocks over which an edge leads back. Loops nest properly.
// They only guide the allocator, so they need not be those of the control-flow graph.
type Loop struct {
	// First and End are its span of [Func.Blocks].
	First, End int32
	Parent     int32
}

// Value is what is known of a virtual register.
type Value struct {
	Bits       uint64 // of a constant; for a vector, its index in [Func.Vectors]
	Class      Class
	IsConstant bool
	// IsSingle marks a constant that is an f32.
	IsSingle bool
}

// IsPooled picks a vector constant, which instructions can read from the function's pool.
func (v Value) IsPooled() bool { return v.IsConstant && v.Class == Vector }

// Func is a function's code, with its blocks in their order.
type Func struct {
	Insts    []Inst
	Operands []Operand
	Blocks   []Block
	Loops    []Loop
	// Values is indexed by virtual register, the pinned ones included.
	Values []Value
	// Vectors has the bytes of the vector constants.
	Vectors []V128
	// FirstCold is the block from which on all are cold. It is the number of blocks if none is.
	FirstCold int32
	// Outgoing counts the words that its calls pass on the stack.
	Outgoing int
	// Calls says that it makes a call that returns, and SetsBase that it writes the base register.
	// Either gives its frame more to save.
	Calls, SetsBase bool
	// SetsStack says that it moves to another stack for good, and so has no caller to unwind to.
	SetsStack bool
}

// OperandsOf returns an instruction's operands.
func (f *Func) OperandsOf(in *Inst) []Operand { return f.Operands[in.First:in.End] }

// IsShortReturn reports whether a block returns after a few instructions and no call, and so is cheap to copy.
func (f *Func) IsShortReturn(b int32) bool {
	const maxLength = 6
	code := f.Insts[f.Blocks[b].First:f.Blocks[b].End]
	isCall := func(in Inst) bool { return in.Op == Call }
	return code[len(code)-1].Op == Return && len(code) <= maxLength && !slices.ContainsFunc(code, isCall)
}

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
	// Locs has an entry for each of [Func.Operands].
	Locs []Loc
	// Moves is sorted by instruction, and then in the order of execution.
	Moves []Move
	// Slots counts the spill slots. A vector takes two, of which the first has an even index.
	Slots        int
	SpillsVector bool
	// Used has every register that was allocated. The prologue saves those that are callee-saved.
	Used RegSet
}
