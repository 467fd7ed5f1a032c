package opt

// The memory that a loop uses, for the version pass.
//
// All that the loop touches through one fixed base is an area. The gate tests that each area lies inside the memory,
// and that it is apart from those that it has to be. There are three kinds:
//
//	trusted   its bytes are divided into slots, which the fast version keeps in variables
//	plain     it is likely to alias another, so its accesses stay as they are
//	indexed   the first element of an array. Each access tests that no trusted area lies between that and itself
//
// A global is a slot that needs no area. A load from any other address stays, and a store to one rules the loop out.

import (
	"encoding/binary"
	"math"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	// Constant addresses share an area only if they agree in all but so many bits. The number is a judgement.
	constantAreaBits = 8
	// maxAreaPairs bounds the tests of one area against another in a gate. The number is a judgement.
	maxAreaPairs = 1500
)

// areaKey identifies an area in every run.
type areaKey struct {
	base nodeID
	// part tells apart the areas of constant addresses.
	part      uint32
	isIndexed bool
}

// area is the bytes at some offsets from a base.
type area struct {
	areaKey
	// from and to bound the bytes. lowest is the least address that the loop computes, to which an access adds its
	// immediate. That one must be inside the memory too, or it might have wrapped around.
	lowest, from, to     int64
	isWritten, isTrusted bool
}

// mustBeApart reports whether the fast version would go wrong if two areas overlapped.
func (a *area) mustBeApart(other *area) bool {
	return a != other && (a.isWritten || other.isWritten) && (a.isTrusted || other.isTrusted)
}

// slotID is an index into memoryPlan.slots.
type slotID int32

// slotKey is some bytes of a trusted area or, if size is zero, the global whose index is the offset.
type slotKey struct {
	area   areaKey
	offset int64
	size   uint8
}

func (k slotKey) isGlobal() bool { return k.size == 0 }

func (k slotKey) end() int64 { return k.offset + int64(k.size) }

type loopSlot struct {
	slotKey
	// read is the load that gives the value of its variable, whose type is typ.
	read wasm.Op
	typ  wasm.ValType
	// overlaps lists the other slots that share bytes with it.
	overlaps []slotID
}

type accessKind uint8

const (
	// An unknownAccess may touch any byte, and may trap.
	unknownAccess accessKind = iota
	slotAccess
	plainAccess
	indexedAccess
)

// access is what the plan has made of a load, a store, or a use of a global.
type access struct {
	kind accessKind
	slot slotID
	// These are for an indexed access. anchor is the address that it would have for the first element.
	area   *area
	anchor term
}

// memoryPlan is a part of [versionPlan].
type memoryPlan struct {
	slots   []loopSlot
	slotIDs map[slotKey]slotID
	// slotChanges marks the slots that a round may leave with another value than it found.
	slotChanges map[slotID]bool
	// isDistrusted marks the bases whose areas are plain, and isPointer those that every round goes through.
	isDistrusted, isPointer map[nodeID]bool
	// guesses has what some slots are taken to hold when the loop is entered. storedBefore is where those come from.
	guesses      map[slotID]term
	storedBefore map[slotKey]term
	// startsInGeneral says that some of the guesses need a round of the general version first.
	startsInGeneral bool

	// These are the results of the latest run.
	accesses map[ssa.Value]access
	areas    []*area
	areaOf   map[areaKey]*area
	// storesAnywhere says that some store has an address of which nothing is known.
	storesAnywhere bool
}

func newMemoryPlan() memoryPlan {
	return memoryPlan{
		slotIDs:      map[slotKey]slotID{},
		slotChanges:  map[slotID]bool{},
		isDistrusted: map[nodeID]bool{},
		guesses:      map[slotID]term{},
		isPointer:    map[nodeID]bool{},
	}
}

func (m *memoryPlan) forgetAccesses() {
	m.accesses = map[ssa.Value]access{}
	m.areas = nil
	m.areaOf = map[areaKey]*area{}
	m.storesAnywhere = false
}

// access classifies an instruction, applies it to the contents of the slots, and returns the term of its result.
func (p *versionPlan) access(b ssa.Block, v ssa.Value) term {
	f := p.f
	a := p.classify(b, v)
	p.accesses[v] = a
	writes := f.Type(v) == wasm.Void
	p.storesAnywhere = p.storesAnywhere || writes && a.kind == unknownAccess
	if a.kind != slotAccess {
		return varying(v)
	}
	if writes {
		p.hold(a.slot, p.termOf(storedBy(f, v)))
		for _, other := range p.slots[a.slot].overlaps {
			p.hold(other, varying(ssa.NoValue))
		}
		return varying(v)
	}

	held := p.held(p.contents, a.slot)
	switch {
	case held.varies:
		return varying(v)
	case f.Op(v) == wasm.GlobalGet, isWholeLoad(f.Op(v)) && p.nodes[held.node].typ == f.Type(v):
		return held
	}
	if bits, isConstant := p.constantOf(held); isConstant {
		loaded := binary.LittleEndian.AppendUint64(nil, bits)[:f.Op(v).Info().Size]
		return p.constant(f.Type(v), ssa.EvalLoad(f.Op(v), loaded))
	}
	return p.intern(node{kind: convertedNode, op: f.Op(v), typ: f.Type(v), args: [3]term{held}}, v)
}

// storedBy returns the value that a store or a global.set writes.
func storedBy(f *ssa.Func, v ssa.Value) ssa.Value { return f.Args(v)[len(f.Args(v))-1] }

func (p *versionPlan) classify(b ssa.Block, v ssa.Value) access {
	f := p.f
	if !f.IsAccess(v) {
		global := loopSlot{slotKey: slotKey{offset: int64(f.Imm(v))}, typ: f.Module().Globals[f.Imm(v)].Type}
		return access{kind: slotAccess, slot: p.slotFor(global)}
	}

	address := p.termOf(f.Args(v)[0])
	anchor, isIndexed := p.anchors[address.source]
	if isIndexed {
		address = anchor
		// The anchor less a constant may be the first element, if the index counts from one.
		if anchor.node != noNode && int32(anchor.offset) < 0 {
			address.offset = 0
		}
	}
	if address.varies || !p.isSafeBase(b, address.node) {
		return access{kind: unknownAccess}
	}

	within, offset := p.extendArea(address, v, isIndexed)
	switch {
	case isIndexed:
		return access{kind: indexedAccess, area: within, anchor: address}
	case !within.isTrusted:
		return access{kind: plainAccess}
	}
	wanted := loopSlot{slotKey: slotKey{area: within.areaKey, offset: offset, size: f.Op(v).Info().Size}}
	wanted.read = readerOf(f, v)
	wanted.typ = wanted.read.Info().Result
	return access{kind: slotAccess, slot: p.slotFor(wanted)}
}

// readerOf returns a load of the bytes that an access touches. A float stays one, so that it keeps to its registers.
func readerOf(f *ssa.Func, v ssa.Value) wasm.Op {
	size := f.Op(v).Info().Size
	typ := f.Type(v)
	if typ == wasm.Void {
		typ = f.Type(storedBy(f, v))
	}
	if typ == wasm.I64 && size < 8 {
		typ = wasm.I32
	}
	return reloadFor(typ, size)
}

// isSafeBase reports whether the gate can expect a base to point into the memory. On a path that a round may skip,
// a base may be a number that the skipped test would have told from a pointer. The gate would then always fail.
func (p *versionPlan) isSafeBase(b ssa.Block, base nodeID) bool {
	if p.always[b] {
		learn(p, p.isPointer, base)
	}
	kind := p.nodes[base].kind
	return p.isPointer[base] || kind == givenNode || kind == initialNode
}

// extendArea returns the area of an access at a fixed address, and the offset of its bytes from the base.
func (p *versionPlan) extendArea(address term, v ssa.Value, isIndexed bool) (within *area, offset int64) {
	f := p.f
	key := areaKey{base: address.node, isIndexed: isIndexed}
	lowest := int64(int32(address.offset))
	offset = lowest + int64(f.Imm(v))
	if address.node == noNode {
		// A constant is no distance from anything, and so is never negative.
		offset = int64(address.offset) + int64(f.Imm(v))
		lowest = offset
		key.part = uint32(offset >> constantAreaBits)
	}

	within = p.areaOf[key]
	if within == nil {
		within = &area{areaKey: key, lowest: math.MaxInt64, from: math.MaxInt64, to: math.MinInt64}
		within.isTrusted = !isIndexed && !p.isDistrusted[key.base]
		p.areaOf[key] = within
		p.areas = append(p.areas, within)
	}
	within.lowest = min(within.lowest, lowest)
	within.from = min(within.from, offset)
	within.to = max(within.to, offset+int64(f.Op(v).Info().Size))
	within.isWritten = within.isWritten || isStore(f, v)
	return within, offset
}

func (p *versionPlan) slotFor(wanted loopSlot) slotID {
	if id, isKnown := p.slotIDs[wanted.slotKey]; isKnown {
		return id
	}
	id := slotID(len(p.slots))
	for other := range id {
		s := &p.slots[other]
		if s.area == wanted.area && max(s.offset, wanted.offset) < min(s.end(), wanted.end()) {
			s.overlaps = append(s.overlaps, id)
			wanted.overlaps = append(wanted.overlaps, other)
			// A store earlier in this run has not accounted for the new slot.
			p.hasLearned = true
		}
	}
	p.slots = append(p.slots, wanted)
	p.slotIDs[wanted.slotKey] = id
	return id
}

// onEntry returns what a slot holds at the start of a round.
func (p *versionPlan) onEntry(id slotID) term {
	if p.slotChanges[id] {
		return varying(ssa.NoValue)
	}
	return p.initial(id)
}

func (p *versionPlan) initial(id slotID) term {
	if guess, isGuessed := p.guesses[id]; isGuessed {
		return guess
	}
	return p.intern(node{kind: initialNode, typ: p.slots[id].typ, slot: id}, ssa.NoValue)
}

// held looks a slot up in some contents. They leave out the latest slots, if nothing has been stored to those.
func (p *versionPlan) held(contents []term, id slotID) term {
	if int(id) < len(contents) {
		return contents[id]
	}
	return p.onEntry(id)
}

func (p *versionPlan) hold(id slotID, t term) {
	for len(p.contents) <= int(id) {
		p.contents = append(p.contents, p.onEntry(slotID(len(p.contents))))
	}
	// Which varying value a slot has is of no use, and would only keep two edges from agreeing.
	t.source = ssa.NoValue
	p.contents[id] = t
}

// distrustLikelyAliases finds the areas that would often fail the gate's tests. A sum of two values is typically an
// object plus the offset of a property, or an array plus an index. Each cache has its own copy of such an offset, so
// a load and a store of one property have different bases.
func (p *versionPlan) distrustLikelyAliases() {
	isSum := func(a *area) bool { return !a.isIndexed && p.nodes[a.base].op == wasm.I32Add }
	for _, a := range p.areas {
		for _, other := range p.areas {
			if !a.isTrusted || !a.mustBeApart(other) {
				continue
			}
			addends := p.nodes[a.base].args
			isSumOfOther := isSum(a) && (addends[0].node == other.base || addends[1].node == other.base)
			isAtItsStart := a.base == other.base && a.part == other.part && a.to > other.from
			isElement := other.isIndexed && (isSumOfOther || isAtItsStart)
			if isElement || isSum(a) && isSum(other) {
				learn(p, p.isDistrusted, a.base)
			}
		}
	}
}

// areasAreUsable reports whether the gate can make all the tests that the loop needs.
func (p *versionPlan) areasAreUsable() bool {
	leastMemory := int64(p.f.Module().Memories[0].Limits.Min) * wasm.PageSize
	pairs := 0
	for i, a := range p.areas {
		// The test of the bounds takes an area's length from the size of the memory, which must not wrap around.
		// A constant address that does not fit in 32 bits is never inside the memory.
		if a.to-a.lowest > min(leastMemory, math.MaxInt32) || a.to > math.MaxUint32 {
			return false
		}
		for _, earlier := range p.areas[:i] {
			pairs += int(bit(a.mustBeApart(earlier)))
		}
	}
	return !p.storesAnywhere && pairs <= maxAreaPairs
}
