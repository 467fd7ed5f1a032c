package isel

// The layout puts the hot blocks first and the cold ones last. It also splits each edge from a branch that may need
// moves and has no place of its own for them: one to a block that has parameters or other predecessors.
//
//	b0: br_if c -> b2(x), b1            0: j ne, 1, 2
//	b1: br -> b2(y)               →     1: jump 3(x)       the split edge
//	b2(z): ...                          2: jump 3(y)
//	                                    3(z): ...
//
// If the allocator then puts no move in such a block, emission skips it.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/frequency"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// A block's weight is how often it runs in one call, but within these bounds. The allocator adds weights up, and would
// lose the smallest ones if the range were wider.
const minWeight, maxWeight = 1e-5, 1e7

// none stands for no edge, or no index of a node.
const none = -1

// node becomes one block of machine code. It is a block of the IR or, unless edge is none, a split edge from that.
type node struct {
	block ssa.Block
	edge  ssa.Edge
}

type layout struct {
	frequency frequency.Estimate
	// nodes is in the final order. blockNode gives each block's index there, and edgeNode each split edge's.
	nodes     []node
	blockNode []int32
	edgeNode  []int32
	// lastSplit has, by block, the edge to it that was split most recently.
	lastSplit []ssa.Edge
	// lastPredecessor has, by node, the one most recently added to its predecessors.
	lastPredecessor []int32

	// These are the storage for the lists in each mach.Block.
	successors []int32
	incoming   dense.Groups[int32, int32]
	params     []mach.VReg
}

func (s *Selector) layOut() {
	f := s.f
	s.orderBlocks(f)
	s.frequency.Compute(f, &s.graph)

	s.nodes = s.nodes[:0]
	s.blockNode = dense.Zeroed(s.blockNode, f.NumBlocks())
	s.edgeNode = dense.Filled(s.edgeNode, f.NumEdges(), none)
	s.lastSplit = dense.Filled(s.lastSplit, f.NumBlocks(), none)
	s.addNodes(false)
	s.out.FirstCold = int32(len(s.nodes))
	s.addNodes(true)

	s.buildBlocks()
	s.findLoops()
	s.weighBlocks()
}

// addNodes adds the blocks and the split edges of one temperature. An edge follows its source if both have the same.
func (s *Selector) addNodes(wantsCold bool) {
	f := s.f
	for _, b := range s.order {
		if s.frequency.IsCold[b] == wantsCold {
			s.blockNode[b] = int32(len(s.nodes))
			s.nodes = append(s.nodes, node{block: b, edge: none})
		}
		// A jump has room for moves just before it, so its edge is never split.
		if s.endsInJump(b) {
			continue
		}
		first, end := f.Edges(b)
		for e := first; e < end; e++ {
			// An edge between a hot and a cold block is cold, so that its moves stay off the hot path.
			if s.frequency.IsColdEdge(e) == wantsCold {
				s.splitEdgeIfNeeded(b, e)
			}
		}
	}
}

func (s *Selector) endsInJump(b ssa.Block) bool { return s.f.Op(s.f.Terminator(b)) == wasm.Br }

func (s *Selector) splitEdgeIfNeeded(b ssa.Block, e ssa.Edge) {
	f := s.f
	target := f.Target(e)
	if len(s.graph.Incoming(target)) == 1 && len(f.Params(target)) == 0 {
		return
	}
	// A br_table often has many equal edges, which share one node.
	twin := s.lastSplit[target]
	if twin != none && s.graph.Source(twin) == b && slices.Equal(f.EdgeArgs(twin), f.EdgeArgs(e)) {
		s.edgeNode[e] = s.edgeNode[twin]
		return
	}
	s.lastSplit[target] = e
	s.edgeNode[e] = int32(len(s.nodes))
	s.nodes = append(s.nodes, node{block: b, edge: e})
}

func (s *Selector) buildBlocks() {
	out := &s.out
	s.successors = s.successors[:0]
	s.params = s.params[:0]
	s.incoming.Reset()
	s.lastPredecessor = dense.Filled(s.lastPredecessor, len(s.nodes), none)

	for at, n := range s.nodes {
		b := mach.Block{First: int32(len(out.Insts))}
		firstSuccessor := len(s.successors)
		firstParam := len(s.params)
		if n.edge == none {
			s.buildBlock(int32(at), n.block)
		} else {
			target := s.blockNode[s.f.Target(n.edge)]
			s.addJump(n.edge)
			s.addSuccessor(int32(at), target)
			// Left in line, it would stand between the branch and the side that is meant to follow that.
			taken, _ := s.f.Edges(n.block)
			b.IsDetour = n.edge == taken && target > int32(at)
		}
		b.End = int32(len(out.Insts))
		b.Successors = s.successors[firstSuccessor:]
		b.Params = s.params[firstParam:]
		out.Blocks = append(out.Blocks, b)
	}

	s.incoming.Seal(len(out.Blocks))
	for at := range out.Blocks {
		out.Blocks[at].Incoming = s.incoming.Of(int32(at))
	}
}

// buildBlock appends the instructions, parameters and successors of a block of the IR.
func (s *Selector) buildBlock(at int32, b ssa.Block) {
	f := s.f
	code := s.blockSpans[b]
	for _, in := range slices.Backward(s.reversed[code.first:code.end]) {
		s.out.Insts = append(s.out.Insts, in)
	}
	// The entry's parameters are the results of its first instruction.
	if b != ssa.Entry {
		for _, param := range f.Params(b) {
			s.params = append(s.params, s.regOf(param))
		}
	}

	first, end := f.Edges(b)
	if s.endsInJump(b) {
		s.addJump(first)
	}
	for e := first; e < end; e++ {
		next := s.edgeNode[e]
		if next == none {
			next = s.blockNode[f.Target(e)]
		}
		s.addSuccessor(at, next)
	}
}

func (s *Selector) addJump(e ssa.Edge) {
	out := &s.out
	jump := mach.Inst{Op: mach.Jump, First: int32(len(out.Operands))}
	for _, arg := range s.f.EdgeArgs(e) {
		out.Operands = append(out.Operands, s.movedOperand(arg, mach.Nowhere))
	}
	jump.End = int32(len(out.Operands))
	out.Insts = append(out.Insts, jump)
}

func (s *Selector) addSuccessor(from, to int32) {
	s.successors = append(s.successors, to)
	// Several edges of a br_table may share one node, which must list this block only once.
	if s.lastPredecessor[to] != from {
		s.lastPredecessor[to] = from
		s.incoming.Add(to, from)
	}
}

// findLoops gives each block its loop.
// It takes any run of hot blocks that an edge leads back over for a loop, so it needs no reducible flow.
func (s *Selector) findLoops() {
	out := &s.out
	// open is the innermost loop around the block.
	open := int32(mach.NoLoop)
	for at := range int32(len(out.Blocks)) {
		for open != mach.NoLoop && out.Loops[open].End <= at {
			open = out.Loops[open].Parent
		}
		if end := s.endOfLoopAt(at); end != none {
			open = s.openLoop(mach.Loop{First: at, End: end, Parent: open})
		}
		out.Blocks[at].Loop = open
	}
}

func (s *Selector) weighBlocks() {
	blocks := s.out.Blocks
	for _, b := range s.order {
		blocks[s.blockNode[b]].Weight = float32(s.frequency.Runs[b])
		// Several edges of a br_table may share one node.
		for e, end := s.f.Edges(b); e < end; e++ {
			if at := s.edgeNode[e]; at != none {
				blocks[at].Weight += float32(s.frequency.EdgeRuns(e))
			}
		}
	}
	for at := range blocks {
		blocks[at].Weight = min(max(blocks[at].Weight, minWeight), maxWeight)
	}
}

// endOfLoopAt returns the index past the last hot block that leads back to a block, or none.
func (s *Selector) endOfLoopAt(header int32) int32 {
	end := int32(none)
	for _, predecessor := range s.out.Blocks[header].Incoming {
		// Cold blocks lie after all the hot ones, so an edge back from one would look like a loop over all between.
		if header <= predecessor && predecessor < s.out.FirstCold {
			end = max(end, predecessor+1)
		}
	}
	return end
}

// openLoop adds a loop, and stretches those around it as far as it goes, so that they nest.
func (s *Selector) openLoop(loop mach.Loop) int32 {
	loops := s.out.Loops
	for around := loop.Parent; around != mach.NoLoop && loops[around].End < loop.End; around = loops[around].Parent {
		loops[around].End = loop.End
	}
	s.out.Loops = append(loops, loop)
	return int32(len(loops))
}
