package mach

import "github.com/futamura/futamura/backend/internal/codebuf"

// Frame is a function's use of the stack, as offsets from the stack pointer after its prologue:
//
//	Bytes     the incoming arguments
//	          the return address, if a call pushes it
//	SavedAt   the saved registers, a slot to each
//	SlotsAt   the spill slots
//	0         the outgoing arguments
type Frame struct {
	Saved                   []Reg
	SlotsAt, SavedAt, Bytes int64
}

// SlotBytes is the size of a spill slot, and of an entry in the overflow area.
const SlotBytes = 8

// The parts of an instance that are just below the base, and below any [Target.GuardBytes].
const (
	// TransferAt is a slot for the moves between classes that need memory.
	TransferAt = -8
	// OverflowAt is the first entry of the [Overflow] area, which grows downwards.
	OverflowAt = -16
)

// Encoding is what an instruction is encoded from, and into.
type Encoding struct {
	codebuf.Buffer
	Target *Target
	Func   *Func
	Frame

	// Locs and Imm are the current instruction's operands and numbers.
	Locs []Loc
	Imm  [MaxImmediates]int64
	// Taken is where it goes, if it is a conditional branch.
	Taken codebuf.Label
	// Traps has those that the function can raise. IsFrameless says that the current block runs before any prologue.
	Traps       []TrapStub
	IsFrameless bool
	// Block is the current one, and Tables has those of the switches so far, if the target shares them.
	Block  int32
	Tables []SwitchTable
	// HasFixedAddress says that the code will run below 2 GiB, where the linker puts it.
	// Shared tables then hold addresses.
	HasFixedAddress bool
	// Depth is how far the canonical frame address is above the stack pointer, by the latest of FrameNotes.
	Depth      int64
	FrameNotes []FrameNote
	// AvoidsPool says that the function is too long for its instructions to reach the pool.
	AvoidsPool bool
}

// Reg returns the number of an operand's register.
func (e *Encoding) Reg(operand int) uint32 { return e.Locs[operand].Reg().Number() }

// Constant returns the value that a location in the area [IsConstant] stands for.
func (e *Encoding) Constant(l Loc) Value { return e.Func.Values[l.Index()] }

// VectorConstant returns its bytes, if it is a vector.
func (e *Encoding) VectorConstant(l Loc) V128 { return e.Func.Vectors[e.Constant(l).Bits] }

// SavedOffset returns where the register Saved[i] is kept.
func (e *Encoding) SavedOffset(i int) int64 { return e.SavedAt + SlotBytes*int64(i) }

// Place returns the address of a location in memory, as a register's number and an offset.
func (e *Encoding) Place(l Loc) (base uint32, offset int64) {
	index := int64(l.Index())
	word := int64(e.Target.PointerBytes)
	stack := e.Target.Stack.Number()
	switch l.Area() {
	case InSlot:
		return stack, e.SlotsAt + SlotBytes*index
	case Incoming:
		return stack, e.Bytes + word*index
	case Outgoing:
		return stack, word * index
	default:
		return e.Target.Base.Number(), OverflowAt - e.Target.GuardBytes - SlotBytes*index
	}
}

// TrapStub is the place that raises a trap. Unwinders need one for code with the frame, and another for code without.
type TrapStub struct {
	Code        int64
	Label       codebuf.Label
	IsFrameless bool
}

// TrapLabel returns the place that raises a trap. A function's checks for one trap share it.
func (e *Encoding) TrapLabel(code int64) codebuf.Label {
	for _, trap := range e.Traps {
		if trap.Code == code && trap.IsFrameless == e.IsFrameless {
			return trap.Label
		}
	}
	label := e.NewLabel()
	e.Traps = append(e.Traps, TrapStub{Code: code, Label: label, IsFrameless: e.IsFrameless})
	return label
}

// SwitchTable is the table of the switch that ends a block. It follows the function's code.
type SwitchTable struct {
	Block int32
	Label codebuf.Label
}

// TableLabel returns the place of the current block's table. All copies of the block share it.
func (e *Encoding) TableLabel() codebuf.Label {
	// Only the latest few are searched, which keeps this linear. A table that is missed is merely repeated.
	const maxSearched = 64
	for _, table := range e.Tables[max(0, len(e.Tables)-maxSearched):] {
		if table.Block == e.Block {
			return table.Label
		}
	}
	label := e.NewLabel()
	e.Tables = append(e.Tables, SwitchTable{Block: e.Block, Label: label})
	return label
}
