package isel

// Blocks go in reverse postorder, with a branch's false side next and a loop's exits after its body. Cold blocks come last.
// An edge that may need moves, and has no place of its own for them, gets a block.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	coldWeight, hotWeight = 1, 32
	loopFactor            = 6
	maxWeight             = 1 << 24
)

// node is a block of the IR or, if edge is not negative, one of that block's edges.
type node struct {
	block ssa.Block
	edge  ssa.Edge
}

type visit struct {
	block ssa.Block
	// next counts through the edges twice: first those that leave a loop, and then the others.
	next int32
}

type layout struct {
	graph       ssa.Graph
	dominators  ssa.Dominators
	loops       ssa.Loops
	temperature ssa.Temperature
	depth       []int32
	seen        []bool
	visits      []visit
	order       []ssa.Block
	nodes       []node
	// placeOf gives a block's position, and via that of the block that an edge leads to first, plus one.
	placeOf, via []int32
	// latest is the last edge to each block that got a block of its own, plus one.
	latest     []ssa.Edge
	successors []int32
	incoming   dense.Groups[int32, int32]
	params     []mach.VReg
}

func (l *layout) findDepths(f *ssa.Func) {
	l.depth = dense.Zeroed(l.depth, f.NumBlocks())
	if l.dominators.Compute(&l.graph); !l.loops.Compute(&l.graph, &l.dominators) {
		return
	}
	for _, b := range l.graph.Order() {
		if around := l.loops.Enclosing(b); around != ssa.NoBlock {
			l.depth[b] = l.depth[around]
		}
		l.depth[b] += int32(mach.Truth(l.loops.IsHeader(b)))
	}
}

func (l *layout) orderBlocks(f *ssa.Func) {
	l.findDepths(f)
	l.seen, l.order = dense.Zeroed(l.seen, f.NumBlocks()), l.order[:0]
	for l.visits = append(l.visits[:0], visit{}); len(l.visits) > 0; {
		top := &l.visits[len(l.visits)-1]
		first, end := f.Edges(top.block)
		count := int32(end - first)
		if top.next == 2*count {
			l.order = append(l.order, dense.Pop(&l.visits).block)
			continue
		}
		target, wantsExit := f.Target(first+ssa.Edge(top.next%count)), top.next < count
		if top.next++; !l.seen[target] && (!wantsExit || l.depth[target] < l.depth[top.block]) {
			l.seen[target], l.visits = true, append(l.visits, visit{block: target})
		}
	}
	slices.Reverse(l.order)
}

func (s *Selector) layOut() {
	f := s.f
	s.orderBlocks(f)
	cold := s.temperature.Cold(f, &s.graph)
	s.nodes, s.placeOf = s.nodes[:0], dense.Zeroed(s.placeOf, f.NumBlocks())
	s.via, s.latest = dense.Zeroed(s.via, f.NumEdges()), dense.Zeroed(s.latest, f.NumBlocks())
	for _, wantsCold := range []bool{false, true} {
		s.out.FirstCold = int32(len(s.nodes))
		for _, b := range s.order {
			if cold[b] == wantsCold {
				s.placeOf[b], s.nodes = int32(len(s.nodes)), append(s.nodes, node{b, -1})
			}
			for e, end := f.Edges(b); e < end && f.Op(f.Terminator(b)) != wasm.Br; e++ {
				if wantsCold == (cold[b] || cold[f.Target(e)] || f.IsUnlikely(b, e)) {
					s.splitEdge(b, e)
				}
			}
		}
	}
	s.buildBlocks()
	s.findLoops()
}

func (s *Selector) splitEdge(b ssa.Block, e ssa.Edge) {
	f, target := s.f, s.f.Target(e)
	if len(s.graph.Incoming(target)) == 1 && len(f.Params(target)) == 0 {
		return
	}
	if twin := s.latest[target] - 1; twin >= 0 && s.graph.Source(twin) == b && slices.Equal(f.EdgeArgs(twin), f.EdgeArgs(e)) {
		s.via[e] = s.via[twin]
		return
	}
	s.nodes = append(s.nodes, node{b, e})
	s.latest[target], s.via[e] = e+1, int32(len(s.nodes))
}

func (s *Selector) buildBlocks() {
	f, out := s.f, &s.out
	s.successors, s.params = s.successors[:0], s.params[:0]
	s.incoming.Reset()
	lastSource := dense.Filled(s.depth, len(s.nodes), -1)
	for at, n := range s.nodes {
		b, firstSuccessor, firstParam := mach.Block{First: int32(len(out.Insts))}, len(s.successors), len(s.params)
		first, end := n.edge, n.edge+1
		if n.edge < 0 {
			first, end = f.Edges(n.block)
			for _, in := range slices.Backward(s.backwards[s.spans[n.block][0]:s.spans[n.block][1]]) {
				out.Insts = append(out.Insts, in)
			}
			for i := 0; i < len(f.Params(n.block)) && n.block != ssa.Entry; i++ {
				s.params = append(s.params, s.regOf(f.Params(n.block)[i]))
			}
		} else {
			taken, _ := f.Edges(n.block)
			b.IsDetour = n.edge == taken && s.placeOf[f.Target(n.edge)] > int32(at)
		}
		if n.edge >= 0 || f.Op(f.Terminator(n.block)) == wasm.Br {
			jump := mach.Inst{Op: mach.Jump, First: int32(len(out.Operands))}
			for _, arg := range f.EdgeArgs(first) {
				out.Operands = append(out.Operands, s.moved(arg, 0))
			}
			jump.End = int32(len(out.Operands))
			out.Insts = append(out.Insts, jump)
		}
		for e := first; e < end; e++ {
			next := s.placeOf[f.Target(e)]
			if n.edge < 0 && s.via[e] != 0 {
				next = s.via[e] - 1
			}
			if s.successors = append(s.successors, next); lastSource[next] != int32(at) {
				lastSource[next] = int32(at)
				s.incoming.Add(next, int32(at))
			}
		}
		b.End, b.Successors, b.Params = int32(len(out.Insts)), s.successors[firstSuccessor:], s.params[firstParam:]
		out.Blocks = append(out.Blocks, b)
	}
	s.incoming.Seal(len(out.Blocks))
	for at := range out.Blocks {
		out.Blocks[at].Incoming = s.incoming.Of(int32(at))
	}
}

// findLoops takes any run of hot blocks that an edge leads back over for a loop, so it needs no reducible flow.
func (s *Selector) findLoops() {
	out, open, weights := &s.out, int32(-1), []float32{hotWeight}
	for at := range out.Blocks {
		b, end := &out.Blocks[at], int32(0)
		for ; open >= 0 && out.Loops[open].End <= int32(at); open = out.Loops[open].Parent {
			weights = weights[:len(weights)-1]
		}
		for _, source := range b.Incoming {
			if source >= int32(at) && source < out.FirstCold {
				end = max(end, source+1)
			}
		}
		if end != 0 {
			for around := open; around >= 0 && out.Loops[around].End < end; around = out.Loops[around].Parent {
				out.Loops[around].End = end
			}
			out.Loops, open = append(out.Loops, mach.Loop{First: int32(at), End: end, Parent: open}), int32(len(out.Loops))
			weights = append(weights, min(maxWeight, loopFactor*weights[len(weights)-1]))
		}
		if b.Loop, b.Weight = open, weights[len(weights)-1]; int32(at) >= out.FirstCold {
			b.Weight = coldWeight
		}
	}
}
