package native

// C calls the guest through a guard, which saves the host's registers. A trap returns from the innermost guard.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/wasm"
)

// sharedBytes is the room for what the runtime keeps outside any instance.
const sharedBytes = 40

// object is what only that format needs.
type object struct {
	// guards gives the function that each one calls. They and the next two have no bodies: the linker encodes them.
	guards          map[uint32]uint32
	unwind, forward uint32
	// resultWords is the size of the area for an import's results, which is made of the globals before resultsEnd.
	resultWords, resultsEnd int
	// These are the places of two words in the preamble.
	unguardedAt, sharedAt int
}

func (p *program) addStub(name string, signature wasm.FuncType) uint32 {
	index := p.m.AddFunction(signature, nil)
	p.names[index], p.m.Funcs[index].Imported = name, true
	return index
}

// guardedCall leaves a function's results in a run of locals, or zeros if it traps.
func (p *program) guardedCall(function uint32, arguments wasm.Code, firstResult uint64) wasm.Code {
	signature := p.m.FuncType(function)
	guard := p.addStub("futamura.guard", signature)
	p.object.guards[guard] = function
	var keep wasm.Code
	for i := range slices.Backward(signature.Results) {
		keep = keep.Op(wasm.LocalSet, firstResult+uint64(i))
	}
	code := append(wasm.Code{}.Op(wasm.GlobalGet, uint64(p.runtime.Globals["catcher"])), arguments...)
	code = p.call(append(code.Op(wasm.Call, uint64(guard)), keep...), "Leave")
	return append(code.Op(wasm.If, wasm.EmptyBlockType).Zeros(signature.Results...), keep...).End()
}

// addObjectEntries returns the code that runs the start function.
func (p *program) addObjectEntries() (start wasm.Code) {
	p.object.guards = map[uint32]uint32{}
	p.offerToC()
	for range p.object.resultWords {
		p.m.Globals = append(p.m.Globals, wasm.Global{Type: wasm.I64, Mutable: true, Init: wasm.Const(wasm.I64, 0)})
	}
	p.object.resultsEnd = len(p.m.Globals)

	handlerParams := slices.Repeat([]wasm.ValType{p.word()}, len(p.m.FuncType(p.runtime.Function("callHandler")).Params))
	p.object.unwind, p.object.forward = p.addStub("futamura.land", wasm.FuncType{}), p.addStub("futamura.forward", wasm.FuncType{Params: handlerParams})
	var forward wasm.Code
	for i := range handlerParams {
		forward = converted(forward.Op(wasm.LocalGet, uint64(i)), wasm.I64, p.word())
	}
	p.define(p.runtime.Function("callHandler"), forward.Op(wasm.Call, uint64(p.object.forward)).Body())
	p.define(p.runtime.Function("unwind"), wasm.Code{}.Op(wasm.Call, uint64(p.object.unwind)).Body())
	if p.m.Start == nil {
		return nil
	}
	return p.guardedCall(*p.m.Start, nil, 0)
}

// configureObject gives the runtime its constants. add puts strings in the preamble.
func (p *program) configureObject(add func(...string) uint64) {
	o, constants := &p.object, map[string]uint64{"isObject": uint64(mach.Truth(p.opts.Format == Object))}
	if p.opts.Format == Object {
		constants["reasonsAt"], constants["resultsBelow"] = add(p.trapNames...), uint64(-p.legal.Layout.Globals[o.resultsEnd-1])
		o.unguardedAt = (len(p.preamble) + 3) &^ 3
		o.sharedAt, p.preamble = o.unguardedAt+4, append(p.preamble, make([]byte, o.unguardedAt+8-len(p.preamble))...)
		constants["unguardedAt"], constants["sharedAt"] = uint64(o.unguardedAt), uint64(o.sharedAt)
	}
	p.runtime.Set(constants)
}

func (p *program) encodeStubs() {
	const handlerArgument = 3
	x, catcherAt := p.stubEmitter(), p.legal.Layout.Globals[p.runtime.Globals["catcher"]]
	for guard, function := range p.object.guards {
		p.code[guard] = x.Guard(p.Target, int32(function), catcherAt)
	}
	p.code[p.object.unwind], p.code[p.object.forward] = x.Unwind(p.Target, catcherAt), x.Forward(p.Target, handlerArgument)
}
