package projection

// Copying and clearing parts of a frame that is followed, as C does to initialize or assign a struct.
//
// memory.copy and memory.fill say exactly what they do, so the cells follow. Without bulk memory, C calls memcpy or
// memset. Nothing proves that a function is one of those, and nothing promises that an initializer is still as in the
// snapshot. So a lenient attempt only predicts the cells, and the frame check after the write tests those that matter.

import (
	"bytes"
	"slices"

	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxBulkBytes bounds the constant cells of one write, since every later state holds them. A longer one gets cells for
// that many bytes at each end, where a struct with a large array has its other fields. It is a judgement.
const maxBulkBytes = 256

// resultIndex marks the cause of a value that is the result of the call in its low half, and not a slot.
const resultIndex = 1 << 32

// bulkWrite is a copy or a fill whose destination is known, and wholly in the frame.
type bulkWrite struct {
	// op is memory.copy or memory.fill.
	op       wasm.Op
	to, size int64
	// from is the source's address, or the byte to fill with.
	from value
}

// bulkOpOf returns the instruction that a function may stand for, by its type and whether it loads. It returns
// [wasm.Invalid] for a function that cannot be memcpy, memmove or memset.
func (p *Program) bulkOpOf(function uint32) wasm.Op {
	signature := p.module.FuncType(function)
	takesThree := slices.Equal(signature.Params, []wasm.ValType{wasm.I32, wasm.I32, wasm.I32})
	if !takesThree || len(signature.Results) > 1 || p.module.Funcs[function].Imported {
		return wasm.Invalid
	}
	var loads, stores bool
	var in wasm.Instr
	code := wasm.NewCodeReader(p.module.Funcs[function].Body)
	code.Locals()
	for code.Next(&in) {
		writes := in.Op.Info().Effects&wasm.Writes != 0
		loads = loads || in.Op == wasm.MemoryCopy || in.Op.IsAccess() && !writes
		stores = stores || in.Op == wasm.MemoryCopy || in.Op == wasm.MemoryFill || in.Op.IsAccess() && writes
	}
	switch {
	case !stores:
		return wasm.Invalid
	case loads:
		return wasm.MemoryCopy
	}
	return wasm.MemoryFill
}

// bulkWriteOf describes an instruction that is such a write, or a call that may be.
func (p *Projector) bulkWriteOf(v ssa.Value) (w bulkWrite, ok bool) {
	f := p.generic.f
	args := f.Args(v)
	if len(args) != 3 || !p.env[args[0]].isFrameAddress() || p.env[args[2]].kind != constant {
		return w, false
	}
	w = bulkWrite{op: f.Op(v), to: int64(p.env[args[0]].bits), size: int64(p.env[args[2]].bits), from: p.env[args[1]]}
	if w.op == wasm.Call {
		w.op = p.generic.program.bulkOpOf(uint32(f.Imm(v)))
	} else if f.Immediates(v) != (wasm.Immediates{}) {
		return w, false // It names another memory.
	}
	isBulk := w.op == wasm.MemoryCopy || w.op == wasm.MemoryFill
	return w, isBulk && w.size > 0 && frame.Holds(p.virtual.reserved(), w.to, w.to+w.size)
}

// evaluateBulk evaluates a memory.copy or memory.fill into the frame, if all that it does to the cells is certain.
func (p *Projector) evaluateBulk(v ssa.Value) (done bool) {
	if p.generic.f.Op(v) == wasm.Call {
		return false
	}
	w, ok := p.bulkWriteOf(v)
	if !ok {
		return false
	}
	copies := w.op == wasm.MemoryCopy
	// From some unknown place in the frame, an address could be copied unseen. A constant source is left for a guess.
	if w.from.mayPointIntoFrame() && !p.copiesSlots(w) || copies && w.from.kind == constant && p.generic.isLenient {
		return false
	}
	p.residualize(v)
	p.applyBulk(w)
	return true
}

func (p *Projector) copiesSlots(w bulkWrite) bool {
	start := int64(w.from.bits)
	return w.op == wasm.MemoryCopy && w.from.isFrameAddress() && frame.Holds(p.virtual.reserved(), start, start+w.size)
}

// predictBulk changes the cells as a write is likely to have, in a frame that has escaped. The caller must then
// clobber them.
func (p *Projector) predictBulk(v ssa.Value) {
	if !p.generic.isLenient || !p.canCheckAfter(v) {
		return
	}
	w, ok := p.bulkWriteOf(v)
	if !ok {
		return
	}
	p.applyBulk(w)
	// These functions return their destination, and clang goes on to use that as the address of the struct.
	if p.generic.f.Type(v) == wasm.I32 {
		p.env[v] = value{kind: clobbered, bits: resultIndex | uint64(v), taint: fromFrame, code: p.env[v].code}
	}
}

func (p *Projector) applyBulk(w bulkWrite) {
	var written []cell
	if p.copiesSlots(w) {
		written = p.movedCells(int64(w.from.bits), w.to, w.size)
	} else {
		written = p.constantCells(w)
	}
	if p.virtual.removeSlots(w.to, w.size) {
		p.virtual.escape()
	}
	for _, c := range written {
		p.virtual.frame = put(p.virtual.frame, c)
	}
}

// movedCells returns the cells of some bytes of the frame, at the place that those are copied to.
func (p *Projector) movedCells(from, to, size int64) (moved []cell) {
	copiesPartOfAddress := false
	for _, c := range p.virtual.frame {
		switch {
		case !c.overlaps(from, size):
		case c.offset() >= from && c.end() <= from+size:
			c.index = slotIndex(c.offset() - from + to)
			moved = append(moved, c)
		case c.value.mayPointIntoFrame():
			copiesPartOfAddress = true
		}
	}
	if copiesPartOfAddress {
		p.virtual.escape()
	}
	return moved
}

// constantCells returns cells for the bytes of a write that are known: one for each field, and then for each byte.
func (p *Projector) constantCells(w bulkWrite) (cells []cell) {
	for at := int64(0); at < w.size; {
		if at == maxBulkBytes {
			at = max(at, (w.size-maxBulkBytes)/fieldSize*fieldSize)
		}
		load := wasm.I32Load
		if w.size-at < fieldSize {
			load = wasm.I32Load8U
		}
		size := load.Info().Size
		if contents := p.sourceBytes(w, at, size); contents != nil {
			cells = append(cells, slotCell(w.to+at, load, constantOf(ssa.EvalLoad(load, contents))))
		}
		at += int64(size)
	}
	return cells
}

// sourceBytes returns some of the bytes that a write brings, or nil if they are not known.
func (p *Projector) sourceBytes(w bulkWrite, offset int64, size uint8) []byte {
	switch {
	case w.op == wasm.MemoryFill && w.from.kind == constant:
		return bytes.Repeat([]byte{byte(w.from.bits)}, int(size))
	case w.op == wasm.MemoryFill:
		return nil
	case w.from.kind == constant && p.generic.isLenient:
		return p.guessBytes(w.from.bits+uint64(offset), uint32(size))
	case w.from.kind == pointer && p.bufferOf(w.from).kind != inGlobal:
		return p.bytesAt(w.from, uint64(offset), size)
	}
	return nil
}
