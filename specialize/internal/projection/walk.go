package projection

// A visit walks the tree of blocks under one node, a path at a time. A path ends in one of four ways:
//
//   - It reaches another node. The analysis lowers that node's state, and the builder jumps to it.
//   - It forks, at a branch that is not known or at a context split. Each fork is walked later in the same visit.
//   - It leaves the function.
//   - It fails the request.
//
// The methods that evaluate an instruction return proceed, which is false if the path has forked or failed.

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// noEdge is what a block gives in place of an edge to follow, when the path ends in it.
const noEdge ssa.Edge = -1

// walker is the state of the current path.
type walker struct {
	// env is what is known of each value of the generic function. It is not saved where paths fork. A path only
	// defines the values of its own blocks, and forks are taken last in, first out, so the values that a fork
	// can use are still there when its turn comes.
	env []value
	// virtual is overwritten as a path goes on, so each fork does have a copy of it.
	virtual virtualState
	context contextID
	// head is the node's own block, and block is the one being evaluated.
	head, block ssa.Block

	// forks is a stack of the paths still to be walked, and forkCells is the arena for their virtual states.
	forks     []fork
	forkCells []cell
	// arriving holds the values for the variables of the node that the path is entering.
	arriving []value
}

// fork is a path still to be walked, from an edge of the generic function.
type fork struct {
	edge    ssa.Edge
	context contextID
	virtual storedState
	// residual is the block where its code goes, while building.
	residual ssa.Block
	// On a path made by a context split, the instruction that split has a result of its own.
	// On any other, split is [ssa.NoValue], whose place in the environment is never read.
	split  ssa.Value
	result value
}

// give makes an instruction's result a value of the fork's own.
func (f *fork) give(v ssa.Value, result value) {
	f.split = v
	f.result = result
}

// visit evaluates all the blocks under a node, starting from its state.
func (p *Projector) visit(id nodeID) {
	n := p.graph.nodes[id] // This is a copy, because the walk may add nodes.
	p.loadState(&n)
	p.context = n.context
	p.head = n.block
	p.block = n.block
	p.current = n.residual
	p.forks = p.forks[:0]
	p.forkCells = p.forkCells[:0]

	p.walk(n.context, p.runBlock())
	for len(p.forks) > 0 {
		// One wide split can make very many nodes. The caller reports the limit.
		if len(p.forks) > wideDispatch && p.blocksInUse() > p.blockLimit() {
			return
		}
		next := dense.Pop(&p.forks)
		p.virtual.copyFrom(next.virtual.in(p.forkCells))
		p.context = next.context
		p.current = next.residual
		p.env[next.split] = next.result
		p.walk(n.context, next.edge)
	}
}

// loadState makes a node's state that of the current path.
func (p *Projector) loadState(n *node) {
	variables := p.layout.variables.Of(n.block)
	params := len(p.generic.f.Params(n.block))
	for i, known := range p.valuesOf(n) {
		// While building, a pinned value is not passed along edges, so the state has no code for it.
		// The environment still has the code from its one definition.
		keepsDefinition := p.building() && i >= params && p.layout.isPinned[variables[i]]
		if !keepsDefinition {
			p.env[variables[i]] = known
		}
	}
	p.virtual.copyFrom(n.virtual.in(p.graph.cells))
}

// walk follows one path from an edge until it ends. home is the context of the node being visited.
func (p *Projector) walk(home contextID, e ssa.Edge) {
	f := p.generic.f
	for e != noEdge {
		target := f.Target(e)
		// A change of context needs a node even with one predecessor: many contexts may lead to the same new one, as
		// when two bytecode instructions jump to one PC.
		isNode := p.context != home || len(p.generic.graph.Incoming(target)) > 1
		if isNode {
			p.enterNode(e, target)
			return
		}
		// A block with one predecessor cannot be passed its own parameters, so they can be set one by one.
		for i, arg := range f.EdgeArgs(e) {
			p.env[f.Params(target)[i]] = p.env[arg]
		}
		p.block = target
		e = p.runBlock()
	}
}

// enterNode ends the current path at the node for an edge's target.
func (p *Projector) enterNode(e ssa.Edge, target ssa.Block) {
	// The target's variables are its parameters, and then the values that are live through the edge.
	args := p.generic.f.EdgeArgs(e)
	p.arriving = p.arriving[:0]
	for _, arg := range args {
		p.arriving = append(p.arriving, p.env[arg])
	}
	for _, v := range p.layout.variables.Of(target)[len(args):] {
		p.arriving = append(p.arriving, p.env[v])
	}

	c := p.contextAtJoin(target)
	if p.building() {
		p.jumpTo(c, target)
	} else {
		p.flowInto(c, target)
	}
}

// runBlock evaluates the current block. It returns the edge by which the path goes on, or noEdge.
func (p *Projector) runBlock() ssa.Edge {
	f := p.generic.f
	if p.generic.isLenient && p.isDeoptimized() && p.shouldResume() {
		p.resume()
		return noEdge
	}
	code := f.Code(p.block)
	p.steps += len(code)
	for _, v := range code[:len(code)-1] {
		var proceed bool
		if p.generic.followsFrame {
			proceed = p.evaluateWithFrame(v)
		} else {
			proceed = p.evaluate(v)
		}
		if !proceed {
			return noEdge
		}
	}

	terminator := code[len(code)-1]
	switch f.Op(terminator) {
	case wasm.Br:
		return p.onlyEdge()
	case wasm.BrIf, wasm.BrTable:
		return p.evaluateBranch(terminator)
	case wasm.Try:
		p.evaluateTry(terminator)
		return noEdge
	case wasm.ReturnCall:
		p.evaluateCall(terminator)
	default:
		p.residualizeMayThrow(terminator)
	}
	p.growth.sawExit = p.growth.sawExit || !p.isDeoptimized()
	return noEdge
}

// onlyEdge returns the edge out of the current block, which must end in a jump.
func (p *Projector) onlyEdge() ssa.Edge {
	first, _ := p.generic.f.Edges(p.block)
	return first
}

// evaluateBranch returns the edge that a br_if or br_table is known to take. Otherwise it forks along all of them.
func (p *Projector) evaluateBranch(branch ssa.Value) ssa.Edge {
	f := p.generic.f
	op := f.Op(branch)
	operand := p.env[f.Args(branch)[0]]
	if operand.kind == constant {
		return f.EdgeTaken(p.block, uint32(operand.bits))
	}
	first, end := f.Edges(p.block)
	if op == wasm.BrIf && p.isInBounds(operand) {
		return first // Such a pointer is not null.
	}

	if !p.building() && !p.watchBranch(branch) {
		return noEdge
	}
	p.noteDispatch(branch, f.Args(branch)[0])

	start := len(p.forks)
	for e := first; e < end; e++ {
		p.forks = append(p.forks, fork{edge: e, context: p.context})
	}
	p.branchToForks(op, p.codeOf(operand, wasm.I32), p.forks[start:])
	if f.Imm(branch) == ssa.Unlikely {
		p.markUnlikely()
	}
	return noEdge
}

// branchToForks ends the current path with a branch that has one edge for each of the given forks,
// which are already on the stack. Each starts with the current virtual state.
func (p *Projector) branchToForks(op wasm.Op, operand ssa.Value, forks []fork) {
	// One stored copy serves them all, since each fork copies it out before changing it.
	virtual := p.virtual.storeIn(&p.forkCells)
	for i := range forks {
		forks[i].virtual = virtual
	}
	if !p.building() {
		return
	}
	first := p.out.Terminate(p.current, op, len(forks), operand)
	for i := range forks {
		forks[i].residual = p.newBlock(forks[i].context)
		p.out.SetEdge(first+ssa.Edge(i), forks[i].residual)
	}
}
