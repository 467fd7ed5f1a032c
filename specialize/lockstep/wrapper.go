package lockstep

// The wrapper that stands in the table for a request has this form:
//
//	event(call, params)
//	enter(request)
//	try {
//	    if choice == specialized { results = the specialized code(params) }
//	    else if choice == trial of this job { results = the extension's code(params) }
//	    else { results = the reference(params) }
//	} catch_all {
//	    event(throw); leave(request); rethrow
//	}
//	event(return, results)
//	leave(request)
//	return results

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/compile"
)

// saveGlobalsBody returns the function that copies the first globals to the control memory, to be compared there.
func (b *builder) saveGlobalsBody(globals []wasm.Global) []byte {
	var c code
	store := func() { c.access(wasm.I64Store, b.memories+controlMemory) }
	for i, global := range globals {
		c.eachWord(wasm.GlobalGet, i, global.Type, b.layout.globals+valueSize*i, store)
	}
	return c.body(nil)
}

// wrapper writes one wrapper. Its locals are the parameters, and then the results.
type wrapper struct {
	code
	builder   *builder
	request   int
	job       *compile.Job
	signature wasm.FuncType
}

func (b *builder) wrapperBody(request int, j *compile.Job) []byte {
	w := wrapper{builder: b, request: request, job: j, signature: b.m.FuncType(j.Request.Func())}
	params := w.signature.Params
	results := w.signature.Results

	w.event(eventCall, 0, params)
	w.constant(request)
	w.constant(b.layout.arguments + b.arguments[j])
	w.callRuntime("enter")

	// A module without exceptions must not gain them, so it gets a plain block in place of the try.
	throws := b.batch.Stages.Program.MayThrow(j.Request.Func())
	if throws {
		w.op(wasm.Try, wasm.EmptyBlockType)
	} else {
		w.op(wasm.Block, wasm.EmptyBlockType)
	}
	w.callChosen()
	if throws {
		w.op(wasm.CatchAll, 0)
		w.callRuntime("sync.stack") // Unlike a return, an exception makes the deferred stores.
		w.event(eventThrow, 0, nil)
		w.leave()
		w.op(wasm.Rethrow, 0)
	}
	w.op(wasm.End, 0)

	w.event(eventReturn, len(params), results)
	w.leave()
	w.pushResults()
	return w.body(results)
}

func (w *wrapper) callRuntime(name string) { w.op(wasm.Call, uint64(w.builder.runtime[name])) }

func (w *wrapper) leave() {
	w.constant(w.request)
	w.callRuntime("leave")
}

// event reports an event, whose values are the locals from firstLocal on.
func (w *wrapper) event(kind, firstLocal int, types []wasm.ValType) {
	// Only the reference makes the calls that have been inlined, so no call of such a function is an event.
	if _, isInlined := w.builder.inlined[w.job]; isInlined {
		return
	}
	for i, typ := range types {
		w.eachWord(wasm.LocalGet, firstLocal+i, typ, valuesAt+valueSize*i, func() { w.callRuntime("note") })
	}
	w.op(wasm.I64Const, uint64(kind))
	w.constant(w.request)
	w.callRuntime("event")
}

// trialBody returns the function by which an extension is entered.
func (w *wrapper) trialBody(code compile.Outcome) []byte {
	w.callSpecialized(code)
	w.pushResults()
	return w.body(w.signature.Results)
}

// ifChosen adds code that runs if the side has made a choice, and then leaves the enclosing block.
func (w *wrapper) ifChosen(choice int, then func()) {
	w.constant(choiceAt)
	w.access(wasm.I32Load, w.builder.memories+controlMemory)
	w.constant(choice)
	w.op(wasm.I32Eq, 0)
	w.op(wasm.If, wasm.EmptyBlockType)
	then()
	w.op(wasm.Br, 1)
	w.op(wasm.End, 0)
}

// callChosen calls the code that the side has chosen. That is the reference if the choice is a trial of another job.
func (w *wrapper) callChosen() {
	w.ifChosen(specializedChoice, func() { w.callSpecialized(w.job.Outcome) })
	w.ifChosen(trialChoice(w.job), func() {
		w.pushParams(nil)
		w.constant(0)
		typ := w.builder.m.AddType(w.signature)
		w.instruction(wasm.CallIndirect, wasm.Immediates{Imm: uint64(typ), Aux: w.builder.trialTable})
		w.saveResults()
	})

	// The reference cannot know which copy it is compared with, so it excuses the most that any leaves unstored.
	// Passes only ever drop stores, so no trial leaves more than the finished code.
	unstored := max(w.builder.inlined[w.job], w.job.UnstoredBytes)
	if unstored > 0 {
		// The reference writes to a frame where the specialized code may not, so those bytes may differ.
		w.op(wasm.GlobalGet, w.stackPointer())
		w.constant(int(unstored))
		w.callRuntime("excuse_frame")
	}
	w.call(w.builder.references[w.job.Request.Func()], w.job.Request.Params())
}

// callSpecialized reserves the frame that the optimizer has removed, so that what the function calls has
// its own frames at the same addresses on both sides. A wrong size could only show as a divergence.
func (w *wrapper) callSpecialized(variant compile.Outcome) {
	b := w.builder
	// Wrappers whose code has the same type and bytes share one function.
	key := string(wasm.AppendU32(nil, b.m.AddType(w.signature))) + variant.Key()
	function, ok := b.bodies[key]
	if !ok {
		function = b.m.AddFunction(w.signature, b.attacher.Link(variant.Code))
		b.bodies[key] = function
	}
	w.moveStackPointer(-int(variant.RemovedFrame))
	w.call(function, nil)
	w.moveStackPointer(int(variant.RemovedFrame))
}

// call passes the parameters on, and saves the results.
func (w *wrapper) call(function uint32, fixed []snapshot.Argument) {
	w.pushParams(fixed)
	w.op(wasm.Call, uint64(function))
	w.saveResults()
}

// pushParams puts a number among the request's fixed arguments in its parameter's place, as the specialized code has.
func (w *wrapper) pushParams(fixed []snapshot.Argument) {
	for i, typ := range w.signature.Params {
		isFixedNumber := i < len(fixed) && fixed[i].Kind() != snapshot.RunTime && fixed[i].Kind() != snapshot.Buffer
		if isFixedNumber {
			w.op(wasm.ConstOp(typ), fixed[i].Bits())
		} else {
			w.op(wasm.LocalGet, uint64(i))
		}
	}
}

func (w *wrapper) saveResults() {
	for i := len(w.signature.Results) - 1; i >= 0; i-- {
		w.op(wasm.LocalSet, uint64(len(w.signature.Params)+i))
	}
}

func (w *wrapper) pushResults() {
	for i := range w.signature.Results {
		w.op(wasm.LocalGet, uint64(len(w.signature.Params)+i))
	}
}

// stackPointer is needed only for a function that had a frame, so the module has one.
func (w *wrapper) stackPointer() uint64 { return w.builder.batch.Stages.Program.Stack().Index() }

func (w *wrapper) moveStackPointer(by int) {
	if by == 0 {
		return
	}
	w.op(wasm.GlobalGet, w.stackPointer())
	w.constant(by)
	w.op(wasm.I32Add, 0)
	w.op(wasm.GlobalSet, w.stackPointer())
}
