package ssa

import "github.com/futamura/futamura/internal/dense"

// Dominators is the dominator tree of a [Graph].
//
// It uses Lengauer and Tarjan's algorithm (1979) with path compression. The iterative one is
// quadratic on residual code, where one error block can have an edge from every operation.
type Dominators struct {
	idom        []Block
	enter, size []int32 // a subtree is a run of preorder numbers
	preorder    []Block

	number, semi       []int32
	ancestor, best     []Block
	bucket, nextBucket []Block
	path               []Block
}

// Compute builds the tree, reusing its storage.
func (d *Dominators) Compute(g *Graph) {
	n := len(g.rank)
	d.idom = dense.Filled(d.idom, n, NoBlock)
	d.ancestor = dense.Filled(d.ancestor, n, NoBlock)
	d.bucket = dense.Filled(d.bucket, n, NoBlock)
	d.nextBucket, d.best = dense.Zeroed(d.nextBucket, n), dense.Zeroed(d.best, n)
	d.number, d.semi = dense.Zeroed(d.number, n), dense.Zeroed(d.semi, n)
	for i, b := range g.preorder {
		d.number[b], d.semi[b], d.best[b] = int32(i), int32(i), b
	}
	for i := len(g.preorder) - 1; i > 0; i-- {
		d.findSemidominator(g, g.preorder[i])
	}
	for _, b := range g.preorder[1:] {
		if d.number[d.idom[b]] != d.semi[b] {
			d.idom[b] = d.idom[d.idom[b]]
		}
	}
	d.numberTree(g)
}

func (d *Dominators) findSemidominator(g *Graph, b Block) {
	for _, e := range g.Incoming(b) {
		d.semi[b] = min(d.semi[b], d.semi[d.leastOnPath(g.source[e])])
	}
	semi, parent := g.preorder[d.semi[b]], g.parent[b]
	d.nextBucket[b], d.bucket[semi] = d.bucket[semi], b
	d.ancestor[b] = parent
	for waiting := d.bucket[parent]; waiting != NoBlock; waiting = d.nextBucket[waiting] {
		d.idom[waiting] = parent
		if least := d.leastOnPath(waiting); d.semi[least] < d.semi[waiting] {
			d.idom[waiting] = least
		}
	}
	d.bucket[parent] = NoBlock
}

// leastOnPath returns the block with the least semidominator between b and its forest's root.
func (d *Dominators) leastOnPath(b Block) Block {
	for at := b; d.ancestor[at] != NoBlock && d.ancestor[d.ancestor[at]] != NoBlock; at = d.ancestor[at] {
		d.path = append(d.path, at)
	}
	for len(d.path) > 0 {
		at := dense.Pop(&d.path)
		above := d.ancestor[at]
		if d.semi[d.best[above]] < d.semi[d.best[at]] {
			d.best[at] = d.best[above]
		}
		d.ancestor[at] = d.ancestor[above]
	}
	return d.best[b]
}

func (d *Dominators) numberTree(g *Graph) {
	d.size = dense.Filled(d.size, len(g.rank), 1)
	for i := len(g.order) - 1; i > 0; i-- {
		d.size[d.idom[g.order[i]]] += d.size[g.order[i]]
	}
	d.enter = dense.Zeroed(d.enter, len(g.rank))
	d.preorder = dense.Zeroed(d.preorder, len(g.order))
	next := d.number
	next[Entry] = 1
	for _, b := range g.order[1:] {
		d.enter[b] = next[d.idom[b]]
		next[d.idom[b]] += d.size[b]
		next[b], d.preorder[d.enter[b]] = d.enter[b]+1, b
	}
}

// Preorder returns the reachable blocks, each followed at once by those that it dominates.
func (d *Dominators) Preorder() []Block { return d.preorder }

// Parent returns a block's immediate dominator, or NoBlock for the entry.
func (d *Dominators) Parent(b Block) Block { return d.idom[b] }

// Dominates reports whether every path to the reachable block b passes through a.
func (d *Dominators) Dominates(a, b Block) bool {
	return uint32(d.enter[b]-d.enter[a]) < uint32(d.size[a])
}
