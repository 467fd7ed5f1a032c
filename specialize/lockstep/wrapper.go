package lockstep

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/batch"
)

// code is a function body being written.
type code struct{ bytes []byte }

func (c *code) op(op wasm.Op, imm uint64) { c.bytes = wasm.AppendOp(c.bytes, op, imm) }
func (c *code) constant(value int)        { c.op(wasm.I32Const, uint64(value)) }

func (c *code) access(op wasm.Op, memory int) {
	c.bytes = wasm.AppendInstr(c.bytes, &wasm.Instr{Op: op, Immediates: wasm.Immediates{Aux: uint32(memory)}})
}

func (c *code) body(locals []wasm.ValType) []byte {
	return wasm.AppendOp(append(wasm.AppendLocals(nil, locals), c.bytes...), wasm.End, 0)
}

var toWord = map[wasm.ValType][]wasm.Op{
	wasm.I32: {wasm.I64ExtendI32U}, wasm.F32: {wasm.I32ReinterpretF32, wasm.I64ExtendI32U}, wasm.F64: {wasm.I64ReinterpretF64},
	wasm.FuncRef: {wasm.RefIsNull, wasm.I64ExtendI32U}, wasm.ExternRef: {wasm.RefIsNull, wasm.I64ExtendI32U},
	wasm.ExnRef: {wasm.RefIsNull, wasm.I64ExtendI32U},
}

// eachWord pushes an address and a word for each 64-bit word of a variable, and has consume take them.
// Two instances cannot compare references, so of one only whether it is null is kept.
func (c *code) eachWord(get wasm.Op, index int, typ wasm.ValType, address int, consume func()) {
	for lane := 0; lane == 0 || lane == 1 && typ == wasm.V128; lane++ {
		c.constant(address + 8*lane)
		c.op(get, uint64(index))
		for _, op := range toWord[typ] {
			c.op(op, 0)
		}
		if typ == wasm.V128 {
			c.bytes = wasm.AppendInstr(c.bytes, &wasm.Instr{Op: wasm.I64x2ExtractLane, Immediates: wasm.Immediates{Lane: uint8(lane)}})
		}
		consume()
	}
}

func (b *builder) saveGlobalsBody() []byte {
	var c code
	for i, global := range b.m.Globals {
		c.eachWord(wasm.GlobalGet, i, global.Type, b.layout.globals+valueSize*i, func() { c.access(wasm.I64Store, b.memories+controlMemory) })
	}
	return c.body(nil)
}

// wrapper writes the function that stands in the table for one request.
type wrapper struct {
	code
	*builder
	job       *batch.Job
	signature wasm.FuncType
}

func (b *builder) wrapperBody(request int, j *batch.Job, variants []batch.Outcome) []byte {
	w := wrapper{builder: b, job: j, signature: b.m.FuncType(j.Request.Func())}
	params, results := w.signature.Params, w.signature.Results
	// Only the reference makes the calls that have been inlined, so no call of such a function is an event.
	unstored, isInlined := b.inlined[j]
	event := func(kind int, firstLocal int, types []wasm.ValType) {
		if !isInlined {
			w.note(firstLocal, types)
			w.op(wasm.I64Const, uint64(kind))
			w.constant(request)
			w.callRuntime("event")
		}
	}
	event(eventCall, 0, params)
	w.constant(request)
	w.constant(b.layout.arguments + b.arguments[j])
	w.callRuntime("enter")

	throws := b.batch.Program.MayThrow(j.Request.Func())
	w.op(map[bool]wasm.Op{false: wasm.Block, true: wasm.Try}[throws], wasm.EmptyBlockType)
	unstored = max(unstored, j.UnstoredBytes)
	for i, variant := range variants {
		if variant.Err != nil {
			continue
		}
		unstored = max(unstored, variant.UnstoredBytes)
		w.constant(choiceAt)
		w.access(wasm.I32Load, b.memories+controlMemory)
		w.constant(1 + i)
		w.op(wasm.I32Eq, 0)
		w.op(wasm.If, wasm.EmptyBlockType)
		w.callSpecialized(variant)
		w.op(wasm.Br, 1)
		w.op(wasm.End, 0)
	}
	if w.callReference(unstored); throws {
		w.op(wasm.CatchAll, 0)
		w.callRuntime("sync.stack") // unlike a return, an exception makes the pending stores
		event(eventThrow, 0, nil)
		w.constant(request)
		w.callRuntime("leave")
		w.op(wasm.Rethrow, 0)
	}
	w.op(wasm.End, 0)

	event(eventReturn, len(params), results)
	w.constant(request)
	w.callRuntime("leave")
	for i := range results {
		w.op(wasm.LocalGet, uint64(len(params)+i))
	}
	return w.body(results)
}

func (w *wrapper) callRuntime(name string) { w.op(wasm.Call, uint64(w.runtime[name])) }

func (w *wrapper) note(firstLocal int, types []wasm.ValType) {
	for i, typ := range types {
		w.eachWord(wasm.LocalGet, firstLocal+i, typ, valuesAt+valueSize*i, func() { w.callRuntime("note") })
	}
}

// call passes the parameters on, and saves the results. A number that the request fixes takes its
// parameter's place in the reference, as it has in the specialized code.
func (w *wrapper) call(function uint32, fixed []snapshot.Argument) {
	for i, typ := range w.signature.Params {
		if i < len(fixed) && fixed[i].Kind() != snapshot.RunTime && fixed[i].Kind() != snapshot.Buffer {
			w.op(wasm.ConstOp(typ), fixed[i].Bits())
		} else {
			w.op(wasm.LocalGet, uint64(i))
		}
	}
	w.op(wasm.Call, uint64(function))
	for i := len(w.signature.Results) - 1; i >= 0; i-- {
		w.op(wasm.LocalSet, uint64(len(w.signature.Params)+i))
	}
}

func (w *wrapper) callReference(unstored uint32) {
	if pointer, _ := w.batch.Program.StackPointer(); unstored > 0 {
		w.op(wasm.GlobalGet, uint64(pointer))
		w.constant(int(unstored))
		w.callRuntime("excuse_frame")
	}
	w.call(w.references[w.job.Request.Func()], w.job.Request.Params())
}

// callSpecialized reserves a frame that the function no longer does, so that what it calls has its
// own frames at the same addresses on both sides. A wrong size could only show as a divergence.
func (w *wrapper) callSpecialized(variant batch.Outcome) {
	key := string(wasm.AppendU32(nil, w.m.AddType(w.signature))) + variant.Key()
	if _, ok := w.bodies[key]; !ok {
		w.bodies[key] = w.m.AddFunction(w.signature, w.attacher.Link(variant.Code))
	}
	w.moveStackPointer(-int(variant.RemovedFrame))
	w.call(w.bodies[key], nil)
	w.moveStackPointer(int(variant.RemovedFrame))
}

func (w *wrapper) moveStackPointer(by int) {
	if pointer, _ := w.batch.Program.StackPointer(); by != 0 {
		w.op(wasm.GlobalGet, uint64(pointer))
		w.constant(by)
		w.op(wasm.I32Add, 0)
		w.op(wasm.GlobalSet, uint64(pointer))
	}
}
