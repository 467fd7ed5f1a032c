package wasm

// The last phase turns steps into bytes. It decides only what depends on the choice of locals:
// which moves an edge needs, and so whether a conditional branch can be a plain br_if.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type encoder struct {
	out []byte
	// depth counts the open constructs. A construct's own depth is that count just after it opened,
	// and a branch names it by the difference.
	depth int32
	// These give the depths of the constructs that forward and backward branches to a block name.
	blockDepth, loopDepth []int32
	// afterElse is the length of out just after the last else. It shows whether that arm is empty.
	afterElse int
	// moves has those of the edge in hand.
	moves []move
	// instr is reused for every instruction. Lists of labels or clauses are set in it before a put.
	instr codec.Instr
}

// move copies an argument of an edge to the local of a parameter.
type move struct{ from, to ssa.Value }

// encode returns the body, in a buffer that the next call overwrites.
func (e *Emitter) encode(declared []codec.ValType) []byte {
	c := &e.encoder
	c.out = codec.AppendLocals(c.out[:0], declared)
	c.depth = 0
	c.afterElse = 0
	c.blockDepth = dense.Zeroed(c.blockDepth, e.f.NumBlocks())
	c.loopDepth = dense.Zeroed(c.loopDepth, e.f.NumBlocks())
	e.tries.startEncoding(e.f.NumValues())

	for i := 0; i < len(e.steps); i++ {
		s := e.steps[i]
		// A set and then a get of the same value make one tee. A set is never the last step.
		if s.kind == stepSet && e.steps[i+1] == (step{kind: stepGet, id: s.id}) {
			e.accessLocal(codec.LocalTee, s.value())
			i++
			continue
		}
		e.encodeStep(s)
	}

	// No path runs off the body's end. But validation assumes that control can leave any construct
	// through its end, and would then look for the function's results on the stack.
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
		e.execute(s.value())
	case stepGet:
		e.accessLocal(codec.LocalGet, s.value())
	case stepSet:
		e.accessLocal(codec.LocalSet, s.value())
	case stepDrop:
		c.put(codec.Drop, 0)
	case stepEnter:
		// This step is only for the allocator.
	case stepBlock:
		c.blockDepth[s.block()] = c.open(codec.Block)
	case stepLoop:
		c.loopDepth[s.block()] = c.open(codec.Loop)
	case stepIf:
		depth := c.open(codec.If)
		if s.block() != ssa.NoBlock {
			c.blockDepth[s.block()] = depth
		}
	case stepElse:
		c.put(codec.Else, 0)
		c.afterElse = len(c.out)
	case stepEnd, stepEndLoop:
		c.close()
	case stepFallThrough, stepBranch, stepBranchIf:
		e.encodeEdge(s.kind, s.edge())
	case stepBranchTable:
		e.encodeTable(s.block())
	case stepUnlikelyHint:
		c.put(codec.UnlikelyHint, 0)
	case stepTry:
		e.openTry(s.block())
	case stepClause:
		e.beginClause(s.edge())
	default:
		e.encodeLegacyStep(s)
	}
}

// execute writes the instruction for a value whose operands are on the stack.
func (e *Emitter) execute(v ssa.Value) {
	f := e.f
	c := &e.encoder
	op := f.Op(v)
	imm := f.Immediates(v)
	switch {
	case op == codec.Try:
		// The constructs around it are separate steps, which leaves the call or the throw.
		attempt := f.Attempt(v)
		op = attempt.Op
		imm = attempt.Immediates
	case op == codec.Select && f.Type(v).IsRef():
		// The plain select is only for numbers and vectors.
		op = codec.SelectTyped
		imm = codec.Immediates{Imm: uint64(f.Type(v))}
	case op.Info().Imm == codec.ImmWide:
		c.instr.Wide = f.Wide(v)
	case isHighHalf(f, v):
		wide, _ := codec.WideOf(op)
		op = wide.Whole
	}
	if op == codec.ThrowRef && e.Legacy {
		// The legacy form has no throw_ref. It names the clause that caught the exception instead.
		e.rethrow(f.Args(v)[0])
		return
	}
	c.putWith(op, imm)
}

func (e *Emitter) accessLocal(op codec.Op, v ssa.Value) {
	e.encoder.put(op, uint64(e.locals.localOf(v)))
}

// encodeEdge writes an edge's moves, and the branch if the kind of step has one.
func (e *Emitter) encodeEdge(kind stepKind, edge ssa.Edge) {
	c := &e.encoder
	e.findMoves(edge)
	if kind == stepBranchIf {
		isBareBranch := len(c.moves) == 0 && !e.entersExceptionMerge(edge)
		if isBareBranch && !e.prefersIfAroundBranch(edge) {
			c.put(codec.BrIf, uint64(e.label(edge)))
			return
		}
		// The moves must not happen on the other path, where their targets may hold live values.
		c.open(codec.If)
	}

	e.encodeMoves()
	if e.entersExceptionMerge(edge) {
		e.throwToMerge(edge)
	} else {
		e.passLegacyExceptions(edge)
		if kind != stepFallThrough {
			c.put(codec.Br, uint64(e.label(edge)))
		}
	}

	if kind == stepBranchIf {
		c.close()
	}
}

// prefersIfAroundBranch reports whether a conditional edge is written as an if around a br even when
// it has no moves. For a br_if, Cranelift makes the block that holds the edge's register moves
// itself, and puts it in line, where the other path must jump over it.
func (e *Emitter) prefersIfAroundBranch(edge ssa.Edge) bool {
	return !e.Compact && !e.graph.Retreats(edge, e.f.Target(edge))
}

func (e *Emitter) findMoves(edge ssa.Edge) {
	c := &e.encoder
	c.moves = c.moves[:0]
	args := e.f.EdgeArgs(edge)
	for i, param := range e.f.Params(e.f.Target(edge)) {
		if e.locals.needsMove(args[i], param) {
			c.moves = append(c.moves, move{from: args[i], to: param})
		}
	}
}

// encodeMoves pushes every source before it sets any target. So the moves are parallel,
// and even a swap needs no temporary.
func (e *Emitter) encodeMoves() {
	for _, m := range e.encoder.moves {
		if e.f.IsConst(m.from) {
			e.execute(m.from)
		} else {
			e.accessLocal(codec.LocalGet, m.from)
		}
	}
	for _, m := range slices.Backward(e.encoder.moves) {
		e.accessLocal(codec.LocalSet, m.to)
	}
}

// encodeTable writes the br_table that ends b. Its edges have no moves; see tables.go.
func (e *Emitter) encodeTable(b ssa.Block) {
	c := &e.encoder
	c.instr.Labels = c.instr.Labels[:0]
	for edge, end := e.f.Edges(b); edge < end; edge++ {
		c.instr.Labels = append(c.instr.Labels, e.label(edge))
	}
	c.put(codec.BrTable, 0)
}

// label returns the immediate of a branch along an edge, from the current place.
func (e *Emitter) label(edge ssa.Edge) uint32 {
	c := &e.encoder
	target := e.f.Target(edge)
	// A branch to a loop goes to its start, and a branch to a block goes to its end.
	if e.graph.Retreats(edge, target) {
		return uint32(c.depth - c.loopDepth[target])
	}
	return uint32(c.depth - c.blockDepth[target])
}

// put writes an instruction that has one scalar immediate, or none.
func (c *encoder) put(op codec.Op, imm uint64) { c.putWith(op, codec.Immediates{Imm: imm}) }

func (c *encoder) putWith(op codec.Op, imm codec.Immediates) {
	c.instr.Op = op
	c.instr.Immediates = imm
	c.out = codec.AppendInstr(c.out, &c.instr)
}

// open starts a construct that has no operands and no results, and returns its depth.
func (c *encoder) open(op codec.Op) (depth int32) { return c.openTyped(op, codec.EmptyBlockType) }

func (c *encoder) openTyped(op codec.Op, blockType uint64) (depth int32) {
	c.put(op, blockType)
	c.depth++
	return c.depth
}

// close ends the innermost construct.
func (c *encoder) close() {
	if c.afterElse == len(c.out) {
		// The second arm is empty, so take back the one byte of its else.
		c.out = c.out[:len(c.out)-1]
		c.afterElse = 0
	}
	c.put(codec.End, 0)
	c.depth--
}
