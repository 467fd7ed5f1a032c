package feedback

import (
	"fmt"
	"slices"
	"sync"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// maxCalleeEdges spares the work of preparing a function that will be too large.
const maxCalleeEdges = 400

// Plan is what all guided functions of a module share. It is safe for concurrent use.
type Plan struct {
	Functions []Function
	// Table gives the ordinary function in each slot.
	Table   map[uint32]uint32
	Inlines bool
	Prepare Preparer
	// StackPointer is a global, or else negative. With KeepsFrames, [RestoreFrames] must follow.
	StackPointer int
	KeepsFrames  bool

	callees sync.Map // from a key to a func() *callee
}

// Preparer projects the function at a position into f, calls mark, and optimizes f up to and with the guard pass.
type Preparer func(position int, keepLoads bool, f *ssa.Func, mark func() *Guide) (opt.Liberties, error)

// Function is a specialized function. It has a slot and an index if it is a target.
type Function struct {
	profile.Layout
	Advice      *Advice
	Slot, Index uint32
}

func (p *Plan) locate(t Target) (slot, function uint32) {
	if t.Specialized {
		return p.Functions[t.Index].Slot, p.Functions[t.Index].Index
	}
	return uint32(t.Index), p.Table[uint32(t.Index)]
}

// callee is a function that is ready to be copied.
type callee struct {
	f                 ssa.Func
	weight, hotWeight int
	hasFrames         bool
	// returns lists the blocks that return, and givesUp is the one that stands for making the call after all.
	returns []ssa.Block
	givesUp ssa.Block
	inlined map[int]uint32
}

func (p *Plan) callee(t Target, at nesting) *callee {
	function := p.Functions[t.Index]
	if function.Edges > maxCalleeEdges {
		return nil
	}
	a := function.Advice
	if a == nil {
		a = new(Advice)
	}
	edges, ofSite := a.edgesFor(&t)
	key := fmt.Append(nil, t.Index, at)
	if ofSite {
		// Sites that differ only in detail share a callee. It is built from the key alone, so that it does not matter which asks first.
		for i, count := range edges {
			edges[i] = coarse(count, t.count)
		}
		key = fmt.Append(key, edges)
	}
	prepare, _ := p.callees.LoadOrStore(string(key), sync.OnceValue(func() *callee { return p.prepare(t.Index, a, edges, at) }))
	return prepare.(func() *callee)()
}

func coarse(count, total uint64) uint64 {
	switch {
	case isRare(count, total):
		return 0
	case count < total/2:
		return 1
	}
	return 2
}

func (p *Plan) prepare(position int, a *Advice, edges []uint64, at nesting) *callee {
	c := new(callee)
	var g *Guide
	liberties, err := p.Prepare(position, at.keepLoads, &c.f, func() *Guide {
		g = p.guide(&c.f, a, edges, at)
		return g
	})
	if err != nil {
		return nil
	}
	c.inlined = g.Inlined
	c.inlined[position] = max(c.inlined[position], liberties.UnstoredBytes)
	return p.seal(c, liberties.RemovedFrame)
}

// seal returns nil if the function cannot be inlined.
func (p *Plan) seal(c *callee, removedFrame uint32) *callee {
	f := &c.f
	c.givesUp = f.NewBlock()
	f.Terminate(c.givesUp, wasm.Unreachable, 0)
	c.giveUpEarly()

	var graph ssa.Graph
	graph.Compute(f)
	for _, b := range graph.Order() {
		for _, v := range f.Code(b) {
			op := f.Op(v)
			usesFrame := (op == wasm.GlobalGet || op == wasm.GlobalSet) && int(f.Imm(v)) == p.StackPointer
			switch c.hasFrames = c.hasFrames || usesFrame; {
			case op == wasm.ReturnCall, op == wasm.ReturnCallIndirect, op == wasm.Try:
				return nil
			case op == wasm.Return:
				c.returns = append(c.returns, b)
			case p.KeepsFrames && (usesFrame || op == wasm.Call || op == wasm.CallIndirect) && !deepen(f, v, removedFrame):
				return nil
			}
		}
		c.weight += opt.Weight(f, b)
	}
	for _, b := range hotBlocks(f) {
		c.hotWeight += opt.Weight(f, b)
	}
	return c
}

// giveUpEarly redirects the unlikely edges that no effect can precede.
func (c *callee) giveUpEarly() {
	f := &c.f
	var graph ssa.Graph
	graph.Compute(f)
	affected := make([]bool, f.NumBlocks())
	for _, b := range graph.Order() {
		affected[b] = slices.ContainsFunc(f.Code(b), func(v ssa.Value) bool { return f.Op(v).Info().Effects&wasm.Writes != 0 }) ||
			slices.ContainsFunc(graph.Incoming(b), func(e ssa.Edge) bool { return affected[graph.Source(e)] || graph.Retreats(e, b) })
		if first, end := f.Edges(b); first < end && !affected[b] && f.IsUnlikely(b, first) {
			f.SetEdge(first, c.givesUp)
		}
	}
}

func (c *callee) splice(f *ssa.Func, from ssa.Block, args []ssa.Value, next, fallback ssa.Block) {
	entry, _ := f.Splice(&c.f)
	f.Jump(from, entry, args...)
	f.Jump(f.Reopen(entry+c.givesUp), fallback)
	for _, b := range c.returns {
		results := f.Args(f.Terminator(entry + b))
		f.Jump(f.Reopen(entry+b), next, results...)
	}
}
