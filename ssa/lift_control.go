package ssa

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

const noEdge Edge = -1

// frame is an open construct; the outermost one is the function's body.
type frame struct {
	results []wasm.ValType
	height  int
	isLoop  bool
	// label is where a branch goes. It stays NoBlock until one does.
	label Block
	// elseEdge is the false edge of an if that has not reached its else, and inputs are its operands.
	elseEdge Edge
	inputs   []Value
	// handlers take what is thrown here, the innermost first.
	handlers []Handler
	// catches are the clauses of a legacy try that are still to come, and caught is what the current one took.
	catches []Handler
	caught  Value
}

// skip follows the nesting of unreachable code.
func (l *lifter) skip(in *wasm.Instr) {
	switch {
	case in.Op.Opens():
		l.skipped++
	case in.Op.Closes() && l.skipped > 0:
		l.skipped--
	case in.Op.Closes():
		l.end()
	case in.Op == wasm.Else && l.skipped == 0:
		l.beginElse()
	case (in.Op == wasm.Catch || in.Op == wasm.CatchAll) && l.skipped == 0:
		l.beginCatch()
	}
}

func (l *lifter) innermost() *frame { return &l.frames[len(l.frames)-1] }

func (l *lifter) frameAt(depth uint32) *frame { return &l.frames[len(l.frames)-1-int(depth)] }

func (l *lifter) liftControl(in *wasm.Instr) {
	f := l.f
	switch in.Op {
	case wasm.Block, wasm.Loop, wasm.If:
		l.begin(in.Op, f.module.BlockType(in.Imm))
		return
	case wasm.Else:
		l.beginElse()
		return
	case wasm.End, wasm.Delegate:
		l.end()
		return
	case wasm.TryTable, wasm.Try:
		l.beginTry(in)
		return
	case wasm.Catch, wasm.CatchAll:
		l.beginCatch()
		return
	case wasm.Throw, wasm.ThrowRef, wasm.Rethrow:
		l.throw(in)
	case wasm.BrIf:
		taken := l.test()
		l.branch(taken, uint32(in.Imm))
		l.current = f.NewBlock()
		f.SetEdge(taken+1, l.current)
		return
	case wasm.Br:
		l.branch(f.Terminate(l.current, wasm.Br, 1), uint32(in.Imm))
	case wasm.BrTable:
		first := f.Terminate(l.current, wasm.BrTable, len(in.Labels), dense.Pop(&l.stack))
		for i, depth := range in.Labels {
			l.branch(first+Edge(i), depth)
		}
	case wasm.Return:
		l.apply(in.Op, wasm.Void, wasm.Immediates{}, len(f.signature.Results))
	case wasm.ReturnCall, wasm.ReturnCallIndirect:
		operands, _ := l.callShape(in)
		l.apply(in.Op, wasm.Void, in.Immediates, operands)
	case wasm.Unreachable:
		l.apply(in.Op, wasm.Void, wasm.Immediates{}, 0)
	}
	l.current = NoBlock
}

func (l *lifter) begin(op wasm.Op, signature wasm.FuncType) {
	f := l.f
	opened := frame{results: signature.Results, label: NoBlock, elseEdge: noEdge, handlers: l.innermost().handlers}
	switch op {
	case wasm.If:
		taken := l.test()
		l.current = f.NewBlock()
		f.SetEdge(taken, l.current)
		opened.elseEdge, opened.inputs = taken+1, slices.Clone(l.top(len(signature.Params)))
	case wasm.Loop:
		opened.isLoop, opened.label = true, f.NewBlock(signature.Params...)
		inputs := l.top(len(signature.Params))
		f.Jump(l.current, opened.label, inputs...)
		copy(inputs, f.Params(opened.label))
		l.current = opened.label
	}
	opened.height = len(l.stack) - len(signature.Params)
	l.frames = append(l.frames, opened)
}

// branch points an edge at an enclosing label, and passes the top of the stack along it.
func (l *lifter) branch(e Edge, depth uint32) {
	label := l.labelAt(depth)
	l.f.SetEdge(e, label, l.top(len(l.f.Params(label)))...)
}

func (l *lifter) labelAt(depth uint32) Block {
	target := l.frameAt(depth)
	if target.label == NoBlock {
		target.label = l.f.NewBlock(target.results...)
	}
	return target.label
}

// leave sends control that reaches the end of the innermost construct to its label.
func (l *lifter) leave() {
	if l.current != NoBlock {
		l.branch(l.f.Terminate(l.current, wasm.Br, 1), 0)
	}
}

// takeElseEdge returns the false edge of the innermost if, with the stack as that edge sees it.
func (l *lifter) takeElseEdge() Edge {
	innermost := l.innermost()
	e := innermost.elseEdge
	innermost.elseEdge = noEdge
	l.stack = append(l.stack[:innermost.height], innermost.inputs...)
	return e
}

func (l *lifter) beginElse() {
	l.leave()
	l.current = l.f.NewBlock()
	l.f.SetEdge(l.takeElseEdge(), l.current)
}

func (l *lifter) end() {
	innermost := l.innermost()
	if hasElseEdge := innermost.elseEdge != noEdge; hasElseEdge || innermost.label != NoBlock && !innermost.isLoop {
		l.leave()
		if hasElseEdge {
			l.branch(l.takeElseEdge(), 0)
		}
		l.current = innermost.label
		l.stack = append(l.stack[:innermost.height], l.f.Params(l.current)...)
	}
	dense.Pop(&l.frames)
	if len(l.frames) == 0 && l.current != NoBlock {
		l.apply(wasm.Return, wasm.Void, wasm.Immediates{}, len(l.f.signature.Results))
	}
}

// test ends the current block with a br_if, and returns its first edge.
func (l *lifter) test() Edge {
	l.apply(wasm.BrIf, wasm.Void, wasm.Immediates{Imm: Unlikely * bit(l.offset == l.hintedAt)}, 1)
	return l.f.NewEdges(l.current, 2)
}
