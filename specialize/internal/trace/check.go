package trace

import (
	"math/bits"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// span is a half-open range of offsets.
type span struct{ from, to int64 }

// Trace is an interpreter unrolled for some bytes.
type Trace struct {
	// Body does what the interpreter does, if [Trace.Check] has just passed.
	Body ssa.Func
	// Resumes says that it can hand over to the interpreter midway.
	Resumes bool

	interpreter *Interpreter
	code        string
	// isRead marks the bytes that the body relies on, and stored has what it writes relative to each parameter while it does.
	isRead []bool
	stored map[int]span
}

// Fits reports whether other bytes differ from the trace's own only where it does not rely on them.
func (t *Trace) Fits(code string) bool {
	for i, isRead := range t.isRead {
		if isRead && (i >= len(code) || code[i] != t.code[i]) {
			return false
		}
	}
	return true
}

var loadOfSize = map[int]wasm.Op{1: wasm.I32Load8U, 2: wasm.I32Load16U, 4: wasm.I32Load, 8: wasm.I64Load}

// Check ends a block with tests of a call's arguments, and returns the block in which the body may stand for that call.
func (t *Trace) Check(out *ssa.Func, b ssa.Block, args []ssa.Value, otherwise ssa.Block, seldomFails bool) ssa.Block {
	c, root, start := cursor{out, b}, t.interpreter.locateRoot(out, b, args), int(t.interpreter.start)
	failIf := func(op wasm.Op, left, right ssa.Value) {
		edges, passed := out.Terminate(c.b, wasm.BrIf, 2, c.op(op, left, right)), out.NewBlock()
		out.SetEdge(edges, otherwise)
		out.SetEdge(edges+1, passed)
		opt.Orient(out, c.b, true, seldomFails)
		c.b = passed
	}
	first, end := slices.Index(t.isRead, true), len(t.isRead)
	for !t.isRead[end-1] {
		end--
	}

	// Other code may be shorter, and end with the memory.
	failIf(wasm.I64GtU, c.op(wasm.I64Add, c.op(wasm.I64ExtendI32U, root), c.constant(wasm.I64, uint64(start+end))),
		c.op(wasm.I64Mul, c.op(wasm.I64ExtendI32U, c.op(wasm.MemorySize)), c.constant(wasm.I64, wasm.PageSize)))
	for _, run := range t.pieces() {
		op := loadOfSize[int(run.to-run.from)]
		typ, differs := op.Info().Result, wasm.I32Ne
		if typ == wasm.I64 {
			differs = wasm.I64Ne
		}
		loaded := out.Append(c.b, out.NewValue(op, typ, wasm.Immediates{Imm: uint64(start) + uint64(run.from)}, root))
		failIf(differs, loaded, c.constant(typ, ssa.EvalLoad(op, []byte(t.code[run.from:run.to]))))
	}
	// Two ranges overlap if the last byte of one is less than their lengths together, less one, past the start of the other.
	for param, arg := range args {
		if stored, isBase := t.stored[param]; isBase {
			past := c.op(wasm.I32Add, c.op(wasm.I32Sub, arg, root), c.constant(wasm.I32, uint64(uint32(stored.to-1-int64(start+first)))))
			failIf(wasm.I32LtU, past, c.constant(wasm.I32, uint64(stored.to-stored.from)+uint64(end-first)-1))
		}
	}
	return c.b
}

// pieces covers the bytes that are relied on with few loads, which may overlap.
func (t *Trace) pieces() (pieces []span) {
	for at := 0; at < len(t.isRead); at++ {
		from := at
		for at < len(t.isRead) && t.isRead[at] {
			at++
		}
		size := min(8, 1<<bits.Len(uint(at-from))>>1)
		for ; from < at; from += size {
			pieces = append(pieces, span{int64(min(from, at-size)), int64(min(from+size, at))})
		}
	}
	return pieces
}
