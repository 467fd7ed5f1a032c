package projection

// A split gives each of several paths a context of its own, in which some value is known.
//
// The guest asks for one with specialize.value. The others are made on demand: when a value that
// must be known turns out to depend on a select or a join of known values, that place is marked
// and the analysis starts again. Nothing is duplicated unless the request would otherwise fail.

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// splitSet is the places that are split for the request in hand.
type splitSet struct {
	selects map[ssa.Value]bool
	joins   map[ssa.Block][]variable
	guards  map[uint64]bool // by frame cell
	wanted  []value
}

// want asks for the split that an unknown value names, if it names one.
func (s *splitSet) want(v value) {
	v.code, v.taint = ssa.NoValue, 0
	if v.isCurable() && !slices.Contains(s.wanted, v) {
		s.wanted = append(s.wanted, v)
	}
}

// grantWanted adds the wanted splits, and reports whether any was new.
func (s *splitSet) grantWanted() (added bool) {
	if len(s.wanted) > 0 && s.selects == nil {
		s.selects, s.joins, s.guards = map[ssa.Value]bool{}, map[ssa.Block][]variable{}, map[uint64]bool{}
	}
	for _, v := range s.wanted {
		b, name := ssa.Block(v.source), variable{v.family, v.bits}
		if v.kind == selected && !s.selects[ssa.Value(v.source)] {
			s.selects[ssa.Value(v.source)], added = true, true
		} else if v.kind == joined && !slices.Contains(s.joins[b], name) {
			s.joins[b], added = append(s.joins[b], name), true
		} else if v.kind == clobbered && !s.guards[v.bits] {
			s.guards[v.bits], added = true, true
		}
	}
	s.wanted = s.wanted[:0]
	return added
}

// contextAtJoin returns the context in which the current path enters a block.
func (p *Projector) contextAtJoin(b ssa.Block) contextID {
	names := p.splits.joins[b]
	if names == nil || p.isAdrift() {
		return p.context
	}
	c := p.contexts.before(p.context, siteOfJoin(b))
	for ordinal, name := range names {
		if v := p.arrivingValue(b, name); v.isKnown() {
			c = p.contexts.child(c, siteOfJoin(b), ordinal, v)
			p.contexts.noteSite(p.generic.f.Code(b)[0], false)
		}
	}
	return c
}

func (p *Projector) arrivingValue(b ssa.Block, name variable) value {
	if name.family != familySSA {
		return p.virtual.lookup(name)
	}
	return p.arriving[slices.Index(p.layout.variables.Of(b), ssa.Value(name.index))]
}

// forkOn returns the path on which an instruction has one result. The instruction ends its block.
func (p *Projector) forkOn(v ssa.Value, key uint64, result value) fork {
	only, _ := p.generic.f.Edges(p.block)
	return fork{edge: only, context: p.contexts.split(p.context, v, key), split: v, result: result}
}

// takeFork continues the current path as the only fork of a split.
func (p *Projector) takeFork(only fork) (proceed bool) {
	p.context, p.env[only.split] = only.context, only.result
	return true
}

func (p *Projector) splitSelect(v ssa.Value, ifTrue, ifFalse, condition value) (proceed bool) {
	switch truth, known := p.truth(condition); {
	case known && truth:
		return p.takeFork(p.forkOn(v, 1, ifTrue))
	case known:
		return p.takeFork(p.forkOn(v, 0, ifFalse))
	}
	p.forks = append(p.forks, p.forkOn(v, 1, ifTrue), p.forkOn(v, 0, ifFalse))
	p.part(wasm.BrIf, p.codeOf(condition, wasm.I32), p.forks[len(p.forks)-2:])
	return false
}

// splitValue evaluates specialize.value. The range is taken modulo 2^32, so it may be signed.
func (p *Projector) splitValue(v ssa.Value, operand value, low, high uint32) (proceed bool) {
	last := high - low
	if operand.kind != constant {
		last = min(last, p.greatestIndex(p.generic.f.Args(v)[0], low))
	}
	if uint64(last) >= uint64(p.options.SplitWidth) {
		return p.fail(v, fmt.Sprintf("has an empty range, or one of more than %d values", p.options.SplitWidth),
			"narrow it, or raise --max-split")
	}
	copyFor := func(index uint32) fork { return p.forkOn(v, uint64(low+index), constantOf(uint64(low+index))) }
	if operand.kind == constant || last == 0 {
		return p.takeFork(copyFor(min(uint32(operand.bits)-low, last)))
	}
	start, index := len(p.forks), p.offsetBy(p.codeOf(operand, wasm.I32), wasm.I32, uint64(-low))
	if last == 1 {
		p.forks = append(p.forks, copyFor(1), copyFor(0))
		p.part(wasm.BrIf, index, p.forks[start:])
		return false
	}
	for i := range last + 1 {
		p.forks = append(p.forks, copyFor(i))
	}
	p.part(wasm.BrTable, index, p.forks[start:])
	return false
}
