package projection

import (
	"slices"
	"sync"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/intrinsics"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// generic is an interpreter function, ready to be projected. It is read-only and shared.
// Its helpers are inlined, and every instruction that may change the context at once ends its block.
type generic struct {
	program *Program
	f       *ssa.Func
	graph   ssa.Graph
	home    []ssa.Block
	origins []origin // by value
	// functions lists the generic function, and then those inlined into it.
	functions []uint32
	inLoop    func() []bool // by block
	// outermost holds the pushes that leave every context first.
	outermost map[ssa.Value]bool
	// hasNestedLoop says that a helper with a context and a loop of its own was inlined.
	hasNestedLoop bool
	// marksCold says that the cold intrinsic is used.
	marksCold bool
	// followsFrame says that small callees are inlined too, and that every write ends its block.
	followsFrame bool

	pinned   *layout
	unpinned func() *layout
}

// origin is an instruction's place in the module.
type origin struct{ function, offset uint32 }

// layout says which values a node's state holds.
//
// The prologue is the code that no context change can reach. Each of its values exists once, so it
// can be pinned: left in the environment and kept out of all later states. That covers the many
// loop invariants that a compiler hoists out of a dispatch loop.
type layout struct {
	// variables lists a block's parameters, then the other values that it needs.
	variables  dense.Groups[ssa.Block, ssa.Value]
	isPrologue []bool // by block
	isPinned   []bool // by value
}

func newGeneric(program *Program, how preparation) (*generic, error) {
	g := &generic{program: program, f: new(ssa.Func), followsFrame: how.followsFrame}
	if err := inlineHelpers(g, how.function, how.policy); err != nil {
		return nil, err
	}
	if err := new(opt.Optimizer).RunPasses(g.f, opt.Options{Residual: true, KeepLoads: how.keepLoads}, "params", "switches", "orient", "deadcode"); err != nil {
		return nil, err
	}
	g.graph.Compute(g.f)
	if g.markCold(); !g.marksCold {
		g.markExits()
	}
	for _, b := range g.graph.Order() {
		if g.followsFrame && g.f.EndsInTry(b) {
			g.markEdges(b)
		}
		g.endBlocksAtSplits(b)
	}
	g.graph.Compute(g.f)
	g.home = g.f.Homes(&g.graph, nil)
	g.outermost = g.findOutermostPushes()
	g.inLoop = sync.OnceValue(g.findLoopBlocks)
	g.pinned = g.newLayout(g.findPrologue())
	g.unpinned = sync.OnceValue(func() *layout { return g.newLayout(make([]bool, g.f.NumBlocks())) })
	return g, nil
}

func (g *generic) intrinsicAt(v ssa.Value) intrinsics.ID {
	if g.f.Op(v) != wasm.Call {
		return intrinsics.None
	}
	return g.program.intrinsics[g.f.Imm(v)]
}

func (g *generic) hasSeveralResults(v ssa.Value) bool {
	return (g.f.Op(v) == wasm.Call || g.f.Op(v) == wasm.CallIndirect) && len(g.f.Callee(v).Results) > 1
}

// hasFrame reports whether the function's first write of the stack pointer reserves a frame as C's do.
func (g *generic) hasFrame() bool {
	f := g.f
	global, found := g.program.StackPointer()
	accesses := func(v ssa.Value, op wasm.Op) bool { return found && f.Op(v) == op && f.Imm(v) == uint64(global) }
	for _, b := range g.graph.Order() {
		for _, v := range f.Code(b) {
			if !accesses(v, wasm.GlobalSet) {
				continue
			}
			moved := f.Args(v)[0]
			sign := map[wasm.Op]int32{wasm.I32Sub: 1, wasm.I32Add: -1}[f.Op(moved)]
			if sign == 0 || !accesses(f.Args(moved)[0], wasm.GlobalGet) || !f.IsConst(f.Args(moved)[1]) {
				return false
			}
			size := sign * int32(f.Imm(f.Args(moved)[1]))
			return size > 0 && size%wasm.FrameAlignment == 0 && !g.inLoop()[b]
		}
	}
	return false
}

func (g *generic) endBlocksAtSplits(b ssa.Block) {
	splitsAtOnce := func(v ssa.Value) bool {
		id := g.intrinsicAt(v)
		isWrite := g.followsFrame && g.f.Op(v).Info().Effects&(wasm.Writes|wasm.Control) == wasm.Writes && !g.hasSeveralResults(v)
		return isWrite || id == intrinsics.PopContext || id == intrinsics.SpecializeValue || g.f.Op(v) == wasm.Select
	}
	for {
		at := slices.IndexFunc(g.f.Code(b), splitsAtOnce)
		if at < 0 {
			return
		}
		rest := g.f.Split(b, at+1)
		g.f.Jump(b, rest)
		b = rest
	}
}

func (g *generic) findPrologue() []bool {
	changesContext := func(v ssa.Value) bool { return g.entersContext(v) || g.intrinsicAt(v) == intrinsics.SpecializeValue }
	isPrologue := dense.Filled(nil, g.f.NumBlocks(), true)
	work := slices.DeleteFunc(slices.Clone(g.graph.Order()), func(b ssa.Block) bool {
		return !slices.ContainsFunc(g.f.Code(b), changesContext)
	})
	for len(work) > 0 {
		for e, end := g.f.Edges(dense.Pop(&work)); e < end; e++ {
			if target := g.f.Target(e); isPrologue[target] {
				isPrologue[target] = false
				work = append(work, target)
			}
		}
	}
	return isPrologue
}

func (g *generic) newLayout(isPrologue []bool) *layout {
	l := &layout{isPrologue: isPrologue, isPinned: make([]bool, g.f.NumValues())}
	for v, home := range g.home {
		// The result of a split differs in each copy that follows, wherever the split is.
		l.isPinned[v] = home != ssa.NoBlock && isPrologue[home] && g.intrinsicAt(ssa.Value(v)) != intrinsics.SpecializeValue
	}
	var liveness ssa.Liveness
	liveness.Compute(g.f, &g.graph)
	for _, b := range g.graph.Order() {
		for _, param := range g.f.Params(b) {
			l.variables.Add(b, param)
		}
		for _, v := range liveness.LiveIn(b) {
			if isPrologue[b] || !l.isPinned[v] {
				l.variables.Add(b, v)
			}
		}
	}
	l.variables.Seal(g.f.NumBlocks())
	return l
}

// layoutFor pins the prologue unless a split would make several copies of it.
func (g *generic) layoutFor(splits *splitSet) *layout {
	if g.followsFrame {
		return g.unpinned()
	}
	for b := range splits.joins {
		if g.pinned.isPrologue[b] {
			return g.unpinned()
		}
	}
	for v := range splits.selects {
		if g.pinned.isPinned[v] {
			return g.unpinned()
		}
	}
	return g.pinned
}

// originOf returns where an instruction came from. For one that preparation added, or for a
// block's parameter, it gives the place of the nearest instruction that has one.
func (g *generic) originOf(v ssa.Value) origin {
	candidates := []ssa.Value{v}
	if home := g.home[v]; home == ssa.Entry {
		return origin{function: g.functions[0]}
	} else if home != ssa.NoBlock {
		candidates = append(candidates, g.f.Code(home)...)
	}
	for _, candidate := range candidates {
		if int(candidate) < len(g.origins) && g.origins[candidate].offset != 0 {
			return g.origins[candidate]
		}
	}
	return origin{function: g.functions[0]}
}

// findLoopBlocks marks the blocks that lie between the ends of some edge that closes a cycle.
func (g *generic) findLoopBlocks() []bool {
	inLoop, last := make([]bool, g.f.NumBlocks()), int32(-1)
	for rank, b := range g.graph.Order() {
		for _, e := range g.graph.Incoming(b) {
			last = max(last, g.graph.Rank(g.graph.Source(e)))
		}
		inLoop[b] = int32(rank) <= last
	}
	return inLoop
}
