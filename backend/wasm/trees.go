package wasm

// A value with one use, in its own block, is computed right where it is used and never leaves
// the operand stack. Pure values can always move there. Loads, calls and traps move only if
// nothing else with an effect lies between, so all effects keep their order.
//
// A block is walked backwards, and each tree from its root and right to left, which is exactly
// the reverse of the order of execution. Constants are written again at every use.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type treeBuilder struct {
	uses    []int32
	home    []ssa.Block
	nested  []bool      // in another value's tree
	effects []ssa.Value // of the block, not yet written
	pending []ssa.Value // operands, not yet written
}

func (e *Emitter) countUses() {
	t := &e.trees
	t.home = e.f.Homes(&e.graph, t.home)
	t.nested = dense.Zeroed(t.nested, e.f.NumValues())
	t.uses = dense.Zeroed(t.uses, e.f.NumValues())
	for _, b := range e.graph.Order() {
		e.f.EachOperand(b, func(v *ssa.Value) { t.uses[*v]++ })
	}
}

func (e *Emitter) hasEffects(v ssa.Value) bool { return e.f.Op(v).Info().Effects != 0 }

// writeCode adds a block's instructions, and leaves its terminator's operands on the stack.
func (e *Emitter) writeCode(b ssa.Block) {
	f, t := e.f, &e.trees
	code := f.Code(b)
	code, terminator := code[:len(code)-1], code[len(code)-1]
	t.effects = t.effects[:0]
	for _, v := range code {
		if e.hasEffects(v) && !f.IsOutcome(v) {
			t.effects = append(t.effects, v)
		}
	}
	start := len(e.steps)
	if e.writeOperands(b, terminator); f.EndsInTry(b) {
		e.add(stepTry, int32(b))
	}
	if f.EndsInTry(b) || ssa.MayThrow(f.Op(terminator)) {
		e.add(stepShield, 0)
	}
	for i, v := range slices.Backward(code) {
		if t.nested[v] || f.IsConst(v) || f.Op(v) == codec.Pick || f.IsOutcome(v) {
			continue
		}
		if e.hasEffects(v) {
			dense.Pop(&t.effects)
		}
		if e.standsAlone(v) {
			e.add(stepUnshield, 0)
		}
		for _, result := range resultsOf(f, v, code[i+1:], t.pending) {
			e.save(result)
		}
		e.add(stepExecute, int32(v))
		if e.writeOperands(b, v); e.standsAlone(v) {
			e.add(stepShield, 0)
		}
	}
	slices.Reverse(e.steps[start:])
}

func (e *Emitter) writeOperands(b ssa.Block, root ssa.Value) {
	t := &e.trees
	t.pending = append(t.pending, e.f.Args(root)...)
	for len(t.pending) > 0 {
		v := dense.Pop(&t.pending)
		if e.isLexical(v) {
			continue
		}
		if !e.f.IsConst(v) && !e.nest(b, v) {
			e.add(stepGet, int32(v))
			continue
		}
		e.add(stepExecute, int32(v))
		t.pending = append(t.pending, e.f.Args(v)...)
	}
}

// standsAlone picks the calls that must not end up under another's handlers.
func (e *Emitter) standsAlone(v ssa.Value) bool { return e.tries.present && ssa.MayThrow(e.f.Op(v)) }

// nest moves v to the use in hand if that is allowed.
func (e *Emitter) nest(b ssa.Block, v ssa.Value) bool {
	t := &e.trees
	if op := e.f.Op(v); t.uses[v] != 1 || t.home[v] != b || op == codec.Param || op == codec.Pick || e.standsAlone(v) {
		return false
	}
	if e.hasEffects(v) {
		if t.effects[len(t.effects)-1] != v {
			return false
		}
		dense.Pop(&t.effects)
	}
	t.nested[v] = true
	return true
}

// resultsOf appends the values that an instruction leaves on the stack, with NoValue for a result
// that nothing picks. The picks of a call are among the instructions that follow it.
func resultsOf(f *ssa.Func, v ssa.Value, following, results []ssa.Value) []ssa.Value {
	if f.Type(v) != codec.Void {
		return append(results, v)
	}
	if op := f.Op(v); op != codec.Call && op != codec.CallIndirect {
		return results
	}
	picks := make([]ssa.Value, len(f.Callee(v).Results))
	for _, pick := range following {
		if f.Op(pick) != codec.Pick {
			break
		}
		picks[f.Imm(pick)] = pick
	}
	return append(results, picks...)
}

func (e *Emitter) save(v ssa.Value) {
	if e.trees.uses[v] == 0 {
		e.add(stepDrop, 0)
	} else {
		e.add(stepSet, int32(v))
	}
}
