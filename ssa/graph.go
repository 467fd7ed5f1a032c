package ssa

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
)

// Graph is the reachable control flow of a function at the time of the last Compute.
type Graph struct {
	order    []Block
	rank     []int32 // position in order, or -1
	preorder []Block
	parent   []Block // in the depth-first tree
	source   []Block
	incoming dense.Groups[Block, Edge]
	stack    []searchFrame
}

type searchFrame struct {
	block     Block
	next, end Edge
}

// Compute searches f from its entry, reusing the graph's storage.
func (g *Graph) Compute(f *Func) {
	g.order, g.preorder = g.order[:0], g.preorder[:0]
	g.rank = dense.Filled(g.rank, f.NumBlocks(), -1)
	g.parent = dense.Zeroed(g.parent, f.NumBlocks())
	g.enter(f, Entry, NoBlock)
	for len(g.stack) > 0 {
		top := &g.stack[len(g.stack)-1]
		if top.next == top.end {
			g.order = append(g.order, dense.Pop(&g.stack).block)
			continue
		}
		target := f.Target(top.next)
		top.next++
		if g.rank[target] < 0 {
			g.enter(f, target, top.block)
		}
	}
	slices.Reverse(g.order)

	g.source = dense.Zeroed(g.source, f.NumEdges())
	g.incoming.Reset()
	for rank, b := range g.order {
		g.rank[b] = int32(rank)
		for e, end := f.Edges(b); e < end; e++ {
			g.source[e] = b
			g.incoming.Add(f.Target(e), e)
		}
	}
	g.incoming.Seal(f.NumBlocks())
}

func (g *Graph) enter(f *Func, b, parent Block) {
	g.rank[b], g.parent[b] = 0, parent
	g.preorder = append(g.preorder, b)
	first, end := f.Edges(b)
	g.stack = append(g.stack, searchFrame{b, first, end})
}

// Order returns the reachable blocks in reverse postorder.
func (g *Graph) Order() []Block { return g.order }

// Rank returns a block's position in Order, or -1 if it is unreachable.
func (g *Graph) Rank(b Block) int32 { return g.rank[b] }

// Incoming returns the edges into a block, by the rank of their sources.
func (g *Graph) Incoming(b Block) []Edge { return g.incoming.Of(b) }

// Source returns the block that an edge leaves.
func (g *Graph) Source(e Edge) Block { return g.source[e] }

// Retreats reports whether an edge into target goes against Order, and so closes a cycle.
func (g *Graph) Retreats(e Edge, target Block) bool { return g.rank[g.source[e]] >= g.rank[target] }
