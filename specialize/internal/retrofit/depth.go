package retrofit

// A driver and its regions take more of the engine's stack than the interpreter did. In a module that makes requests
// they stand for library code, through which the guest's own functions may recurse, as through the callback of a map.
// That recursion should go as deep as before. So only the outermost calls run compiled code:
//
//	func interpret(args) {
//	    if depth < maxCompiledDepth { depth++; results = compiled(args); depth--; return results }
//	    return original(args)
//	}
//
// The original is a function of its own, because any change to it can make Cranelift give it a far larger frame.
// A trap or an exception leaves the count too high, which costs only speed.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
)

// maxCompiledDepth is a judgement. Each level takes about as much more stack as one level of such a recursion does.
const maxCompiledDepth = 24

// replaceInterpreter has a body take the place of an interpreter's.
func (t *moduleTuner) replaceInterpreter(in *interpreter, body []byte) {
	function := in.program.Function
	if !t.isEngine {
		t.replaceBody(function, body)
		return
	}
	signature := t.module.FuncType(function)
	compiled := t.addFunction(in.report.Name+".compiled", signature, body)
	original := t.addFunction(in.report.Name+".original", signature, t.module.Funcs[function].Body)
	depth := guestcode.AddGlobal(t.module, wasm.I32, 0)

	var a guestcode.Assembler
	call := func(callee uint32) {
		for param := range signature.Params {
			a.Get(uint64(param))
		}
		a.With(wasm.Call, uint64(callee))
	}
	a.Global(depth).I32(maxCompiledDepth).Op(wasm.I32LtU).Then()
	a.Global(depth).I32(1).Op(wasm.I32Add).With(wasm.GlobalSet, uint64(depth))
	call(compiled)
	a.Global(depth).I32(1).Op(wasm.I32Sub).With(wasm.GlobalSet, uint64(depth))
	a.ReturnAndEnd()
	call(original)
	t.replaceBody(function, a.Body())
}
