package wasm

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type encoder struct {
	out   []byte
	depth int32
	// The depths of the constructs that forward and backward branches to a block name.
	blockDepth, loopDepth []int32
	// afterElse is the length of out just after the last else.
	afterElse int
	moves     []move
	instr     codec.Instr
}

type move struct{ from, to ssa.Value }

func (e *Emitter) encode(declared []codec.ValType) []byte {
	c := &e.encoder
	c.out, c.depth, c.afterElse = codec.AppendLocals(c.out[:0], declared), 0, 0
	c.blockDepth = dense.Zeroed(c.blockDepth, e.f.NumBlocks())
	c.loopDepth = dense.Zeroed(c.loopDepth, e.f.NumBlocks())
	e.tries.reset(e.f.NumValues())
	for i := 0; i < len(e.steps); i++ {
		if s := e.steps[i]; s.kind == stepSet && e.steps[i+1] == (step{stepGet, s.id}) {
			e.accessLocal(codec.LocalTee, ssa.Value(s.id))
			i++
		} else {
			e.encodeStep(s)
		}
	}
	// Validation assumes that control can leave any construct through its end.
	if last := e.steps[len(e.steps)-1].kind; last == stepEnd || last == stepEndLoop {
		c.put(codec.Unreachable, 0)
	}
	c.put(codec.End, 0)
	return c.out
}

func (e *Emitter) encodeStep(s step) {
	c := &e.encoder
	switch s.kind {
	case stepExecute:
		e.execute(ssa.Value(s.id))
	case stepGet:
		e.accessLocal(codec.LocalGet, ssa.Value(s.id))
	case stepSet:
		e.accessLocal(codec.LocalSet, ssa.Value(s.id))
	case stepHint:
		c.put(codec.Nop, 0)
	case stepDrop:
		c.put(codec.Drop, 0)
	case stepBlock:
		c.blockDepth[s.id] = c.open(codec.Block)
	case stepLoop:
		c.loopDepth[s.id] = c.open(codec.Loop)
	case stepIf:
		if depth := c.open(codec.If); ssa.Block(s.id) != ssa.NoBlock {
			c.blockDepth[s.id] = depth
		}
	case stepElse:
		c.put(codec.Else, 0)
		c.afterElse = len(c.out)
	case stepEnd, stepEndLoop:
		c.close()
	case stepFallThrough, stepBranch, stepBranchIf:
		e.encodeEdge(s.kind, ssa.Edge(s.id))
	case stepBranchTable:
		c.instr.Labels = c.instr.Labels[:0]
		for edge, end := e.f.Edges(ssa.Block(s.id)); edge < end; edge++ {
			c.instr.Labels = append(c.instr.Labels, e.label(edge))
		}
		c.put(codec.BrTable, 0)
	default:
		e.encodeTryStep(s)
	}
}

func (e *Emitter) execute(v ssa.Value) {
	c, op, typ := &e.encoder, e.f.Op(v), e.f.Type(v)
	if op == codec.Select && typ.IsRef() {
		c.put(codec.SelectTyped, uint64(typ))
		return
	}
	if op.Info().Imm == codec.ImmWide {
		c.instr.Wide = e.f.Wide(v)
	}
	if c.instr.Op, c.instr.Immediates = op, e.f.Immediates(v); op == codec.Try {
		c.instr.Op, c.instr.Immediates = e.f.Attempt(v).Op, e.f.Attempt(v).Immediates
	}
	if c.instr.Op == codec.ThrowRef && e.Legacy {
		e.rethrow(e.f.Args(v)[0])
		return
	}
	c.out = codec.AppendInstr(c.out, &c.instr)
}

func (e *Emitter) accessLocal(op codec.Op, v ssa.Value) {
	e.encoder.put(op, uint64(e.locals.localOf(v)))
}

func (e *Emitter) encodeEdge(kind stepKind, edge ssa.Edge) {
	c := &e.encoder
	e.findMoves(edge)
	if kind == stepBranchIf {
		if len(c.moves) == 0 && !e.wantsOwnBlock(edge) && !e.entersHolder(edge) {
			c.put(codec.BrIf, uint64(e.label(edge)))
			return
		}
		c.open(codec.If)
	}
	// Reading every source before writing any target makes the moves parallel.
	for _, m := range c.moves {
		if e.f.IsConst(m.from) {
			e.execute(m.from)
		} else {
			e.accessLocal(codec.LocalGet, m.from)
		}
	}
	for _, m := range slices.Backward(c.moves) {
		e.accessLocal(codec.LocalSet, m.to)
	}
	if thrown := e.tries.present && e.passExceptions(edge); !thrown && kind != stepFallThrough {
		c.put(codec.Br, uint64(e.label(edge)))
	}
	if kind == stepBranchIf {
		c.close()
	}
}

// wantsOwnBlock reports whether an edge is written as an if around a br. For a br_if, Cranelift makes the block
// that holds the edge's register moves itself, and puts it in line, where the other path must jump over it.
func (e *Emitter) wantsOwnBlock(edge ssa.Edge) bool {
	return !e.Compact && !e.graph.Retreats(edge, e.f.Target(edge))
}

func (e *Emitter) findMoves(edge ssa.Edge) {
	c, lives := &e.encoder, e.locals.lives
	c.moves = c.moves[:0]
	for i, param := range e.f.Params(e.f.Target(edge)) {
		if arg := e.f.EdgeArgs(edge)[i]; lives[param].slot != 0 && lives[param].slot != lives[arg].slot {
			c.moves = append(c.moves, move{arg, param})
		}
	}
}

func (e *Emitter) label(edge ssa.Edge) uint32 {
	c, target := &e.encoder, e.f.Target(edge)
	if e.graph.Retreats(edge, target) {
		return uint32(c.depth - c.loopDepth[target])
	}
	return uint32(c.depth - c.blockDepth[target])
}

func (c *encoder) put(op codec.Op, imm uint64) {
	c.instr.Op, c.instr.Immediates = op, codec.Immediates{Imm: imm}
	c.out = codec.AppendInstr(c.out, &c.instr)
}

func (c *encoder) open(op codec.Op) (depth int32) {
	c.put(op, codec.EmptyBlockType)
	c.depth++
	return c.depth
}

func (c *encoder) close() {
	if c.afterElse == len(c.out) {
		c.out, c.afterElse = c.out[:len(c.out)-1], 0 // the arm is empty
	}
	c.put(codec.End, 0)
	c.depth--
}
