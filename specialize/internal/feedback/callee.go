package feedback

// A specialized target is compiled once more to be inlined, for the paths that one site takes through it.
//
// Most such targets are stubs that check the types of their operands and then do one operation. If a check
// fails before the stub has had any effect, nothing is lost by starting again. So the copy bails out to the
// original call, and does not need the slow path at all:
//
//	br_if tag != int: slow, fast           br_if tag != int: bailout, fast
//	slow: ...many instructions      =>     bailout: the caller's call_indirect
//	fast: add                              fast: add

import (
	"context"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// callee is a target that is ready to be copied.
type callee struct {
	inline.Callee
	// bailout is the block that stands for making the original call after all. It ends in unreachable.
	bailout ssa.Block
	// weight counts all its instructions, and hotWeight those on its hot paths.
	weight, hotWeight int
	usesStackPointer  bool
	// isLeaf says that its hot paths have no loop, and no call that would stay one.
	isLeaf bool
	// inlined is as in [Guarded], and includes the callee itself.
	inlined map[int]uint32
	// directCalls is as in [Guarded], for as many calls of the callee as calls says.
	directCalls map[int]uint64
	calls       uint64
	// onward has the indirect calls that were left for each caller to guard.
	onward  []ssa.Value
	missing missingFrames
}

// calleeKey is all that a callee is made from, so that it does not matter which caller asks first.
type calleeKey struct {
	position int
	nesting
	// If ofSite, edges has a frequency for each edge. Otherwise the function's counts over all sites apply.
	ofSite bool
	edges  string
	// leavesOnward says that the caller knows better what the function calls onward, and guards that itself.
	leavesOnward bool
}

// The frequencies of an edge among the calls from one site. They take the place of its count, so that sites
// which differ only in detail share a callee.
const (
	rarely byte = iota
	sometimes
	mostly
)

func frequency(count, calls uint64) byte {
	switch {
	case isRare(count, calls):
		return rarely
	case count < calls/2:
		return sometimes
	}
	return mostly
}

// callee returns a specialized target as prepared for its site, or nil if it cannot be inlined.
func (p *Plan) callee(ctx context.Context, t Target, at nesting, leavesOnward bool) *callee {
	key := calleeKey{position: t.Index, nesting: at, leavesOnward: leavesOnward}
	if counts := p.adviceAt(t.Index).edgesAt(t); counts != nil {
		frequencies := make([]byte, len(counts))
		for i, count := range counts {
			frequencies[i] = frequency(count, t.count)
		}
		key.ofSite = true
		key.edges = string(frequencies)
	}
	// Preparing a callee asks only for deeper ones, so two workers never wait for each other.
	c, err := p.callees.Get(key, func(key calleeKey) (*callee, error) { return p.prepare(ctx, key) })
	if err != nil {
		p.note(err)
		return nil
	}
	return c
}

// adviceAt returns the advice for the function at a position, which is empty if it has none.
func (p *Plan) adviceAt(position int) *Advice {
	if advice := p.Functions[position].Advice; advice != nil {
		return advice
	}
	return new(Advice)
}

// prepare projects a target and takes it as far as the guard pass, which is where its callers are.
// The rest of the pipeline then sees caller and callee together. It returns nil if the target cannot be inlined.
func (p *Plan) prepare(ctx context.Context, key calleeKey) (c *callee, err error) {
	request := p.Functions[key.position].Request
	defer fault.Catch(&err, "preparing a callee", p.stages.Program.FunctionName(request.Func()))
	runner := p.runners.Get().(*stage.Runner)
	defer p.runners.Put(runner)

	c = new(callee)
	if _, err := runner.Project(ctx, request, key.keepLoads, &c.Func); err != nil {
		return nil, err
	}
	advice := p.adviceAt(key.position)
	edges := advice.edges
	if key.ofSite {
		// The frequencies stand in for counts. Real counts would make the result depend on which site asked first.
		edges = make([]uint64, len(key.edges))
		for i := range edges {
			edges[i] = uint64(key.edges[i])
		}
	}
	g := p.newGuide(ctx, &c.Func, advice, edges, key.nesting)
	if key.leavesOnward {
		c.onward = g.leaveOnwardCalls()
	}

	options := p.stages.ResidualOptions()
	options.KeepLoads = key.keepLoads
	options.TrustsHints = true
	options.Library = p.library
	throughGuard, _ := cutAfterGuard(p.stages.Pipeline)
	liberties, err := g.optimize(runner, &options, throughGuard)
	if err != nil {
		return nil, err
	}
	c.inlined = g.Inlined
	c.inlined[key.position] = max(c.inlined[key.position], liberties.UnstoredBytes)
	c.missing = g.missing
	c.directCalls = g.DirectCalls
	c.calls = advice.Calls()
	if !p.seal(c, liberties.RemovedFrame) {
		return nil, nil
	}
	return c, nil
}

// seal completes and measures a callee that has lost a frame of some size. It reports whether it can be inlined.
func (p *Plan) seal(c *callee, removedFrame uint32) bool {
	f := &c.Func
	c.bailout = f.NewBlock()
	f.Terminate(c.bailout, wasm.Unreachable, 0)
	c.bailOutOfColdPaths()

	// The cold paths that were just cut off count for nothing, and may hold what could not be inlined.
	graph := c.Seal()
	for _, b := range c.Blocks {
		for _, v := range f.Code(b) {
			if !inline.CanInline(f.Op(v)) || inline.CallsAttached(f, v) {
				return false
			}
			c.usesStackPointer = c.usesStackPointer || p.stack.IsUsedBy(f, v)
			if p.stages.Config.RestoreFrames && seesStackPointer(f, v, p.stack) {
				c.missing.add(v, removedFrame)
			}
		}
		c.weight += opt.Weight(f, b)
	}
	c.isLeaf = true
	for _, b := range hotBlocks(f) {
		c.hotWeight += opt.Weight(f, b)
		c.isLeaf = c.isLeaf && !p.staysCall(f, b) && !goesRound(f, graph, b)
	}
	return true
}

// staysCall reports whether a block has a call that is not to a helper which could be inlined.
func (p *Plan) staysCall(f *ssa.Func, b ssa.Block) bool {
	return slices.ContainsFunc(f.Code(b), func(v ssa.Value) bool {
		isHelper := f.Op(v) == wasm.Call && p.helpers != nil && p.helpers.MayInline(uint32(f.Imm(v)))
		return (f.Op(v) == wasm.Call || f.Op(v) == wasm.CallIndirect) && !isHelper
	})
}

// goesRound reports whether a likely edge leads from b back to the head of a loop.
func goesRound(f *ssa.Func, g *ssa.Graph, b ssa.Block) bool {
	for e, end := f.Edges(b); e < end; e++ {
		if g.Retreats(e, f.Target(e)) && !f.IsUnlikely(b, e) {
			return true
		}
	}
	return false
}

// bailOutOfColdPaths sends to the bailout block each unlikely edge that no write can precede.
// Loads and traps may precede it: the original call repeats them with the same results.
func (c *callee) bailOutOfColdPaths() {
	f := &c.Func
	var graph ssa.Graph
	graph.Compute(f)
	writes := func(v ssa.Value) bool { return f.Op(v).Info().Effects&wasm.Writes != 0 }

	// mayHaveWritten holds at the end of each block. A loop's later blocks have not been seen when its
	// header is, so every loop is taken to write.
	mayHaveWritten := make([]bool, f.NumBlocks())
	for _, b := range graph.Order() {
		follows := func(e ssa.Edge) bool { return mayHaveWritten[graph.Source(e)] || graph.Retreats(e, b) }
		mayHaveWritten[b] = slices.ContainsFunc(f.Code(b), writes) || slices.ContainsFunc(graph.Incoming(b), follows)

		first, end := f.Edges(b)
		if first < end && !mayHaveWritten[b] && f.IsUnlikely(b, first) {
			f.SetEdge(first, c.bailout)
		}
	}
}
