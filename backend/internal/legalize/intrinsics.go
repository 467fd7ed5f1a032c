package legalize

// The runtime imports what WebAssembly cannot say, and each call of such an import becomes an operator.
// It has addresses and words as i64 on every target.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// hostAccesses reach any address of the process, without a check.
var hostAccesses = map[string]wasm.Op{
	"load8":   wasm.I32Load8U,
	"load16":  wasm.I32Load16U,
	"load32":  wasm.I32Load,
	"load64":  wasm.I64Load,
	"store8":  wasm.I32Store8,
	"store16": wasm.I32Store16,
	"store32": wasm.I32Store,
	"store64": wasm.I64Store,
}

// hostOperators take machine words.
var hostOperators = map[string]wasm.Op{
	"setBase":    wasm.NativeSetBase,
	"setStack":   wasm.NativeSetStack,
	"syscall":    wasm.NativeSyscall,
	"repeatCopy": wasm.NativeCopy,
	"repeatFill": wasm.NativeFill,
}

// questions has the immediate of the native.features that each import stands for.
var questions = map[string]uint64{"features": 0, "savedStates": 1}

func (l *Legalizer) addressOf(symbol uint32) ssa.Value {
	return l.out.Emit(wasm.NativeAddress, l.pointer, uint64(symbol))
}

func (l *Legalizer) lowerIntrinsic(name string, call ssa.Value) ssa.Value {
	switch name {
	case "base":
		return l.toI64(l.base())
	case "textStart":
		return l.toI64(l.addressOf(l.TextSymbol))
	case "onSignal":
		return l.toI64(l.addressOf(l.SignalHandler))
	}
	if op, isAccess := hostAccesses[name]; isAccess {
		return l.access(op, l.toPointer(l.arg(call, 0)), 0, l.storedBy(call))
	}

	if question, isQuestion := questions[name]; isQuestion {
		if !l.isLegal[wasm.NativeFeatures] {
			return l.constant(wasm.I64, 0)
		}
		return l.out.Emit(wasm.NativeFeatures, wasm.I64, question)
	}

	var words []ssa.Value
	for i := range l.from.Args(call) {
		words = append(words, l.toPointer(l.arg(call, i)))
	}
	op, isOperator := hostOperators[name]
	typ := l.from.Type(call)
	switch {
	case !isOperator || !l.isLegal[op]:
		// The import is for another kind of output, or another target. The runtime never reaches this call.
		return l.constant(wasm.I32, 0)
	case typ == wasm.I64 && l.is32Bit():
		// A system call's error is a small negative number, which must stay one.
		return l.extend(l.out.Emit(op, wasm.I32, 0, words...), true)
	}
	return l.out.Emit(op, typ, 0, words...)
}
