package opt

// A value has several definitions once its block is copied. Those that other blocks use become
// variables first, and SSA construction turns them back into block parameters afterwards.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// copier copies blocks whose values no other block uses directly.
type copier struct {
	*Optimizer
	// variable numbers the values that have become variables, from 1.
	variable []int32
	count    int32
	// local gives the stand-in for a value in the block in hand.
	local []placement
	// sums describes the values as they were before any operand was changed.
	sums []sum
}

// isolate prepares the marked blocks to be copied. Call finish when the edges are as they should be.
func (o *Optimizer) isolate(marked []bool) *copier {
	f, order := o.f, o.cfg().Order()
	o.homes = f.Homes(o.cfg(), o.homes)
	c := &copier{Optimizer: o, variable: make([]int32, f.NumValues()), local: make([]placement, f.NumValues())}
	c.sums = make([]sum, f.NumValues())
	for v := range c.sums {
		c.sums[v] = asSum(f, ssa.Value(v))
	}
	var needed, code []ssa.Value
	for _, b := range order {
		needed, code = needed[:0], code[:0]
		isForeign := func(v ssa.Value) bool { return o.homes[v] != b && o.homes[v] != ssa.NoBlock && marked[o.homes[v]] }
		f.EachOperand(b, func(v *ssa.Value) {
			if isForeign(*v) {
				needed = append(needed, *v)
			}
		})
		if len(needed) == 0 {
			continue
		}
		for _, v := range needed {
			code = c.fetch(code, v, b, isForeign)
		}
		f.EachOperand(b, func(v *ssa.Value) {
			if isForeign(*v) {
				*v = c.local[*v].value
			}
		})
		f.SetCode(b, append(code, f.Code(b)...))
	}
	for _, b := range order {
		if marked[b] {
			c.assignVariables(b)
		}
	}
	return c
}

// fetch computes constants and sums again, so that addresses keep their common base.
func (c *copier) fetch(code []ssa.Value, v ssa.Value, b ssa.Block, isForeign func(ssa.Value) bool) []ssa.Value {
	f := c.f
	if at := c.local[v]; at.value != ssa.NoValue && at.block == b {
		return code
	}
	s := c.sums[v]
	if s.base == v {
		return c.read(code, v, b)
	}
	if s.base != ssa.NoValue && isForeign(s.base) {
		code = c.read(code, s.base, b)
		s.base = c.local[s.base].value
	}
	again := f.NewValue(wasm.Param, f.Type(v), wasm.Immediates{})
	code = redefine(f, code, again, s)
	c.local[v] = placement{f.Resolve(again), b}
	return code
}

func (c *copier) read(code []ssa.Value, v ssa.Value, b ssa.Block) []ssa.Value {
	if at := c.local[v]; at.value != ssa.NoValue && at.block == b {
		return code
	}
	if c.variable[v] == 0 {
		c.count++
		c.variable[v] = c.count
	}
	c.local[v] = placement{c.f.NewValue(wasm.LocalGet, c.f.Type(v), wasm.Immediates{Imm: uint64(c.variable[v] - 1)}), b}
	return append(code, c.local[v].value)
}

func (c *copier) assignVariables(b ssa.Block) {
	f, code := c.f, c.f.Code(b)
	var writes []ssa.Value
	for _, v := range slices.Concat(f.Params(b), code) {
		if int(v) < len(c.variable) && c.variable[v] != 0 {
			writes = append(writes, f.NewValue(wasm.LocalSet, wasm.Void, wasm.Immediates{Imm: uint64(c.variable[v] - 1)}, v))
		}
	}
	if writes != nil {
		f.SetCode(b, slices.Concat(code[:len(code)-1], writes, code[len(code)-1:]))
	}
}

// copy returns a new block that does the same, and goes to the same places.
func (c *copier) copy(b ssa.Block) ssa.Block {
	first, end := c.f.Edges(b)
	return c.copyWithEdges(b, first, end)
}

func (c *copier) copyWithEdges(b ssa.Block, first, end ssa.Edge) ssa.Block {
	f, copied := c.f, c.f.NewBlock()
	c.local = append(c.local, make([]placement, f.NumValues()-len(c.local))...)
	var scratch []ssa.Value
	renamed := func(values []ssa.Value) []ssa.Value {
		scratch = append(scratch[:0], values...)
		for i, v := range values {
			if c.local[v].block == copied {
				scratch[i] = c.local[v].value
			}
		}
		return scratch
	}
	for _, param := range f.Params(b) {
		c.local[param] = placement{f.NewLike(f, param), copied}
		f.AddParam(copied, c.local[param].value)
	}
	for _, v := range f.Code(b) {
		c.local[v] = placement{f.Append(copied, f.NewLike(f, v, renamed(f.Args(v))...)), copied}
	}
	edges := f.NewEdges(copied, int(end-first))
	for e := first; e < end; e++ {
		f.SetEdge(edges+e-first, f.Target(e), renamed(f.EdgeArgs(e))...)
	}
	return copied
}

func (c *copier) finish() {
	c.edgesChanged()
	c.f.PromoteLocals(int(c.count))
	c.removeRedundantParams()
}

func redirect(f *ssa.Func, e ssa.Edge, to ssa.Block) { f.SetEdge(e, to, f.EdgeArgs(e)...) }
