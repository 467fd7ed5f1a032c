// Package emit turns an allocated function into machine code, for any target.
//
// It decides the frame and the order of the blocks, and interleaves the allocator's moves with the instructions.
// The target encodes each of those, and package codebuf sees to the branches. placement.go orders the blocks,
// wrap.go says where the frame is made, and unwind.go describes it to unwinders.
package emit

import (
	"errors"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// maxFrameBytes keeps a prologue short, for it touches each page of the frame so as not to step over a guard page.
// The runtime leaves room for frames of this size around its stacks.
const maxFrameBytes = 1 << 20

const stackAlignment = 16

// Code is a finished function.
type Code struct {
	Bytes      []byte
	References []codebuf.Reference
	Listing    []Line
	Unwinding  Unwinding
	// Addresses has the offsets of the words to which the linker must add the function's own address.
	Addresses []int32
	// VeneerBytes counts those at the end that the linker has added. They run as at a function's entry.
	VeneerBytes int
}

// StackCheck raises a trap if the stack pointer is below the word that is at an offset from the base.
type StackCheck struct{ LimitAt, Trap int64 }

// Goal is what the order of the blocks is chosen for.
type Goal uint8

// The goals.
const (
	// CompileTime keeps the order that selection gave.
	CompileTime Goal = iota
	// Size places blocks by their weights, and Speed also copies some.
	Size
	Speed
)

// Emitter keeps its working storage from one function to the next.
type Emitter struct {
	// TrapSymbol is the function that raises a trap.
	TrapSymbol int32
	// SymbolName, if set, asks for a listing.
	SymbolName func(int32) string
	// StackCheck, if set, is made by each function that calls another.
	StackCheck *StackCheck
	Goal       Goal
	// HasFixedAddress is for an executable.
	HasFixedAddress bool

	e          mach.Encoding
	allocation *mach.Allocation
	// firstMove gives the index of each block's first move, and has one more entry for the end.
	firstMove []int32
	// isSkipped marks the blocks that only jump. Their labels stand for those of their targets.
	isSkipped []bool
	// isFramed says whether the notes for unwinders have the frame made, at the end of the code so far.
	isFramed bool
	// successors has the labels that the current block may go to.
	successors []codebuf.Label
	lines      []Line
	placement
	wrapping
}

// Emit encodes a function. Each block's number is also its label.
func (x *Emitter) Emit(target *mach.Target, f *mach.Func, allocation *mach.Allocation) (Code, error) {
	e := &x.e
	x.begin(target, f, allocation)
	if e.Bytes > maxFrameBytes {
		return Code{}, errors.New("its frame would be larger than 1 MiB; divide the function")
	}
	x.divideMoves()
	x.placePrologues()
	x.skipEmptyBlocks()
	if f.SetsStack {
		e.Note(mach.NoCaller, 0, 0)
	}
	if x.uses[0] == opens {
		x.openFrame()
	}

	// The hot blocks come first, then the cold ones, and last one call for each kind of trap.
	if x.Goal == CompileTime {
		x.placeAsSelected()
	} else {
		x.placeByWeight()
	}
	for _, b := range x.order {
		x.bind(codebuf.Label(b))
		x.enter(b)
		x.block(b)
	}
	for _, trap := range e.Traps {
		x.bind(trap.Label)
		x.noteFramed(!trap.IsFrameless)
		x.raise(trap.Code)
	}
	x.tables()
	code := x.finish()
	if target.Vectors == nil || x.addPool(&code) {
		return code, nil
	}
	// Only a huge function gets here, so it hardly matters that its constants are now made the long way.
	e.AvoidsPool = true
	defer func() { e.AvoidsPool = false }()
	return x.Emit(target, f, allocation)
}

func (x *Emitter) begin(target *mach.Target, f *mach.Func, allocation *mach.Allocation) {
	x.e.Target = target
	x.e.Func = f
	x.e.HasFixedAddress = x.HasFixedAddress
	x.e.Traps = x.e.Traps[:0]
	x.e.Tables = x.e.Tables[:0]
	x.e.FrameNotes = x.e.FrameNotes[:0]
	x.e.Depth = target.EntryDepth()
	x.isFramed = false
	x.e.Reset(len(f.Blocks))
	x.allocation = allocation
	x.lines = nil
	x.layOutFrame()
}

func (x *Emitter) finish() Code {
	bytes, references := x.e.Finish(x.e.Target.Branch)
	for i := range x.lines {
		x.lines[i].Offset = x.e.Offset(x.lines[i].place)
	}
	return Code{
		Bytes:      bytes,
		References: references,
		Listing:    x.lines,
		Unwinding:  Unwinding{Instructions: x.frameInstructions()},
		Addresses:  x.e.Addresses(),
	}
}

func (x *Emitter) prologue() {
	x.e.Target.Prologue(&x.e)
	x.isFramed = true
}

func (x *Emitter) epilogue() {
	if x.isFramed {
		x.e.Target.Epilogue(&x.e)
	}
	x.isFramed = false
}

func roundUp(bytes, alignment int64) int64 { return (bytes + alignment - 1) &^ (alignment - 1) }

// layOutFrame fills in the frame. There is no frame pointer, so every offset is from the stack pointer:
//
//	Bytes    incoming arguments
//	         the return address, if a call pushes it
//	SavedAt  saved registers
//	         padding
//	SlotsAt  spill slots
//	0        outgoing arguments
func (x *Emitter) layOutFrame() {
	e := &x.e
	target := e.Target
	// A target with no link register names its stack pointer as one.
	callPushes := target.Link == target.Stack

	saved := x.allocation.Used & target.CalleeSaved
	// The base is never allocated, but the caller still expects it back.
	if e.Func.SetsBase {
		saved |= mach.SetOf(target.Base)
	}
	if e.Func.Calls && !callPushes {
		// Any call overwrites the link register, which has this function's own return address.
		saved |= mach.SetOf(target.Link)
	}
	e.Saved = saved.List()
	topBytes := mach.SlotBytes * int64(len(e.Saved))
	if callPushes {
		topBytes += int64(target.PointerBytes)
	}

	e.SlotsAt = roundUp(int64(e.Func.Outgoing*target.PointerBytes), mach.SlotBytes)
	if x.allocation.SpillsVector {
		e.SlotsAt = roundUp(e.SlotsAt, mach.VectorBytes)
	}
	e.Bytes = e.SlotsAt + mach.SlotBytes*int64(x.allocation.Slots) + topBytes
	// x86-64 needs the stack aligned only at a call, and gains from it for vectors. The other targets always need it.
	if e.Func.Calls || !callPushes || x.allocation.SpillsVector {
		e.Bytes = roundUp(e.Bytes, stackAlignment)
	}
	e.SavedAt = e.Bytes - topBytes
}

// divideMoves finds those of each block. They are in the order of the instructions that they come before.
func (x *Emitter) divideMoves() {
	f := x.e.Func
	moves := x.allocation.Moves
	x.firstMove = dense.Zeroed(x.firstMove, len(f.Blocks)+1)
	next := int32(0)
	for b := range f.Blocks {
		for int(next) < len(moves) && moves[next].Before < f.Blocks[b].End {
			next++
		}
		x.firstMove[b+1] = next
	}
}

func (x *Emitter) movesOf(b int32) []mach.Move {
	return x.allocation.Moves[x.firstMove[b]:x.firstMove[b+1]]
}

// skipEmptyBlocks finds the blocks that have only a jump.
// Most of those come from edge splits, where the allocator turned out to need no move.
func (x *Emitter) skipEmptyBlocks() {
	f := x.e.Func
	x.isSkipped = dense.Zeroed(x.isSkipped, len(f.Blocks))
	for b := range int32(len(f.Blocks)) {
		block := &f.Blocks[b]
		getsCode := x.uses[b] == opens && b != 0 || x.uses[b] == returnsEarly
		if len(x.movesOf(b)) == 0 && f.Insts[block.First].Op == mach.Jump && !getsCode {
			// A loop of empty blocks keeps one of them, since Alias refuses to close a cycle.
			x.isSkipped[b] = x.e.Alias(codebuf.Label(b), codebuf.Label(block.Successors[0]))
		}
	}
}

// resolve returns the block that a skipped one leads to, or else the block itself.
func (x *Emitter) resolve(b int32) int32 { return int32(x.e.Resolve(codebuf.Label(b))) }

// tables emits those that the switches have left for the end.
func (x *Emitter) tables() {
	for _, table := range x.e.Tables {
		x.bind(table.Label)
		if x.isListing() {
			x.note("table")
		}
		x.setSuccessors(table.Block)
		// The last successor is the default, which has no entry.
		cases := x.successors[:len(x.successors)-1]
		if !x.HasFixedAddress {
			x.e.Table(cases)
			continue
		}
		for _, label := range cases {
			x.e.Address(label)
		}
	}
}

func (x *Emitter) setSuccessors(b int32) {
	x.successors = x.successors[:0]
	for _, next := range x.e.Func.Blocks[b].Successors {
		x.successors = append(x.successors, codebuf.Label(next))
	}
}

func (x *Emitter) bind(label codebuf.Label) {
	x.e.Bind(label)
	x.noteLabel(label)
}

func (x *Emitter) block(b int32) {
	e := &x.e
	block := &e.Func.Blocks[b]
	e.Block = b
	x.setSuccessors(b)
	moves := x.movesOf(b)
	for i := block.First; i < block.End; i++ {
		for len(moves) > 0 && moves[0].Before == i {
			x.move(moves[0])
			moves = moves[1:]
		}
		in := &e.Func.Insts[i]
		if in.Op == mach.Jump && x.copyAfter(b) != noBlock {
			x.block(x.copyAfter(b))
			return
		}
		e.Locs = x.allocation.Locs[in.First:in.End]
		e.Imm = in.Imm
		x.instruction(in, i == block.End-1)
	}
}

func (x *Emitter) move(m mach.Move) {
	x.noteMove(m)
	x.e.Target.Move(&x.e, m)
}

func (x *Emitter) instruction(in *mach.Inst, isLast bool) {
	e := &x.e
	target := e.Target
	x.noteInstruction(in, isLast)
	switch in.Op {
	case mach.Enter:
		// It only tells the allocator where the parameters are.
	case mach.Constant:
		// A vector that has got no register stays in the pool.
		if !e.Locs[0].IsReg() {
			return
		}
		v := e.Func.Operands[in.First].V
		x.move(mach.Move{To: e.Locs[0], From: mach.IsConstant.At(int(v)), Class: e.Func.Values[v].Class})
	case mach.Call:
		target.Call(e, int32(in.Imm[0]), false)
	case mach.TailCall:
		// The frame goes first, so that the callee returns straight to this function's caller.
		x.epilogue()
		target.Call(e, int32(in.Imm[0]), true)
	case mach.Return:
		x.epilogue()
		target.Return(e)
	case mach.Jump:
		e.Branch(codebuf.Always, x.successors[0])
	case mach.Switch:
		target.Switch(e, x.successors)
	case mach.Trap:
		e.Branch(codebuf.Always, e.TrapLabel(in.Imm[0]))
	default:
		// One of the target's own that ends a block is a conditional branch. The buffer drops the jump after it, or
		// reverses the condition, if either successor comes next.
		if isLast {
			e.Taken = x.successors[0]
		}
		target.Instructions[in.Op-mach.FirstTargetOp].Encode(e)
		if isLast {
			e.Branch(codebuf.Always, x.successors[1])
		}
	}
}

// raise calls the runtime with a trap's number. That does not return, so no register is saved for its sake.
func (x *Emitter) raise(trap int64) {
	e := &x.e
	// The call would overwrite a return address that is only in the link register, and a backtrace would end here.
	link := e.Target.Link
	isLinkSaved := x.isFramed && e.Func.Calls
	if link != e.Target.Stack && !isLinkSaved {
		own := e.Frame
		e.Frame = mach.Frame{Saved: []mach.Reg{link}, Bytes: stackAlignment}
		x.noteFrame()
		e.Target.Prologue(e)
		e.Frame = own
		defer func() {
			e.NoteStackMoved(stackAlignment)
			e.NoteRestored(link)
		}()
	}
	number := e.Func.NewValue(mach.Value{Bits: uint64(trap), IsConstant: true})
	x.move(mach.Move{To: e.Target.Arguments[mach.Integer][0].Loc(), From: mach.IsConstant.At(int(number))})
	x.noteInstruction(&mach.Inst{Op: mach.Call, Imm: [3]int64{int64(x.TrapSymbol)}}, false)
	e.Target.Call(e, x.TrapSymbol, false)
}
