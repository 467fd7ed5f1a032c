package projection

import (
	"github.com/futamura/futamura/ssa"
)

type nodeID int32

// node is a block in a context, with what is known on every edge into it.
type node struct {
	context contextID
	block   ssa.Block
	// slots is where its values start: one for each of the layout's variables of the block.
	slots   int32
	virtual storedState
	// The nodes that its latest visit led to, once for each edge.
	firstSuccessor, successors int32
	queued                     bool

	// incoming counts its edges in the residual function, where it begins at residual.
	incoming int32
	residual ssa.Block
}

type nodeGraph struct {
	nodes      []node
	index      map[uint64]nodeID
	slots      []value
	cells      []cell
	successors []nodeID
	queue      queue
	visits     int
	merged     virtualState
}

func nodeKey(c contextID, b ssa.Block) uint64 { return uint64(c)<<32 | uint64(b) }

func (p *Projector) slotsOf(n *node) []value {
	return p.graph.slots[n.slots:][:len(p.layout.variables.Of(n.block))]
}

// analyze finds the state of every node. A path that fails is noted and ends there, so that one
// run finds every split that is wanted. Only a limit or cancellation is returned as an error.
func (p *Projector) analyze() error {
	g := &p.graph
	g.nodes, g.slots, g.cells, g.successors = g.nodes[:0], g.slots[:0], g.cells[:0], g.successors[:0]
	g.index, g.queue = emptied(g.index), g.queue[:0]
	p.contexts.reset()
	p.failure = nil

	p.arriving = append(p.arriving[:0], p.params...)
	p.virtual.copyFrom(virtualState{frame: p.initialFrame()})
	p.merge(rootContext, ssa.Entry)
	for len(g.queue) > 0 {
		if err := p.checkLimits(); err != nil {
			return err
		}
		id, first := g.queue.pop(), int32(len(g.successors))
		g.nodes[id].queued = false
		p.visit(id)
		g.nodes[id].firstSuccessor, g.nodes[id].successors = first, int32(len(g.successors))-first
	}
	return nil
}

// merge folds the walker's state into a node, and queues the node if it learns anything.
func (p *Projector) merge(c contextID, b ssa.Block) {
	g := &p.graph
	id, exists := g.index[nodeKey(c, b)]
	if !exists {
		id = nodeID(len(g.nodes))
		g.index[nodeKey(c, b)] = id
		g.nodes = append(g.nodes, node{context: c, block: b, slots: int32(len(g.slots)), virtual: p.virtual.storeIn(&g.cells)})
		g.slots = append(g.slots, p.arriving...)
	}
	g.successors = append(g.successors, id)
	n := &g.nodes[id]
	if changed := !exists || p.absorbInto(n); changed && !n.queued {
		n.queued = true
		g.queue.push(queued{p.priority(n), id})
	}
}

func (p *Projector) absorbInto(n *node) (changed bool) {
	g, slots := &p.graph, p.slotsOf(n)
	for i, v := range p.layout.variables.Of(n.block) {
		changed = slots[i].absorb(p.arriving[i], n.block, variable{familySSA, uint64(v)}) || changed
	}
	g.merged.copyFrom(n.virtual.in(g.cells))
	if !g.merged.absorb(&p.virtual, n.block) {
		return changed
	}
	if len(g.merged.registers) > int(n.virtual.registers) || len(g.merged.frame) > int(n.virtual.frame) {
		n.virtual = g.merged.storeIn(&g.cells)
	} else {
		inPlace := g.cells[:n.virtual.start]
		n.virtual = g.merged.storeIn(&inPlace)
	}
	return true
}

// priority puts the prologue first, because other nodes read its values without depending on it.
func (p *Projector) priority(n *node) uint64 {
	rank := uint64(p.generic.graph.Rank(n.block))
	if p.layout.isPrologue[n.block] {
		return rank
	}
	return 1<<63 | uint64(p.contexts.all[n.context].order)<<31 | rank
}
