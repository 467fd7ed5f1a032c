package wasm

// Locals are allocated by linear scan (Poletto and Sarkar, 1999) over the steps. An engine
// rebuilds SSA from them at a cost that grows with locals times blocks, so fewer is better.
//
// A value lives from its definition to its last use, or to the end of the outermost loop that
// holds a use but not the definition. A parameter lives only from the start of its block: moves
// happen on the edge itself, where nothing is live but what that block needs. A value prefers the
// local of the parameter that it is passed to, which makes most moves vanish.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	codec "github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// position is an index into the steps.
type position int32

// slot is a local before it has its final number. Slot 0 is none.
type slot int32

type lifetime struct {
	start, end position // end is 0 if the value is never read
	passedTo   ssa.Value
	// slot is the value's local. Until a parameter is defined, it is the one that it would like.
	slot slot
}

type slotState struct {
	typ          codec.ValType
	busy, listed bool
	number       uint32
}

type allocator struct {
	lives     []lifetime
	loopEnds  []position // by the position of the loop's start
	openLoops []position
	expiring  dense.Groups[position, ssa.Value]
	slots     []slotState
	free      [256][]slot // by type; may list slots that a preference has since taken
}

// allocateLocals returns the types of the locals to declare.
func (e *Emitter) allocateLocals() []codec.ValType {
	a := &e.locals
	e.measureLifetimes()
	a.expiring.Reset()
	for v, life := range a.lives {
		if life.end != 0 {
			a.expiring.Add(life.end, ssa.Value(v))
		}
	}
	a.expiring.Seal(len(e.steps))

	e.bindArguments()
	for at, s := range e.steps {
		for _, v := range a.expiring.Of(position(at)) {
			a.release(a.lives[v].slot)
		}
		if s.kind == stepSet {
			e.assign(ssa.Value(s.id))
		} else if s.kind == stepEnter && ssa.Block(s.id) != ssa.Entry {
			e.assignParams(ssa.Block(s.id))
		}
	}
	return a.number(len(e.f.Params(ssa.Entry)))
}

func (e *Emitter) measureLifetimes() {
	a := &e.locals
	e.findLoopEnds()
	a.lives = dense.Zeroed(a.lives, e.f.NumValues())
	for i, s := range e.steps {
		switch at := position(i); s.kind {
		case stepLoop:
			a.openLoops = append(a.openLoops, at)
		case stepEndLoop:
			dense.Pop(&a.openLoops)
		case stepEnter:
			for _, param := range e.f.Params(ssa.Block(s.id)) {
				a.lives[param].start = at
			}
		case stepSet:
			a.lives[s.id].start = at
		case stepGet:
			a.noteUse(ssa.Value(s.id), at)
		case stepFallThrough, stepBranch, stepBranchIf:
			params := e.f.Params(e.f.Target(ssa.Edge(s.id)))
			for i, arg := range e.f.EdgeArgs(ssa.Edge(s.id)) {
				if !e.f.IsConst(arg) && !e.isLexical(arg) {
					a.noteUse(arg, at)
					a.lives[arg].passedTo = params[i]
				}
			}
		}
	}
}

func (e *Emitter) findLoopEnds() {
	a := &e.locals
	a.loopEnds = dense.Zeroed(a.loopEnds, len(e.steps))
	for at, s := range e.steps {
		switch s.kind {
		case stepLoop:
			a.openLoops = append(a.openLoops, position(at))
		case stepEndLoop:
			a.loopEnds[dense.Pop(&a.openLoops)] = position(at)
		}
	}
}

func (a *allocator) noteUse(v ssa.Value, at position) {
	life := &a.lives[v]
	if life.end >= at {
		return
	}
	life.end = at
	if outermost, _ := slices.BinarySearch(a.openLoops, life.start); outermost < len(a.openLoops) {
		life.end = a.loopEnds[a.openLoops[outermost]]
	}
}

// bindArguments puts the function's parameters in the first slots, which are reused like any other.
func (e *Emitter) bindArguments() {
	a := &e.locals
	a.slots = append(a.slots[:0], slotState{busy: true})
	for _, typ := range codec.ValTypes {
		a.free[typ] = a.free[typ][:0]
	}
	for _, param := range e.f.Params(ssa.Entry) {
		s := a.newSlot(e.f.Type(param))
		a.take(param, s)
		if a.lives[param].end == 0 {
			a.release(s)
		}
	}
}

// assignParams grants preferences first, so that one parameter does not take another's.
func (e *Emitter) assignParams(b ssa.Block) {
	a := &e.locals
	for _, param := range e.f.Params(b) {
		if life := &a.lives[param]; life.end == 0 || a.slots[life.slot].busy {
			life.slot = 0
		} else {
			a.take(param, life.slot)
		}
	}
	for _, param := range e.f.Params(b) {
		if life := a.lives[param]; life.end != 0 && life.slot == 0 {
			e.assign(param)
		}
	}
}

func (e *Emitter) assign(v ssa.Value) {
	a, typ := &e.locals, e.f.Type(v)
	s := a.lives[a.lives[v].passedTo].slot
	for a.slots[s].busy && len(a.free[typ]) > 0 {
		s = dense.Pop(&a.free[typ])
		a.slots[s].listed = false
	}
	if a.slots[s].busy {
		s = a.newSlot(typ)
	}
	a.take(v, s)
}

func (a *allocator) newSlot(typ codec.ValType) slot {
	a.slots = append(a.slots, slotState{typ: typ})
	return slot(len(a.slots) - 1)
}

func (a *allocator) take(v ssa.Value, s slot) {
	a.slots[s].busy, a.lives[v].slot = true, s
	param := a.lives[v].passedTo
	if later := &a.lives[param]; later.start > a.lives[v].start && later.slot == 0 {
		later.slot = s
	}
}

func (a *allocator) release(s slot) {
	state := &a.slots[s]
	state.busy = false
	if !state.listed {
		state.listed = true
		a.free[state.typ] = append(a.free[state.typ], s)
	}
}

// number groups the declared locals by type, which keeps their declaration short.
func (a *allocator) number(arguments int) (declared []codec.ValType) {
	for i := range arguments {
		a.slots[1+i].number = uint32(i)
	}
	for _, typ := range codec.ValTypes {
		for s := 1 + arguments; s < len(a.slots); s++ {
			if a.slots[s].typ == typ {
				a.slots[s].number = uint32(arguments + len(declared))
				declared = append(declared, typ)
			}
		}
	}
	return declared
}

func (a *allocator) localOf(v ssa.Value) uint32 { return a.slots[a.lives[v].slot].number }
