package frequency

// Loops are found by walking back from each retreating edge, over the blocks that come after its target. Inner loops
// come first, and each is then collapsed into its header, as in Havlak, "Nesting of reducible and irreducible loops"
// (TOPLAS 1997). Unlike ssa.Loops, that gives an answer for any graph.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/ssa"
)

// maxNesting bounds the search for a loop among those around a block, so that a deep nest is not quadratic.
const maxNesting = 32

// nest names each loop by its header. All of its lists are by block.
type nest struct {
	// innermost is the loop around a block, or the block's own. enclosing is the one around a loop.
	innermost, enclosing []ssa.Block
	// lastRank is that of a loop's last block.
	lastRank []int32
	// collapsedInto is a union-find, in which each loop that has been found stands for its blocks.
	collapsedInto []ssa.Block
	work          []ssa.Block
}

func (n *nest) findLoops(f *ssa.Func, g *ssa.Graph) {
	n.innermost = dense.Filled(n.innermost, f.NumBlocks(), ssa.NoBlock)
	n.enclosing = dense.Filled(n.enclosing, f.NumBlocks(), ssa.NoBlock)
	n.collapsedInto = dense.Filled(n.collapsedInto, f.NumBlocks(), ssa.NoBlock)
	n.lastRank = dense.Zeroed(n.lastRank, f.NumBlocks())
	for _, header := range slices.Backward(g.Order()) {
		for _, e := range g.Incoming(header) {
			if g.Retreats(e, header) {
				n.innermost[header] = header
				n.lastRank[header] = max(n.lastRank[header], g.Rank(g.Source(e)))
				n.work = append(n.work, g.Source(e))
			}
		}
		for len(n.work) > 0 {
			b := n.outermost(dense.Pop(&n.work))
			if g.Rank(b) > g.Rank(header) {
				n.collapse(g, b, header)
			}
		}
	}
}

// collapse adds a block or a whole inner loop to a loop, and has the walk go on from there.
func (n *nest) collapse(g *ssa.Graph, b, header ssa.Block) {
	n.collapsedInto[b] = header
	if n.innermost[b] == b {
		n.enclosing[b] = header
	} else {
		n.innermost[b] = header
	}
	n.lastRank[header] = max(n.lastRank[header], n.lastRank[b], g.Rank(b))
	for _, e := range g.Incoming(b) {
		n.work = append(n.work, g.Source(e))
	}
}

func (n *nest) outermost(b ssa.Block) ssa.Block {
	root := b
	for n.collapsedInto[root] != ssa.NoBlock {
		root = n.collapsedInto[root]
	}
	// The path is shortened, so that no long one is walked twice.
	for b != root {
		next := n.collapsedInto[b]
		n.collapsedInto[b] = root
		b = next
	}
	return root
}

// leavesLoop reports whether an edge leads out of the innermost loop around its source.
func (n *nest) leavesLoop(from, to ssa.Block) bool {
	own := n.innermost[from]
	around := n.innermost[to]
	for range maxNesting {
		if around == own || own == ssa.NoBlock {
			return false
		}
		if around == ssa.NoBlock {
			return true
		}
		around = n.enclosing[around]
	}
	return false
}
