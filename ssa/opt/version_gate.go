package opt

// The gate of a versioned loop. It computes all that does not change, and tests what the fast version relies on.
// It has no effect and cannot trap, so after any test the general version can start as if nothing had been done.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// A gate takes about as long as a round of the general version, so one that keeps failing must not be tried each time.
// After freeFailures rounds without a whole fast one, it is tried once in retryPeriod. The numbers are judgements.
const (
	freeFailures = 2
	retryPeriod  = 32
)

// The variables of a versioned loop. failuresVariable counts the rounds since a whole fast one, and each slot has a
// variable from firstSlotVariable on.
const (
	failuresVariable = iota
	firstSlotVariable
)

const pageBits = 16

// versionWriter adds the code of one plan.
type versionWriter struct {
	*versionPlan
	// variables is how many it uses.
	variables int32
	// varyingSlots lists those from which some load reads a varying value. Only their variables are used.
	varyingSlots []slotID
	// gate has the header's parameters, and then the number of failures. out is at the end of its last block.
	gate ssa.Block
	out  ssa.Builder
	// fail leads to the general version.
	fail ssa.Block
	// computed has the gate's value for each node, once it has one.
	computed []ssa.Value
	// tested lists the areas that the gate has tested so far, and memoryEnd is the size of the memory in bytes.
	tested    []*area
	memoryEnd ssa.Value
	// room gives how far each indexed area could move up and still be apart from all that it must.
	room map[*area]ssa.Value

	fastVersion
}

func newVersionWriter(plan *versionPlan) *versionWriter {
	return &versionWriter{
		versionPlan:  plan,
		variables:    firstSlotVariable + int32(len(plan.slots)),
		varyingSlots: plan.findVaryingSlots(),
		room:         map[*area]ssa.Value{},
	}
}

func typesOf(f *ssa.Func, values []ssa.Value) (types []wasm.ValType) {
	for _, v := range values {
		types = append(types, f.Type(v))
	}
	return types
}

// writeGate leaves its last block open.
func (w *versionWriter) writeGate() {
	f := w.f
	w.gate = f.NewBlock(append(typesOf(f, f.Params(w.header())), wasm.I32)...)
	params := slices.Clone(f.Params(w.gate))
	w.fail = f.NewBlock()
	f.Jump(w.fail, w.header(), params[:len(params)-1]...)
	w.out = f.At(w.gate)
	w.backOff(params[len(params)-1])

	// For a memory of 4 GiB this wraps around to zero. It is only ever subtracted from, which gives the right result.
	w.memoryEnd = w.out.Op(wasm.I32Shl, w.out.Emit(wasm.MemorySize, wasm.I32, 0), w.out.Const(wasm.I32, pageBits))
	// Following the order of the body keeps each value near its uses, and fails soonest where a cache has changed.
	for _, b := range w.body {
		for _, v := range f.Code(b) {
			if t := w.terms[v]; !t.varies {
				w.nodeValue(t.node)
			}
		}
		w.testGuard(b)
	}
	for _, a := range w.areas {
		w.testArea(a)
	}
	w.testGuesses()
	for _, a := range w.areas {
		if a.isIndexed {
			w.measureRoom(a)
		}
	}
	for _, id := range w.varyingSlots {
		value := w.valueOf(&w.out, w.initial(id))
		if _, isGuessed := w.guesses[id]; isGuessed {
			value = convertToLoaded(&w.out, value, 0, w.slots[id].read)
		}
		w.out.Emit(wasm.LocalSet, wasm.Void, variableOf(id), value)
	}
}

func variableOf(id slotID) uint64 { return firstSlotVariable + uint64(id) }

func (p *versionPlan) findVaryingSlots() (slots []slotID) {
	for v, a := range p.accesses {
		if a.kind == slotAccess && p.f.Type(v) != wasm.Void && p.terms[v].varies {
			slots = append(slots, a.slot)
		}
	}
	slices.Sort(slots)
	return slices.Compact(slots)
}

// firstFailures returns the count with which the loop is entered. One short of a retry skips the gate just once.
func (p *versionPlan) firstFailures() uint64 { return bit(p.startsInGeneral) * (retryPeriod - 1) }

// backOff counts this round as a failure, which the fast version takes back if it gets to the end of one.
func (w *versionWriter) backOff(failures ssa.Value) {
	out := &w.out
	number := func(value uint64) ssa.Value { return out.Const(wasm.I32, value) }
	out.Emit(wasm.LocalSet, wasm.Void, failuresVariable, out.Op(wasm.I32Add, failures, number(1)))
	w.failIf(out.Op(wasm.I32GtU, out.Op(wasm.I32And, failures, number(retryPeriod-1)), number(freeFailures-1)))
}

func (w *versionWriter) failIf(condition ssa.Value) { leaveIf(&w.out, condition, w.fail) }

// leaveIf ends a builder's block with an unlikely branch, and goes on in a new block.
func leaveIf(out *ssa.Builder, condition ssa.Value, target ssa.Block) {
	f := out.Func
	next := f.NewBlock()
	edges := f.Terminate(out.Block, wasm.BrIf, 2, condition)
	f.SetEdge(edges, target)
	f.SetEdge(edges+1, next)
	MarkUnlikely(f, out.Block, true)
	out.Block = next
}

func (w *versionWriter) testGuard(b ssa.Block) {
	f := w.f
	stays, isFixed := w.fixedGuard(b)
	if !isFixed {
		return
	}
	leaves := w.valueOf(&w.out, w.termOf(f.Args(f.Terminator(b))[0]))
	if ifTrue, _ := f.Edges(b); stays == ifTrue {
		leaves = w.out.Op(wasm.I32Eqz, leaves)
	}
	w.failIf(leaves)
}

// valueOf computes a term where it is needed. Only its node comes from the gate, so that a sum takes no register.
func (w *versionWriter) valueOf(out *ssa.Builder, t term) ssa.Value {
	if bits, isConstant := w.constantOf(t); isConstant {
		return out.Const(w.nodes[t.node].typ, bits)
	}
	base := w.nodeValue(t.node)
	if t.offset == 0 {
		return base
	}
	return out.Op(wasm.I32Add, base, out.Const(wasm.I32, uint64(t.offset)))
}

// nodeValue has the gate compute a node, unless it has already. A node's operands were met earlier in the body, so
// this seldom recurses more than once.
func (w *versionWriter) nodeValue(id nodeID) ssa.Value {
	f := w.f
	for len(w.computed) <= int(id) {
		w.computed = append(w.computed, ssa.NoValue)
	}
	if id == noNode || w.computed[id] != ssa.NoValue {
		return w.computed[id]
	}

	var value ssa.Value
	switch n := w.nodes[id]; n.kind {
	case givenNode:
		value = n.given
		if at := slices.Index(f.Params(w.header()), n.given); at >= 0 {
			value = f.Params(w.gate)[at]
		}
	case constantNode:
		value = w.out.Const(n.typ, n.imm.Imm)
	case initialNode:
		if s := w.slots[n.slot]; !s.isGlobal() {
			w.testArea(w.areaOf[s.area])
		}
		value = w.readSlot(&w.out, n.slot)
	case convertedNode:
		value = convertToLoaded(&w.out, w.valueOf(&w.out, n.args[0]), 0, n.op)
	case computedNode:
		var args []ssa.Value
		for _, arg := range n.args[:len(f.Args(w.like[id]))] {
			args = append(args, w.valueOf(&w.out, arg))
		}
		value = w.out.Add(f.NewLike(f, w.like[id], args...))
	}
	w.computed[id] = value
	return value
}

// at computes the address at an offset from an area's base.
func (w *versionWriter) at(out *ssa.Builder, a *area, offset int64) ssa.Value {
	return w.valueOf(out, term{node: a.base, offset: uint32(offset)})
}

// addressOf returns the operand and the immediates for an access to a slot. All of an area share one operand.
func (w *versionWriter) addressOf(out *ssa.Builder, s loopSlot) (ssa.Value, wasm.Immediates) {
	a := w.areaOf[s.area]
	return w.at(out, a, a.lowest), wasm.Immediates{Imm: uint64(s.offset - a.lowest)}
}

func (w *versionWriter) readSlot(out *ssa.Builder, id slotID) ssa.Value {
	s := w.slots[id]
	if s.isGlobal() {
		return out.Emit(wasm.GlobalGet, s.typ, uint64(s.offset))
	}
	address, imm := w.addressOf(out, s)
	return out.OpWith(s.read, imm, address)
}

// testArea tests, once, that an area is inside the memory, and apart from each that was tested before it.
func (w *versionWriter) testArea(a *area) {
	// The base may have to be loaded, from an area that then comes first.
	w.nodeValue(a.base)
	if slices.Contains(w.tested, a) {
		return
	}
	out := &w.out
	number := func(value int64) ssa.Value { return out.Const(wasm.I32, uint64(uint32(value))) }
	fails := out.Op(wasm.I32GtU, w.at(out, a, a.lowest), out.Op(wasm.I32Sub, w.memoryEnd, number(a.to-a.lowest)))

	for _, other := range w.tested {
		if !a.mustBeApart(other) {
			continue
		}
		// They overlap if the last byte of one is at or after the start of the other, by less than both their lengths.
		distance := out.Op(wasm.I32Sub, w.at(out, a, a.to-1-other.from), w.at(out, other, 0))
		lengths := a.to - a.from + other.to - other.from
		fails = out.Op(wasm.I32Or, fails, out.Op(wasm.I32LtU, distance, number(lengths-1)))
	}
	w.failIf(fails)
	w.tested = append(w.tested, a)
}

// measureRoom finds the distance from the end of an indexed area to the nearest thing above it. The distance to an area
// that is below it wraps around, and is then greater than that to the end of the memory.
func (w *versionWriter) measureRoom(a *area) {
	out := &w.out
	end := w.at(out, a, a.to)
	room := out.Op(wasm.I32Sub, w.memoryEnd, end)
	for _, other := range w.areas {
		if a.mustBeApart(other) {
			distance := out.Op(wasm.I32Sub, w.at(out, other, other.from), end)
			room = out.Emit(wasm.Select, wasm.I32, 0, distance, room, out.Op(wasm.I32LtU, distance, room))
		}
	}
	w.room[a] = room
}
