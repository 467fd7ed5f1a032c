package projection

// Keeping stores deferred on the paths that run most.
//
// At a join, a store stays deferred only if it is on every edge. So one rare edge that defers nothing makes all the
// others store. There are two such edges: a cold path that has synced, and the entry of a loop, before the loop has
// written its locals. Each is kept apart by giving a PC up to three contexts, which differ in their phase:
//
//	            a jump back in an innermost loop
//	  usual  ------------------------------------>  steady
//	   ^ |   <------------------------------------    |
//	   | |               leaving that loop            |
//	   | +---------------->  cold  <------------------+      the cold intrinsic
//	   +--------------------- +                              the head of any loop
//
// Like all contexts, these decide only how code is duplicated. They are tried once the request is known to succeed.

import (
	"cmp"
	"maps"
	"slices"

	"github.com/futamura/futamura/intrinsics"
)

// phase is the ordinal of an outermost pushed key.
type phase = int32

const (
	usualPhase phase = iota
	steadyPhase
	coldPhase
)

// maxPhasedNodes keeps a function that is already very large from tripling. It was chosen by judgement, not measured.
const maxPhasedNodes = 50_000

// position is a PC: a key without its parent.
type position struct {
	buffer int32
	offset int64
}

func positionOf(key contextKey) position {
	return position{buffer: key.buffer, offset: int64(key.bits)}
}

func (a position) compare(b position) int {
	return cmp.Or(cmp.Compare(a.buffer, b.buffer), cmp.Compare(a.offset, b.offset))
}

// bytecodeLoops is what the analysis has seen of the jumps back in the bytecode.
type bytecodeLoops struct {
	// lastOf gives, for the head of each loop, the greatest PC that jumps back to it.
	lastOf map[position]position
	// hasPhases says that contexts have phases. innermost then lists the heads of the loops that hold no other.
	hasPhases bool
	innermost []position
}

// gainsByPhases picks the interpreters that defer stores, and either say which of their syncs are cold or have none.
// In any other, the syncs on warm paths leave little to keep deferred.
func (g *generic) gainsByPhases() bool {
	if g.calls(intrinsics.SyncStack) {
		return g.marksCold && g.calls(intrinsics.PushStack, intrinsics.WriteLocal)
	}
	return g.calls(intrinsics.WriteLocal)
}

// addPhases analyzes a request again with phases, if it can gain by them.
func (p *Projector) addPhases() error {
	if !p.generic.usesPhases || len(p.graph.nodes) > maxPhasedNodes {
		return nil
	}
	loops := &p.loops
	heads := slices.SortedFunc(maps.Keys(loops.lastOf), position.compare)
	for i, head := range heads {
		if i+1 == len(heads) || heads[i+1].compare(loops.lastOf[head]) > 0 {
			loops.innermost = append(loops.innermost, head)
		}
	}
	loops.hasPhases = true
	p.steps = 0
	if p.analyze() == nil && p.verdict() == nil {
		return nil
	}
	// The copies have run into a limit, or know so much more that they need a split which was never asked for.
	loops.hasPhases = false
	p.steps = 0
	return cmp.Or(p.analyze(), p.failure)
}

// markCold evaluates the cold intrinsic. It parts the path from the others until the next PC, which is then cold.
func (p *Projector) markCold() {
	current := p.contexts.all[p.context].lastPushed
	if p.loops.hasPhases && p.generic.syncs && p.contexts.isOutermost(current) && !p.isCold() {
		p.context = p.contexts.child(p.context, coldPath, 0, constantOf(0))
	}
}

func (p *Projector) isCold() bool {
	current := p.contexts.all[p.context].lastPushed
	return p.contexts.all[current].key.ordinal == coldPhase || p.contexts.withoutSplit(p.context, coldPath) != p.context
}

// updateWithPhase returns the context that update.context enters, for a generic function that uses phases.
func (p *Projector) updateWithPhase(key value) contextID {
	current := p.contexts.all[p.context].lastPushed
	if !p.contexts.isOutermost(current) {
		return p.contexts.update(p.context, key)
	}
	old := p.contexts.all[current].key
	from := positionOf(old)
	to := positionOf(keyOf(key))
	jumpsBack := to.buffer == from.buffer && to.offset <= from.offset
	last, isHead := p.loops.lastOf[to]

	next := usualPhase
	switch {
	case !p.loops.hasPhases:
		if jumpsBack && (!isHead || last.compare(from) < 0) {
			p.loops.lastOf[to] = from
		}
	case p.isCold():
		if !isHead {
			next = coldPhase
		}
	case p.loops.shareInnermost(from, to):
		if old.ordinal == steadyPhase || jumpsBack && len(p.virtual.locals) > 0 {
			next = steadyPhase
		}
	}
	return p.contexts.child(old.parent, pushed, int(next), key)
}

// shareInnermost reports whether two PCs are in the same innermost loop.
func (l *bytecodeLoops) shareInnermost(a, b position) bool {
	if a.compare(b) > 0 {
		a, b = b, a
	}
	i, isHead := slices.BinarySearchFunc(l.innermost, a, position.compare)
	if !isHead {
		i--
	}
	return i >= 0 && b.compare(l.lastOf[l.innermost[i]]) <= 0
}
