package opt

// The switches pass turns a br_table with few cases into comparisons. Compilers make a table of any
// switch on a tag, but comparisons run faster, and the other passes learn more from them.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const maxComparedRuns = 3

// run is a range of a table's cases that all do the same.
type run struct{ first, last ssa.Edge }

func (o *Optimizer) compareInsteadOfTables() {
	f := o.f
	for _, b := range o.cfg().Order() {
		if f.Op(f.Terminator(b)) != wasm.BrTable {
			continue
		}
		runs, few := runsOf(f, b)
		if !few {
			continue
		}
		for _, r := range runs {
			b = PeelCases(f, b, r.first, r.last)
		}
		_, end := f.Edges(b)
		f.KeepEdge(b, end-1)
		o.edgesChanged()
	}
}

func sameEdge(f *ssa.Func, a, b ssa.Edge) bool {
	return f.Target(a) == f.Target(b) && slices.Equal(f.EdgeArgs(a), f.EdgeArgs(b))
}

// runsOf leaves out the cases that are like the default.
func runsOf(f *ssa.Func, b ssa.Block) (runs []run, few bool) {
	for e, end := f.Edges(b); e < end-1 && len(runs) <= maxComparedRuns; e++ {
		if n := len(runs) - 1; n >= 0 && runs[n].last == e-1 && sameEdge(f, e, e-1) {
			runs[n].last = e
		} else if !sameEdge(f, e, end-1) {
			runs = append(runs, run{e, e})
		}
	}
	return runs, len(runs) <= maxComparedRuns
}

// PeelCases has a block test for some equal cases of its br_table with a br_if. It returns the block that now has the table.
func PeelCases(f *ssa.Func, b ssa.Block, first, last ssa.Edge) (rest ssa.Block) {
	zero, _ := f.Edges(b)
	index := f.Args(f.Terminator(b))[0]
	rest = f.Split(b, len(f.Code(b))-1)
	apply := func(op wasm.Op, left ssa.Value, right uint64) ssa.Value {
		return f.Append(b, f.NewValue(op, wasm.I32, wasm.Immediates{}, left, f.Append(b, f.NewConst(wasm.I32, truncate(wasm.I32, right)))))
	}
	var test ssa.Value
	if s := asSum(f, index); first == last && s.base != ssa.NoValue {
		test = apply(wasm.I32Eq, s.base, uint64(first-zero)-s.offset)
	} else {
		test = apply(wasm.I32LeU, apply(wasm.I32Sub, index, uint64(first-zero)), uint64(last-first))
	}
	taken := f.Terminate(b, wasm.BrIf, 2, test)
	f.SetEdge(taken, f.Target(first), f.EdgeArgs(first)...)
	f.SetEdge(taken+1, rest)
	return rest
}
