package codecheck

// A loop of the guest's whose usual paths make no call compares its bytes only once:
//
//	entry:   compare all that the loop relies on, and test the targets that do not change
//	header:  ...                         no comparison is left in here
//	         br header
//	rare:    call f
//	         br repair
//	repair:  compare it all again
//	         br header
//
// The entry and the repair are copies of the header up to its marker, so that they have a state to leave with.
//
// Any other loop, such as one within a handler, keeps at its header only the knowledge that nothing in it can spoil.

import (
	"math/big"

	"github.com/futamura/futamura/ssa"
)

type loop struct {
	header ssa.Block
	// blocks includes those of inner loops.
	blocks []ssa.Block

	// The fields from here to invariant are set only if the loop is repaired.
	isRepaired, repeats bool
	repair              ssa.Block
	// wanted has the bytes to compare on entry, and invariant the targets to test there.
	wanted    *big.Int
	invariant []int
	// assumed is what the header takes to be known.
	assumed knowledge
}

// findLoops brings the analyses up to date, and returns the loops in the order of their headers.
func (p *placer) findLoops() (found []*loop) {
	p.graph.Compute(p.f)
	p.dominators.Compute(&p.graph)
	p.homes = p.f.Homes(&p.graph, p.homes)
	// A loop that was found before keeps what has been chosen for it.
	earlier := p.loops
	p.loops = map[ssa.Block]*loop{}
	isReducible := p.forest.Compute(&p.graph, &p.dominators)
	if !isReducible {
		return nil
	}
	for _, b := range p.graph.Order() {
		if p.forest.IsHeader(b) {
			l := earlier[b]
			if l == nil {
				l = &loop{header: b}
			}
			l.blocks = nil
			p.loops[b] = l
			found = append(found, l)
		}
		for header := p.forest.Innermost(b); header != ssa.NoBlock; header = p.forest.Enclosing(header) {
			p.loops[header].blocks = append(p.loops[header].blocks, b)
		}
	}
	return found
}

func (p *placer) isInRepeatingLoop(b ssa.Block) bool {
	if len(p.loops) == 0 {
		return false
	}
	for header := p.forest.Innermost(b); header != ssa.NoBlock; header = p.forest.Enclosing(header) {
		if p.loops[header].repeats {
			return true
		}
	}
	return false
}

// prepareLoops chooses the loops to repair, and gives each its entry.
func (p *placer) prepareLoops() {
	p.entries = map[ssa.Block]*loop{}
	found := p.findLoops()
	cold := new(ssa.Temperature).Cold(p.f, &p.graph)
	for _, l := range found {
		p.choose(l, cold)
	}
	// The graph still describes the function as it was, since each change touches only its own header's edges.
	for _, l := range found {
		if l.isRepaired {
			p.addEntry(l)
		}
	}
	p.findLoops()
}

// headMarker returns the position of the marker that begins a guest's loop in a block, or -1. Only instructions
// that may be repeated can precede it.
func (p *placer) headMarker(b ssa.Block) int {
	for i, v := range p.f.Code(b) {
		if check := p.markers.Check(v); check != nil && check.IsLoopHead {
			return i
		}
		if p.f.Op(v).Info().Effects != 0 {
			break
		}
	}
	return -1
}

// choose decides whether a loop is repaired, and what its entry tests.
func (p *placer) choose(l *loop, cold []bool) {
	f := p.f
	at := p.headMarker(l.header)
	if at < 0 {
		return
	}
	repeats := p.markers.Check(f.Code(l.header)[at]).Repeats
	wanted := nothing
	var invariant []int
	for _, b := range l.blocks {
		if cold[b] {
			continue
		}
		for _, v := range f.Code(b) {
			switch {
			case p.writesAnywhere(v) && !p.options.TrustsCode:
				return
			case p.markers.Check(v) != nil:
				wanted = either(wanted, p.code.setOf(p.markers.Check(v).Bytes))
			case p.isStore(v) && p.isInvariant(p.extentOf(v).base, l) && p.needsTest(v, nothing):
				invariant = append(invariant, p.targets.numbers[v])
			}
		}
	}
	// A loop of few rounds is repaired only so as not to lose what a loop around it knows.
	if !repeats && !p.isInRepeatingLoop(l.header) {
		return
	}
	l.isRepaired = true
	l.repeats = repeats
	l.wanted = without(wanted, p.code.tentative)
	l.invariant = invariant
}

func (p *placer) isInvariant(base ssa.Value, l *loop) bool {
	return base == ssa.NoValue || p.homes[base] != l.header && p.dominators.Dominates(p.homes[base], l.header)
}

func (p *placer) addEntry(l *loop) {
	entry := p.copyHead(l.header)
	l.repair = p.copyHead(l.header)
	p.entries[entry] = l
	for _, e := range p.graph.Incoming(l.header) {
		if !p.graph.Retreats(e, l.header) {
			p.f.SetEdge(e, entry, p.f.EdgeArgs(e)...)
		}
	}
}

// copyHead returns a copy of a header up to its marker, which then jumps to the header.
func (p *placer) copyHead(header ssa.Block) ssa.Block {
	f := p.f
	length := p.headMarker(header) + 1
	first, _ := f.Edges(header)
	copied := new(ssa.Copier).CopyWithEdges(f, header, first, first)
	f.SetCode(copied, f.Code(copied)[:length])
	f.Jump(copied, header, f.Params(copied)...)
	return copied
}

func (p *placer) testInvariantTargets(marker ssa.Value, l *loop) {
	for _, number := range l.invariant {
		for _, next := range p.untested(number, either(p.known.verified, l.wanted), p.known.apart) {
			p.failIf(marker, p.testOverlap(next))
			p.known.apart = with(p.known.apart, next.number)
		}
	}
}

// knownInLoop returns what a block that closes a cycle may assume, given what is known on the ways in.
func (p *placer) knownInLoop(header ssa.Block, known knowledge) knowledge {
	l := p.loops[header]
	if l == nil {
		// Nothing is known of an irreducible cycle, not even whether it computes a base again.
		return knowledge{verified: nothing, isSuspect: true, apart: nothing, pending: nothing}
	}
	// A marker in the loop may clear the flag without a test.
	known.pending = nothing
	for _, b := range l.blocks {
		for _, v := range p.f.Code(b) {
			known = p.afterAnyRound(known, l, b, v)
		}
	}
	l.assumed = known
	return known
}

// afterAnyRound weakens what a loop's header knows, to allow for one instruction of the loop. It must allow for all
// that [placer.beforeInstruction] may do there, since only a repaired loop has its back edges looked at again.
func (p *placer) afterAnyRound(known knowledge, l *loop, b ssa.Block, v ssa.Value) knowledge {
	forgets := p.writesAnywhere(v)
	if p.isStore(v) {
		known.verified = without(known.verified, p.overwritten(v))
		if p.needsTest(v, known.apart) {
			known.isSuspect = true
			forgets = !p.paysToTest(b, v)
		}
	}
	switch {
	case forgets && p.options.TrustsCode:
		known.verified = without(known.verified, p.code.tentative)
	case forgets && !l.isRepaired:
		known.verified = nothing
	}
	return known
}

// repairLoops sends each back edge that knows less than its header assumes to the repair. It returns those in use.
func (p *placer) repairLoops() (repairs []ssa.Block) {
	f := p.f
	for _, header := range p.graph.Order() {
		l := p.loops[header]
		if l == nil || !l.isRepaired {
			continue
		}
		isUsed := false
		for _, e := range p.graph.Incoming(header) {
			lost := without(l.assumed.verified, p.atEnd[p.graph.Source(e)].verified)
			if p.graph.Retreats(e, header) && !isEmpty(lost) {
				f.SetEdge(e, l.repair, f.EdgeArgs(e)...)
				isUsed = true
			}
		}
		if !isUsed {
			continue
		}
		// The repair is an entry with no target to test: an address that was apart from the code still is.
		// It comes after any back edge, so it starts from no knowledge, and must clear the flag.
		p.entries[l.repair] = &loop{wanted: l.assumed.verified}
		p.known = knowledge{verified: nothing, isSuspect: true, apart: nothing, pending: nothing}
		p.rewrite(l.repair)
		repairs = append(repairs, l.repair)
	}
	return repairs
}
