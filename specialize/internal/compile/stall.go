package compile

// An engine's compiler takes time that grows with the square of a function's size. A table of data that is written as
// bytecode can so hold up a module's start for a minute, to save a millisecond when it runs. Such a request is left to
// the interpreter. Sizes are in blocks, which predict the engine's time better than bytes do.
//
// Code that is in no loop runs at most once in a call, so a function that is mostly such code is allowed less. A loose
// test comes before the passes, which would themselves take gigabytes. It is the same at every level and with any
// profile. The exact test comes after the back end, and is waived for a function that a profile guides.

import (
	"cmp"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/ssa"
)

const (
	// mostShrinkage is how many times its allowance a function may have before the passes. The largest that runs in
	// Octane has 2.1 times before them, and 0.4 times after.
	mostShrinkage = 3
	// A function runs once if less than one part in loopShare of it is in loops, and is then allowed one part in
	// runOnceShare of the limit. In Octane and the request applications, only code that has run before the snapshot
	// exceeds that.
	loopShare    = 4
	runOnceShare = 2
	// Long blocks count as several, one for so many values or bytes. Blocks in real code are about a third as long.
	valuesInBlock = 32
	bytesInBlock  = 64
)

// MaxFunctionBlocks returns the limit that applies to the batch.
func (b *Batch) MaxFunctionBlocks() int {
	return cmp.Or(b.Config.Limits.FunctionBlocks, limits.FunctionBlocks)
}

// allowance is how large one function may be.
type allowance struct {
	limit    int
	runsOnce bool
}

// allow returns the allowance of a projected function, and refuses one that the passes could not bring within it.
func allow(f *ssa.Func, limit int) (allowance, error) {
	a := allowance{limit: limit}
	// Nearly every function is too small to be worth a search, even if the passes should double it.
	if f.NumBlocks()+f.NumValues()/valuesInBlock <= limit/runOnceShare/2 {
		return a, nil
	}
	var g ssa.Graph
	g.Compute(f)
	inLoop := findCycles(f, &g)
	var all, looping int
	for _, b := range g.Order() {
		size := 1 + len(f.Code(b))/valuesInBlock
		all += size
		if inLoop[b] {
			looping += size
		}
	}
	a.runsOnce = looping < all/loopShare
	if all/mostShrinkage > a.blocks() {
		return a, a.exceededBy(all)
	}
	return a, nil
}

func (a allowance) blocks() int {
	if a.runsOnce {
		return a.limit / runOnceShare
	}
	return a.limit
}

// check refuses a finished function that is too large.
func (a allowance) check(lowered stage.Lowered) error {
	if size := max(lowered.Blocks, len(lowered.Body)/bytesInBlock); size > a.blocks() {
		return a.exceededBy(size)
	}
	return nil
}

func (a allowance) exceededBy(size int) error {
	what := "blocks"
	if a.runsOnce {
		what = "blocks, mostly of code that runs once"
	}
	return option.Exceeded(option.FunctionBlocks, "an engine would be slow to compile its %d %s "+
		"(any hot loop there belongs in a function of its own), and the limit allows %d", size, what, a.blocks())
}

// findCycles says of each block whether a path leads from it back to itself. It is the second half of Kosaraju's
// algorithm: in reverse postorder, what reaches a block and has not been claimed before is its strong component.
func findCycles(f *ssa.Func, g *ssa.Graph) (inLoop []bool) {
	inLoop = make([]bool, f.NumBlocks())
	var pending []ssa.Block
	for _, root := range g.Order() {
		if inLoop[root] {
			continue
		}
		pending = append(pending, root)
		for len(pending) > 0 {
			b := dense.Pop(&pending)
			for _, e := range g.Incoming(b) {
				// All blocks before the root have been claimed. The root is marked only if the search returns to it.
				from := g.Source(e)
				if g.Rank(from) >= g.Rank(root) && !inLoop[from] {
					inLoop[from] = true
					pending = append(pending, from)
				}
			}
		}
	}
	return inLoop
}
