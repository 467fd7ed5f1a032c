package opt

// The orient pass makes the unlikely side of a br_if its true edge. WebAssembly has no other way
// to say so: engines place the false side next, and move the true side out of line.
//
// The guesses are two of Ball and Larus's (1993): a path that can only trap is unlikely, and so
// is leaving a loop. In an interpreter the second one finds the error paths.

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

type orientPass struct {
	depth []int32 // of loops, by block
}

func (o *Optimizer) orientBranches() {
	f, g := o.f, o.cfg()
	o.rankBlocks()
	for _, b := range g.Order() {
		taken, _ := f.Edges(b)
		if f.Op(f.Terminator(b)) == wasm.BrIf && o.likelihoodOf(b, taken) > o.likelihoodOf(b, taken+1) &&
			!g.Retreats(taken, f.Target(taken)) && f.Imm(f.Terminator(b)) != ssa.Unlikely {
			invertBranch(f, b)
		}
	}
	o.edgesChanged()
}

// likelihoodOf ranks an edge. Entering a loop says nothing, so it ranks like staying outside.
func (o *Optimizer) likelihoodOf(from ssa.Block, e ssa.Edge) int32 {
	if o.doomed[o.f.Target(e)] {
		return 0
	}
	return 1 + min(o.orient.depth[o.f.Target(e)], o.orient.depth[from])
}

func (o *Optimizer) rankBlocks() {
	p, loop := &o.orient, o.innermostLoops()
	p.depth = dense.Zeroed(p.depth, o.f.NumBlocks())
	for _, b := range o.cfg().Order() {
		if loop[b] == ssa.NoBlock {
			continue
		}
		if around := o.loops.Enclosing(b); around != ssa.NoBlock {
			p.depth[b] = p.depth[around]
		}
		if o.loops.IsHeader(b) {
			p.depth[b]++
		}
	}
	o.doomedBlocks()
}

// MarkUnlikely says of a block's br_if that its condition seldom has the given truth.
func MarkUnlikely(f *ssa.Func, b ssa.Block, truth bool) { Orient(f, b, truth, true) }

// Orient says of a block's br_if that the given truth is the less likely one, and whether it is seldom seen.
func Orient(f *ssa.Func, b ssa.Block, truth, seldom bool) {
	if !truth {
		invertBranch(f, b)
	}
	branch := f.Terminator(b)
	f.Rewrite(branch, wasm.BrIf, wasm.Immediates{Imm: bit(seldom) * ssa.Unlikely}, f.Args(branch)...)
}

func invertBranch(f *ssa.Func, b ssa.Block) {
	branch := f.Terminator(b)
	condition := f.Args(branch)[0]
	inverted := ssa.NoValue
	if opposite, ok := opposites[f.Op(condition)]; ok {
		inverted = f.NewValue(opposite, wasm.I32, wasm.Immediates{}, f.Args(condition)...)
	} else if f.Op(condition) != wasm.I32Eqz {
		inverted = f.NewValue(wasm.I32Eqz, wasm.I32, wasm.Immediates{}, condition)
	}
	if inverted == ssa.NoValue {
		inverted = f.Args(condition)[0]
	} else {
		code := f.Code(b)
		code[len(code)-1] = inverted
		f.Append(b, branch)
	}
	f.Args(branch)[0] = inverted
	taken, _ := f.Edges(b)
	f.SwapEdges(taken, taken+1)
}

// opposites maps a comparison to its negation. Ordered float comparisons have none, because of NaN.
var opposites = func() map[wasm.Op]wasm.Op {
	table := map[wasm.Op]wasm.Op{}
	for _, pair := range [][2]wasm.Op{
		{wasm.I32Eq, wasm.I32Ne}, {wasm.I64Eq, wasm.I64Ne}, {wasm.F32Eq, wasm.F32Ne}, {wasm.F64Eq, wasm.F64Ne},
		{wasm.I32LtS, wasm.I32GeS}, {wasm.I32LtU, wasm.I32GeU}, {wasm.I32GtS, wasm.I32LeS}, {wasm.I32GtU, wasm.I32LeU},
		{wasm.I64LtS, wasm.I64GeS}, {wasm.I64LtU, wasm.I64GeU}, {wasm.I64GtS, wasm.I64LeS}, {wasm.I64GtU, wasm.I64LeU},
	} {
		table[pair[0]], table[pair[1]] = pair[1], pair[0]
	}
	return table
}()
