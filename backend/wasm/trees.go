package wasm

// A value with one use, in its own block, is computed right where it is used and never leaves the
// operand stack. That nests a block's instructions into expression trees:
//
//	a = i32.load p          local.get p
//	b = i32.const 1         i32.load
//	c = i32.add a, b   =>   i32.const 1
//	return c                i32.add
//	                        return
//
// A pure value can always move to its use. A load, a call or anything that may trap moves only if no
// other effect lies between, so all effects keep their order. Constants are written again at every use.
//
// A block is walked backwards, and each tree from its root and right to left. That is exactly the
// reverse of the order of execution, so the only effect that may be written at any point is the last
// one that is still unwritten. The steps are reversed at the end.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type treeBuilder struct {
	// These give each value's number of uses, its block, and whether it went into another's tree.
	uses   []int32
	home   []ssa.Block
	nested []bool
	// effects has the block's instructions with effects that are not yet written, in their order.
	effects []ssa.Value
	// pending has the operands of the tree in hand that are not yet written, the rightmost last.
	pending []ssa.Value
	// results is the buffer for resultsOf.
	results []ssa.Value
}

func (e *Emitter) countUses() {
	t := &e.trees
	t.home = e.f.Homes(&e.graph, t.home)
	t.nested = dense.Zeroed(t.nested, e.f.NumValues())
	t.uses = dense.Zeroed(t.uses, e.f.NumValues())
	for _, b := range e.graph.Order() {
		e.f.EachOperand(b, func(v *ssa.Value) { t.uses[*v]++ })
	}
	// A low half that comes with its high one does not fetch its own operands.
	for low := range e.halves.highOf {
		for _, arg := range e.f.Args(low) {
			t.uses[arg]--
		}
	}
}

func (e *Emitter) hasEffects(v ssa.Value) bool { return e.f.Op(v).Info().Effects != 0 }

// writeCode adds a block's instructions, and leaves its terminator's operands on the stack.
func (e *Emitter) writeCode(b ssa.Block) {
	f := e.f
	t := &e.trees
	terminator := f.Terminator(b)
	code := f.Code(b)
	code = code[:len(code)-1]

	t.effects = t.effects[:0]
	for _, v := range code {
		if e.hasEffects(v) && !f.IsOutcome(v) {
			t.effects = append(t.effects, v)
		}
	}

	// From here on the steps are added last to first. So the constructs for a try open before its
	// operands are computed, as they must: they take nothing from the stack outside.
	start := len(e.steps)
	e.writeOperands(b, terminator)
	if f.EndsInTry(b) {
		e.add(stepTry, int32(b))
	}
	if f.EndsInTry(b) || ssa.MayThrow(f.Op(terminator)) {
		e.add(stepOpenBypass, noID)
	}
	for i, v := range slices.Backward(code) {
		// A pick is saved with its call, an outcome on its edge, and a low half with its high one.
		isResult := f.Op(v) == codec.Pick || f.IsOutcome(v) || e.halves.isPairedLow(v)
		if !isResult && !t.nested[v] && !f.IsConst(v) {
			e.writeTree(b, v, code[i+1:])
		}
	}
	slices.Reverse(e.steps[start:])
}

// writeTree adds, last to first, the steps that compute a root and save its results.
func (e *Emitter) writeTree(b ssa.Block, root ssa.Value, following []ssa.Value) {
	t := &e.trees
	// All later effects have been written, so a root that has one is the last in the list.
	if e.hasEffects(root) {
		dense.Pop(&t.effects)
	}
	standsAlone := e.standsAlone(root)
	if standsAlone {
		e.add(stepCloseBypass, noID)
	}
	// Once reversed, these pop the last result first.
	t.results = t.results[:0]
	if isHighHalf(e.f, root) {
		// The low half comes first. If it has no partner, this is NoValue, which is dropped.
		t.results = append(t.results, e.halves.lowOf[root])
	}
	t.results = resultsOf(e.f, root, following, t.results)
	for _, result := range t.results {
		if t.uses[result] == 0 {
			e.add(stepDrop, noID)
		} else {
			e.add(stepSet, int32(result))
		}
	}
	e.add(stepExecute, int32(root))
	e.writeOperands(b, root)
	if standsAlone {
		e.add(stepOpenBypass, noID)
	}
}

// writeOperands adds, last to first, the steps that put an instruction's operands on the stack.
func (e *Emitter) writeOperands(b ssa.Block, root ssa.Value) {
	t := &e.trees
	t.pending = append(t.pending, e.f.Args(root)...)
	for len(t.pending) > 0 {
		v := dense.Pop(&t.pending)
		switch {
		case e.isLegacyException(v):
			// A rethrow names its exception by a label, and takes nothing from the stack.
		case e.f.IsConst(v):
			e.add(stepExecute, int32(v))
		case e.canNest(b, v):
			t.nested[v] = true
			if e.hasEffects(v) {
				dense.Pop(&t.effects)
			}
			e.add(stepExecute, int32(v))
			t.pending = append(t.pending, e.f.Args(v)...)
		default:
			e.add(stepGet, int32(v))
		}
	}
}

// canNest reports whether v can be computed at the point of b that the walk has reached.
func (e *Emitter) canNest(b ssa.Block, v ssa.Value) bool {
	t := &e.trees
	// A value on the operand stack can be consumed only once. One from another block stays there, since moving it could
	// put it inside a loop.
	if t.uses[v] != 1 || t.home[v] != b {
		return false
	}
	// Parameters and picks have no code of their own that could move.
	op := e.f.Op(v)
	if op == codec.Param || op == codec.Pick || e.standsAlone(v) {
		return false
	}
	// An instruction with two results cannot be an operand.
	if isHighHalf(e.f, v) || e.halves.isPairedLow(v) {
		return false
	}
	return !e.hasEffects(v) || t.effects[len(t.effects)-1] == v
}

// standsAlone reports whether v is a call that must be the root of a tree. As an operand it could
// end up inside the constructs of a try, whose handlers are not meant for it.
func (e *Emitter) standsAlone(v ssa.Value) bool { return e.tries.present && ssa.MayThrow(e.f.Op(v)) }

// resultsOf appends the values that an instruction leaves on the stack, with NoValue for a result
// that nothing picks. The picks of a call are the first of the instructions that follow it.
func resultsOf(f *ssa.Func, v ssa.Value, following, results []ssa.Value) []ssa.Value {
	if f.Type(v) != codec.Void {
		return append(results, v)
	}
	if op := f.Op(v); op != codec.Call && op != codec.CallIndirect {
		return results
	}
	first := len(results)
	for range f.Callee(v).Results {
		results = append(results, ssa.NoValue)
	}
	for _, pick := range following {
		if f.Op(pick) != codec.Pick {
			break
		}
		results[first+int(f.Imm(pick))] = pick
	}
	return results
}
