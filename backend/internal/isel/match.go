package isel

// To match an operator inside a pattern is to fold it into the root's instructions, and so to compute it there.
// That is allowed as follows.
//
//   - It must be in the root's block. Otherwise work could move into a loop. A helper may repeat a comparison with a
//     constant in any block, since its result would have to be tested there anyway.
//   - It must have no other use, nor may anything between it and the root, or else it would be computed twice.
//     A helper's pattern may repeat a pure operator all the same, so that a comparison can serve several branches,
//     and a sum several addresses.
//   - A load is never repeated, and must be in the root's epoch.
//
// Matching recurses only as deep as a pattern. A helper that calls itself, as the one for (i32.eqz x) does,
// goes one operator deeper each time; maxHelperDepth bounds that.

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Beyond maxHelperDepth nested helpers nothing more is folded, so the helper's last rule, which takes any value,
// applies. Only a chain of that many negations gets there. The number is a judgement: any would be correct.
const maxHelperDepth = 16

// item is what a term stands for: a value of the IR, a virtual register or a number.
// A constant is both a value and a number.
type item struct {
	number   int64
	value    ssa.Value
	reg      mach.VReg
	isReg    bool
	isNumber bool
	// isVector says that the number is an index into the function's vector constants.
	isVector bool
	// isShared says that something above it in the pattern has other uses, or that the rule's results use it again.
	isShared bool
}

func numberItem(number int64) item { return item{number: number, isNumber: true} }
func regItem(reg mach.VReg) item   { return item{reg: reg, isReg: true} }

func (s *Selector) valueItem(v ssa.Value, isShared bool) item {
	it := item{value: v, isShared: isShared}
	if s.f.Op(v) == wasm.V128Const {
		it = s.vectorItem(s.f.Wide(v))
		it.value = v
	}
	if !s.f.IsConst(v) {
		return it
	}
	it.isNumber = true
	it.number = int64(s.f.Imm(v))
	if s.f.Type(v) == wasm.I32 {
		// Rules see it signed, as the instructions' immediates are.
		it.number = int64(int32(it.number))
	}
	return it
}

// attempt is the state of matching one rule. Nothing else changes until the rule is known to apply.
type attempt struct {
	bindings [maxVariables]item
	// loads has the first numLoads that the pattern would fold.
	loads    [maxFoldedLoads]ssa.Value
	numLoads int
	// helperDepth is 0 for an operator's rule, and otherwise counts the helpers that are being applied.
	helperDepth int
}

// selectByRule emits the instructions of the first rule that applies to a value.
func (s *Selector) selectByRule(v ssa.Value) {
	s.root = v
	typ := s.f.Type(v)
	rules := s.rules.byOp[s.f.Op(v)]
	var a attempt
	for i := range rules {
		r := &rules[i]
		if r.typ != wasm.Void && r.typ != typ {
			continue
		}
		// A rule that failed may have noted loads. Its bindings can stay, since each is set before it is read.
		a.numLoads = 0
		if !s.matchOperands(r.pattern, v, false, &a) || !s.conditionsHold(r, &a) {
			continue
		}
		s.commit(r, &a)
		if typ != wasm.Void {
			own := s.regOf(v)
			result := s.toRegister(dense.Pop(&s.stack), classOf(typ))
			s.alias(own, result)
		}
		return
	}
	panic(fmt.Sprintf("no rule selects %v", s.f.Op(v)))
}

// applyHelper replaces the items on the stack from base on by the results of the first rule that applies to them.
func (s *Selector) applyHelper(index int64, base, depth int) {
	var args [maxHelperArgs]item
	copy(args[:], s.stack[base:])
	s.stack = s.stack[:base]

	rules := s.rules.byHelper[index]
	a := attempt{helperDepth: depth}
	for i := range rules {
		r := &rules[i]
		a.numLoads = 0
		if s.matchHelperArgs(r.pattern, &args, &a) && s.conditionsHold(r, &a) {
			s.commit(r, &a)
			return
		}
	}
	panic(fmt.Sprintf("no rule for the helper %s applies", helperNames[index]))
}

func (s *Selector) conditionsHold(r *rule, a *attempt) bool {
	for i := range r.conditions {
		s.evaluate(&r.conditions[i], a)
		if dense.Pop(&s.stack).number == 0 {
			return false
		}
	}
	return true
}

// commit applies a rule that has matched, and leaves its results on the stack.
func (s *Selector) commit(r *rule, a *attempt) {
	for _, load := range a.loads[:a.numLoads] {
		s.values[load].isFolded = true
	}
	for i := range r.results {
		s.evaluate(&r.results[i], a)
	}
}

// hasOtherOperator is the test that most attempts fail. It is cheap, and so comes before any item is made.
func (s *Selector) hasOtherOperator(t *term, v ssa.Value) bool {
	return t.kind == operator && s.f.Op(v) != wasm.Op(t.index)
}

func (s *Selector) matchHelperArgs(pattern []term, args *[maxHelperArgs]item, a *attempt) bool {
	for i := range pattern {
		if s.hasOtherOperator(&pattern[i], args[i].value) || !s.match(&pattern[i], args[i], a) {
			return false
		}
	}
	return true
}

// matchOperands matches a value's operands. If the pattern has one term more, its first is for the immediate.
func (s *Selector) matchOperands(pattern []term, v ssa.Value, isShared bool, a *attempt) bool {
	args := s.f.Args(v)
	if len(pattern) > len(args) {
		if !s.match(&pattern[0], s.immediateItem(v), a) {
			return false
		}
		pattern = pattern[1:]
	}
	for i := range pattern {
		if s.hasOtherOperator(&pattern[i], args[i]) {
			return false
		}
	}
	for i := range pattern {
		if !s.match(&pattern[i], s.valueItem(args[i], isShared), a) {
			return false
		}
	}
	return true
}

// immediateItem returns a lane, a shuffle's mask, or else the first immediate.
func (s *Selector) immediateItem(v ssa.Value) item {
	switch s.f.Op(v).Info().Imm {
	case wasm.ImmLane:
		return numberItem(int64(s.f.Immediates(v).Lane))
	case wasm.ImmWide:
		return s.vectorItem(s.f.Wide(v))
	}
	return numberItem(int64(s.f.Imm(v)))
}

// match matches one term. If that is an operator, the caller has seen that the item's is the same.
func (s *Selector) match(t *term, it item, a *attempt) bool {
	if t.typ != wasm.Void && s.f.Type(it.value) != t.typ {
		return false
	}
	switch {
	case t.kind == operator:
		return s.matchFolded(t, it, a)
	case t.kind == number:
		// Of the vectors, only zero has a number that means anything.
		return it.isNumber && it.number == t.index && (!it.isVector || it.number == 0)
	case t.kind == constantVariable && !it.isNumber:
		return false
	case t.isRepeat:
		bound := &a.bindings[t.index]
		return bound.value == it.value && bound.number == it.number
	}
	a.bindings[t.index] = it
	return true
}

// matchFolded matches an operator inside a pattern, under the conditions at the head of this file.
func (s *Selector) matchFolded(t *term, it item, a *attempt) bool {
	v := it.value
	// The root is computed here in any case. An operator without operands, such as native.base, costs nothing.
	if v == s.root || len(t.args) == 0 {
		return s.matchOperands(t.args, v, false, a)
	}

	state := &s.values[v]
	rootState := &s.values[s.root]
	isElsewhere := state.block != rootState.block
	if isElsewhere && !isTestOfConstant(s.f, v) || a.helperDepth > maxHelperDepth {
		return false
	}
	// Under a shared operator everything is shared: its other users will compute the whole subtree again.
	isShared := it.isShared || state.uses > 1 || state.isDemanded || isElsewhere
	if isShared && a.helperDepth == 0 {
		return false
	}
	if s.f.Op(v).Info().Effects != 0 {
		// A repeated load might read something else, and so might one that moved past a write.
		if isShared || state.epoch != rootState.epoch {
			return false
		}
		a.loads[a.numLoads] = v
		a.numLoads++
	}
	return s.matchOperands(t.args, v, isShared, a)
}
