package opt

// What does not change in a loop, for the version pass.
//
// One round is run on symbols. A term stands for a value that is the same in every round, and equal terms are equal
// values. The run is optimistic: it takes each parameter of the header and each slot of memory to be the same in every
// round, until a back edge shows otherwise. It is then repeated with that knowledge.
//
// It also takes it that addresses with different bases are apart. The gate tests that.

import (
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxVersionRuns bounds the runs for one loop. A chain of variables takes one for each link, and real ones are short.
const maxVersionRuns = 32

// A smaller constant is taken not to be an address. By default, wasm-ld puts no data below this.
const lowestAddress = 1024

// nodeID is an index into versionPlan.nodes. noNode stands for the i32 zero.
type nodeID int32

const noNode nodeID = 0

// term is a node plus a constant, unless it varies. Only an i32 has a constant other than zero.
type term struct {
	node   nodeID
	offset uint32
	varies bool
	// source, if it varies, is the instruction or the parameter that computes it. It is NoValue if that is not known.
	source ssa.Value
}

func varying(source ssa.Value) term { return term{varies: true, source: source} }

type nodeKind uint8

const (
	// A givenNode is a value from before the loop, or a parameter of the header that does not change.
	givenNode nodeKind = iota
	// A constantNode is a scalar constant other than an i32.
	constantNode
	// A computedNode is a pure instruction, or the size of a memory.
	computedNode
	// An initialNode is what a slot holds when the loop is entered.
	initialNode
	// A convertedNode is what a load gives if it reads a stored value.
	convertedNode
)

// node is something that the gate can compute.
type node struct {
	kind nodeKind
	op   wasm.Op
	typ  wasm.ValType
	imm  wasm.Immediates
	// args has room for the operands of select, which has the most.
	args  [3]term
	given ssa.Value
	slot  slotID
}

// versionPlan is all that is known of one loop.
type versionPlan struct {
	*hotLoop
	f          *ssa.Func
	graph      *ssa.Graph
	dominators *ssa.Dominators
	homes      []ssa.Block

	// nodes has each node once, after its operands. like has an instruction that computes each computedNode.
	nodes   []node
	like    []ssa.Value
	nodeIDs map[node]nodeID
	memoryPlan

	// changes marks the parameters of the header that do.
	changes map[ssa.Value]bool
	// isOrdered marks the varying values that the loop compares by size, as it would an index with its bound.
	isOrdered map[ssa.Value]bool
	// hasLearned says that the latest run has added to what is known, and so must be repeated.
	hasLearned bool

	// These are the results of the latest run. anchors gives the array that a varying address seems to point into.
	terms   map[ssa.Value]term
	anchors map[ssa.Value]term
	// contents has what each slot holds, and contentsAtEnd the same at the end of each block that has been run.
	contents      []term
	contentsAtEnd map[ssa.Block][]term
}

func newVersionPlan(f *ssa.Func, g *ssa.Graph, d *ssa.Dominators, l *hotLoop, homes []ssa.Block) *versionPlan {
	return &versionPlan{
		hotLoop:    l,
		f:          f,
		graph:      g,
		dominators: d,
		homes:      homes,
		nodes:      []node{{typ: wasm.I32}},
		like:       []ssa.Value{ssa.NoValue},
		nodeIDs:    map[node]nodeID{},
		memoryPlan: newMemoryPlan(),
		changes:    map[ssa.Value]bool{},
		isOrdered:  map[ssa.Value]bool{},
	}
}

// solve reports whether it has found a plan. The last run has then borne out all that it assumed.
func (p *versionPlan) solve() bool {
	for range maxVersionRuns {
		p.run()
		// Until what changes is settled, an element of an array may still seem to be at a fixed address.
		if !p.hasLearned {
			p.guessPointers()
		}
		if !p.hasLearned {
			p.distrustLikelyAliases()
		}
		if !p.hasLearned {
			p.guessSteadySlots()
		}
		if !p.hasLearned {
			return p.areasAreUsable() && p.guessesAreUsable()
		}
	}
	return false
}

// learn adds a member to one of the sets that only grow.
func learn[K comparable](p *versionPlan, set map[K]bool, member K) {
	p.hasLearned = p.hasLearned || !set[member]
	set[member] = true
}

func (p *versionPlan) run() {
	p.hasLearned = false
	p.terms = map[ssa.Value]term{}
	p.anchors = map[ssa.Value]term{}
	p.contentsAtEnd = map[ssa.Block][]term{}
	p.forgetAccesses()
	for _, b := range p.body {
		p.enter(b)
		for _, v := range p.f.Code(b) {
			p.terms[v] = p.evaluate(b, v)
		}
		p.contentsAtEnd[b] = p.contents
	}
	for _, e := range p.edgesInto(p.header()) {
		p.closeRound(e)
	}
}

// edgesInto returns those of the loop.
func (p *versionPlan) edgesInto(b ssa.Block) []ssa.Edge {
	return slices.DeleteFunc(slices.Clone(p.graph.Incoming(b)), func(e ssa.Edge) bool {
		return !p.stays(p.f, p.graph.Source(e), e)
	})
}

// enter gives terms to a block's parameters, and works out the contents of the slots at its start.
func (p *versionPlan) enter(b ssa.Block) {
	f := p.f
	p.contents = nil
	if b == p.header() {
		for _, param := range f.Params(b) {
			p.terms[param] = varying(param)
			if !p.changes[param] {
				p.terms[param] = p.given(param)
			}
		}
		return
	}

	// A join keeps what all its edges agree on.
	for n, e := range p.edgesInto(b) {
		for i, param := range f.Params(b) {
			passed := p.termOf(f.EdgeArgs(e)[i])
			if n > 0 && passed != p.terms[param] {
				passed = varying(param)
			}
			p.terms[param] = passed
		}
		theirs := p.contentsAtEnd[p.graph.Source(e)]
		if n == 0 {
			p.contents = slices.Clone(theirs)
			continue
		}
		for id := range slotID(max(len(theirs), len(p.contents))) {
			if p.held(p.contents, id) != p.held(theirs, id) {
				p.hold(id, varying(ssa.NoValue))
			}
		}
	}
}

// closeRound notes all that a back edge finds changed.
func (p *versionPlan) closeRound(e ssa.Edge) {
	for i, param := range p.f.Params(p.header()) {
		if p.termOf(p.f.EdgeArgs(e)[i]) != p.terms[param] {
			learn(p, p.changes, param)
		}
	}
	contents := p.contentsAtEnd[p.graph.Source(e)]
	for id := range slotID(len(contents)) {
		if contents[id] != p.onEntry(id) {
			learn(p, p.slotChanges, id)
		}
	}
}

func (p *versionPlan) intern(n node, like ssa.Value) term {
	id, isKnown := p.nodeIDs[n]
	if !isKnown {
		id = nodeID(len(p.nodes))
		p.nodes = append(p.nodes, n)
		p.like = append(p.like, like)
		p.nodeIDs[n] = id
	}
	return term{node: id}
}

func (p *versionPlan) given(v ssa.Value) term {
	return p.intern(node{kind: givenNode, typ: p.f.Type(v), given: v}, v)
}

// termOf returns the term of a value that the run has reached, or of one from before the loop.
func (p *versionPlan) termOf(v ssa.Value) term {
	if p.isInBody[p.homes[v]] {
		return p.terms[v]
	}
	// Two sums of one base must get one node, wherever they are computed.
	if sum, isSum := p.asSum(v); isSum {
		return sum
	}
	if p.f.IsConst(v) {
		return p.compute(v)
	}
	return p.given(v)
}

// asSum returns the term of an i32 that is a constant, or that adds one to something.
func (p *versionPlan) asSum(v ssa.Value) (t term, isSum bool) {
	sum := affine.Of(p.f, v)
	if p.f.Type(v) != wasm.I32 || sum.Base == v {
		return t, false
	}
	if sum.Base != ssa.NoValue {
		t = p.termOf(sum.Base)
	}
	t.offset += uint32(sum.Offset)
	return t, !t.varies
}

func (p *versionPlan) evaluate(b ssa.Block, v ssa.Value) term {
	f := p.f
	op := f.Op(v)
	switch {
	case f.IsAccess(v), op == wasm.GlobalGet, op == wasm.GlobalSet:
		return p.access(b, v)
	case op == wasm.MemorySize:
		// The loop has nothing that could grow a memory.
		return p.compute(v)
	case !isPure(f, v):
		return varying(v)
	}
	if sum, isSum := p.asSum(v); isSum {
		return sum
	}
	t := p.compute(v)
	if t.varies {
		p.followIndices(v)
	}
	return t
}

// compute returns the term of an instruction that depends only on its operands.
func (p *versionPlan) compute(v ssa.Value) term {
	f := p.f
	if f.IsConst(v) && f.Type(v) != wasm.V128 {
		return p.constant(f.Type(v), f.Imm(v))
	}
	n := node{kind: computedNode, op: f.Op(v), typ: f.Type(v), imm: f.Immediates(v)}
	if len(f.Args(v)) > len(n.args) {
		return varying(v)
	}
	for i, arg := range f.Args(v) {
		n.args[i] = p.termOf(arg)
		if n.args[i].varies {
			return varying(v)
		}
	}
	return p.simplify(n, v)
}

// followIndices looks for sums of a fixed pointer and an index. A varying pointer plus a fixed offset has the same
// form, so the varying part must look like an index. A wrong guess only makes the fast version fail its tests.
func (p *versionPlan) followIndices(v ssa.Value) {
	f := p.f
	args := f.Args(v)
	if r := relations[f.Op(v)]; r.isComparison() && r.outcomes != equal && r.outcomes != unequal {
		for _, arg := range args {
			if t := p.termOf(arg); t.varies {
				learn(p, p.isOrdered, t.source)
			}
		}
	}
	if f.Op(v) != wasm.I32Add {
		return
	}
	for i, arg := range args {
		pointer := p.termOf(arg)
		other := p.termOf(args[1-i])
		isAddress := pointer.node != noNode || int32(pointer.offset) >= lowestAddress
		if anchor, hasAnchor := p.anchors[pointer.source]; hasAnchor {
			p.anchors[v] = anchor
		} else if isAddress && p.isIndex(other) {
			p.anchors[v] = pointer
		}
	}
}

// isIndex reports whether a varying value is scaled or is compared with a bound, perhaps before a constant is added.
func (p *versionPlan) isIndex(t term) bool {
	if t.source == ssa.NoValue {
		return false
	}
	base := affine.Of(p.f, t.source).Base
	op := p.f.Op(base)
	return op == wasm.I32Shl || op == wasm.I32Mul || p.isOrdered[base] || p.isOrdered[t.source]
}

// fixedGuard reports whether b ends in a guard that only the gate need test: every round makes it, on a condition that
// does not change. It returns the edge that stays in the loop.
func (p *versionPlan) fixedGuard(b ssa.Block) (stays ssa.Edge, isFixed bool) {
	f := p.f
	branch := f.Terminator(b)
	if f.Op(branch) != wasm.BrIf || !p.always[b] || p.termOf(f.Args(branch)[0]).varies {
		return 0, false
	}
	first, _ := f.Edges(b)
	isCold := func(e ssa.Edge) bool { return f.IsUnlikely(b, e) || p.cold[f.Target(e)] }
	if isCold(first) {
		return first + 1, p.stays(f, b, first+1)
	}
	return first, isCold(first+1) && p.stays(f, b, first)
}

// pays weighs the loads and branches that the fast version saves against the size of the loop.
func (p *versionPlan) pays() bool {
	weight := 0
	saved := 0
	for _, b := range p.body {
		weight += Weight(p.f, b)
		if _, isFixed := p.fixedGuard(b); isFixed {
			saved++
		}
		for _, v := range p.f.Code(b) {
			if p.accesses[v].kind == slotAccess && p.f.Type(v) != wasm.Void {
				saved++
			}
		}
	}
	return saved >= max(leastSavings, weight/savingsShare)
}
