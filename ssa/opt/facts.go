package opt

// The facts pass walks the dominator tree with the known bits and range of each integer, narrowed
// by the branches that lead there. It folds the instructions and branches that this decides.
// An assumption is logged, and undone when the walk leaves the subtree in which it holds.

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	// maxFactDepth is how far an assumption is traced to operands, and a condition from them.
	maxFactDepth = 4
	// maxComparisonsTried keeps the pass linear where one value is compared very often.
	maxComparisonsTried = 6
)

// valueFacts is what holds of a value at the walk's position.
type valueFacts struct {
	known
	// comparison is the latest one that it was the left operand of, as an index into the log.
	comparison int32
}

// assumption undoes one change of a value's facts. If it comes from a comparison, it also records that.
type assumption struct {
	previous     valueFacts
	value, right ssa.Value
	relation
}

type scope struct {
	block  ssa.Block
	logged int
}

type factsPass struct {
	f      *ssa.Func
	values []valueFacts
	log    []assumption
	scopes []scope
	// arrived counts the edges into each block that have contributed to its parameters.
	arrived []int32
}

func (o *Optimizer) applyFacts() {
	f, p := o.f, &o.facts
	type verdict struct {
		block ssa.Block
		edge  ssa.Edge
	}
	var verdicts []verdict
	o.walkWithFacts(func(b ssa.Block) {
		for _, v := range f.Code(b) {
			if isPure(f, v) && !f.IsConst(v) && p.values[v].isExact() {
				f.Rewrite(v, wasm.ConstOp(f.Type(v)), wasm.Immediates{Imm: p.values[v].low})
			}
		}
		if e, decided := p.edgeTaken(b); decided {
			verdicts = append(verdicts, verdict{b, e})
		}
	})
	for _, v := range verdicts {
		f.KeepEdge(v.block, v.edge)
		o.edgesChanged()
	}
}

// walkWithFacts calls visit with the facts at the end of each block.
func (o *Optimizer) walkWithFacts(visit func(ssa.Block)) {
	f, g, p := o.f, o.cfg(), &o.facts
	p.f, p.log, p.scopes = f, append(p.log[:0], assumption{}), p.scopes[:0]
	p.values, p.arrived = dense.Zeroed(p.values, f.NumValues()), dense.Zeroed(p.arrived, f.NumBlocks())
	for _, b := range o.dominatorTree().Preorder() {
		for len(p.scopes) > 0 && !o.dominators.Dominates(p.scopes[len(p.scopes)-1].block, b) {
			p.undoTo(dense.Pop(&p.scopes).logged)
		}
		incoming := g.Incoming(b)
		if p.scopes = append(p.scopes, scope{b, len(p.log)}); len(incoming) == 1 {
			p.assumeEdge(g.Source(incoming[0]), incoming[0])
		}
		if b == ssa.Entry || int(p.arrived[b]) < len(incoming) {
			for _, param := range f.Params(b) {
				p.values[param].known = anything(f.Type(param))
			}
			p.arrived[b] = -1
		}
		for _, v := range f.Code(b) {
			p.values[v].known = p.derive(v, 0)
		}
		visit(b)
		p.passArguments(b)
	}
}

func (p *factsPass) passArguments(b ssa.Block) {
	f := p.f
	for e, end := f.Edges(b); e < end; e++ {
		target := f.Target(e)
		if p.arrived[target] < 0 {
			continue
		}
		for i, param := range f.Params(target) {
			passed := p.values[f.EdgeArgs(e)[i]].known
			if p.arrived[target] > 0 {
				passed = passed.or(p.values[param].known)
			}
			p.values[param].known = passed
		}
		p.arrived[target]++
	}
}

func (p *factsPass) undoTo(logged int) {
	for len(p.log) > logged {
		undone := dense.Pop(&p.log)
		p.values[undone.value] = undone.previous
	}
}

// derive computes what is known of v from its operands, which are refreshed to the given depth.
func (p *factsPass) derive(v ssa.Value, depth int) known {
	result := knownOf(p.f, v, func(operand ssa.Value) known { return p.refreshed(operand, depth) })
	if asked := relations[p.f.Op(v)]; asked.outcomes != 0 && !result.isExact() {
		return asked.decide(p.recalledOrders(v, asked))
	}
	return result
}

// refreshed adds what has been assumed of a value's operands since it was computed.
func (p *factsPass) refreshed(v ssa.Value, depth int) known {
	if depth == 0 || !isInteger(p.f.Type(v)) || !isPure(p.f, v) || p.values[v].isExact() {
		return p.values[v].known
	}
	return p.values[v].and(p.derive(v, depth-1))
}

func (p *factsPass) rightOperand(comparison ssa.Value) (ssa.Value, known) {
	if args := p.f.Args(comparison); len(args) > 1 {
		return args[1], p.values[args[1]].known
	}
	return ssa.NoValue, exactly(0)
}

// recalledOrders narrows how a comparison's operands may compare by earlier branches on the same two.
func (p *factsPass) recalledOrders(comparison ssa.Value, asked relation) orders {
	possible := anyOrder
	right, bounds := p.rightOperand(comparison)
	at := p.values[p.f.Args(comparison)[0]].comparison
	for tried := 0; at != 0 && tried < maxComparisonsTried; at, tried = p.log[at].previous.comparison, tried+1 {
		earlier, earlierBounds := &p.log[at], exactly(0)
		if earlier.right != ssa.NoValue {
			earlierBounds = p.values[earlier.right].known
		}
		isSame := earlier.right == right || bounds.isExact() && earlierBounds == bounds
		if isSame && (earlier.signed == asked.signed || earlier.ignoresSign() || asked.ignoresSign()) {
			possible &= earlier.outcomes | bothWaysIf(earlier.signed != asked.signed && earlier.outcomes != equal)
		}
	}
	return possible
}

// bothWaysIf widens an order that was found with one signedness for use with the other.
func bothWaysIf(differ bool) orders {
	if differ {
		return less | greater
	}
	return 0
}

func (p *factsPass) assumeEdge(source ssa.Block, e ssa.Edge) {
	branch := p.f.Terminator(source)
	first, end := p.f.Edges(source)
	switch op := p.f.Op(branch); {
	case op == wasm.BrIf && e == first:
		p.assume(p.f.Args(branch)[0], between(1, 1<<32-1), maxFactDepth)
	case op == wasm.BrIf:
		p.assume(p.f.Args(branch)[0], exactly(0), maxFactDepth)
	case op == wasm.BrTable && e < end-1:
		p.assume(p.f.Args(branch)[0], exactly(uint64(e-first)), maxFactDepth)
	}
}

func (p *factsPass) set(v ssa.Value, k known) {
	p.log = append(p.log, assumption{previous: p.values[v], value: v})
	p.values[v].known = k
}

// assume narrows a value, and the operands that this says something about.
func (p *factsPass) assume(v ssa.Value, k known, depth int) {
	f, before := p.f, p.values[v].known
	if k = k.and(before); k == before || before.isExact() || depth == 0 {
		return
	}
	p.set(v, k)
	op, args := f.Op(v), f.Args(v)
	if compared := relations[op]; compared.outcomes != 0 {
		if k.high == 0 { // it is a boolean that has just been narrowed, so it is exact
			compared.outcomes ^= anyOrder
		}
		p.assumeRelation(v, compared, depth-1)
		return
	}
	switch all := anything(f.Type(v)).may; op {
	case wasm.I32And, wasm.I64And:
		for i, arg := range args {
			p.assume(arg, known{(k.may | ^p.values[args[1-i]].must) & all, k.must, 0, all}, depth-1)
		}
	case wasm.I32Or, wasm.I64Or:
		p.assume(args[0], known{k.may, 0, 0, k.high}, depth-1)
		p.assume(args[1], known{k.may, 0, 0, k.high}, depth-1)
	case wasm.I32WrapI64:
		p.assume(args[0], known{k.may | ^all, k.must, 0, ^uint64(0)}, depth-1)
	case wasm.I64ExtendI32U:
		p.assume(args[0], k, depth-1)
	case wasm.I32ShrU, wasm.I64ShrU:
		if count := p.values[args[1]]; count.isExact() && count.low < 64 && all>>count.low != 0 {
			lost := uint64(1)<<count.low - 1
			p.assume(args[0], known{k.may<<count.low | lost, k.must << count.low, k.low << count.low, min(k.high, all>>count.low)<<count.low | lost}, depth-1)
		}
	}
}

func (p *factsPass) assumeRelation(comparison ssa.Value, holds relation, depth int) {
	left := p.f.Args(comparison)[0]
	right, bounds := p.rightOperand(comparison)
	p.log = append(p.log, assumption{p.values[left], left, right, holds})
	p.values[left].comparison = int32(len(p.log) - 1)
	if positive := anything(p.f.Type(left)).may >> 1; holds.signed && (bounds.high > positive || p.values[left].high > positive) {
		if holds.outcomes&less == 0 && bounds.high <= positive {
			p.assume(left, between(bounds.low, positive), depth)
		}
		return
	}
	if p.assume(left, p.values[left].bounded(holds.outcomes, bounds), depth); right != ssa.NoValue {
		p.assume(right, bounds.bounded(holds.outcomes.mirrored(), p.values[left].known), depth)
	}
}

// edgeTaken returns the one edge that a block's branch can take, if the facts decide it.
func (p *factsPass) edgeTaken(b ssa.Block) (e ssa.Edge, decided bool) {
	branch := p.f.Terminator(b)
	op := p.f.Op(branch)
	if op != wasm.BrIf && op != wasm.BrTable {
		return 0, false
	}
	operand := p.refreshed(p.f.Args(branch)[0], maxFactDepth)
	e = p.f.EdgeTaken(b, uint32(operand.low))
	return e, e == p.f.EdgeTaken(b, uint32(operand.high))
}
