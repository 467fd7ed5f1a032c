package projection

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const noEdge ssa.Edge = -1

// walker is the state of a walk over one node's tree of blocks.
//
// One environment serves the whole tree, because SSA gives each block values of its own.
// Only the virtual state is saved where paths part.
type walker struct {
	env     []value // by generic value
	virtual virtualState
	context contextID
	// head is the node's own block, and block is the one in hand.
	head, block ssa.Block

	forks []fork
	saved []cell
	// arriving holds the values for the variables of the node that an edge leads to.
	arriving []value
}

// fork is a path still to be walked, from an edge of the generic function.
type fork struct {
	edge     ssa.Edge
	context  contextID
	virtual  storedState
	residual ssa.Block
	// On a path made by a split, the instruction that split has a result of its own.
	split  ssa.Value
	result value
}

func (p *Projector) visit(id nodeID) {
	n := p.graph.nodes[id]
	variables, params := p.layout.variables.Of(n.block), len(p.generic.f.Params(n.block))
	for i, v := range p.slotsOf(&n) {
		if p.out == nil || i < params || !p.layout.isPinned[variables[i]] {
			p.env[variables[i]] = v
		}
	}
	p.virtual.copyFrom(n.virtual.in(p.graph.cells))
	p.context, p.head, p.block, p.current = n.context, n.block, n.block, n.residual
	p.forks, p.saved = p.forks[:0], p.saved[:0]
	p.walk(n.context, p.runBlock())
	for len(p.forks) > 0 {
		next := dense.Pop(&p.forks)
		p.virtual.copyFrom(next.virtual.in(p.saved))
		p.context, p.current, p.env[next.split] = next.context, next.residual, next.result
		p.walk(n.context, next.edge)
	}
}

// walk follows one path until it forks, ends or reaches a node.
func (p *Projector) walk(home contextID, e ssa.Edge) {
	f := p.generic.f
	for ; e != noEdge; e = p.runBlock() {
		target := f.Target(e)
		if p.context != home || len(p.generic.graph.Incoming(target)) > 1 {
			p.leaveTo(e, target)
			return
		}
		for i, arg := range f.EdgeArgs(e) {
			p.env[f.Params(target)[i]] = p.env[arg]
		}
		p.block = target
	}
}

func (p *Projector) leaveTo(e ssa.Edge, target ssa.Block) {
	args := p.generic.f.EdgeArgs(e)
	p.arriving = p.arriving[:0]
	for _, arg := range args {
		p.arriving = append(p.arriving, p.env[arg])
	}
	for _, v := range p.layout.variables.Of(target)[len(args):] {
		p.arriving = append(p.arriving, p.env[v])
	}
	if c := p.contextAtJoin(target); p.out == nil {
		p.merge(c, target)
	} else {
		p.jumpTo(c, target)
	}
}

// runBlock evaluates the current block. It returns the edge to follow if there is just one.
func (p *Projector) runBlock() ssa.Edge {
	f := p.generic.f
	code := f.Code(p.block)
	for _, v := range code[:len(code)-1] {
		if follows := p.generic.followsFrame; follows && !p.evaluateWithFrame(v) || !follows && !p.evaluate(v) {
			return noEdge
		}
	}
	terminator := code[len(code)-1]
	switch op := f.Op(terminator); op {
	case wasm.Br:
		only, _ := f.Edges(p.block)
		return only
	case wasm.BrIf, wasm.BrTable:
		return p.branch(op, p.env[f.Args(terminator)[0]])
	case wasm.ReturnCall:
		p.call(terminator)
	case wasm.Try:
		p.attemptCall(terminator)
	default:
		p.keepThrower(terminator)
	}
	return noEdge
}

func (p *Projector) branch(op wasm.Op, operand value) ssa.Edge {
	f := p.generic.f
	if operand.kind == constant {
		return f.EdgeTaken(p.block, uint32(operand.bits))
	}
	first, end := f.Edges(p.block)
	if op == wasm.BrIf && p.isInside(operand) {
		return first
	}
	if op == wasm.BrTable && p.out == nil {
		p.noteUnknownOpcode(f.Terminator(p.block), operand)
	}
	p.noteDispatch(f.Terminator(p.block), f.Args(f.Terminator(p.block))[0])
	start := len(p.forks)
	for e := first; e < end; e++ {
		p.forks = append(p.forks, fork{edge: e, context: p.context})
	}
	if p.part(op, p.codeOf(operand, wasm.I32), p.forks[start:]); f.Imm(f.Terminator(p.block)) == ssa.Unlikely {
		p.markUnlikely()
	}
	return noEdge
}

// part ends the current path with a branch that has one edge for each of the given forks.
func (p *Projector) part(op wasm.Op, operand ssa.Value, forks []fork) {
	virtual := p.virtual.storeIn(&p.saved)
	for i := range forks {
		forks[i].virtual = virtual
	}
	if p.out == nil {
		return
	}
	first := p.out.Terminate(p.current, op, len(forks), operand)
	for i := range forks {
		forks[i].residual = p.newBlock(forks[i].context)
		p.out.SetEdge(first+ssa.Edge(i), forks[i].residual)
	}
}
