package trace

// How a region's guide ends a block. An edge that the instruction never took leaves for the interpreter, and a table
// with few cases left becomes comparisons, the most frequent first.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// These are judgements.
const (
	// RareShare is how many times as often as an edge its block must run, for the edge to be marked unlikely.
	RareShare = 64
	// maxComparedCases is the most cases of a table that are tested one by one.
	maxComparedCases = 4
)

func (g *regionGuide) countOf(b ssa.Block, e ssa.Edge) uint64 {
	return g.program.countOf(b, e, g.visit(b).runs, g.stepState().counts)
}

func (g *regionGuide) terminator(b ssa.Block) {
	f := g.f
	terminator := f.Terminator(b)
	operand := g.operandOf(b)
	follow := func(e ssa.Edge) { g.follow(b, e) }
	switch op := f.Op(terminator); {
	case op == wasm.Return && g.region.isEntry:
		g.copyInstruction(terminator)
	case op == wasm.Return:
		g.program.endWithResults(&g.out, g.valuesOf(f.Args(terminator)))
	case g.place.trust == refuted:
		g.branch(b, func(e ssa.Edge) { g.leaveAlong(b, e) })
	case operand.kind == constant:
		g.later(g.out.Block, func() { follow(f.EdgeTaken(b, uint32(operand.bits))) })
	case op == wasm.BrTable:
		g.endWithTable(b)
	case op == wasm.BrIf:
		g.branch(b, follow)
		g.orient(b)
	default:
		g.noteCall(b)
		g.branch(b, follow)
	}
}

// orient makes the rarer side of the br_if that was just copied its first edge, which engines put out of line.
func (g *regionGuide) orient(b ssa.Block) {
	first, _ := g.f.Edges(b)
	ifTrue := g.countOf(b, first)
	ifFalse := g.countOf(b, first+1)
	rarer := min(ifTrue, ifFalse)
	rarerEdge := first
	if ifTrue > ifFalse {
		rarerEdge++
	}
	// An edge from the prologue to the head is followed even if it never ran, so it is no exit; see isRare.
	endsPrologue := g.isInPrologue() && g.f.Target(rarerEdge) == g.program.Head
	isRare := g.isRare(rarer, max(ifTrue, ifFalse)) && !endsPrologue
	opt.Orient(g.out.Func, g.out.Block, ifTrue <= ifFalse, isRare)
	if isRare && rarer > 0 {
		g.region.RareBranches = append(g.region.RareBranches, g.out.Block)
	}
}

// isRare compares the counts of a branch's two sides. No cold path may lead from a prologue to the first step.
// The split pass would copy that step, and then its first marker would not dominate all others.
func (g *regionGuide) isRare(count, other uint64) bool {
	return count == 0 || count < other/RareShare && !g.isInPrologue()
}

// follow goes on along an edge out of b.
func (g *regionGuide) follow(b ssa.Block, e ssa.Edge) {
	p := g.program
	target := g.f.Target(e)
	switch {
	case target == p.Head && g.isInPrologue():
		g.endPrologue(e)
	case g.countOf(b, e) == 0:
		g.leaveAlong(b, e)
	case target == p.Head:
		g.arrive(g.heldOf(p.carriedOn(e)))
	case g.visit(target).edges > 1 || p.definesState[target] && !g.isInPrologue():
		// To enter a block that computes the state anew would overwrite values that other forks still need.
		g.jump(target, g.f.EdgeArgs(e))
	default:
		g.enter(e)
	}
}

// endWithTable ends a block whose br_table has an index that is not known. Such a block has written nothing.
func (g *regionGuide) endWithTable(b ssa.Block) {
	f := g.f
	first, end := f.Edges(b)
	var taken []ssa.Edge
	var left uint64
	for e := first; e < end; e++ {
		if count := g.countOf(b, e); count > 0 {
			taken = append(taken, e)
			left = profile.Sum(left, count)
		}
	}
	if len(taken) > maxComparedCases || !g.canResumeAt(b) {
		g.copyTable(b)
		return
	}

	slices.SortStableFunc(taken, func(x, y ssa.Edge) int { return cmp.Compare(g.countOf(b, y), g.countOf(b, x)) })
	// The index is often a tag less the smallest case. Comparing the tag itself tells later passes its value.
	index := g.values[f.Args(f.Terminator(b))[0]]
	tag := affine.Of(g.out.Func, index)
	for _, e := range taken {
		number := uint64(e - first)
		var isOther ssa.Value
		switch {
		case e == end-1:
			isOther = g.out.Op(wasm.I32LtU, index, g.out.Const(wasm.I32, number))
		case tag.Base == ssa.NoValue:
			isOther = g.out.Op(wasm.I32Ne, index, g.out.Const(wasm.I32, number))
		default:
			expected := g.out.Const(wasm.I32, affine.Truncate(wasm.I32, number-tag.Offset))
			isOther = g.out.Op(wasm.I32Ne, tag.Base, expected)
		}
		count := g.countOf(b, e)
		left -= min(left, count)
		isRare := g.isRare(left, count)
		if isRare && left > 0 {
			g.region.RareBranches = append(g.region.RareBranches, g.out.Block)
		}
		others := g.forkIf(isOther, isRare)
		g.later(g.out.Block, func() { g.follow(b, e) })
		g.out.Block = others
	}
	g.leave(g.exitBefore(b))
}

// copyTable keeps a table. The cases that were never taken share one exit, if the block can be handed back.
func (g *regionGuide) copyTable(b ssa.Block) {
	if !g.canResumeAt(b) {
		g.branch(b, func(e ssa.Edge) { g.follow(b, e) })
		return
	}
	out := g.out.Func
	first, end := g.f.Edges(b)
	g.copyInstruction(g.f.Terminator(b))
	firstCopied := out.NewEdges(g.out.Block, int(end-first))
	never := out.NewBlock()
	for e := first; e < end; e++ {
		landing := never
		if g.countOf(b, e) > 0 {
			landing = out.NewBlock()
			g.later(landing, func() { g.follow(b, e) })
		}
		out.SetEdge(firstCopied+e-first, landing)
	}
	g.out.Block = never
	g.leave(g.exitBefore(b))
}

// noteCall lists the call that a block ends with, if it does. Only its picks and a jump can follow a call.
func (g *regionGuide) noteCall(b ssa.Block) {
	f := g.f
	code := f.Code(b)
	at := slices.IndexFunc(code, func(v ssa.Value) bool { return f.Op(v) == wasm.Call || f.Op(v) == wasm.CallIndirect })
	// An inlined callee could bring a cold path; see isRare.
	if at < 0 || g.isInPrologue() {
		return
	}
	v := code[at]
	call := Call{Block: g.out.Block, Value: g.values[v], Count: g.visit(b).runs, Leave: ssa.NoBlock}
	if probe, hasProbe := g.program.probeAt[v]; hasProbe {
		call.Targets = g.step().values[uint32(probe)]
	}
	mayInline := f.Op(v) == wasm.Call && g.plan.MayInline != nil && g.plan.MayInline(uint32(f.Imm(v)))
	if results := f.Callee(v).Results; mayInline && len(results) <= 1 {
		call.Leave = g.leaveAfter(b, v, results)
	}
	g.region.Calls = append(g.region.Calls, call)

	// What follows goes in another block, so that to rewrite one call never moves the next.
	next := g.out.Func.NewBlock()
	g.out.Func.Jump(g.out.Block, next)
	g.out.Block = next
}
