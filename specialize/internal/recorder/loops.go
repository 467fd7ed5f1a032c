package recorder

// An interpreter is emitted again from the form in which the package dispatch describes it, with a call for each event.
// The calls pass a cursor along, which says what instruction the event belongs to:
//
//	entry:                          entry:
//	                                    cursor = the loop's node
//	head(pc):                       head(pc):
//	                                    cursor = dispatch(cursor, loop, pc, load(pc))
//	                                    cursor = event(cursor, site of the probe, pc)
//	    ...                 =>          ...
//	                                    cursor = event(cursor, edgeSite, first edge + (c == 0))
//	    br_if c: a, b                   br_if c: a, b

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/guestcode"
	"github.com/futamura/futamura/ssa"
)

// The variables of the added code, which become SSA values at the end.
const (
	cursorVariable = iota
	// entryVariable has the address of the call's first instruction, or zero before that.
	entryVariable
	variableCount
)

// loopRecorder adds the calls to one interpreter.
type loopRecorder struct {
	ssa.Builder
	loop *dispatch.Loop
	node uint64
	// runtime has the functions of record.wat.
	runtime map[string]uint32
	// marks defers the events of the prologue, and isInPrologue says that the block in hand is a part of that.
	marks        *prologueMarks
	isInPrologue bool
	// lastEntry is the global in which a call that returns leaves its entryVariable.
	lastEntry uint64
}

// recordLoop changes the loop's function, so the loop is of no other use afterwards.
func (c *core) recordLoop(loop *dispatch.Loop, node uint64) {
	f := &loop.Func
	r := loopRecorder{Builder: f.At(ssa.NoBlock), loop: loop, node: node, runtime: c.runtime}
	r.marks = &prologueMarks{module: c.module}
	r.marks.pending = guestcode.AddGlobal(c.module, wasm.I32, 0)
	r.lastEntry = uint64(guestcode.AddGlobal(c.module, wasm.I32, 0))
	// Their bodies depend on the marks, and come last.
	flush := c.module.AddFunction(flushType, nil)
	discard := c.module.AddFunction(flushType, nil)
	siteAt := map[ssa.Value][]int{}
	for site, probe := range loop.Probes {
		siteAt[probe.At] = append(siteAt[probe.At], site)
	}

	for _, b := range loop.Graph.Order() {
		r.Code = r.Code[:0]
		r.isInPrologue = !loop.IsInLoop(b)
		if b == ssa.Entry {
			// An earlier call may have returned before any instruction.
			r.Emit(wasm.LocalSet, wasm.Void, cursorVariable, r.Const(wasm.I32, node))
			r.advanceBy(discard)
		}
		if b == loop.Head {
			r.beginInstruction()
			r.advanceBy(flush)
			r.probe(siteAt[ssa.NoValue])
		}
		code := slices.Clone(f.Code(b))
		for _, v := range code[:len(code)-1] {
			// A call's target is counted first, because the call may not return, and its picks must follow it at once.
			if f.Op(v) == wasm.CallIndirect {
				r.probe(siteAt[v])
				r.Add(v)
			} else {
				r.Add(v)
				r.probe(siteAt[v])
			}
		}
		r.countEdges(b)
		if f.Op(f.Terminator(b)) == wasm.Return {
			r.Emit(wasm.GlobalSet, wasm.Void, r.lastEntry, r.Emit(wasm.LocalGet, wasm.I32, entryVariable))
		}
		r.Add(code[len(code)-1])
		f.SetCode(b, r.Code)
	}
	f.PromoteLocals(variableCount)
	c.module.Funcs[flush].Body = r.marks.flushBody(c.runtime["event"], true)
	c.module.Funcs[discard].Body = r.marks.flushBody(0, false)
}

func (r *loopRecorder) beginInstruction() {
	state := r.loop.State()
	address := r.loop.Recompute(&r.Builder, state, r.loop.Address)
	opcode := r.loop.Recompute(&r.Builder, state, r.loop.Opcode)
	entry := r.Emit(wasm.LocalGet, wasm.I32, entryVariable)
	r.Emit(wasm.LocalSet, wasm.Void, entryVariable, r.Emit(wasm.Select, wasm.I32, 0, entry, address, entry))
	r.advance("dispatch", r.Const(wasm.I32, r.node), address, opcode)
}

func (r *loopRecorder) probe(sites []int) {
	for _, site := range sites {
		value := r.loop.Probes[site].Value
		if r.loop.Probes[site].Role == dispatch.Entry {
			value = r.Emit(wasm.GlobalGet, wasm.I32, r.lastEntry)
		}
		if r.isInPrologue {
			r.marks.markValue(&r.Builder, site, value)
			continue
		}
		r.advance("event", r.Const(wasm.I32, uint64(firstValueSite+site)), value)
	}
}

// advance calls a function that takes the cursor, and returns the next.
func (r *loopRecorder) advance(function string, args ...ssa.Value) {
	r.advanceBy(r.runtime[function], args...)
}

func (r *loopRecorder) advanceBy(function uint32, args ...ssa.Value) {
	cursor := r.Emit(wasm.LocalGet, wasm.I32, cursorVariable)
	next := r.Emit(wasm.Call, wasm.I32, uint64(function), append([]ssa.Value{cursor}, args...)...)
	r.Emit(wasm.LocalSet, wasm.Void, cursorVariable, next)
}

// countEdges relies on a block's edges having consecutive numbers.
func (r *loopRecorder) countEdges(b ssa.Block) {
	f := r.Func
	first, end := f.Edges(b)
	if end-first < 2 {
		return
	}
	if f.EndsInTry(b) {
		for e := first; e < end; e++ {
			r.countOnEdge(e)
		}
		return
	}
	operand := f.Args(f.Terminator(b))[0]
	var position ssa.Value
	if f.Op(f.Terminator(b)) == wasm.BrTable {
		last := r.Const(wasm.I32, uint64(end-first-1))
		position = r.Emit(wasm.Select, wasm.I32, 0, operand, last, r.Op(wasm.I32LtU, operand, last))
	} else {
		position = r.Op(wasm.I32Eqz, operand)
	}
	if r.isInPrologue {
		r.marks.markEdge(&r.Builder, r.loop, b, position)
	}
	number := r.Op(wasm.I32Add, position, r.Const(wasm.I32, uint64(r.loop.EdgeNumber(first))))
	r.advance("event", r.Const(wasm.I32, edgeSite), number)
}

// countOnEdge is for a try, which has no operand that says where it will go. The edge gets a block of its own.
func (r *loopRecorder) countOnEdge(e ssa.Edge) {
	f := r.Func
	args := slices.Clone(f.EdgeArgs(e))
	var types []ssa.ValType
	for _, arg := range args {
		types = append(types, f.Type(arg))
	}
	between := *r
	between.Builder = f.At(f.NewBlock(types...))
	number := between.Const(wasm.I32, uint64(r.loop.EdgeNumber(e)))
	between.advance("event", between.Const(wasm.I32, edgeSite), number)
	f.Jump(between.Block, f.Target(e), f.Params(between.Block)...)
	f.SetEdge(e, between.Block, args...)
}
