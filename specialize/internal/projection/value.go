package projection

import "github.com/futamura/futamura/ssa"

// kind says how much is known of a value. The kinds make the three levels of the lattice that [value.meet] draws.
// They are declared from the bottom up, and the predicates below rely on that order.
type kind uint8

const (
	// opaque is a run-time value. Its source is the instruction where it first became unknown.
	// If that is a load, its bits say why the load was not folded; see [loadCauses].
	opaque kind = iota

	// selected depends on the select that is its source. It would be known if the context were split there.
	selected
	// joined depends on a variable that had several known values on entry to the block that is its source.
	// It would be known if the context were split there. Its family and bits name the variable.
	joined
	// clobbered depends on the frame slot that its bits name, which a write may have changed.
	// It would be known if each such write were followed by a frame check.
	clobbered

	// widened is an i64 whose low half is a pointer, as below. Its high half is only known at run time.
	widened
	// pointer is the address of the buffer that is its source, plus its bits as a signed offset.
	pointer
	// constant has the given bits, zero-extended if it is 32 bits wide.
	constant
)

// value is an abstract value: what is known of an SSA value in one context. The zero value is opaque.
type value struct {
	// The meanings of bits and source depend on the kind.
	bits   uint64
	source int32
	// code computes the value in the residual function. It is set only while building, and only if needsCode.
	code ssa.Value
	kind kind
	// family is used only by a joined value.
	family family
	taint  taint
}

// variable names a part of a node's state.
type variable struct {
	family family
	index  uint64
}

// family says which part of a state a variable is in, and so what its index means.
type family uint8

const (
	familySSA      family = iota // the id of a value of the generic function
	familyStack                  // a depth in the virtual stack
	familyLocal                  // the index of a virtual local
	familyRegister               // the index of a virtual register
	familyFrame                  // the index of a cell of the frame
)

// taint is a set of marks that say what a value was computed from.
type taint uint8

const (
	// fromPointer marks an unknown value that was computed from a buffer pointer. It only serves explanations.
	fromPointer taint = 1 << iota
	// fromBytecode marks one that was loaded from a buffer at run time. It too only serves explanations.
	fromBytecode
	// fromFrame marks a value, known or not, that may point into the frame. Correctness depends on this one:
	// a store through a value that lacks it is taken to miss the frame, unless the frame has escaped.
	fromFrame
)

func constantOf(bits uint64) value { return value{kind: constant, bits: bits} }

func opaqueFrom(source ssa.Value) value { return value{kind: opaque, source: int32(source)} }

func boolean(truth bool) value {
	if truth {
		return constantOf(1)
	}
	return constantOf(0)
}

// isKnown reports whether the value is a constant or tied to a buffer.
func (v value) isKnown() bool { return v.kind >= widened }

// isRecoverable reports whether an unknown value names a context split or a frame check that would make it known.
func (v value) isRecoverable() bool { return v.kind != opaque && !v.isKnown() }

// needsCode reports whether the value cannot be rebuilt from what is known of it.
func (v value) needsCode() bool { return v.kind <= widened }

// mayPointIntoFrame reports whether the value has the taint fromFrame.
func (v value) mayPointIntoFrame() bool { return v.taint&fromFrame != 0 }

// equals reports whether two known values are the same. Of unknown values, it only compares the causes.
func (v value) equals(other value) bool {
	return v.kind == other.kind && v.bits == other.bits && v.source == other.source
}

// covers reports whether all that v claims is true of other.
func (v value) covers(other value) bool { return !v.isKnown() || v.equals(other) }

// derivedTaint is the taint that an unknown value gets from having been computed from v.
func (v value) derivedTaint() taint {
	isBufferPointer := (v.kind == pointer || v.kind == widened) && v.taint == 0
	if isBufferPointer {
		return fromPointer
	}
	return v.taint
}

// meet lowers v, the value of a variable on entry to a block, to cover its value on another edge into that block.
// It reports whether v changed.
//
// Abstract values form a lattice of three levels. It needs no top, since a node is made with its first edge's values.
//
//	known        constant 0   constant 1  ...  pointer+0   pointer+1  ...  widened+0  ...
//	                       \       |               |        /
//	recoverable             selected,  joined,  clobbered
//	                                     |
//	opaque                            opaque
//
// The level of the result does not depend on the order of the edges. Its cause does: the first one found is kept.
//
//	v             other               v becomes
//	known         the same            unchanged
//	known         another known       joined, naming this block and variable
//	known         unknown             other, with its cause
//	recoverable   opaque              other
//	recoverable   anything else       unchanged
//	opaque        anything            unchanged
//
// A value that changes gets the taints of both. One that the table leaves unchanged still changes if it is unknown
// and gains fromFrame, because the code after the join must be evaluated again with that in mind. The other
// taints are not worth another visit.
//
// So a variable changes at most three times: it goes down two levels, and gains fromFrame once and never loses it.
// [Projector.analyze] says why the whole analysis then ends.
func (v *value) meet(other value, at ssa.Block, name variable) (changed bool) {
	// Two known values may meet as an unknown one, so the taints are those that an unknown value would inherit.
	both := v.derivedTaint() | other.derivedTaint()
	gainsFrameTaint := both&^v.taint&fromFrame != 0
	switch {
	case v.isKnown() && v.equals(other):
		return false
	case v.isKnown() && other.isKnown():
		*v = value{kind: joined, source: int32(at), family: name.family, bits: name.index}
	case v.isKnown():
		*v = other
	case other.kind == opaque && (v.kind != opaque || gainsFrameTaint):
		// Where both are opaque, the one that brings the taint is taken as the cause.
		*v = other
	case !gainsFrameTaint:
		return false
	}
	v.taint = both
	return true
}

// meeting is the entry to a block, where values meet.
type meeting struct {
	block     ssa.Block
	isLenient bool
}

// meet is [value.meet], except in a lenient attempt. That has a use for a value that is known on only some edges: a
// context split keeps those specialized, while the others deoptimize. So there the two lower levels change places:
//
//	v             other               v becomes
//	known         opaque              joined, naming this block and variable
//	opaque        known               the same
//	opaque        recoverable         other
//	recoverable   opaque              unchanged
func (m meeting) meet(v *value, other value, name variable) (changed bool) {
	if !m.isLenient || (v.kind == opaque) == (other.kind == opaque) {
		return v.meet(other, m.block, name)
	}
	both := v.derivedTaint() | other.derivedTaint()
	switch {
	case v.isKnown() || other.isKnown():
		*v = value{kind: joined, source: int32(m.block), family: name.family, bits: name.index}
	case v.kind == opaque:
		*v = other
	case both&^v.taint&fromFrame == 0:
		return false
	}
	v.taint = both
	return true
}
