package projection

import (
	"slices"
	"sync"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// generic is an interpreter function, ready to be projected. It is read-only, and all workers share it.
// Its helpers are inlined, and every instruction at which a path may fork is followed by a jump.
type generic struct {
	program *Program
	f       *ssa.Func
	graph   ssa.Graph
	// home gives the block that defines each value, and origins gives each value's place in the module.
	home    []ssa.Block
	origins []origin
	// functions lists the generic function, and then those inlined into it.
	functions []uint32
	// inlinedCalls has each caller and callee of which a call was inlined.
	inlinedCalls map[Call]bool

	// followsFrame says that it was prepared for following its frame; see frame.go.
	// Small callees are then inlined too, and a path may fork after any write.
	followsFrame bool
	// stack is the module's stack pointer. It is set only if followsFrame.
	stack frame.StackPointer
	// isLenient says that it was prepared for a lenient attempt; see attempts.go.
	// A path may then deoptimize after a context intrinsic, or after a load from a dispatch table.
	isLenient bool
	// hasResumptions says that a path which does so can call one of the resumptions, which are by block.
	hasResumptions bool
	resumptions    inline.Cache[ssa.Block, *ssa.Func]
	// isDispatch and isTableLoad are from [generic.findDispatch], and clues is for [generic.cluesFrom].
	isDispatch, isTableLoad map[ssa.Value]bool
	clues                   inline.Cache[ssa.Value, clues]
	// usesPhases is from [generic.gainsByPhases], and syncs says that sync.stack is used.
	usesPhases, syncs bool
	// hasNestedLoop says that a helper which loops in a context was inlined into another such loop.
	hasNestedLoop bool
	// marksCold says that the cold intrinsic is used.
	marksCold bool
	// isOutermostPush is from [generic.findOutermostPushes].
	isOutermostPush map[ssa.Value]bool
	// isInLoop is from [generic.findLoopBlocks]. Few requests need it, so it is computed on first use.
	isInLoop func() []bool

	// pinned is the usual layout, and unpinned is for the requests that cannot use that; see layout.go.
	pinned   *layout
	unpinned func() *layout
}

// origin is an instruction's place in the module. The offset is in the function's body, and is 0 if it is not known.
type origin struct{ function, offset uint32 }

// newGeneric prepares a function. A fault becomes the error that all its requests get.
func (p *Program) newGeneric(how preparation) (_ *generic, err error) {
	defer fault.Catch(&err, "the preparation of an interpreter", p.FunctionName(how.function))
	g := &generic{program: p, f: new(ssa.Func), followsFrame: how.followsFrame, isLenient: how.isLenient}
	g.inlinedCalls = map[Call]bool{}
	if g.followsFrame {
		g.stack = p.Stack()
	}

	// Make one function of the interpreter and its helpers, and simplify it. The work is done once here,
	// and not again in each context.
	if err := inlineHelpers(g, how.function, how.policy); err != nil {
		return nil, err
	}
	options := opt.Options{Residual: true, KeepLoads: how.keepLoads}
	if err := p.Passes.Run(new(opt.Optimizer), g.f, options, pass.Generic); err != nil {
		return nil, err
	}
	g.graph.Compute(g.f)

	if g.followsFrame && g.isLenient {
		g.divideWideCopies()
	}

	// Mark the unlikely branches, while the shape of the interpreter still shows which they are.
	g.markColdPaths()
	if !g.marksCold {
		g.markExits()
	}

	// Marking has swapped some edges.
	g.graph.Compute(g.f)
	g.home = g.f.Homes(&g.graph, nil)
	g.findDispatch()
	g.usesPhases = g.gainsByPhases()
	g.syncs = g.calls(intrinsics.SyncStack)
	g.hasResumptions = !g.followsFrame &&
		!g.calls(intrinsics.ReadReg, intrinsics.WriteReg, intrinsics.ReadSpecializationGlobal)

	// Give the walk an edge wherever it may need one. This adds blocks, so the graph is computed again.
	for _, b := range g.graph.Order() {
		if g.followsFrame && g.f.EndsInTry(b) {
			g.markTryEdges(b)
		}
		g.endBlocksAtForks(b)
	}
	g.graph.Compute(g.f)

	// The function does not change after this.
	g.home = g.f.Homes(&g.graph, nil)
	g.isOutermostPush = g.findOutermostPushes()
	g.isInLoop = sync.OnceValue(g.findLoopBlocks)
	g.pinned = g.newLayout(g.findPrologue())
	g.unpinned = sync.OnceValue(func() *layout { return g.newLayout(make([]bool, g.f.NumBlocks())) })
	return g, nil
}

// intrinsicAt returns the intrinsic that an instruction calls, if any.
func (g *generic) intrinsicAt(v ssa.Value) intrinsics.ID {
	if g.f.Op(v) != wasm.Call {
		return intrinsics.None
	}
	return g.program.intrinsics[g.f.Imm(v)]
}

// calls reports whether any of some intrinsics is used.
func (g *generic) calls(ids ...intrinsics.ID) bool {
	return g.blocksWith(func(v ssa.Value) bool { return slices.Contains(ids, g.intrinsicAt(v)) }) != nil
}

func (g *generic) entersContext(v ssa.Value) bool {
	id := g.intrinsicAt(v)
	return id == intrinsics.PushContext || id == intrinsics.UpdateContext
}

// hasSeveralResults picks the calls that must be followed at once by their picks.
func (g *generic) hasSeveralResults(v ssa.Value) bool {
	isCall := g.f.Op(v) == wasm.Call || g.f.Op(v) == wasm.CallIndirect
	return isCall && len(g.f.Callee(v).Results) > 1
}

// blocksWith returns the reachable blocks in which some instruction passes a test.
func (g *generic) blocksWith(test func(ssa.Value) bool) (blocks []ssa.Block) {
	for _, b := range g.graph.Order() {
		if slices.ContainsFunc(g.f.Code(b), test) {
			blocks = append(blocks, b)
		}
	}
	return blocks
}

// hasFrame reports whether the function's first write of the stack pointer reserves a frame, outside any loop.
func (g *generic) hasFrame() bool {
	stack := g.program.Stack()
	for _, b := range g.graph.Order() {
		for _, v := range g.f.Code(b) {
			if stack.IsWrite(g.f, v) {
				return stack.Reserves(g.f, v) && !g.isInLoop()[b]
			}
		}
	}
	return false
}

// endBlocksAtForks divides a block after each instruction that needs an edge right behind it.
func (g *generic) endBlocksAtForks(b ssa.Block) {
	for {
		at := slices.IndexFunc(g.f.Code(b), g.needsEdge)
		if at < 0 {
			return
		}
		rest := g.f.Split(b, at+1)
		g.f.Jump(b, rest)
		b = rest
	}
}

// needsEdge picks the instructions after which the rest of the block may belong in another node.
func (g *generic) needsEdge(v ssa.Value) bool {
	op := g.f.Op(v)
	id := g.intrinsicAt(v)
	switch {
	case op == wasm.Select, id == intrinsics.SpecializeValue:
		return true // It may split the context.
	case id == intrinsics.PopContext:
		return true // All the contexts that it leaves can share the code after it.
	case g.isLenient && (g.entersContext(v) || g.isTableLoad[v]):
		return true // It may deoptimize.
	}
	// A write may be followed by a frame check.
	isWrite := op.Info().Effects&(wasm.Writes|wasm.Control) == wasm.Writes
	return g.followsFrame && isWrite && !g.hasSeveralResults(v)
}

// originOf returns where an instruction came from. For one that preparation added, or for a
// block's parameter, it gives the place of the first instruction in its block that has one.
func (g *generic) originOf(v ssa.Value) origin {
	nowhere := origin{function: g.functions[0]}
	home := g.home[v]
	if home == ssa.Entry {
		return nowhere // The inliner made this block, and it only has the parameters.
	}
	candidates := []ssa.Value{v}
	if home != ssa.NoBlock {
		candidates = append(candidates, g.f.Code(home)...)
	}
	for _, candidate := range candidates {
		if int(candidate) < len(g.origins) && g.origins[candidate].offset != 0 {
			return g.origins[candidate]
		}
	}
	return nowhere
}

// findLoopBlocks marks the blocks that lie, in reverse postorder, between the ends of an edge that closes a cycle.
// That is every block of every loop, reducible or not, and perhaps some more.
func (g *generic) findLoopBlocks() []bool {
	isInLoop := make([]bool, g.f.NumBlocks())
	furthest := int32(-1) // the greatest rank of any predecessor of the blocks so far
	for rank, b := range g.graph.Order() {
		for _, e := range g.graph.Incoming(b) {
			furthest = max(furthest, g.graph.Rank(g.graph.Source(e)))
		}
		isInLoop[b] = int32(rank) <= furthest
	}
	return isInLoop
}
