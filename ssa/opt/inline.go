package opt

// The inline pass copies small callees into their callers, which engines such as Wasmtime do not.
// A callee is worth more if it is a leaf, since the caller then keeps its registers and what it
// knows of memory, and it costs less by what its constant arguments will fold.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	// The most instructions that a callee may add: always, on a path that is not cold, and there if it is a leaf.
	freeWeight = 4
	warmWeight = 12
	leafWeight = 45

	maxInlineDepth = 3
	// A function may grow by minGrowth instructions, and then to twice its size.
	minGrowth = 200
	// In a function with more blocks than this, code outside loops is taken to run once.
	hugeBlocks = 1000
)

// site is a block whose calls are still to be considered.
type site struct {
	block ssa.Block
	depth int
	cold  bool
}

func (o *Optimizer) inlineCalls() {
	if o.options.Library == nil {
		return
	}
	f, cold, budget := o.f, o.coldBlocks(), minGrowth
	var work []site
	for _, b := range slices.Backward(o.cfg().Order()) {
		runsOnce := len(o.graph.Order()) > hugeBlocks && o.innermostLoops()[b] == ssa.NoBlock
		work, budget = append(work, site{b, 0, cold[b] || runsOnce || o.options.Level == Small}), budget+Weight(f, b)
	}
	for len(work) > 0 && budget > 0 {
		at := dense.Pop(&work)
		for i, call := range f.Code(at.block) {
			c := o.worthInlining(call, at)
			if c == nil {
				continue
			}
			args, rest := f.Args(call), f.OpenCall(at.block, i)
			entry, _ := f.Splice(&c.f)
			f.Jump(at.block, entry, args...)
			work, budget = append(work, site{rest, at.depth, at.cold}), budget-c.weight
			for _, b := range c.blocks {
				if b += entry; f.Op(f.Terminator(b)) == wasm.Return {
					results := f.Args(f.Terminator(b))
					f.Jump(f.Reopen(b), rest, results...)
				}
				work = append(work, site{b, at.depth + 1, at.cold || f.Op(f.Terminator(b)) == wasm.Unreachable})
			}
			o.edgesChanged()
			break
		}
	}
}

func (o *Optimizer) worthInlining(call ssa.Value, at site) *callee {
	if o.f.Op(call) != wasm.Call || at.depth == maxInlineDepth {
		return nil
	}
	c := o.options.Library.find(uint32(o.f.Imm(call)))
	if c == nil {
		return nil
	}
	added, allowed := c.weight, freeWeight
	for i, arg := range o.f.Args(call) {
		if o.f.IsConst(arg) {
			added -= c.savings[i]
		}
	}
	if !at.cold && c.isLeaf {
		allowed = leafWeight
	} else if !at.cold {
		allowed = warmWeight
	}
	if added > allowed {
		return nil
	}
	return c
}
