package ssa

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
)

// Loops is the forest of natural loops, each named by its header.
//
// Inner loops are found first and collapsed into their headers with union-find, as in Tarjan's
// test for reducibility (1974). A block is then a direct member of only one loop, so the cost does
// not grow with the depth of nesting.
type Loops struct {
	// These hold what IsHeader, Enclosing and Exited return.
	header    []bool
	enclosing []Block
	exited    []Block
	// collapsed is the union-find forest. It gives the header of some finished loop around a block,
	// or NoBlock.
	collapsed []Block
	// members is the worklist for the loop in hand. An inner loop is listed by its header alone.
	members []Block
}

// Compute finds the loops. If some cycle has a second entry it returns false,
// and the forest must not be used.
func (l *Loops) Compute(g *Graph, d *Dominators) (reducible bool) {
	n := len(g.rank)
	l.header = dense.Zeroed(l.header, n)
	l.enclosing = dense.Filled(l.enclosing, n, NoBlock)
	l.exited = dense.Filled(l.exited, n, NoBlock)
	l.collapsed = dense.Filled(l.collapsed, n, NoBlock)

	// An outer header dominates an inner one, so going backwards finds inner loops first.
	for _, b := range slices.Backward(g.order) {
		l.members = l.members[:0]
		for _, e := range g.Incoming(b) {
			if !g.Retreats(e, b) {
				continue
			}
			// This edge closes a cycle. If its source can be reached without passing b,
			// then b is not that cycle's only entry.
			if !d.Dominates(b, g.source[e]) {
				return false
			}
			l.header[b] = true
			l.include(b, g.source[e])
		}
		l.collapse(g, d, b)
	}

	// The blocks that are in no loop were never members, so their exits are still to be noted.
	for _, b := range g.order[1:] {
		if l.enclosing[b] == NoBlock {
			l.noteExit(d, b, NoBlock)
		}
	}
	return true
}

// include makes b, or the finished loop that holds it, a member of a header's loop.
func (l *Loops) include(header, b Block) {
	member := l.outermost(b)
	// The walk backwards stops at the header. Having an enclosing loop doubles as the mark of a member that is listed.
	if member != header && l.enclosing[member] == NoBlock {
		l.enclosing[member] = header
		l.members = append(l.members, member)
	}
}

// collapse finds the rest of a loop by walking back from the sources of its back edges, and then
// merges it into its header.
func (l *Loops) collapse(g *Graph, d *Dominators, header Block) {
	for i := 0; i < len(l.members); i++ {
		member := l.members[i]
		for _, e := range g.Incoming(member) {
			l.include(header, g.source[e])
		}
		l.noteExit(d, member, header)
	}
	// This must wait until all exits are noted: noteExit has to see the inner loops, not this one.
	for _, member := range l.members {
		l.collapsed[member] = header
	}
}

// noteExit sets exited for a direct member of the enclosing loop. All loops within that one are
// finished by then, so the outermost of them around b's dominator is the one that b has left.
func (l *Loops) noteExit(d *Dominators, b, enclosing Block) {
	above := l.outermost(d.Parent(b))
	if l.header[above] && above != enclosing {
		l.exited[b] = above
	}
}

// outermost returns the header of the largest finished loop around b, or else b.
func (l *Loops) outermost(b Block) Block {
	for l.collapsed[b] != NoBlock {
		// Path halving: link b to its grandparent, so that the next search is shorter.
		if above := l.collapsed[l.collapsed[b]]; above != NoBlock {
			l.collapsed[b] = above
		}
		b = l.collapsed[b]
	}
	return b
}

// IsHeader reports whether b is the header of a loop.
func (l *Loops) IsHeader(b Block) bool { return l.header[b] }

// Enclosing returns the innermost loop around b, not counting one that b heads, or NoBlock.
func (l *Loops) Enclosing(b Block) Block { return l.enclosing[b] }

// Innermost returns the innermost loop that holds b, which is b itself if it is a header, or NoBlock.
func (l *Loops) Innermost(b Block) Block {
	if l.header[b] {
		return b
	}
	return l.enclosing[b]
}

// Exited returns the outermost loop that holds b's immediate dominator but not b, or NoBlock.
func (l *Loops) Exited(b Block) Block { return l.exited[b] }
