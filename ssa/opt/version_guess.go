package opt

// What the version pass guesses a slot to hold when the loop is entered. The gate tests each guess once, and all that
// follows from it folds. There are two kinds.
//
// An interpreter keeps a pointer to its stack both in a variable and in its context. A loop that uses both has two
// areas that are the same bytes, and its gate would always fail. So a pointer in a slot is guessed to be what the
// function last stored there.
//
// An inlined call fills in a frame, and does so alike in every round. If a slot is guessed to hold what a round leaves
// there, that store is of what is there already. The guess comes true once the general version has run a round.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxGuessDistance bounds the instructions before a loop that are searched for stores. The number is a judgement.
const maxGuessDistance = 8000

// leastSteadySlots is how many stores must go from each round to be worth a first round of the general version.
// The number is a judgement.
const leastSteadySlots = 20

// constantOf returns the bits of a term that is a scalar constant.
func (p *versionPlan) constantOf(t term) (bits uint64, isConstant bool) {
	if t.node == noNode {
		return uint64(t.offset), !t.varies
	}
	n := p.nodes[t.node]
	return n.imm.Imm, n.kind == constantNode
}

func (p *versionPlan) constant(typ wasm.ValType, bits uint64) term {
	if typ == wasm.I32 {
		return term{offset: uint32(bits)}
	}
	return p.intern(node{kind: constantNode, typ: typ, imm: wasm.Immediates{Imm: bits}}, ssa.NoValue)
}

// simplify returns the term of an operator on some terms. It folds constants, and moves them out of sums.
func (p *versionPlan) simplify(n node, like ssa.Value) term {
	operands := len(p.f.Args(like))
	if operands == 1 || operands == 2 {
		first, isFirstConstant := p.constantOf(n.args[0])
		last, isLastConstant := p.constantOf(n.args[operands-1])
		if result, isDefined := ssa.Eval(n.op, first, last); isFirstConstant && isLastConstant && isDefined {
			return p.constant(n.typ, result)
		}
	}
	if n.op != wasm.I32Add && n.op != wasm.I32Sub {
		return p.intern(n, like)
	}

	left, right := n.args[0], n.args[1]
	sum := term{offset: left.offset + right.offset}
	if n.op == wasm.I32Sub {
		sum.offset = left.offset - right.offset
	}
	switch {
	case right.node == noNode:
		sum.node = left.node
	case left.node == noNode && n.op == wasm.I32Add:
		sum.node = right.node
	case left.node == right.node && n.op == wasm.I32Sub:
		// The bases cancel.
	default:
		n.args = [3]term{{node: left.node}, {node: right.node}}
		sum.node = p.intern(n, like).node
	}
	return sum
}

// guessPointers looks for a slot that an area's base is loaded from, and to which the base of another area was stored.
func (p *versionPlan) guessPointers() {
	for _, a := range p.areas {
		base := p.nodes[a.base]
		if a.base == noNode || base.kind != initialNode {
			continue
		}
		stored, wasStored := p.storedBeforeLoop()[p.slots[base.slot].slotKey]
		isItsBase := func(other *area) bool { return other.base == stored.node }
		if _, isGuessed := p.guesses[base.slot]; isGuessed || !wasStored || stored.node == noNode {
			continue
		}
		if slices.ContainsFunc(p.areas, isItsBase) {
			p.guesses[base.slot] = stored
			p.hasLearned = true
		}
	}
}

// guessSteadySlots looks for the slots to which every round leaves one and the same term.
func (p *versionPlan) guessSteadySlots() {
	if p.startsInGeneral {
		return
	}
	backEdges := p.edgesInto(p.header())
	steady := map[slotID]term{}
	for id := range slotID(len(p.slots)) {
		leftOn := func(e ssa.Edge) term { return p.held(p.contentsAtEnd[p.graph.Source(e)], id) }
		left := leftOn(backEdges[0])
		differs := slices.ContainsFunc(backEdges, func(e ssa.Edge) bool { return leftOn(e) != left })
		if s := p.slots[id]; p.slotChanges[id] && !left.varies && !differs && !s.isGlobal() && s.overlaps == nil {
			steady[id] = left
		}
	}
	if len(steady) < leastSteadySlots {
		return
	}
	for id, left := range steady {
		p.guesses[id] = left
		delete(p.slotChanges, id)
	}
	p.startsInGeneral = true
	p.hasLearned = true
}

// storedBeforeLoop returns the latest i32 that was stored to each place on every path to the loop.
// A call or another store may have changed it since, so it is no more than a guess.
func (p *versionPlan) storedBeforeLoop() map[slotKey]term {
	if p.storedBefore != nil {
		return p.storedBefore
	}
	f := p.f
	p.storedBefore = map[slotKey]term{}
	distance := 0
	for b := p.header(); b != ssa.Entry && distance < maxGuessDistance; {
		b = p.dominators.Parent(b)
		distance += len(f.Code(b))
		for _, v := range slices.Backward(f.Code(b)) {
			if f.Op(v) != wasm.I32Store || f.Memory(v) != 0 {
				continue
			}
			address := p.termOf(f.Args(v)[0])
			offset := int64(int32(address.offset)) + int64(f.Imm(v))
			key := slotKey{area: areaKey{base: address.node}, offset: offset, size: f.Op(v).Info().Size}
			if _, hasLater := p.storedBefore[key]; !hasLater {
				p.storedBefore[key] = p.termOf(storedBy(f, v))
			}
		}
	}
	return p.storedBefore
}

// usedSlots marks those of the latest run. An earlier run may have had others, whose areas are gone or are plain.
func (p *versionPlan) usedSlots() []bool {
	isUsed := make([]bool, len(p.slots))
	for _, a := range p.accesses {
		if a.kind == slotAccess {
			isUsed[a.slot] = true
		}
	}
	return isUsed
}

// guessesAreUsable reports whether the gate can compute them. A guess is a term of an earlier run, and so may be
// loaded from a slot that the gate no longer tests to be inside the memory.
func (p *versionPlan) guessesAreUsable() bool {
	isUsed := p.usedSlots()
	// A node comes after its operands, so one sweep finds all that depend on such a slot.
	isStale := make([]bool, len(p.nodes))
	for id, n := range p.nodes {
		isStale[id] = n.kind == initialNode && !isUsed[n.slot] ||
			slices.ContainsFunc(n.args[:], func(arg term) bool { return isStale[arg.node] })
	}
	for id, guess := range p.guesses {
		if isUsed[id] && isStale[guess.node] {
			return false
		}
	}
	return true
}

// testGuesses has the gate compare each slot that was guessed, and that the loop still uses, with its guess.
func (w *versionWriter) testGuesses() {
	isUsed := w.usedSlots()
	for id := range slotID(len(w.slots)) {
		guess, isGuessed := w.guesses[id]
		if !isGuessed || !isUsed[id] {
			continue
		}
		// Floats are compared by their bits.
		s := w.slots[id]
		s.read = reloadFor(wasm.I32, s.size)
		differs := wasm.I32Ne
		if s.size == 8 {
			s.read = wasm.I64Load
			differs = wasm.I64Ne
		}
		w.testArea(w.areaOf[s.area])
		expected := convertToLoaded(&w.out, w.valueOf(&w.out, guess), 0, s.read)
		address, imm := w.addressOf(&w.out, s)
		w.failIf(w.out.Op(differs, w.out.OpWith(s.read, imm, address), expected))
	}
}
