package trace

// The guide that knows nothing. It copies each block at most once, and so makes a function that does what a part of
// the source does: the interpreter from its dispatch on, say, or a handler from its middle to its end.

import (
	"maps"
	"math"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
)

type plainCopy struct {
	*unroller
	graph *ssa.Graph
	// isStart marks the blocks at which the copy is entered.
	isStart map[ssa.Block]bool

	// divert, if set, sees each edge first. It reports whether it has ended the current block itself.
	divert func(e ssa.Edge) bool
	// onReturn, if set, ends the current block in place of a return.
	onReturn func(results []ssa.Value)
	// onBegin, if set, is told of each block before its code is copied.
	onBegin func(b ssa.Block)
	// onBranch, if set, is told of each block whose br_if has just been copied.
	onBranch func(b ssa.Block)
}

func newPlainCopy(from source, graph *ssa.Graph, out *ssa.Func) *plainCopy {
	c := &plainCopy{graph: graph, isStart: map[ssa.Block]bool{}}
	c.unroller = newUnroller(from, out, c)
	return c
}

// startAt ends the current block with a jump to the copy of b, whose variables must have their counterparts.
func (c *plainCopy) startAt(b ssa.Block) {
	c.isStart[b] = true
	c.jump(b, c.f.Params(b))
}

// startAtOneOf ends the current block with a choice among some blocks, by a number that must be one of theirs.
// receive gives the variables of each their counterparts.
func (c *plainCopy) startAtOneOf(number ssa.Value, starts map[uint32]ssa.Block, receive func(ssa.Block)) {
	out := c.out.Func
	numbers := slices.Sorted(maps.Keys(starts))
	never := out.NewBlock()
	out.Terminate(never, wasm.Unreachable, 0)
	if len(numbers) == 0 {
		out.Jump(c.out.Block, never)
		return
	}

	// The table has a case for each number from the least to the greatest, and then the default.
	least := numbers[0]
	cases := numbers[len(numbers)-1] - least + 1
	index := c.out.Op(wasm.I32Sub, number, c.out.Const(wasm.I32, uint64(least)))
	edges := out.Terminate(c.out.Block, wasm.BrTable, int(cases)+1, index)
	for i := range cases + 1 {
		out.SetEdge(edges+ssa.Edge(i), never)
	}
	for _, n := range numbers {
		c.out.Block = out.NewBlock()
		out.SetEdge(edges+ssa.Edge(n-least), c.out.Block)
		receive(starts[n])
		c.startAt(starts[n])
	}
}

// receive gives the variables of a block their counterparts from some globals.
func (c *plainCopy) receive(b ssa.Block, globals []uint32) {
	loaded := handover.Load(&c.out, globals)
	for i, v := range c.variables(b) {
		c.values[v] = loaded[i]
	}
}

// finishCopy needs no limit, as no block is copied twice.
func (c *plainCopy) finishCopy() { c.finish(math.MaxInt) }

func (c *plainCopy) begin(b ssa.Block) {
	if c.onBegin != nil {
		c.onBegin(b)
	}
}

func (c *plainCopy) keep(ssa.Block, ssa.Value, fact, bool) fact { return fact{kind: unknown} }

func (c *plainCopy) instruction(v ssa.Value) { c.define(v, fact{kind: unknown}) }

func (c *plainCopy) terminator(b ssa.Block) {
	if terminator := c.f.Terminator(b); c.f.Op(terminator) == wasm.Return && c.onReturn != nil {
		c.onReturn(c.valuesOf(c.f.Args(terminator)))
		return
	}
	c.branch(b, c.follow)
	if c.f.Op(c.f.Terminator(b)) == wasm.BrIf && c.onBranch != nil {
		c.onBranch(b)
	}
}

func (c *plainCopy) follow(e ssa.Edge) {
	if c.divert != nil && c.divert(e) {
		return
	}
	target := c.f.Target(e)
	if c.isStart[target] || len(c.graph.Incoming(target)) > 1 {
		c.jump(target, c.f.EdgeArgs(e))
		return
	}
	c.enter(e)
}
