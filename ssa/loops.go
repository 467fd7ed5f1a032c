package ssa

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
)

// Loops is the forest of natural loops, each named by its header.
//
// Inner loops are found first and collapsed into their headers with union-find, as in Tarjan's
// test for reducibility (1974), so the cost does not grow with the depth of nesting.
type Loops struct {
	header    []bool
	enclosing []Block
	exited    []Block
	collapsed []Block
	members   []Block
}

// Compute finds the loops. If some cycle has a second entry it returns false,
// and the forest must not be used.
func (l *Loops) Compute(g *Graph, d *Dominators) (reducible bool) {
	n := len(g.rank)
	l.header = dense.Zeroed(l.header, n)
	l.enclosing = dense.Filled(l.enclosing, n, NoBlock)
	l.exited = dense.Filled(l.exited, n, NoBlock)
	l.collapsed = dense.Filled(l.collapsed, n, NoBlock)
	for _, b := range slices.Backward(g.order) {
		l.members = l.members[:0]
		for _, e := range g.Incoming(b) {
			if !g.Retreats(e, b) {
				continue
			}
			if !d.Dominates(b, g.source[e]) {
				return false
			}
			l.header[b] = true
			l.include(b, g.source[e])
		}
		l.collapse(g, d, b)
	}
	for _, b := range g.order[1:] {
		if l.enclosing[b] == NoBlock {
			l.noteExit(d, b, NoBlock)
		}
	}
	return true
}

func (l *Loops) include(header, b Block) {
	if b = l.outermost(b); b != header && l.enclosing[b] == NoBlock {
		l.enclosing[b] = header
		l.members = append(l.members, b)
	}
}

func (l *Loops) collapse(g *Graph, d *Dominators, header Block) {
	for i := 0; i < len(l.members); i++ {
		for _, e := range g.Incoming(l.members[i]) {
			l.include(header, g.source[e])
		}
		l.noteExit(d, l.members[i], header)
	}
	for _, b := range l.members {
		l.collapsed[b] = header
	}
}

func (l *Loops) noteExit(d *Dominators, b, enclosing Block) {
	if above := l.outermost(d.Parent(b)); l.header[above] && above != enclosing {
		l.exited[b] = above
	}
}

// outermost returns the header of the largest collapsed loop around b, or else b.
func (l *Loops) outermost(b Block) Block {
	for l.collapsed[b] != NoBlock {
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

// Exited returns the outermost loop that holds b's immediate dominator but not b, or NoBlock.
func (l *Loops) Exited(b Block) Block { return l.exited[b] }
