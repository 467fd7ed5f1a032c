package emit

// These functions cannot be written in the IR, since they handle the stack pointer or leave their arguments as they are.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
)

// Start encodes a process's entry.
func (x *Emitter) Start(target *mach.Target, symbol int32) Code {
	x.beginStub(target)
	if x.SymbolName != nil {
		x.note("start", x.SymbolName(symbol))
	}
	target.Start(&x.e, symbol)
	return x.finish()
}

// Guard calls a function with its own arguments, none of which is on the stack. It first saves
// all that its caller may rely on, and leaves its stack pointer at an offset from the base.
func (x *Emitter) Guard(target *mach.Target, symbol int32, catcherAt int64) Code {
	e := x.beginStub(target)
	target.Prologue(e)
	target.Move(e, mach.Move{To: inState(catcherAt), From: target.Stack.Loc()})
	target.Call(e, symbol, false)
	target.Epilogue(e)
	target.Return(e)
	return x.finish()
}

// Unwind returns from the guard that left its stack pointer at an offset from the base.
func (x *Emitter) Unwind(target *mach.Target, catcherAt int64) Code {
	e := x.beginStub(target)
	target.Move(e, mach.Move{To: target.Stack.Loc(), From: inState(catcherAt)})
	target.Epilogue(e)
	target.Return(e)
	return x.finish()
}

// Forward jumps to the address in one of its integer arguments.
func (x *Emitter) Forward(target *mach.Target, argument int) Code {
	e := x.beginStub(target)
	target.Move(e, mach.Move{To: target.Callee.Loc(), From: target.Arguments[mach.Integer][argument].Loc()})
	target.Call(e, mach.ByPointer, true)
	return x.finish()
}

// Veneer jumps to a symbol by its address, which reaches further than a call may.
func (x *Emitter) Veneer(target *mach.Target, symbol int32) Code {
	e := x.beginStub(target)
	if x.SymbolName != nil {
		x.note("veneer", x.SymbolName(symbol))
	}
	e.Locs, e.Imm = []mach.Loc{target.Callee.Loc()}, [3]int64{int64(symbol)}
	target.Instructions[slices.IndexFunc(target.Instructions, func(in mach.Instruction) bool { return in.Shape == "ds" })].Encode(e)
	target.Call(e, mach.ByPointer, true)
	return x.finish()
}

// beginStub lays out the frame of a guard.
func (x *Emitter) beginStub(target *mach.Target) *mach.Encoding {
	x.e.Target, x.e.Func, x.result, x.lines = target, &mach.Func{Calls: true}, &mach.Allocation{Used: target.CalleeSaved}, nil
	x.e.Reset(0)
	x.layOutFrame()
	return &x.e
}

// inState relies on the overflow area being the top of the instance, and having no end.
func inState(offset int64) mach.Loc {
	return mach.Overflow.At(int(mach.OverflowAt-offset) / mach.SlotBytes)
}
