package mach

import (
	"debug/elf"

	"github.com/futamura/futamura/backend/internal/codebuf"
)

// Registers is all that an allocator knows of a target.
type Registers struct {
	// Allocatable has the registers that values may be given. CalleeSaved has those that a call preserves.
	// Of a register for floats, it preserves only the low 8 bytes.
	Allocatable, CalleeSaved RegSet
	// Scratch has a register of each bank, not allocatable, that breaks cycles of moves. It may be in use while
	// other moves of its bank are made, so a move between two places in memory must not go through it.
	Scratch [NumBanks]Reg
}

// Target is a machine, and how Linux and C use it. docs/selection.md says how to add one.
type Target struct {
	Name         string
	PointerBytes int

	Registers
	RegNames [NumRegs]string
	// Arguments and Results are the registers of C's calling convention, by bank.
	Arguments, Results [NumBanks][]Reg
	// Base always holds the address of memory 0, and Callee has the pointer for an indirect call.
	Base, Stack, Callee Reg
	// Link is the register that a call leaves its return address in, or Stack if it pushes that.
	Link Reg
	// AddsBase says that an access can add the base to a 32-bit address for free.
	AddsBase bool
	// GuardBytes is the size of a guard between memory 0 and the state below it. Only a target with AddsBase has one.
	GuardBytes int64
	// HasZero says that register 0 reads as zero wherever a register is taken.
	HasZero bool
	// SharesTables says that a switch takes its table from [Encoding.TableLabel], and so is cheap to copy.
	SharesTables bool

	Instructions []Instruction
	// Rules is the text of the rules that select those. They may use the names in the next three fields.
	Rules string
	// ConditionNames is by number. A condition and its opposite must differ in just the lowest bit.
	ConditionNames []string
	// Pinned has registers that are never allocated.
	Pinned map[string]Reg
	// Functions take one or two numbers, and usually test whether an immediate can be encoded.
	Functions map[string]func(a, b int64) int64
	// Vectors is nil if the target has no vector registers. Legalization then computes each lane by itself.
	Vectors *Vectors

	Encoder
	System
}

// Encoder has the instructions that no rule selects.
type Encoder interface {
	// Prologue and Epilogue make and undo the [Frame]. They note each step for unwinders; see unwind.go.
	Prologue(e *Encoding)
	Epilogue(e *Encoding)
	Return(e *Encoding)
	// CheckStack branches to a label if the stack pointer is below the address that a location holds.
	// It follows the prologue, so it must leave the argument registers alone.
	CheckStack(e *Encoding, limit Loc, exhausted codebuf.Label)
	// Move copies between any two locations, of which one may be the stack pointer.
	// It must leave the flags alone, since it may come between a test and the use of its condition.
	Move(e *Encoding, m Move)
	// Call calls a symbol or, for [ByPointer], the address in the register Callee. A tail call only jumps.
	Call(e *Encoding, symbol int32, isTail bool)
	// Switch jumps by its second operand, to the last target if that is too large. It may write its first.
	Switch(e *Encoding, targets []codebuf.Label)
	// Start is a process's first code. It calls a function with the stack pointer as its argument.
	Start(e *Encoding, symbol int32)
	// Branch is the target's [codebuf.BranchEncoder].
	Branch(code []byte, condition codebuf.Condition, distance int64, least int) []byte
	// Patch fills in a reference at the start of some code, and reports whether the distance from there fits.
	Patch(code []byte, isAddress bool, distance int64) bool
}

// System is a target's part of the ELF and Linux ABIs.
type System struct {
	// Machine and Flags are for the ELF header.
	Machine elf.Machine
	Flags   uint32
	// MaxPageBytes is the largest page size that a kernel may have.
	MaxPageBytes int
	// CallRelocation is for a call of an undefined symbol. It applies CallSkip bytes into the call, with CallAddend.
	CallRelocation       uint32
	CallSkip, CallAddend int64
	// DistanceRelocation is for a word of 32 bits that has the distance from itself to a symbol.
	DistanceRelocation uint32
	// DWARFNumber gives a register's number in unwind tables, and ReturnColumn is that of the return address.
	DWARFNumber  func(Reg) uint64
	ReturnColumn uint64
	// Padding fills the gaps between functions.
	Padding byte
	// Linux gives values to the runtime's variables of the same names, whose declarations say what they mean.
	Linux map[string]uint64
	// Routines is the machine code that an object needs and that the IR cannot express.
	Routines Routines
}
