package opt

import (
	"strings"

	"github.com/futamura/futamura/internal/wasm"
)

// orders is a set of ways in which two integers may compare.
type orders uint8

const (
	less orders = 1 << iota
	equal
	greater
	anyOrder = less | equal | greater
)

// relation describes an integer comparison by the orders in which it is true. Eqz compares with zero.
type relation struct {
	outcomes orders
	signed   bool
}

var relations = func() (table [wasm.NumOps]relation) {
	outcomes := map[string]orders{"eqz": equal, "eq": equal, "ne": less | greater, "lt": less, "le": less | equal, "gt": greater, "ge": greater | equal}
	for op := range wasm.NumOps {
		if typ, name, _ := strings.Cut(op.String(), "."); typ == "i32" || typ == "i64" {
			name, sign, _ := strings.Cut(name, "_")
			table[op] = relation{outcomes[name], sign == "s"}
		}
	}
	return table
}()

// ignoresSign reports whether the relation only tells equal from unequal.
func (r relation) ignoresSign() bool { return r.outcomes == equal || r.outcomes == less|greater }

// decide returns the comparison's result, given the orders that are possible.
func (r relation) decide(possible orders) known {
	if possible&r.outcomes == 0 {
		return exactly(0)
	} else if possible&^r.outcomes == 0 {
		return exactly(1)
	}
	return boolean
}

func possibleOrders(a, b known, signed bool, typ wasm.ValType) (possible orders) {
	if !a.excludes(b) {
		possible = equal
	}
	if signed {
		a, b = a.biased(typ), b.biased(typ)
	}
	if a.low < b.high {
		possible |= less
	}
	if a.high > b.low {
		possible |= greater
	}
	return possible
}

// biased returns the range with the sign bit flipped, so that unsigned order is signed order.
func (k known) biased(typ wasm.ValType) known {
	whole := anything(typ)
	if sign := whole.may>>1 + 1; (k.low^k.high)&sign == 0 {
		whole.low, whole.high = k.low^sign, k.high^sign
	}
	return whole
}

// bounded narrows k by how it is known to compare with another value, without sign.
func (k known) bounded(possible orders, other known) known {
	if possible == equal {
		return k.and(other)
	}
	strict := bit(possible&equal == 0)
	switch {
	case possible&greater == 0 && other.high >= strict:
		k.high = min(k.high, other.high-strict)
	case possible&less == 0 && other.low+strict >= other.low:
		k.low = max(k.low, other.low+strict)
	case strict == 0 || !other.isExact() || k.isExact():
	case other.low == k.low:
		k.low++
	case other.low == k.high:
		k.high--
	}
	return k.tightened()
}

func (o orders) mirrored() orders { return o&equal | o&less<<2 | o&greater>>2 }
