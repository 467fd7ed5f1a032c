package exceptions

// A try of either form becomes two blocks. An exception branches to the end of the inner one, its pad,
// where the clauses test its tag in turn. What none takes goes on to the pad around that.

import (
	"errors"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

// rewriter lowers one body at a time.
type rewriter struct {
	*lowering
	validator *wasm.Validator
	// referenced lists the functions that any ref.func names.
	referenced []uint32

	code    wasm.Code
	changed bool
	depth   int // of the output
	frames  []frame
	locals  []wasm.ValType // parameters included
	// firstLocal gives where each original local now is, and saved the rows that hold caught exceptions, by nesting.
	firstLocal []uint32
	original   []wasm.ValType
	saved      [][]uint32
}

// frame is an open construct of the input.
type frame struct {
	// The depths in the output that a branch to it goes to, and an exception inside it.
	label, pad int
	isTry      bool
	clauses    []wasm.Clause
	// catches counts the legacy clauses that are open, up to and including this frame.
	catches int
}

func (r *rewriter) rewrite(function wasm.Func) ([]byte, error) {
	signature, reader := r.from.Types[function.Type], wasm.NewCodeReader(function.Body)
	r.original, r.locals, r.firstLocal, r.saved = slices.Concat(signature.Params, reader.Locals()), nil, r.firstLocal[:0], nil
	for i := range r.original {
		r.firstLocal, r.locals = append(r.firstLocal, uint32(len(r.locals))), append(r.locals, r.widen(r.original[i:i+1])...)
	}
	r.code, r.depth, r.changed = r.code[:0], 0, slices.Contains(r.original, wasm.ExnRef)
	r.frames = append(r.frames[:0], frame{pad: r.open(wasm.Block, wasm.EmptyBlockType)})
	if err := r.validator.Walk(signature, function.Body, r.instr); err != nil || !r.changed {
		return function.Body, err
	}
	widened := r.m.Types[function.Type]
	body := r.code.Op(wasm.Return, 0).End().Zeros(widened.Results...).Body(r.locals[len(widened.Params):]...)
	if len(body) > wasm.MaxBodySize || len(r.locals) > wasm.MaxLocals {
		return nil, errors.New("it would be too large for engines")
	}
	return body, nil
}

func (r *rewriter) op(op wasm.Op, imm uint64) { r.code = r.code.Op(op, imm) }

func (r *rewriter) open(op wasm.Op, typ uint64) (depth int) {
	r.op(op, typ)
	r.depth++
	return r.depth
}

func (r *rewriter) close() {
	r.op(wasm.End, 0)
	r.depth--
}

func (r *rewriter) branch(op wasm.Op, to int) { r.op(op, uint64(r.depth-to)) }

func (r *rewriter) frameAt(depth uint64) *frame { return &r.frames[len(r.frames)-1-int(depth)] }

func (r *rewriter) instr(in *wasm.Instr, top wasm.ValType) {
	switch in.Op {
	case wasm.Block, wasm.Loop, wasm.If:
		r.frames = append(r.frames, frame{label: r.open(in.Op, r.blockType(in.Imm)), pad: r.frameAt(0).pad, catches: r.frameAt(0).catches})
	case wasm.Br, wasm.BrIf:
		r.branch(in.Op, r.frameAt(in.Imm).label)
	case wasm.BrTable:
		table := wasm.Instr{Op: in.Op}
		for _, label := range in.Labels {
			table.Labels = append(table.Labels, uint32(r.depth-r.frameAt(uint64(label)).label))
		}
		r.code = wasm.AppendInstr(r.code, &table)
	case wasm.End, wasm.Delegate:
		r.end(in)
	case wasm.Try, wasm.TryTable:
		r.beginTry(in)
	case wasm.Catch, wasm.CatchAll:
		r.beginCatch(wasm.Clause{Tag: uint32(in.Imm), All: in.Op == wasm.CatchAll})
	case wasm.Throw, wasm.ThrowRef, wasm.Rethrow:
		r.throw(in)
	case wasm.Call, wasm.CallIndirect:
		if r.code = wasm.AppendInstr(r.code, in); r.throwers.MayThrow(in.Op, in.Imm) {
			r.op(wasm.GlobalGet, uint64(r.flight[0]))
			r.op(wasm.Nop, 0) // which tells our own compiler that the branch is unlikely
			r.branch(wasm.BrIf, r.frameAt(0).pad)
			r.changed = true
		}
	default:
		r.value(in, top)
	}
}

func (r *rewriter) blockType(imm uint64) uint64 {
	if imm != uint64(wasm.ExnRef)|wasm.EmptyBlockType {
		return imm
	}
	r.changed = true
	return r.m.AddBlockType(wasm.FuncType{Results: r.row})
}

func (r *rewriter) beginTry(in *wasm.Instr) {
	try := frame{isTry: true, label: r.open(wasm.Block, r.blockType(in.Imm)), catches: r.frameAt(0).catches}
	try.pad = r.open(wasm.Block, r.m.AddBlockType(wasm.FuncType{Params: r.widen(r.from.BlockType(in.Imm).Params)}))
	if in.Op == wasm.TryTable {
		try.clauses = slices.Clone(in.Clauses)
	}
	r.frames, r.changed = append(r.frames, try), true
}

// leavePart ends a try's body or one of its legacy clauses. What follows runs if the exception is still in flight.
func (r *rewriter) leavePart(try frame) {
	r.branch(wasm.Br, try.label)
	r.close()
}

// enterClause opens a construct that runs if a clause takes the exception, and pushes what the clause gives.
func (r *rewriter) enterClause(clause wasm.Clause) {
	if clause.All {
		r.open(wasm.Block, wasm.EmptyBlockType)
	} else {
		r.code = r.code.Op(wasm.GlobalGet, uint64(r.flight[0])).Op(wasm.I32Const, r.numbers[clause.Tag]).Op(wasm.I32Eq, 0)
		r.open(wasm.If, wasm.EmptyBlockType)
		for _, slot := range r.slots[clause.Tag] {
			r.op(wasm.GlobalGet, uint64(r.flight[slot]))
		}
	}
	if clause.Ref {
		r.get(wasm.GlobalGet, r.flight)
	}
	r.code = r.code.Op(wasm.I32Const, 0).Op(wasm.GlobalSet, uint64(r.flight[0]))
}

func (r *rewriter) beginCatch(clause wasm.Clause) {
	try := r.frameAt(0)
	r.leavePart(*try)
	try.pad, try.catches, clause.Ref = r.frameAt(1).pad, r.frameAt(1).catches+1, true
	r.enterClause(clause)
	r.set(wasm.LocalSet, r.savedRow(try.catches))
}

func (r *rewriter) end(in *wasm.Instr) {
	closed := dense.Pop(&r.frames)
	if len(r.frames) == 0 {
		return
	}
	if closed.isTry {
		r.leavePart(closed)
		for _, clause := range closed.clauses {
			r.enterClause(clause)
			r.branch(wasm.Br, r.frameAt(uint64(clause.Label)).label)
			r.close()
		}
		r.branch(wasm.Br, r.frameAt(in.Imm).pad) // the immediate of an end is 0
	}
	r.close()
}

func (r *rewriter) throw(in *wasm.Instr) {
	switch in.Op {
	case wasm.Throw:
		for _, slot := range slices.Backward(r.slots[in.Imm]) {
			r.op(wasm.GlobalSet, uint64(r.flight[slot]))
		}
		r.code = r.code.Op(wasm.I32Const, r.numbers[in.Imm]).Op(wasm.GlobalSet, uint64(r.flight[0]))
	case wasm.Rethrow:
		r.get(wasm.LocalGet, r.savedRow(r.frameAt(in.Imm).catches))
		fallthrough
	default:
		r.set(wasm.GlobalSet, r.flight)
	}
	// A null exnref traps.
	r.op(wasm.GlobalGet, uint64(r.flight[0]))
	r.branch(wasm.BrIf, r.frameAt(0).pad)
	r.op(wasm.Unreachable, 0)
	r.changed = true
}
