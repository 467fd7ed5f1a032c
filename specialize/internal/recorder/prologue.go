package recorder

// What an interpreter does before its first instruction depends on the function that it was called for: how many
// variables it clears, for instance. So those edges and probes are counted under that first instruction too. It is not
// known yet when they happen, so they are noted in globals, and counted once it is:
//
//	entry:  marks = the bit for "pending"
//	        marks |= the bit for the edge                 an edge that a loop takes several times counts once
//	head:   cursor = dispatch(...)
//	        cursor = flush(cursor)                        counts each mark, if any is set, and clears them
//
// If the prologue calls the interpreter again, some marks are lost. A recording is only advice.

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/guestcode"
	"github.com/futamura/futamura/ssa"
)

// marksPerWord is the number of bits in a global of marks.
const marksPerWord = 64

// deferred is an event of the prologue. Its value is a constant, or else is in a global.
type deferred struct {
	site, value uint64
	isInGlobal  bool
}

// prologueMarks is the deferred events of one interpreter. An event's position is the number of its bit.
type prologueMarks struct {
	module *wasm.Module
	events []deferred
	// words has the globals of the marks, and pending is the one that says whether any is set.
	words   []uint32
	pending uint32
}

// mark adds the code that sets the bit of one of some events, by an i32 that is less than their number.
func (p *prologueMarks) mark(out *ssa.Builder, events []deferred, position ssa.Value) {
	if len(events) > marksPerWord {
		return
	}
	// The events of one branch must share a word.
	for len(p.events)%marksPerWord+len(events) > marksPerWord {
		p.events = append(p.events, deferred{})
	}
	if len(p.events)%marksPerWord == 0 {
		p.words = append(p.words, guestcode.AddGlobal(p.module, wasm.I64, 0))
	}
	word := uint64(p.words[len(p.words)-1])
	firstBit := out.Const(wasm.I64, 1<<(len(p.events)%marksPerWord))
	p.events = append(p.events, events...)

	bit := out.Op(wasm.I64Shl, firstBit, out.Op(wasm.I64ExtendI32U, position))
	out.Emit(wasm.GlobalSet, wasm.Void, word, out.Op(wasm.I64Or, out.Emit(wasm.GlobalGet, wasm.I64, word), bit))
	out.Emit(wasm.GlobalSet, wasm.Void, uint64(p.pending), out.Const(wasm.I32, 1))
}

// markEdge notes which edge out of a block is taken.
func (p *prologueMarks) markEdge(out *ssa.Builder, loop *dispatch.Loop, b ssa.Block, position ssa.Value) {
	var events []deferred
	for e, end := loop.Func.Edges(b); e < end; e++ {
		events = append(events, deferred{site: edgeSite, value: uint64(loop.EdgeNumber(e))})
	}
	p.mark(out, events, position)
}

// markValue notes what a probe has seen.
func (p *prologueMarks) markValue(out *ssa.Builder, site int, value ssa.Value) {
	global := uint64(guestcode.AddGlobal(p.module, wasm.I32, 0))
	out.Emit(wasm.GlobalSet, wasm.Void, global, value)
	event := deferred{site: uint64(firstValueSite + site), value: global, isInGlobal: true}
	p.mark(out, []deferred{event}, out.Const(wasm.I32, 0))
}

// flushType is that of the function which takes a cursor, counts the marks under it, and returns the next cursor.
var flushType = wasm.FuncType{Params: []wasm.ValType{wasm.I32}, Results: []wasm.ValType{wasm.I32}}

// flushBody is given the function of record.wat that counts an event. Without one, it only clears the marks.
func (p *prologueMarks) flushBody(event uint32, counts bool) []byte {
	const cursor = 0
	code := wasm.Code{}.Op(wasm.GlobalGet, uint64(p.pending)).Op(wasm.If, wasm.EmptyBlockType)
	for i, e := range p.events {
		// An event without a site only fills a word.
		if e.site == 0 || !counts {
			continue
		}
		source := wasm.I32Const
		if e.isInGlobal {
			source = wasm.GlobalGet
		}
		code = code.Op(wasm.GlobalGet, uint64(p.words[i/marksPerWord])).Op(wasm.I64Const, uint64(i%marksPerWord))
		code = code.Op(wasm.I64ShrU, 0).Op(wasm.I32WrapI64, 0).Op(wasm.I32Const, 1).Op(wasm.I32And, 0)
		code = code.Op(wasm.If, wasm.EmptyBlockType)
		code = code.Op(wasm.LocalGet, cursor).Op(wasm.I32Const, e.site).Op(source, e.value)
		code = code.Op(wasm.Call, uint64(event)).Op(wasm.LocalSet, cursor).End()
	}
	for _, word := range p.words {
		code = code.Op(wasm.I64Const, 0).Op(wasm.GlobalSet, uint64(word))
	}
	code = code.Op(wasm.I32Const, 0).Op(wasm.GlobalSet, uint64(p.pending)).End()
	return code.Op(wasm.LocalGet, cursor).Body()
}
