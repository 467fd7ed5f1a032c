package ssa

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

const noEdge Edge = -1

// frame is an open block, loop or if; the outermost one is the function's body.
type frame struct {
	results []wasm.ValType
	height  int
	isLoop  bool
	// label is where a branch goes. It stays NoBlock until one does.
	label Block
	// elseEdge is the false edge of an if that has not reached its else, and inputs are its operands.
	elseEdge Edge
	inputs   []Value
}

// skip follows the nesting of unreachable code.
func (l *lifter) skip(in *wasm.Instr) {
	switch {
	case in.Op == wasm.Block || in.Op == wasm.Loop || in.Op == wasm.If:
		l.skipped++
	case in.Op == wasm.End && l.skipped > 0:
		l.skipped--
	case in.Op == wasm.End:
		l.end()
	case in.Op == wasm.Else && l.skipped == 0:
		l.beginElse()
	}
}

func (l *lifter) liftControl(in *wasm.Instr) {
	f := l.f
	switch in.Op {
	case wasm.Block, wasm.Loop, wasm.If:
		l.begin(in.Op, f.module.BlockType(in.Imm))
		return
	case wasm.Else:
		l.beginElse()
		return
	case wasm.End:
		l.end()
		return
	case wasm.BrIf:
		taken := f.Terminate(l.current, wasm.BrIf, 2, dense.Pop(&l.stack))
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
	opened := frame{results: signature.Results, label: NoBlock, elseEdge: noEdge}
	switch op {
	case wasm.If:
		taken := f.Terminate(l.current, wasm.BrIf, 2, dense.Pop(&l.stack))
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
	target := &l.frames[len(l.frames)-1-int(depth)]
	if target.label == NoBlock {
		target.label = l.f.NewBlock(target.results...)
	}
	l.f.SetEdge(e, target.label, l.top(len(l.f.Params(target.label)))...)
}

// leave sends control that reaches the end of the innermost construct to its label.
func (l *lifter) leave() {
	if l.current != NoBlock {
		l.branch(l.f.Terminate(l.current, wasm.Br, 1), 0)
	}
}

// takeElseEdge returns the false edge of the innermost if, with the stack as that edge sees it.
func (l *lifter) takeElseEdge() Edge {
	innermost := &l.frames[len(l.frames)-1]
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
	innermost := &l.frames[len(l.frames)-1]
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
