package projection

import "github.com/futamura/futamura/ssa"

// kind says how much is known of a value. Analysis only ever moves a value from a later kind
// to an earlier one, which is why it ends.
type kind uint8

const (
	// opaque is a run-time value. Its source is the instruction that it first came from.
	opaque kind = iota
	// selected depends on the select that is its source, and would be known if that were split.
	selected
	// joined depends on a variable that had several known values on entry to the block that is
	// its source, and would be known if that join were split. Its family and bits name the variable.
	joined
	// clobbered depends on the frame slot that its bits name, and would be known if that were checked after writes.
	clobbered
	// widened is an i64 whose low half is a pointer. Its high half is only known at run time.
	widened
	// pointer is the address of the buffer that is its source, plus its bits as a signed offset.
	pointer
	// constant has the given bits, zero-extended if it is 32 bits wide.
	constant
)

// family is a kind of variable.
type family uint8

const (
	familySSA family = iota
	familyStack
	familyLocal
	familyRegister
	familyFrame
)

// variable names a part of a node's state: a value's id, a stack depth, or an index.
type variable struct {
	family family
	index  uint64
}

// value is what is known of an SSA value in one context.
type value struct {
	bits   uint64
	source int32
	// code computes the value in the residual function, if needsCode and one is being built.
	code   ssa.Value
	kind   kind
	family family
	taint  taint
}

// taint marks what a value was made from. The first two only serve explanations.
type taint uint8

const (
	lostPointer  taint = 1 << iota // it points somewhere in a buffer
	fromBytecode                   // it was loaded through such a pointer
	fromFrame                      // it may point into the frame
)

// residue is the taint that an unknown value gets from having been made of v.
func (v value) residue() taint {
	if (v.kind == pointer || v.kind == widened) && v.taint == 0 {
		return lostPointer
	}
	return v.taint
}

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

// isCurable reports whether an unknown value names something that would make it known.
func (v value) isCurable() bool { return v.kind != opaque && !v.isKnown() }

// needsCode reports whether the value cannot be rebuilt from what is known of it.
func (v value) needsCode() bool { return v.kind <= widened }

func (v value) equals(other value) bool {
	return v.kind == other.kind && v.bits == other.bits && v.source == other.source
}

// absorb lowers v to cover another value of the same variable, and reports whether v changed.
func (v *value) absorb(other value, at ssa.Block, name variable) bool {
	tainted := v.residue() | other.residue()
	switch {
	case !v.isKnown() && tainted&^v.taint&fromFrame != 0:
		if other.kind == opaque {
			*v = other
		}
	case v.kind == opaque:
		return false
	case other.kind == opaque, v.isKnown() && !other.isKnown():
		*v = other
	case !v.isKnown(), v.equals(other):
		return false
	default:
		*v = value{kind: joined, source: int32(at), family: name.family, bits: name.index}
	}
	v.taint = tainted
	return true
}

// covers reports whether all that v claims is true of other.
func (v value) covers(other value) bool { return !v.isKnown() || v.equals(other) }
