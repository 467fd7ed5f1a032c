package opt

// The version pass gives a long inner loop a second version, from which all that does not change has been taken out.
//
// Interpreted code keeps its variables in memory, and reads its caches and checks them at every operation. None of
// that can leave a loop, because any store might alias it. So the pass guesses that none does, and tests the guess:
//
//	b1(i):                                   b0(i):
//	    v1 = load cache                          v1 = load cache
//	    br_if unlikely v1 != 7, slow, b2         br_if unlikely v1 != 7, b1(i)
//	b2: v2 = load frame                 =>       br_if unlikely frame overlaps cache, b1(i)
//	    store frame, v2 + 1                      room = the distance from array to the nearer of those two
//	    store array + i, v2                      br b3(i, load frame)
//	    br b1(i + 1)                         b3(i, v2):
//	                                             store frame, v2 + 1
//	                                             br_if unlikely i > room, the same place in b2
//	                                             store array + i, v2
//	                                             br b3(i + 1, v2 + 1)
//	                                         b1, b2: as before, but going back to b0
//
// The new blocks before the loop are its gate, the copy is the fast version, and the original is the general one. The
// fast version has only the hot blocks. It leaves for the general one wherever a guess fails, and at every cold edge.
// Memory is then just as the original would have left it, and the same holds at every trap.
//
// This is loop versioning by run-time disambiguation (Nicolau, "Run-time disambiguation", 1989), with register
// promotion. version_terms.go finds what does not change, and version_areas.go says what must be kept apart for that.
// version_guess.go guesses what some slots hold, and version_gate.go and version_fast.go write the code.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// maxVersionedWeight bounds the instructions in the hot blocks of a loop.
	maxVersionedWeight = 6000
	// maxVersionedLoops bounds the loops of one function, since each takes a pass over all of it.
	maxVersionedLoops = 16
	// The fast version must save at least so many loads and branches, and one for every so many of the instructions.
	leastSavings = 6
	savingsShare = 16
)

// hotLoop is an inner loop, without its cold paths.
type hotLoop struct {
	// body lists its blocks in reverse postorder, so the header is the first.
	body []ssa.Block
	// These are by block. always marks those that every round runs.
	isInBody, always, cold []bool
}

func (l *hotLoop) header() ssa.Block { return l.body[0] }

// stays reports whether an edge is a part of the loop.
func (l *hotLoop) stays(f *ssa.Func, from ssa.Block, e ssa.Edge) bool {
	return l.isInBody[from] && l.isInBody[f.Target(e)] && !f.IsUnlikely(from, e)
}

func (o *Optimizer) versionLoops() {
	if o.options.IsLongLoop == nil || len(o.f.Module().Memories) == 0 || !o.mayCopyHotPaths() {
		return
	}
	bodies := slices.DeleteFunc(o.findInnerLoops(o.coldBlocks()), func(body []ssa.Block) bool {
		return !o.mayVersion(body)
	})
	for _, body := range bodies[:min(len(bodies), maxVersionedLoops)] {
		o.versionLoop(body[0])
	}
}

func (o *Optimizer) mayVersion(body []ssa.Block) bool {
	f := o.f
	weight := 0
	isLong := false
	for _, b := range body {
		if slices.ContainsFunc(f.Code(b), o.preventsVersioning) {
			return false
		}
		// Each edge gets a block of its own in the copy, and a table may have thousands.
		first, end := f.Edges(b)
		weight += Weight(f, b) + max(0, int(end-first)-2)
		isLong = isLong || o.options.IsLongLoop(f.Terminator(b))
	}
	return isLong && weight <= maxVersionedWeight
}

// preventsVersioning picks the instructions that may write where the pass cannot follow: calls, bulk operators,
// all accesses but the scalar ones of WebAssembly 1.0, and a write to a global that may have two indices.
func (o *Optimizer) preventsVersioning(v ssa.Value) bool {
	f := o.f
	info := f.Op(v).Info()
	if f.IsAccess(v) {
		return info.Prefix != 0 || f.Memory(v) != 0
	}
	if f.Op(v) == wasm.GlobalSet {
		return mayHaveAlias(f.Module(), int(f.Imm(v)))
	}
	return isCall(f.Op(v)) || info.Effects&wasm.Writes != 0
}

// mayHaveAlias reports whether a host could give one global for this import and for another.
func mayHaveAlias(m *wasm.Module, index int) bool {
	global := m.Globals[index]
	// The imports come first.
	for other := 0; global.Imported && other < len(m.Globals) && m.Globals[other].Imported; other++ {
		if other != index && m.Globals[other].Mutable && m.Globals[other].Type == global.Type {
			return true
		}
	}
	return false
}

func (o *Optimizer) versionLoop(header ssa.Block) {
	plan := o.planVersion(header)
	if plan == nil || !plan.pays() {
		return
	}
	// The general version is entered just before an access that fails its test, so that must begin a block.
	if o.splitAtIndexedAccesses(plan) {
		plan = o.planVersion(header)
	}
	if plan != nil {
		o.writeVersion(plan)
	}
}

// planVersion returns nil if the loop cannot be versioned.
func (o *Optimizer) planVersion(header ssa.Block) *versionPlan {
	f := o.f
	cold := slices.Clone(o.coldBlocks())
	bodies := o.findInnerLoops(cold)
	at := slices.IndexFunc(bodies, func(body []ssa.Block) bool { return body[0] == header })
	// The version of an earlier loop has changed which blocks are cold, so this one is judged again.
	if at < 0 || !o.mayVersion(bodies[at]) {
		return nil
	}
	l := &hotLoop{body: bodies[at], cold: cold}
	l.isInBody = make([]bool, f.NumBlocks())
	for _, b := range l.body {
		l.isInBody[b] = true
	}
	l.findBlocksOfEveryRound(f, o.cfg())
	o.findHomes()
	plan := newVersionPlan(f, o.cfg(), o.dominatorTree(), l, o.homes)
	if !plan.solve() {
		return nil
	}
	return plan
}

// findBlocksOfEveryRound uses the order of the body: a round runs a block unless some edge of the loop jumps over it.
func (l *hotLoop) findBlocksOfEveryRound(f *ssa.Func, g *ssa.Graph) {
	l.always = make([]bool, f.NumBlocks())
	var furthest int32
	for _, b := range l.body {
		l.always[b] = furthest <= g.Rank(b)
		for e, end := f.Edges(b); e < end; e++ {
			switch {
			case !l.stays(f, b, e):
			case f.Target(e) == l.header():
				// A back edge skips all that follows.
				furthest = int32(len(g.Order()))
			default:
				furthest = max(furthest, g.Rank(f.Target(e)))
			}
		}
	}
}

// splitAtIndexedAccesses reports whether there were any that did not begin a block without parameters.
func (o *Optimizer) splitAtIndexedAccesses(plan *versionPlan) (hasSplit bool) {
	f := o.f
	for _, b := range plan.body {
		// Going backwards leaves the earlier instructions in their places.
		for at, v := range slices.Backward(slices.Clone(f.Code(b))) {
			if plan.accesses[v].kind == indexedAccess {
				f.Jump(b, f.Split(b, at))
				hasSplit = true
			}
		}
	}
	o.edgesChanged()
	return hasSplit
}

// writeVersion adds the gate and the fast version, and makes the original the general one.
func (o *Optimizer) writeVersion(plan *versionPlan) {
	f := o.f
	g := o.cfg()
	w := newVersionWriter(plan)
	w.writeGate()
	w.writeFastVersion()

	// Nothing leads to the new blocks yet, so only the old ones are changed here. A value of the body that other blocks
	// use becomes a variable, which the fast version then assigns too.
	c := o.isolateAfter(w.variables, plan.isInBody)
	for _, b := range plan.body {
		w.assignVariables(b, c)
	}

	header := plan.header()
	for _, e := range g.Incoming(header) {
		source := g.Source(e)
		before := f.At(ssa.NoBlock)
		failures := before.Const(wasm.I32, plan.firstFailures())
		if g.Retreats(e, header) {
			failures = before.Emit(wasm.LocalGet, wasm.I32, failuresVariable)
		}
		insertBeforeTerminator(f, source, before.Code)
		f.SetEdge(e, w.gate, append(slices.Clone(f.EdgeArgs(e)), failures)...)
	}
	c.finish()
}

func insertBeforeTerminator(f *ssa.Func, b ssa.Block, added []ssa.Value) {
	code := f.Code(b)
	last := len(code) - 1
	f.SetCode(b, slices.Concat(code[:last], added, code[last:]))
}
