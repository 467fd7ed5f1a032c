package native

// This file adds what only an object has: the passage between the host's stack and the instance's, and the entry of
// the signal's handler. The runtime's object.go and signals.go explain the design.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/emit"
	"github.com/futamura/futamura/internal/wasm"
)

type object struct {
	// trampolines has a function to encode each one, by symbol. They are called once the instance is laid out.
	trampolines map[uint32]func(*emit.Emitter) emit.Code
	// The area for an import's results is made of resultWords globals, the last of which is lastResult.
	resultWords, lastResult int
	// afterFault is the trampoline to which the signal's handler sends a thread.
	afterFault uint32
}

// perCallState names the runtime's variables that describe the innermost call from the host.
var perCallState = []string{"hostStack", "guestStack", "nestedBytes"}

// addTrampoline adds a function that has no body in WebAssembly. To the optimizer it is as opaque as an import.
func (p *program) addTrampoline(name string, signature wasm.FuncType, encode func(*emit.Emitter) emit.Code) uint32 {
	index := p.addFunction(name, signature, nil)
	p.object.trampolines[index] = encode
	return index
}

// stateOffset returns the place of one of the runtime's variables, relative to the base.
func (p *program) stateOffset(variable string) int64 {
	return p.legal.Layout.Globals[p.runtime.Globals[variable]]
}

// addTrapScope returns a function that calls one of the guest's on the instance's stack, and returns even if it traps.
func (p *program) addTrapScope(function uint32) uint32 {
	return p.addTrampoline("futamura.to_guest", p.m.FuncType(function), func(x *emit.Emitter) emit.Code {
		change := emit.StackSwitch{From: p.stateOffset("hostStack"), To: p.stateOffset("guestStack"), IsTrapScope: true}
		return x.SwitchStacks(p.Target, int32(function), change)
	})
}

// onHostStack returns the body of a function that calls another with its own arguments, on the host's stack.
func (p *program) onHostStack(function uint32) []byte {
	signature := p.m.FuncType(function)
	trampoline := p.addTrampoline("futamura.to_host", signature, func(x *emit.Emitter) emit.Code {
		change := emit.StackSwitch{From: p.stateOffset("guestStack"), To: p.stateOffset("hostStack")}
		return x.SwitchStacks(p.Target, int32(function), change)
	})
	code := p.call(nil, "CheckHostStack")
	return getLocals(code, len(signature.Params)).Op(wasm.Call, uint64(trampoline)).Body()
}

// callFromHost returns code that calls one of the guest's functions. It leaves the results in the locals from
// firstResult on, or zeros if the call traps.
func (p *program) callFromHost(function uint32, arguments wasm.Code, firstResult uint64) wasm.Code {
	results := p.m.FuncType(function).Results

	// The state of any enclosing call waits on the operand stack.
	var code wasm.Code
	for _, variable := range perCallState {
		code = code.Op(wasm.GlobalGet, uint64(p.runtime.Globals[variable]))
	}
	code = p.call(code, "Enter")
	code = append(code, arguments...)
	code = code.Op(wasm.Call, uint64(p.addTrapScope(function)))
	code = setLocals(code, firstResult, len(results))
	for _, variable := range slices.Backward(perCallState) {
		code = code.Op(wasm.GlobalSet, uint64(p.runtime.Globals[variable]))
	}

	// After a trap, the results are whatever their registers held.
	code = p.call(code, "Leave")
	code = code.Op(wasm.If, wasm.EmptyBlockType).Zeros(results...)
	return setLocals(code, firstResult, len(results)).End()
}

// addObjectEntries adds all that the host or the kernel calls, and the functions that only an object's runtime uses.
func (p *program) addObjectEntries() {
	p.offerToC()
	for range p.object.resultWords {
		p.m.Globals = append(p.m.Globals, wasm.Global{Type: wasm.I64, Mutable: true, Init: wasm.Const(wasm.I64, 0)})
	}
	p.object.lastResult = len(p.m.Globals) - 1

	p.defineByTrampoline("unwind", func(x *emit.Emitter) emit.Code {
		return x.Unwind(p.Target, p.stateOffset("hostStack"))
	})
	p.defineByTrampoline("exchange", func(*emit.Emitter) emit.Code {
		return emit.Code{Bytes: p.Routines.Exchange}
	})
	p.defineByTrampoline("swapFloatState", func(*emit.Emitter) emit.Code {
		return emit.Code{Bytes: p.Routines.SwapFloatState}
	})
	p.legal.SignalHandler = p.addSignalEntry()
	p.object.afterFault = p.addTrampoline("futamura.after_fault", wasm.FuncType{}, func(x *emit.Emitter) emit.Code {
		return x.AfterFault(p.Target, int32(p.runtime.Function("Trap")))
	})

	var start wasm.Code
	if p.m.Start != nil {
		start = p.callFromHost(*p.m.Start, nil, 0)
	}
	p.define(p.runtime.Function("runStart"), start.Body())
}

// defineByTrampoline gives code to a function that the runtime only declares.
func (p *program) defineByTrampoline(name string, encode func(*emit.Emitter) emit.Code) {
	declared := p.runtime.Function(name)
	signature := p.m.FuncType(declared)
	trampoline := p.addTrampoline("futamura.routine."+name, signature, encode)
	p.define(declared, getLocals(nil, len(signature.Params)).Op(wasm.Call, uint64(trampoline)).Body())
}

// addSignalEntry adds the handler of SIGSEGV:
//
//	if handler := HandlerFor(details, context); handler != 0 {
//		goto handler(signal, details, context)
//	}
//
// It is a tail call, so the earlier handler finds the stack as the kernel left it, and its backtraces work.
func (p *program) addSignalEntry() uint32 {
	const details, context, handler = 1, 2, 3
	word := p.word()
	withHandler := wasm.FuncType{Params: slices.Repeat([]wasm.ValType{word}, handler+1)}
	forward := p.addTrampoline("futamura.forward", withHandler, func(x *emit.Emitter) emit.Code {
		return x.Forward(p.Target, handler)
	})

	code := converted(wasm.Code{}.Op(wasm.LocalGet, details), word, wasm.I64)
	code = converted(code.Op(wasm.LocalGet, context), word, wasm.I64)
	code = p.call(code, "HandlerFor").Op(wasm.LocalTee, handler)
	// With no handler to go to, the branch leaves the function.
	code = code.Op(wasm.I64Eqz, 0).Op(wasm.BrIf, 0)
	// The three parameters are passed on as they came, and the handler's address is a fourth.
	code = converted(getLocals(code, handler).Op(wasm.LocalGet, handler), wasm.I64, word)
	code = code.Op(wasm.ReturnCall, uint64(forward))
	return p.addCFunction("futamura.signal", wasm.FuncType{Params: withHandler.Params[:handler]}, code.Body(wasm.I64))
}

// objectConstants returns what only an object's runtime needs to know, and adds its data to the preamble.
func (p *program) objectConstants() map[string]uint64 {
	return map[string]uint64{
		"reasonsAt":      p.addStrings(p.trapNames...),
		"signalReturnAt": p.addStrings(string(p.Routines.SignalReturn)),
		"resultsBelow":   uint64(-p.legal.Layout.Globals[p.object.lastResult]),
	}
}

// afterFault returns the function that raises the trap for a fault.
func (p *program) afterFault() uint32 {
	if p.opts.Format == Object {
		return p.object.afterFault
	}
	return p.runtime.Function("Trap")
}

// checksStack reports whether a function must compare the stack pointer with the limit. Only the guest's can recurse.
func (p *program) checksStack(function uint32) bool {
	return p.opts.Format == Object && function < p.guestFunctions
}

// isHostFacing reports whether an object's function may run before the base register is set, or between two stacks.
// A fault in such a function is never the guest's.
func (p *program) isHostFacing(function uint32) bool {
	return p.opts.Format == Object && (p.usesCConvention[function] || p.object.trampolines[function] != nil)
}
