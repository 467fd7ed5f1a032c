package frequency

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// way is an edge to a block, with its count.
type way struct {
	to    ssa.Block
	count float32
}

// estimate takes the edges of each block in turn. A block with none returns.
func estimate(blocks ...[]way) *Estimate {
	f := new(ssa.Func)
	f.Reset(&ssa.Module{}, ssa.FuncType{Params: []ssa.ValType{ssa.I32}})
	for range blocks[1:] {
		f.NewBlock()
	}
	for b, ways := range blocks {
		op := []wasm.Op{wasm.Return, wasm.Br, wasm.BrIf, wasm.BrTable}[min(len(ways), 3)]
		first := f.Terminate(ssa.Block(b), op, len(ways), f.Params(ssa.Entry)...)
		for i, w := range ways {
			f.SetEdge(first+ssa.Edge(i), w.to)
			f.SetCount(first+ssa.Edge(i), w.count)
		}
	}
	var g ssa.Graph
	g.Compute(f)
	e := new(Estimate)
	e.Compute(f, &g)
	return e
}

func TestCountsGiveTheRunsOfNestedLoops(t *testing.T) {
	// In each of 1,000 calls the outer loop has 10 rounds, and the inner one 100 for each of those.
	e := estimate(
		[]way{{to: 1}},
		[]way{{to: 2}},
		[]way{{to: 2, count: 990e3}, {to: 3, count: 10e3}},
		[]way{{to: 1, count: 9e3}, {to: 4, count: 1e3}},
		nil)
	assert.InEpsilonSlice(t, []float64{1, 10, 1000, 10, 1}, e.Runs, 0.001)
	assert.NotContains(t, e.IsCold, true, "the way out of a loop is rare among its rounds, but not cold")
}

func TestWhatNeverRanIsCold(t *testing.T) {
	e := estimate([]way{{to: 1}, {to: 3, count: 5000}}, []way{{to: 2}, {to: 3}}, []way{{to: 3}}, nil)
	assert.Equal(t, []bool{false, true, true, false}, e.IsCold)
	assert.Positive(t, e.Runs[2])
	assert.InEpsilon(t, 1, e.Runs[3], 1e-9)
}

func TestGuessesFavorLoopsAndIgnoreTheGapsOfATable(t *testing.T) {
	toHeader := []way{{to: 1}}
	e := estimate(toHeader, []way{{to: 2}, {to: 3}, {to: 3}, {to: 3}, {to: 4}}, toHeader, toHeader, nil)
	assert.Greater(t, e.Runs[1], 10.0)
	assert.InEpsilon(t, e.Runs[2], e.Runs[3], 1e-9)
	assert.InEpsilon(t, 1, e.Runs[4], 1e-9)
	assert.NotContains(t, e.IsCold, true)
}

func TestIrreducibleAndEndlessLoopsAreHot(t *testing.T) {
	e := estimate([]way{{to: 1}, {to: 2}}, []way{{to: 2}}, []way{{to: 1}, {to: 3}}, nil)
	assert.Greater(t, min(e.Runs[1], e.Runs[2]), 2.0)

	e = estimate([]way{{to: 1}}, []way{{to: 1}})
	assert.Equal(t, []float64{1, maxRounds}, e.Runs)
}

func TestDeepNestsStayFinite(t *testing.T) {
	// Each block of the second half closes the loop of its mirror image in the first.
	const depth = 20_000
	var blocks [][]way
	for b := range ssa.Block(depth + 1) {
		blocks = append(blocks, []way{{to: b + 1}})
	}
	for b := range ssa.Block(depth) {
		blocks = append(blocks, []way{{to: depth - b}, {to: depth + b + 2}})
	}
	e := estimate(append(blocks, nil)...)
	assert.Equal(t, maxRuns, e.Runs[depth])
}
