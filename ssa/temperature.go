package ssa

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
)

// Temperature finds the blocks that seldom run. Each result is valid until the next call.
type Temperature struct{ doomed, cold []bool }

// Doomed marks the blocks from which every path traps.
func (t *Temperature) Doomed(f *Func, g *Graph) []bool {
	t.doomed = dense.Zeroed(t.doomed, f.NumBlocks())
	for _, b := range slices.Backward(g.Order()) {
		first, end := f.Edges(b)
		doomed := first < end || f.Op(f.Terminator(b)) == wasm.Unreachable
		for e := first; e < end && doomed; e++ {
			doomed = t.doomed[f.Target(e)]
		}
		t.doomed[b] = doomed
	}
	return t.doomed
}

// Cold marks the blocks that are doomed, or that only unlikely edges lead to.
func (t *Temperature) Cold(f *Func, g *Graph) []bool {
	doomed := t.Doomed(f, g)
	t.cold = dense.Zeroed(t.cold, f.NumBlocks())
	for _, b := range g.Order()[1:] {
		t.cold[b] = doomed[b] && !doomed[Entry] || !slices.ContainsFunc(g.Incoming(b), func(e Edge) bool {
			return !t.cold[g.Source(e)] && !g.Retreats(e, b) && !f.IsUnlikely(g.Source(e), e)
		})
	}
	return t.cold
}
