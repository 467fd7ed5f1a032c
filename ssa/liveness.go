package ssa

import "github.com/futamura/futamura/internal/dense"

// Liveness lists the values that each block needs from other blocks.
//
// Each value is walked back from its uses to its definition (Brandner et al., 2011),
// so the cost is the size of the answer.
type Liveness struct {
	liveIn dense.Groups[Block, Value]
}

// Compute finds the live values of every reachable block.
func (l *Liveness) Compute(f *Func, g *Graph) {
	home := f.Homes(g, nil)
	var users dense.Groups[Value, Block]
	for _, b := range g.order {
		f.EachOperand(b, func(v *Value) {
			if home[*v] != b {
				users.Add(*v, b)
			}
		})
	}
	users.Seal(f.NumValues())

	l.liveIn.Reset()
	marked := make([]Value, f.NumBlocks())
	var work []Block
	for v := range Value(f.NumValues()) {
		work = append(work, users.Of(v)...)
		for len(work) > 0 {
			b := dense.Pop(&work)
			if b == home[v] || marked[b] == v {
				continue
			}
			marked[b] = v
			l.liveIn.Add(b, v)
			for _, e := range g.Incoming(b) {
				work = append(work, g.source[e])
			}
		}
	}
	l.liveIn.Seal(f.NumBlocks())
}

// LiveIn returns the values that are live on entry to b, by id and without its parameters.
func (l *Liveness) LiveIn(b Block) []Value { return l.liveIn.Of(b) }

// Homes returns the block that defines each value, or NoBlock, reusing the given storage.
func (f *Func) Homes(g *Graph, storage []Block) []Block {
	home := dense.Filled(storage, f.NumValues(), NoBlock)
	for _, b := range g.order {
		for _, v := range f.Params(b) {
			home[v] = b
		}
		for _, v := range f.Code(b) {
			home[v] = b
		}
	}
	return home
}

// EachOperand visits the operands of a block's instructions, and then those of its edges.
// The visitor may overwrite the operand, and must not add to the function.
func (f *Func) EachOperand(b Block, visit func(*Value)) {
	for _, v := range f.Code(b) {
		args := f.Args(v)
		for i := range args {
			visit(&args[i])
		}
	}
	for e, end := f.Edges(b); e < end; e++ {
		args := f.EdgeArgs(e)
		for i := range args {
			visit(&args[i])
		}
	}
}
