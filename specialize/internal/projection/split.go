package projection

// A context split gives each of several paths a context of its own, in which some value is known.
//
// The guest asks for one with specialize.value. The others are made on demand. When a value that must be known turns
// out to depend on a select or a join of known values, that place is marked and the analysis starts again.
// With the select marked, this conditional jump
//
//	pc = select code+8, code+2, condition
//	update.context(pc)
//
// is evaluated as if it had been written
//
//	br_if condition, taken, not_taken
//	taken:      update.context(code+8)
//	not_taken:  update.context(code+2)

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// splitSet is what the runs of the analysis have asked for, to make recoverable values known.
// A mark is on a place in the generic function, so it applies in every context.
type splitSet struct {
	// selects marks the selects that split.
	selects map[ssa.Value]bool
	// joins gives, for each block that splits, the variables whose values choose its context.
	joins map[ssa.Block][]variable
	// checkedSlots marks, by the index of the cell, the slots that frame checks cover; see escape.go.
	checkedSlots map[uint64]bool
	// guessesTables says that dispatch tables are guessed, and wantsTables asks for that; see dispatch.go.
	guessesTables, wantsTables bool

	// wanted is the values that the current run needed and did not know. The marks do not change during a run.
	wanted []value
}

// want asks for whatever would make an unknown value known, if anything would.
func (s *splitSet) want(v value) {
	// Only the cause counts when two are compared.
	v.code = ssa.NoValue
	v.taint = 0
	if v.isRecoverable() && !slices.Contains(s.wanted, v) {
		s.wanted = append(s.wanted, v)
	}
}

// grantWanted marks what was wanted. It reports whether any mark is new, and so whether another run could do better.
func (s *splitSet) grantWanted() (added bool) {
	// Most requests need no mark, and a nil map is the quickest to look in.
	if len(s.wanted) > 0 && s.selects == nil {
		s.selects = map[ssa.Value]bool{}
		s.joins = map[ssa.Block][]variable{}
		s.checkedSlots = map[uint64]bool{}
	}
	for _, v := range s.wanted {
		if s.grant(v) {
			added = true
		}
	}
	s.wanted = s.wanted[:0]
	if s.wantsTables && !s.guessesTables {
		s.guessesTables = true
		added = true
	}
	return added
}

// wouldGrant reports whether wanting a value would add a mark.
func (s *splitSet) wouldGrant(v value) bool {
	switch v.kind {
	case selected:
		return !s.selects[ssa.Value(v.source)]
	case joined:
		return !slices.Contains(s.joins[ssa.Block(v.source)], variable{family: v.family, index: v.bits})
	case clobbered:
		return !s.checkedSlots[v.bits]
	}
	return false
}

func (s *splitSet) grant(v value) (isNew bool) {
	if !s.wouldGrant(v) {
		return false
	}
	switch v.kind {
	case selected:
		s.selects[ssa.Value(v.source)] = true
	case joined:
		b := ssa.Block(v.source)
		s.joins[b] = append(s.joins[b], variable{family: v.family, index: v.bits})
	case clobbered:
		s.checkedSlots[v.bits] = true
	}
	return true
}

// maxJoinSplits bounds the copies that joins make of one context, in a lenient attempt. The variable may be a counter,
// and a PC that depends on one is better left to the interpreter. It was chosen by judgement, not measured.
const maxJoinSplits = 12

// hasRoomFor reports whether a join may split a context by a key. The answer for a key never changes within a run.
func (p *Projector) hasRoomFor(key contextKey) bool {
	_, exists := p.contexts.index[key]
	return exists || p.contexts.all[key.parent].joinSplits < maxJoinSplits
}

// contextAtJoin returns the context in which the current path enters a block. If the block splits, that has a key
// for each of its marked variables that is known. Paths that disagree on one then enter different nodes.
func (p *Projector) contextAtJoin(b ssa.Block) contextID {
	names := p.splits.joins[b]
	if names == nil || p.isDeoptimized() {
		return p.context
	}
	// The path may have come through this join before, round a loop. The new keys replace the ones from then.
	c := p.contexts.withoutSplit(p.context, siteOfJoin(b))
	for ordinal, name := range names {
		v := p.arrivingValue(b, name)
		if !v.isKnown() || p.generic.isLenient && !p.hasRoomFor(keyAbove(c, siteOfJoin(b), ordinal, v)) {
			continue
		}
		c = p.contexts.child(c, siteOfJoin(b), ordinal, v)
		p.growth.split = p.generic.f.Code(b)[0]
	}
	return c
}

// arrivingValue returns the value that the current path brings for a variable of the block that it is entering.
func (p *Projector) arrivingValue(b ssa.Block, name variable) value {
	if name.family != familySSA {
		return p.virtual.lookup(name)
	}
	return p.arriving[slices.Index(p.layout.variables.Of(b), ssa.Value(name.index))]
}

// forkOn returns the path on which an instruction that splits has one outcome. A path can only start at an edge,
// which is why [generic.endBlocksAtForks] has put a jump right after each such instruction.
func (p *Projector) forkOn(v ssa.Value, outcome uint64, result value) fork {
	p.growth.split = v
	return fork{edge: p.onlyEdge(), context: p.contexts.split(p.context, v, outcome), split: v, result: result}
}

// continueAs makes the current path the only fork of a context split. It takes the fork's context even so:
// if a later visit knows less and does fork, one of its paths goes to the nodes that this visit made.
func (p *Projector) continueAs(only fork) {
	p.context = only.context
	p.env[only.split] = only.result
}

// splitSelect evaluates a select that is marked.
func (p *Projector) splitSelect(v ssa.Value, ifTrue, ifFalse, condition value) (proceed bool) {
	truth, isDecided := p.truth(condition)
	if isDecided {
		if truth {
			p.continueAs(p.forkOn(v, 1, ifTrue))
		} else {
			p.continueAs(p.forkOn(v, 0, ifFalse))
		}
		return true
	}
	start := len(p.forks)
	p.forks = append(p.forks, p.forkOn(v, 1, ifTrue), p.forkOn(v, 0, ifFalse))
	p.branchToForks(wasm.BrIf, p.codeOf(condition, wasm.I32), p.forks[start:])
	return false
}

// splitValue evaluates specialize.value(operand, low, high), which makes a copy of the path for each value in the
// range. Any other value takes the last copy. The range is taken modulo 2^32, so it may be signed.
func (p *Projector) splitValue(v ssa.Value, args []ssa.Value) (proceed bool) {
	var bounds [2]uint32
	for i := range bounds {
		bound, ok := p.needConstant(v, "a constant range", args[1+i])
		if !ok {
			return false
		}
		bounds[i] = uint32(bound)
	}
	operand := p.env[args[0]]
	low := bounds[0]

	// The copies are numbered from 0 to last. An empty range wraps around, and so looks very wide.
	last := bounds[1] - low
	if operand.kind != constant {
		last = min(last, p.greatestIndex(args[0], low))
	}
	if uint64(last) >= uint64(p.options.SplitWidth) {
		if p.failure == nil {
			problem := fmt.Sprintf("has an empty range, or one of more than %d values", p.options.SplitWidth)
			p.failure = p.diagnose(v, problem, "narrow it").orRaise(option.SplitWidth)
		}
		return false
	}
	copyFor := func(number uint32) fork {
		result := uint64(low + number)
		return p.forkOn(v, result, constantOf(result))
	}
	// With only one copy to go to, there is no branch. An unknown operand's bits are then harmless, as last is 0.
	if operand.kind == constant || last == 0 {
		p.continueAs(copyFor(min(uint32(operand.bits)-low, last)))
		return true
	}

	start := len(p.forks)
	number := p.emitOffset(p.codeOf(operand, wasm.I32), wasm.I32, uint64(-low))
	if last == 1 {
		// A br_if takes its first edge for every number but 0, so the last copy goes first.
		p.forks = append(p.forks, copyFor(1), copyFor(0))
		p.branchToForks(wasm.BrIf, number, p.forks[start:])
		return false
	}
	// The last edge of a br_table is its default.
	for i := range last + 1 {
		p.forks = append(p.forks, copyFor(i))
	}
	p.branchToForks(wasm.BrTable, number, p.forks[start:])
	return false
}
