package feedback

// To be compared with the interpreter, code must put every frame at the same address, though an inlined
// function may have lost its own. So its calls and its uses of the stack pointer carry the size of what
// is missing through the passes, in two immediates that they do not otherwise have.

import (
	"math"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

func missingFrames(imm wasm.Immediates) uint32 {
	return (uint32(imm.Lane)<<8 | uint32(imm.Align)) * wasm.FrameAlignment
}

func deepen(f *ssa.Func, v ssa.Value, removed uint32) (fits bool) {
	imm := f.Immediates(v)
	units := (missingFrames(imm) + removed) / wasm.FrameAlignment
	imm.Lane, imm.Align = uint8(units>>8), uint8(units)
	f.Rewrite(v, f.Op(v), imm, f.Args(v)...)
	return units <= math.MaxUint16
}

// RestoreFrames has an optimized function, and those attached to it, reserve what inlined functions no longer do.
func (p *Plan) RestoreFrames(f *ssa.Func) {
	for _, attached := range f.Attached() {
		p.RestoreFrames(attached)
	}
	var graph ssa.Graph
	graph.Compute(f)
	w, pointer := writer{f: f}, uint64(p.StackPointer)
	move := func(op wasm.Op, by uint32) {
		w.add(wasm.GlobalSet, wasm.Void, pointer, w.op(op, w.add(wasm.GlobalGet, wasm.I32, pointer), w.i32(by)))
	}
	for _, b := range graph.Order() {
		reserved := uint32(0)
		w.code = w.code[:0]
		for _, v := range f.Code(b) {
			op, imm := f.Op(v), f.Immediates(v)
			if reserved != 0 && op != wasm.Pick {
				move(wasm.I32Add, reserved)
				reserved = 0
			}
			if missing := missingFrames(imm); missing != 0 && (op == wasm.Call || op == wasm.CallIndirect || op == wasm.GlobalGet || op == wasm.GlobalSet) {
				move(wasm.I32Sub, missing)
				reserved, imm.Lane, imm.Align = missing, 0, 0
				f.Rewrite(v, op, imm, f.Args(v)...)
			}
			w.code = append(w.code, v)
		}
		f.SetCode(b, w.code)
	}
}
