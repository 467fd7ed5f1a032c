package opt

// Copying blocks while keeping SSA form, for the passes thread, undispatch, version, split and peel.
//
// Once a block is copied, each of its values has two definitions, and a use in another block may be reached by either.
// So such a value is first turned into a variable, which the block and its copy both assign:
//
//	b1: v1 = call f                        b1: v1 = call f; local.set 0, v1
//	b2: return v1                   =>     b2: v2 = local.get 0; return v2
//
// When the copies are made and the edges are redirected, SSA construction turns the variables into block parameters.
// In between, the function is not in SSA form and no analysis of values holds.

import (
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// copier copies blocks whose values no other block uses directly.
type copier struct {
	ssa.Copier
	o *Optimizer
	f *ssa.Func
	// mayCopy marks the blocks that were prepared.
	mayCopy []bool
	// variables numbers the values that have become variables, from 1, and count is how many there are.
	variables []int32
	count     int32
	// standIns gives the value that takes the place of each foreign one in the block in hand.
	standIns []placement
	// sums describes the values as they were before any operand was changed.
	sums []affine.Sum
	// code is the new code of the block in hand.
	code []ssa.Value
}

// isolate prepares the marked blocks to be copied. Call finish when the edges are as they should be.
func (o *Optimizer) isolate(mayCopy []bool) *copier { return o.isolateAfter(0, mayCopy) }

// isolateAfter is for a pass that has some variables of its own, which are the first.
func (o *Optimizer) isolateAfter(variables int32, mayCopy []bool) *copier {
	f := o.f
	order := o.cfg().Order()
	o.findHomes()
	c := &copier{
		o:         o,
		f:         f,
		mayCopy:   mayCopy,
		count:     variables,
		variables: make([]int32, f.NumValues()),
		standIns:  make([]placement, f.NumValues()),
		sums:      make([]affine.Sum, f.NumValues()),
	}
	for v := range c.sums {
		c.sums[v] = affine.Of(f, ssa.Value(v))
	}
	// The reads come first, because they decide which values need a variable at all.
	for _, b := range order {
		c.replaceForeignOperands(b)
	}
	for _, b := range order {
		if mayCopy[b] {
			c.assignVariables(b)
		}
	}
	return c
}

// isForeign reports whether v is defined outside b, in a block that may be copied.
func (c *copier) isForeign(v ssa.Value, b ssa.Block) bool {
	home := c.o.homes[v]
	return home != b && home != ssa.NoBlock && c.mayCopy[home]
}

// replaceForeignOperands starts b with a stand-in for each foreign value that it uses.
func (c *copier) replaceForeignOperands(b ssa.Block) {
	f := c.f
	// Making a value may move the operands in memory, so none is made while they are being visited.
	foreign := c.o.values[:0]
	f.EachOperand(b, func(v *ssa.Value) {
		if c.isForeign(*v, b) {
			foreign = append(foreign, *v)
		}
	})
	c.o.values = foreign
	if len(foreign) == 0 {
		return
	}
	c.code = c.code[:0]
	for _, v := range foreign {
		c.makeStandIn(v, b)
	}
	f.EachOperand(b, func(v *ssa.Value) {
		if c.isForeign(*v, b) {
			*v = c.standIns[*v].value
		}
	})
	c.code = append(c.code, f.Code(b)...)
	f.SetCode(b, c.code)
}

// makeStandIn computes a constant or a sum again, and reads any other value from its variable. As a parameter a sum
// would hide its base, and the memory pass could not tell that two addresses are apart.
func (c *copier) makeStandIn(v ssa.Value, b ssa.Block) {
	if c.standIns[v].isIn(b) {
		return
	}
	s := c.sums[v]
	// A value that is its own base is neither a constant nor a sum.
	if s.Base == v {
		c.read(v, b)
		return
	}
	if s.Base != ssa.NoValue && c.isForeign(s.Base, b) {
		s.Base = c.read(s.Base, b)
	}
	again := c.f.NewValue(wasm.Param, c.f.Type(v), wasm.Immediates{}) // redefine gives it its operator
	c.code = redefine(c.f, c.code, again, s)
	c.standIns[v] = placement{value: c.f.Resolve(again), block: b}
}

// read returns the stand-in for v in b. If there is none yet, it makes v a variable and reads that.
func (c *copier) read(v ssa.Value, b ssa.Block) ssa.Value {
	if c.standIns[v].isIn(b) {
		return c.standIns[v].value
	}
	if c.variables[v] == 0 {
		c.count++
		c.variables[v] = c.count
	}
	get := c.f.NewValue(wasm.LocalGet, c.f.Type(v), c.localFor(v))
	c.code = append(c.code, get)
	c.standIns[v] = placement{value: get, block: b}
	return get
}

func (c *copier) isVariable(v ssa.Value) bool {
	// Stand-ins were made after the table was sized, and no other block uses them.
	return int(v) < len(c.variables) && c.variables[v] != 0
}

func (c *copier) localFor(v ssa.Value) wasm.Immediates {
	return wasm.Immediates{Imm: uint64(c.variables[v] - 1)}
}

// assignVariables writes the values of b that have become variables, just before its terminator.
func (c *copier) assignVariables(b ssa.Block) {
	f := c.f
	code := f.Code(b)
	var writes []ssa.Value
	for _, v := range slices.Concat(f.Params(b), code) {
		if c.isVariable(v) {
			writes = append(writes, f.NewValue(wasm.LocalSet, wasm.Void, c.localFor(v), v))
		}
	}
	if len(writes) > 0 {
		insertBeforeTerminator(f, b, writes)
	}
}

// copyAll copies some blocks, and returns the copy of each. An edge from one of them to another leads from copy to
// copy, unless its target is except, which may be NoBlock.
func (c *copier) copyAll(blocks []ssa.Block, except ssa.Block) map[ssa.Block]ssa.Block {
	f := c.f
	copies := make(map[ssa.Block]ssa.Block, len(blocks))
	for _, b := range blocks {
		copies[b] = c.Copy(f, b)
	}
	for _, b := range blocks {
		for e, end := f.Edges(copies[b]); e < end; e++ {
			if copied, isCopied := copies[f.Target(e)]; isCopied && f.Target(e) != except {
				redirect(f, e, copied)
			}
		}
	}
	return copies
}

// finish restores SSA form.
func (c *copier) finish() {
	c.o.edgesChanged()
	c.f.PromoteLocals(int(c.count))
	// Promotion gives a loop header a parameter for every variable that is live there. Pruning those is the second half
	// of SSA construction, and so a part of the pass that copied: it happens even if the params pass is disabled.
	c.o.removeRedundantParams()
}
