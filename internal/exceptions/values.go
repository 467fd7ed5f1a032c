package exceptions

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

// value rewrites an instruction that is not control flow. One that moves an exnref moves a row instead.
func (r *rewriter) value(in *wasm.Instr, top wasm.ValType) {
	switch in.Op {
	case wasm.LocalGet, wasm.LocalSet, wasm.LocalTee:
		if r.original[in.Imm] == wasm.ExnRef {
			r.access(in.Op, r.rowAt(r.firstLocal[in.Imm]))
		} else {
			r.op(in.Op, uint64(r.firstLocal[in.Imm]))
		}
		return
	case wasm.GlobalGet, wasm.GlobalSet:
		if row := r.rows[uint32(in.Imm)]; row != nil {
			r.access(in.Op, row)
			return
		}
	case wasm.Drop, wasm.RefIsNull:
		if top == wasm.ExnRef {
			r.drop(len(r.row) - 1)
			r.op(map[wasm.Op]wasm.Op{wasm.Drop: wasm.Drop, wasm.RefIsNull: wasm.I32Eqz}[in.Op], 0)
			return
		}
	case wasm.RefNull:
		if wasm.ValType(in.Imm) == wasm.ExnRef {
			r.code, r.changed = r.code.Zeros(r.row...), true
			return
		}
	case wasm.SelectTyped:
		if wasm.ValType(in.Imm) == wasm.ExnRef {
			r.choose()
			return
		}
	case wasm.RefFunc:
		r.referenced = append(r.referenced, uint32(in.Imm))
	}
	r.code = wasm.AppendInstr(r.code, in)
}

func (r *rewriter) rowAt(first uint32) (locals []uint32) {
	for i := range r.row {
		locals = append(locals, first+uint32(i))
	}
	return locals
}

// savedRow returns the locals for the legacy clause at a nesting, from 1. Row 0 is for passing use.
func (r *rewriter) savedRow(nesting int) []uint32 {
	r.saved = append(r.saved, make([][]uint32, max(0, nesting+1-len(r.saved)))...)
	if r.saved[nesting] == nil {
		r.saved[nesting], r.locals = r.rowAt(uint32(len(r.locals))), append(r.locals, r.row...)
	}
	return r.saved[nesting]
}

func (r *rewriter) access(op wasm.Op, row []uint32) {
	switch op {
	case wasm.LocalGet, wasm.GlobalGet:
		r.get(op, row)
	case wasm.LocalTee:
		r.set(wasm.LocalSet, row)
		r.get(wasm.LocalGet, row)
	default:
		r.set(op, row)
	}
}

func (r *rewriter) get(op wasm.Op, row []uint32) {
	for _, index := range row {
		r.op(op, uint64(index))
	}
	r.changed = true
}

func (r *rewriter) set(op wasm.Op, row []uint32) {
	for _, index := range slices.Backward(row) {
		r.op(op, uint64(index))
	}
	r.changed = true
}

func (r *rewriter) drop(count int) {
	for range count {
		r.op(wasm.Drop, 0)
	}
	r.changed = true
}

// choose is a select between two rows.
func (r *rewriter) choose() {
	r.open(wasm.If, r.m.AddBlockType(wasm.FuncType{Params: slices.Concat(r.row, r.row), Results: r.row}))
	r.drop(len(r.row))
	r.op(wasm.Else, 0)
	r.set(wasm.LocalSet, r.savedRow(0))
	r.drop(len(r.row))
	r.get(wasm.LocalGet, r.savedRow(0))
	r.close()
}
