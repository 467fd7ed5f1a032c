package opt

// The switches pass turns a br_table with few distinct cases into comparisons. Compilers make a table of any switch on
// a tag, but a few comparisons run faster than an indirect jump, and the other passes learn more from them.
//
//	b0: v1 = i32.sub v0, 3                 b0: br_if (v0 == 3), b1, b4
//	    br_table v1, b1, b2, b2, b3  =>    b4: br_if (v1 - 1 <=u 1), b2, b3
//
// The choice between a table and comparisons is discussed in Hennessy and Mendelsohn, "Compilation of the Pascal case
// statement" (1982). Here every index still reaches the block that it did, with the same arguments.

import (
	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxComparedRuns is the most comparisons that replace one table. It is a judgement, and was not tuned.
const maxComparedRuns = 3

// caseRun is a range of a table's cases that all do the same. It includes last.
type caseRun struct{ first, last ssa.Edge }

func (o *Optimizer) compareInsteadOfTables() {
	f := o.f
	for _, b := range o.cfg().Order() {
		if f.Op(f.Terminator(b)) != wasm.BrTable {
			continue
		}
		runs, areFew := caseRunsOf(f, b)
		if !areFew {
			continue
		}
		// Each run adds one comparison, and moves the table down to that comparison's false side.
		table := b
		for _, r := range runs {
			table = PeelCases(f, table, r.first, r.last)
		}
		// Whatever still reaches the table does as its default does.
		_, end := f.Edges(table)
		f.KeepEdge(table, end-1)
		o.edgesChanged()
	}
}

// caseRunsOf groups the cases that differ from the default. It stops as soon as there are too many groups.
func caseRunsOf(f *ssa.Func, b ssa.Block) (runs []caseRun, areFew bool) {
	first, end := f.Edges(b)
	byDefault := end - 1
	for e := first; e < byDefault && len(runs) <= maxComparedRuns; e++ {
		latest := len(runs) - 1
		followsRun := latest >= 0 && runs[latest].last == e-1
		if followsRun && sameEdge(f, e, e-1) {
			runs[latest].last = e
		} else if !sameEdge(f, e, byDefault) {
			runs = append(runs, caseRun{first: e, last: e})
		}
	}
	return runs, len(runs) <= maxComparedRuns
}

// PeelCases makes a block that ends in a br_table test with a br_if for the cases from first to last, which must all be
// alike. The table moves, unchanged, to a new block on the false edge, which is returned.
func PeelCases(f *ssa.Func, b ssa.Block, first, last ssa.Edge) (rest ssa.Block) {
	caseZero, _ := f.Edges(b)
	lowest := uint64(first - caseZero)
	index := f.Args(f.Terminator(b))[0]
	rest = f.Split(b, len(f.Code(b))-1)

	build := f.At(b)
	var test ssa.Value
	if s := affine.Of(f, index); first == last && s.Base != ssa.NoValue {
		// The index is often a tag less the smallest case. Comparing the tag itself tells later passes its value.
		tag := affine.Truncate(wasm.I32, lowest-s.Offset)
		test = build.Op(wasm.I32Eq, s.Base, build.Const(wasm.I32, tag))
	} else {
		// One unsigned comparison tests both ends of the range, because an index below it wraps around.
		distance := build.Op(wasm.I32Sub, index, build.Const(wasm.I32, lowest))
		test = build.Op(wasm.I32LeU, distance, build.Const(wasm.I32, uint64(last-first)))
	}
	taken := f.Terminate(b, wasm.BrIf, 2, test)
	f.SetEdge(taken, f.Target(first), f.EdgeArgs(first)...)
	f.SetEdge(taken+1, rest)

	// The counts of those cases move to the test, since the table no longer sees them.
	for e, end := f.Edges(rest); e < end; e++ {
		side := taken + 1
		count := f.Count(e)
		if first <= e && e <= last {
			side = taken
			f.SetCount(e, 0)
		}
		f.SetCount(side, f.Count(side)+count)
	}
	return rest
}
