package opt

// The fast version of a loop: a copy of its hot blocks, without what the gate has done.
//
// A load from a slot reads a variable. A store to one still writes to memory, so that the general version can take over
// anywhere, with two exceptions. A store of what is there already is dropped. And a store of a term is put off, since
// the term can be computed again at any time. It is made only where something could see it: on the way out, and before
// an instruction that might read it or trap. An interpreter stores its PC before each operation, and those stores go.

import (
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxPutOff bounds the slots whose stores are put off, since each way out may need a copy of each. It is a judgement.
const maxPutOff = 32

// fastVersion is a part of [versionWriter].
type fastVersion struct {
	// starts and ends give the first and the last block of the copy of each block.
	starts, ends map[ssa.Block]ssa.Block
	// copies has the copy of each varying value.
	copies map[ssa.Value]ssa.Value
	// mayPutOff marks the slots whose stores are put off.
	mayPutOff map[slotID]bool
	// stores is the state at the instruction in hand.
	stores storeState
	// arrivals has the edges of the loop that have been copied so far, by their targets.
	arrivals map[ssa.Block][]arrival
}

// arrival is the copy of an edge, as a block that has no terminator yet.
type arrival struct {
	block  ssa.Block
	args   []ssa.Value
	stores storeState
}

// storeState says how memory stands to the slots.
type storeState struct {
	// inMemory has the term that a slot's bytes are known to hold.
	inMemory map[slotID]term
	// putOff has the last store to each slot whose bytes do not hold its value yet.
	putOff map[slotID]ssa.Value
}

func (s storeState) clone() storeState {
	return storeState{inMemory: maps.Clone(s.inMemory), putOff: maps.Clone(s.putOff)}
}

func (w *versionWriter) writeFastVersion() {
	f := w.f
	w.starts = map[ssa.Block]ssa.Block{}
	w.ends = map[ssa.Block]ssa.Block{}
	w.copies = map[ssa.Value]ssa.Value{}
	for _, b := range w.body {
		params := slices.Clone(f.Params(b))
		w.starts[b] = f.NewBlock(typesOf(f, params)...)
		for i, param := range params {
			w.copies[param] = f.Params(w.starts[b])[i]
		}
	}
	w.chooseStoresToPutOff()

	// Every store is made by the end of a round, so each finds the slots that do not change as the gate did.
	entry := storeState{inMemory: map[slotID]term{}, putOff: map[slotID]ssa.Value{}}
	for id := range slotID(len(w.slots)) {
		if t := w.onEntry(id); !t.varies {
			entry.inMemory[id] = t
		}
	}
	w.stores = entry
	w.arrivals = map[ssa.Block][]arrival{}
	for _, b := range w.body {
		if b != w.header() {
			w.stores = w.join(b)
		}
		w.copyBlock(b)
	}
	w.join(w.header())

	// The copy may have needed more of the gate, so that ends only now.
	params := f.Params(w.gate)
	f.Jump(w.out.Block, w.starts[w.header()], slices.Clone(params[:len(params)-1])...)
}

// chooseStoresToPutOff picks the slots that get different terms. For one that always gets the same, it is enough to
// drop all but the first store, and that adds no code to the ways out. The bytes of two slots that overlap would
// depend on the order of their stores.
func (w *versionWriter) chooseStoresToPutOff() {
	w.mayPutOff = map[slotID]bool{}
	first := map[slotID]term{}
	for _, b := range w.body {
		for _, v := range w.f.Code(b) {
			a := w.accesses[v]
			if a.kind != slotAccess || w.f.Type(v) != wasm.Void || len(w.slots[a.slot].overlaps) > 0 {
				continue
			}
			stored := w.termOf(storedBy(w.f, v))
			earlier, hasEarlier := first[a.slot]
			switch {
			case stored.varies:
			case !hasEarlier:
				first[a.slot] = stored
			case earlier != stored && len(w.mayPutOff) < maxPutOff:
				w.mayPutOff[a.slot] = true
			}
		}
	}
}

// copyOf returns the fast version's form of a value.
func (w *versionWriter) copyOf(out *ssa.Builder, v ssa.Value) ssa.Value {
	if t := w.termOf(v); !t.varies {
		return w.valueOf(out, t)
	}
	return w.copies[v]
}

func (w *versionWriter) copiesOf(out *ssa.Builder, values []ssa.Value) (copies []ssa.Value) {
	// Making a value may move the list in memory.
	for _, v := range slices.Clone(values) {
		copies = append(copies, w.copyOf(out, v))
	}
	return copies
}

func (w *versionWriter) copyAsItIs(out *ssa.Builder, v ssa.Value) ssa.Value {
	return out.Add(w.f.NewLike(w.f, v, w.copiesOf(out, w.f.Args(v))...))
}

func (w *versionWriter) copyBlock(b ssa.Block) {
	f := w.f
	out := f.At(w.starts[b])
	code := slices.Clone(f.Code(b))
	for _, v := range code[:len(code)-1] {
		if w.terms[v].varies {
			w.copyInstruction(&out, b, v)
		}
	}
	w.ends[b] = out.Block

	first, end := f.Edges(b)
	if stays, isFixed := w.fixedGuard(b); isFixed {
		f.Jump(out.Block, w.copyEdge(b, stays))
		return
	}
	w.copyAsItIs(&out, f.Terminator(b))
	edges := f.NewEdges(out.Block, int(end-first))
	for e := first; e < end; e++ {
		f.SetEdge(edges+(e-first), w.copyEdge(b, e))
	}
}

func (w *versionWriter) copyInstruction(out *ssa.Builder, b ssa.Block, v ssa.Value) {
	f := w.f
	a := w.accesses[v]
	switch {
	case a.kind == slotAccess && f.Type(v) == wasm.Void:
		w.copyStore(out, v, a.slot)
		return
	case a.kind == slotAccess:
		w.copies[v] = out.Emit(wasm.LocalGet, w.slots[a.slot].typ, variableOf(a.slot))
		if f.IsAccess(v) {
			w.copies[v] = convertToLoaded(out, w.copies[v], 0, f.Op(v))
		}
		return
	case a.kind == indexedAccess:
		// The access is the first instruction of b, so the general version can go on from there.
		if f.Code(b)[0] != v || len(f.Params(b)) > 0 {
			panic("an indexed access does not begin its block")
		}
		distance := out.Op(wasm.I32Sub, w.copyOf(out, f.Args(v)[0]), w.valueOf(out, a.anchor))
		exit := f.At(f.NewBlock())
		w.makeStores(&exit)
		f.Jump(exit.Block, b)
		leaveIf(out, out.Op(wasm.I32GtU, distance, w.room[a.area]), exit.Block)
	case a.kind == unknownAccess && !isPure(f, v):
		w.catchUp(out)
	}
	w.copies[v] = w.copyAsItIs(out, v)
}

func (w *versionWriter) copyStore(out *ssa.Builder, store ssa.Value, id slotID) {
	f := w.f
	s := w.slots[id]
	stored := w.termOf(storedBy(f, store))
	value := w.copyOf(out, storedBy(f, store))
	inMemory, isKnown := w.stores.inMemory[id]
	delete(w.stores.putOff, id)
	switch {
	case isKnown && inMemory == stored:
	case w.mayPutOff[id] && !stored.varies:
		w.stores.putOff[id] = store
	default:
		w.copyAsItIs(out, store)
		w.noteStore(store)
	}

	if s.isGlobal() {
		out.Emit(wasm.LocalSet, wasm.Void, variableOf(id), value)
		return
	}
	// A slot that the store covers takes its part of the value. One that it covers only in part is read again.
	for _, touched := range append([]slotID{id}, s.overlaps...) {
		other := w.slots[touched]
		if !slices.Contains(w.varyingSlots, touched) {
			continue
		}
		var part ssa.Value
		if s.offset <= other.offset && other.end() <= s.end() {
			part = convertToLoaded(out, value, other.offset-s.offset, other.read)
		} else {
			part = w.readSlot(out, touched)
		}
		out.Emit(wasm.LocalSet, wasm.Void, variableOf(touched), part)
	}
}

// noteStore follows a store that has been made.
func (w *versionWriter) noteStore(store ssa.Value) {
	id := w.accesses[store].slot
	for _, other := range w.slots[id].overlaps {
		delete(w.stores.inMemory, other)
	}
	delete(w.stores.inMemory, id)
	if stored := w.termOf(storedBy(w.f, store)); !stored.varies {
		w.stores.inMemory[id] = stored
	}
}

// makeStores makes those that were put off, in a block that branches off. Their slots are apart, so any order will do.
func (w *versionWriter) makeStores(out *ssa.Builder) {
	for _, id := range slices.Sorted(maps.Keys(w.stores.putOff)) {
		w.copyAsItIs(out, w.stores.putOff[id])
	}
}

// catchUp makes them on the path in hand.
func (w *versionWriter) catchUp(out *ssa.Builder) {
	w.makeStores(out)
	for _, store := range w.stores.putOff {
		w.noteStore(store)
	}
	clear(w.stores.putOff)
}

// copyEdge returns a new block that does all that taking an edge out of b calls for.
func (w *versionWriter) copyEdge(b ssa.Block, e ssa.Edge) ssa.Block {
	f := w.f
	out := f.At(f.NewBlock())
	target := f.Target(e)
	args := w.copiesOf(&out, f.EdgeArgs(e))
	if !w.stays(f, b, e) {
		w.makeStores(&out)
		// The general version of the header is entered only through the gate, which makes it a loop with one entry.
		if target == w.header() {
			target = w.gate
			args = append(args, out.Emit(wasm.LocalGet, wasm.I32, failuresVariable))
		}
		f.Jump(out.Block, target, args...)
		return out.Block
	}

	// What the target can keep put off depends on its other edges, so this block is ended when that is copied.
	w.arrivals[target] = append(w.arrivals[target], arrival{block: out.Block, args: args, stores: w.stores.clone()})
	return out.Block
}

// join ends the edges into a block, and returns the state that they all agree on. Each makes the other stores.
func (w *versionWriter) join(b ssa.Block) storeState {
	arrivals := w.arrivals[b]
	stored := func(store ssa.Value) term { return w.termOf(storedBy(w.f, store)) }
	agreed := arrivals[0].stores.clone()
	// At the head of the loop nothing is put off.
	if b == w.header() {
		clear(agreed.putOff)
	}
	for _, other := range arrivals {
		maps.DeleteFunc(agreed.putOff, func(id slotID, store ssa.Value) bool {
			theirs, isPutOff := other.stores.putOff[id]
			return !isPutOff || stored(theirs) != stored(store)
		})
	}

	for i, edge := range arrivals {
		out := w.f.At(edge.block)
		w.stores = edge.stores
		maps.DeleteFunc(w.stores.putOff, func(id slotID, _ ssa.Value) bool { return agreed.putOff[id] != ssa.NoValue })
		w.catchUp(&out)
		if b == w.header() {
			out.Emit(wasm.LocalSet, wasm.Void, failuresVariable, out.Const(wasm.I32, 0))
		}
		w.f.Jump(out.Block, w.starts[b], edge.args...)

		if i == 0 {
			agreed.inMemory = w.stores.inMemory
		}
		maps.DeleteFunc(agreed.inMemory, func(id slotID, t term) bool {
			theirs, isKnown := w.stores.inMemory[id]
			return !isKnown || theirs != t
		})
	}
	return agreed
}

// assignVariables has the copy of b assign the variables that the copier has made of b's values.
func (w *versionWriter) assignVariables(b ssa.Block, c *copier) {
	f := w.f
	assignments := f.At(ssa.NoBlock)
	for _, v := range slices.Concat(f.Params(b), f.Code(b)) {
		if c.isVariable(v) {
			assignments.Add(f.NewValue(wasm.LocalSet, wasm.Void, c.localFor(v), w.copyOf(&assignments, v)))
		}
	}
	insertBeforeTerminator(f, w.ends[b], assignments.Code)
}
