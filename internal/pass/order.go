package pass

// The rules that the order of every sequence must follow.

import (
	"fmt"
	"slices"
)

// constraint says that one pass comes before another, in each sequence that runs both.
type constraint struct {
	first, then ID
	// mayRecur allows the first pass to run again later. Otherwise every run of it must come before the other.
	mayRecur bool
	because  string
}

// The address pass takes an access that has succeeded as proof that an address is inside the memory.
const dropsAccesses = "an access that address relies on must not be dropped afterwards"

var constraints = []constraint{
	// A wrong order here would be a miscompile.
	{first: Mem2Reg, then: Address, because: dropsAccesses},
	{first: Memory, then: Address, because: dropsAccesses},
	{first: Egraph, then: Address, because: dropsAccesses},
	{first: Facts, then: Address, because: dropsAccesses},
	{first: Stores, then: Address, because: dropsAccesses},
	{first: Frame, then: Address, because: dropsAccesses},
	{first: DeadCode, then: Address, mayRecur: true, because: dropsAccesses},

	// A wrong order here would leave a pass with nothing to do, or undo its work.
	{first: Inline, then: Mem2Reg, because: "a frame escapes if a call is given one of its addresses"},
	{first: Fold, then: Frame, mayRecur: true, because: "a frame address is recognized only with one constant offset"},
	{first: Mem2Reg, then: Frame, because: "a frame stays while anything loads from it"},
	{first: Frame, then: Guard, because: "a frame is not recognized once inlined callees have brought their own"},
	{first: Undispatch, then: Switches, because: "switches would turn a dispatcher's table into comparisons"},
	{first: Guard, then: Split, because: "each guard adds a cold path that rejoins the hot one"},
	{first: Unroll, then: Version, because: "only an inner loop gets a fast version"},
	{first: Version, then: Split, because: "the general version of a loop is cold, and so needs no second copy"},
	{first: Split, then: Peel, because: "a loop is not peeled if cold paths enter the middle of its body"},
	{first: Peel, then: Refine, because: "refine removes from a loop what its peeled round has done"},
	{first: Refine, then: Tails, because: "tails brings back joins, at which facts are lost"},
	{first: Refine, then: Outline, because: "no pass looks into the functions that outline makes"},
}

// checkOrder returns an error for the first constraint that a sequence breaks, counting the passes inside others.
func checkOrder(s Sequence) error {
	var order []ID
	for _, step := range s.Steps {
		order = append(order, step.Pass)
		for _, inner := range step.Pass.Inner().Steps {
			order = append(order, inner.Pass)
		}
	}
	for _, c := range constraints {
		// The constraint can be broken only if the first pass runs after the other. That is allowed if it may recur and
		// has run before.
		at := slices.Index(order, c.then)
		if at < 0 || !slices.Contains(order[at:], c.first) {
			continue
		}
		if !c.mayRecur || !slices.Contains(order[:at], c.first) {
			return fmt.Errorf("in the sequence %s, %v must come before %v: %s", s.Name, c.first, c.then, c.because)
		}
	}
	return nil
}
