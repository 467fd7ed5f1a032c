package emit

// A trampoline is a function that cannot be written in the IR, because it changes the stack pointer or passes on its
// arguments untouched. Those arguments are in registers or in the instance, never on the stack.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
)

// Start encodes a process's entry, which calls a symbol with the stack pointer.
func (x *Emitter) Start(target *mach.Target, symbol int32) Code {
	e := x.beginTrampoline(target, 0)
	if x.isListing() {
		x.note("start", x.SymbolName(symbol))
	}
	e.Note(mach.NoCaller, 0, 0)
	target.Start(e, symbol)
	return x.finish()
}

// StackSwitch describes a call on another stack.
type StackSwitch struct {
	// From and To are offsets from the base. The trampoline leaves its own stack pointer in the word at From, and takes
	// the callee's from the word at To. The word at From must hold the same again when the callee returns.
	From, To int64
	// IsTrapScope has it save every register that its caller may rely on, so that [Emitter.Unwind] can return from it.
	IsTrapScope bool
}

// SwitchStacks encodes a function that calls a symbol on another stack.
func (x *Emitter) SwitchStacks(target *mach.Target, symbol int32, change StackSwitch) Code {
	// An unwinder finds this frame through a callee-saved register. The word at From would not do, since a nested call
	// overwrites it.
	anchor := (target.CalleeSaved & target.Allocatable).First()
	saved := anchor.Set()
	if change.IsTrapScope {
		saved = target.CalleeSaved
	}
	e := x.beginTrampoline(target, saved)
	x.prologue()
	target.Move(e, mach.Move{To: anchor.Loc(), From: target.Stack.Loc()})
	e.Note(mach.FrameAbove, anchor, e.Depth)
	target.Move(e, mach.Move{To: x.inState(change.From), From: target.Stack.Loc()})
	// Both stack pointers are kept in the instance, which the base reaches from either stack.
	target.Move(e, mach.Move{To: target.Stack.Loc(), From: x.inState(change.To)})
	target.Call(e, symbol, false)
	code := x.returnOnStack(change.From)
	code.Unwinding.ChangesStack = true
	return code
}

// AfterFault encodes the place where a thread goes on once a fault has been found to be a trap. It calls a symbol with
// the argument that it was given. Nothing has called it, so a backtrace ends here.
func (x *Emitter) AfterFault(target *mach.Target, symbol int32) Code {
	e := x.beginTrampoline(target, 0)
	e.Note(mach.NoCaller, 0, 0)
	target.Call(e, symbol, false)
	return x.finish()
}

// Unwind encodes a function that returns from a trap scope, whose stack pointer is at an offset from the base.
func (x *Emitter) Unwind(target *mach.Target, stackAt int64) Code {
	x.beginTrampoline(target, target.CalleeSaved)
	return x.returnOnStack(stackAt)
}

func (x *Emitter) returnOnStack(stackAt int64) Code {
	e := &x.e
	e.Target.Move(e, mach.Move{To: e.Target.Stack.Loc(), From: x.inState(stackAt)})
	// From here on the frame is that of the function which switched stacks, whoever has come back to it.
	x.noteFramed(true)
	e.Note(mach.FrameAbove, e.Target.Stack, e.Depth)
	x.epilogue()
	e.Target.Return(e)
	return x.finish()
}

// Forward encodes a jump to the address in one of the integer arguments.
func (x *Emitter) Forward(target *mach.Target, argument int) Code {
	e := x.beginTrampoline(target, 0)
	target.Move(e, mach.Move{To: target.Callee.Loc(), From: target.Arguments[mach.Integer][argument].Loc()})
	target.Call(e, mach.ByPointer, true)
	return x.finish()
}

// Veneer encodes a jump to a symbol by its address, which reaches further than a call may.
func (x *Emitter) Veneer(target *mach.Target, symbol int32) Code {
	e := x.beginTrampoline(target, 0)
	if x.isListing() {
		x.note("veneer", x.SymbolName(symbol))
	}
	// Each target has one instruction whose result is the address of a symbol.
	loadAddress := slices.IndexFunc(target.Instructions, func(in mach.Instruction) bool { return in.Shape == "ds" })
	e.Locs = []mach.Loc{target.Callee.Loc()}
	e.Imm = [3]int64{int64(symbol)}
	target.Instructions[loadAddress].Encode(e)
	target.Call(e, mach.ByPointer, true)
	return x.finish()
}

// beginTrampoline lays out a frame that saves some registers, for a trampoline that has a prologue or an epilogue.
func (x *Emitter) beginTrampoline(target *mach.Target, saved mach.RegSet) *mach.Encoding {
	x.begin(target, &mach.Func{Calls: true}, &mach.Allocation{Used: saved})
	return &x.e
}

// inState returns the location of a word of the instance. It relies on the overflow area being the top of the
// instance, and on its indices having no bound.
func (x *Emitter) inState(offset int64) mach.Loc {
	return mach.Overflow.At(int(mach.OverflowAt-x.e.Target.GuardBytes-offset) / mach.SlotBytes)
}
