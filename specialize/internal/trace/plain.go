package trace

// The guide that knows nothing. It copies each block at most once, and so makes a function that does what a part of
// the source does: the interpreter from its dispatch on, say, or a handler from its middle to its end.

import (
	"math"

	"github.com/futamura/futamura/internal/wasm"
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
