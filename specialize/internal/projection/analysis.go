package projection

import (
	"github.com/futamura/futamura/internal/queue"
	"github.com/futamura/futamura/ssa"
)

type nodeID int32

// entryNode is the generic function's entry block in the root context.
const entryNode nodeID = 0

// node is a block in a context. Its state is the meet of the states on all edges into it that have been found.
type node struct {
	context contextID
	block   ssa.Block

	// The state has two parts. In the graph's values, from firstValue on, there is one for each of the layout's
	// variables of the block. The virtual state is in the graph's cells.
	firstValue int32
	virtual    storedState

	// These give a run of the graph's successors: the nodes that the latest visit led to, once for each edge.
	firstSuccessor, successorCount int32
	isQueued                       bool

	// These are set while building. incoming counts the node's edges in the residual function.
	// residual is the block where its code begins. Until an edge has reached it, that is [ssa.Entry].
	incoming int32
	residual ssa.Block
}

// nodeGraph is the result of the analysis. The nodes' states are in shared arenas, so that none holds a pointer.
type nodeGraph struct {
	nodes []node
	index map[uint64]nodeID // by nodeKey

	values     []value
	cells      []cell
	successors []nodeID

	// worklist has the nodes whose states have changed since they were last visited.
	worklist queue.Min[nodeID]
	// visits counts the visits for all requests so far. It only paces the checks for cancellation.
	visits int
	// scratch is where a node's virtual state is unpacked for a meet.
	scratch virtualState
}

func nodeKey(c contextID, b ssa.Block) uint64 { return uint64(c)<<32 | uint64(b) }

func (g *nodeGraph) reset() {
	g.nodes = g.nodes[:0]
	g.index = emptied(g.index)
	g.values = g.values[:0]
	g.cells = g.cells[:0]
	g.successors = g.successors[:0]
	g.worklist.Clear()
}

func (g *nodeGraph) successorsOf(n *node) []nodeID {
	return g.successors[n.firstSuccessor:][:n.successorCount]
}

// valuesOf returns the values in a node's state, in the order of the layout's variables. Writes to them count.
func (p *Projector) valuesOf(n *node) []value {
	return p.graph.values[n.firstValue:][:len(p.layout.variables.Of(n.block))]
}

// analyze finds the state of every node, by the usual optimistic iteration. A node is made when an edge first
// reaches it, and it is visited again whenever another edge lowers its state.
//
// A path that fails is noted in p.failure and ends there, while the others go on. So one run finds all the
// context splits that are wanted so far. Only a limit or cancellation is returned as an error.
//
// It ends because each node is visited a bounded number of times, and the nodes are bounded too:
//
//   - A variable changes at most three times; see [value.meet].
//   - A virtual state changes a bounded number of times; see [virtualState.meet].
//   - Nothing in the lattice bounds the contexts. Keys that are PCs repeat because bytecode is finite, but
//     a guest may give a counter instead. Then [Projector.checkLimits] fails the request.
func (p *Projector) analyze() error {
	p.resetRun()
	// The entry is reached as if by an edge that carries the request's arguments.
	p.arriving = append(p.arriving[:0], p.params...)
	p.virtual.copyFrom(virtualState{frame: p.initialFrame()})
	p.flowInto(rootContext, ssa.Entry)
	return p.settle()
}

func (p *Projector) resetRun() {
	p.graph.reset()
	p.contexts.reset()
	p.growth = contextGrowth{}
	p.failure = nil
}

// settle visits nodes until no state changes.
func (p *Projector) settle() error {
	g := &p.graph
	for g.worklist.Len() > 0 {
		if err := p.checkLimits(); err != nil {
			return err
		}
		_, id := g.worklist.Pop()
		g.nodes[id].isQueued = false
		first := int32(len(g.successors))
		p.visit(id)

		// The visit may have moved the nodes, by adding some. What earlier visits led to is forgotten,
		// since a path may go to another context once less is known.
		n := &g.nodes[id]
		n.firstSuccessor = first
		n.successorCount = int32(len(g.successors)) - first
	}
	// A visit that passes a limit stops short, and may have been the last.
	return p.checkLimits()
}

// flowInto ends the current path at a node, while analyzing. It queues the node if it is new or its state changes.
func (p *Projector) flowInto(c contextID, b ssa.Block) {
	g := &p.graph
	id, exists := g.index[nodeKey(c, b)]
	changed := true
	if exists {
		changed = p.meetInto(&g.nodes[id])
	} else {
		id = p.addNode(c, b)
	}
	g.successors = append(g.successors, id)
	p.steps += len(p.arriving) + p.virtual.size()

	if n := &g.nodes[id]; changed && !n.isQueued {
		n.isQueued = true
		g.worklist.Push(p.priority(n), id)
	}
}

// addNode makes a node whose state is that of the current path.
func (p *Projector) addNode(c contextID, b ssa.Block) nodeID {
	g := &p.graph
	id := nodeID(len(g.nodes))
	n := node{context: c, block: b, firstValue: int32(len(g.values))}
	n.virtual = p.virtual.storeIn(&g.cells)
	g.values = append(g.values, p.arriving...)
	g.nodes = append(g.nodes, n)
	g.index[nodeKey(c, b)] = id
	return id
}

// meetInto lowers a node's state to cover that of the current path.
func (p *Projector) meetInto(n *node) (changed bool) {
	g := &p.graph
	values := p.valuesOf(n)
	at := meeting{block: n.block, isLenient: p.generic.isLenient}
	for i, v := range p.layout.variables.Of(n.block) {
		if at.meet(&values[i], p.arriving[i], variable{family: familySSA, index: uint64(v)}) {
			changed = true
		}
	}

	// The meet may add cells, which in the arena would overwrite the lists that follow. So it works on a copy.
	g.scratch.copyFrom(n.virtual.in(g.cells))
	if !g.scratch.meet(&p.virtual, at) {
		return changed
	}
	// A meet can only shorten the stack and the locals. If the other two lists are no longer either,
	// the state fits where it was. Otherwise it moves to the end of the arena.
	hasGrown := len(g.scratch.registers) > int(n.virtual.registers) || len(g.scratch.frame) > int(n.virtual.frame)
	if hasGrown {
		n.virtual = g.scratch.storeIn(&g.cells)
	} else {
		// Appending to this prefix writes over the old state, and leaves the arena's own length as it is.
		upToState := g.cells[:n.virtual.start]
		n.virtual = g.scratch.storeIn(&upToState)
	}
	return true
}

// priority orders the worklist, lowest first: by context, and within one in reverse postorder.
// That is for speed, as a node that is visited after its predecessors is seldom visited again.
//
// The prologue comes before all else, and that is for correctness. Other nodes read its pinned values from
// the environment, and would not be queued again if those changed.
func (p *Projector) priority(n *node) uint64 {
	const (
		afterPrologue = 1 << 63
		rankBits      = 31
	)
	rank := uint64(p.generic.graph.Rank(n.block))
	if p.layout.isPrologue[n.block] {
		return rank
	}
	return afterPrologue | uint64(p.contexts.all[n.context].order)<<rankBits | rank
}
