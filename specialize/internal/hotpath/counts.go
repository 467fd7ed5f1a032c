package hotpath

// The counts of an ordinary function follow the order of its bytes. This file moves them to its IR.

import (
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// counted is a function as it was lifted, with its counts.
type counted struct {
	f     *ssa.Func
	graph ssa.Graph
	calls uint64
	// edges is by edge and runs by block. targets is by the value of an indirect call.
	edges, runs []uint64
	targets     map[ssa.Value][]profile.ValueCount
	// hotWeight counts the instructions on its hot paths, once coldEdges has found those.
	hotWeight int
}

// lift returns nil if the function cannot be lifted, or if the counts are not those of its body.
func lift(m *wasm.Module, run *profile.FunctionRun, f *ssa.Func) *counted {
	branches, targets, fits := countsByOffset(m.Funcs[run.Index].Body, run)
	if !fits {
		return nil
	}
	offsets, err := f.Lift(m, run.Index)
	if err != nil {
		return nil
	}
	c := &counted{
		f:       f,
		calls:   run.Calls,
		edges:   make([]uint64, f.NumEdges()),
		runs:    make([]uint64, f.NumBlocks()),
		targets: map[ssa.Value][]profile.ValueCount{},
	}
	c.graph.Compute(f)

	// In reverse postorder a block's runs are known before it is reached, but for those along back edges. A loop's
	// header gets those from its own branch or from a later one, so it takes two rounds for all of a loop to be right.
	for range 2 {
		for _, b := range c.graph.Order() {
			c.countBlock(b, branches[offsets[f.Terminator(b)]])
		}
	}
	for _, b := range c.graph.Order() {
		for _, v := range f.Code(b) {
			if f.Op(v) == wasm.CallIndirect {
				c.targets[v] = targets[offsets[v]]
			}
		}
	}
	return c
}

// countsByOffset finds the counts of each branch and each indirect call, by the offset of its instruction.
func countsByOffset(body []byte, run *profile.FunctionRun) (
	branches map[uint32][]uint64, targets map[uint32][]profile.ValueCount, fits bool,
) {
	branches = map[uint32][]uint64{}
	targets = map[uint32][]profile.ValueCount{}
	bySite := map[uint32][]profile.ValueCount{}
	for _, target := range run.Targets {
		bySite[target.Site] = append(bySite[target.Site], target)
	}
	left := run.Branches
	site := uint32(0)
	code := wasm.NewCodeReader(body)
	code.Locals()
	var in wasm.Instr
	for offset := uint32(code.Offset()); code.Next(&in); offset = uint32(code.Offset()) {
		ways := 0
		switch in.Op {
		case wasm.If, wasm.BrIf:
			ways = 2
		case wasm.BrTable:
			ways = len(in.Labels)
		case wasm.CallIndirect:
			targets[offset] = bySite[site]
			site++
		}
		if ways > len(left) {
			return nil, nil, false
		}
		if ways > 0 {
			branches[offset] = left[:ways]
			left = left[ways:]
		}
	}
	return branches, targets, len(left) == 0
}

func (c *counted) countBlock(b ssa.Block, ways []uint64) {
	first, end := c.f.Edges(b)
	if op := c.f.Op(c.f.Terminator(b)); (op == wasm.BrIf || op == wasm.BrTable) && len(ways) == int(end-first) {
		copy(c.edges[first:end], ways)
		c.runs[b] = profile.Sum(ways...)
		return
	}
	c.runs[b] = 0
	if b == ssa.Entry {
		c.runs[b] = c.calls
	}
	for _, e := range c.graph.Incoming(b) {
		c.runs[b] = profile.Sum(c.runs[b], c.edges[e])
	}
	if first < end {
		c.edges[first] = c.runs[b]
	}
}

// coldShare is how many calls there must be for each time that an edge is taken, for what follows it to be moved out
// of the function. The number is a judgement.
const coldShare = 256

// coldEdges returns the edges that leave the hot part of the function, and how often they were taken together.
func (c *counted) coldEdges() (cold []ssa.Edge, count uint64) {
	f := c.f
	isHot := make([]bool, f.NumBlocks())
	isHot[ssa.Entry] = true
	var rare []ssa.Edge
	for _, b := range c.graph.Order() {
		if isHot[b] {
			c.hotWeight += opt.Weight(f, b)
		}
		for e, end := f.Edges(b); e < end && isHot[b]; e++ {
			// An edge into a long loop is worth keeping, however seldom it is taken.
			isRare := c.edges[e] == 0 || c.edges[e] < c.calls/coldShare && c.runs[f.Target(e)] < c.calls/coldShare
			if isRare && f.Op(f.Terminator(b)) != wasm.Br {
				rare = append(rare, e)
			} else {
				isHot[f.Target(e)] = true
			}
		}
	}
	for _, e := range rare {
		if !isHot[f.Target(e)] && !c.isShortDetour(f.Target(e), isHot) {
			cold = append(cold, e)
			count = profile.Sum(count, c.edges[e])
		}
	}
	return cold, count
}

// maxDetourWeight is the most that a cold path may hold and still stay. It is about what handing over takes.
const maxDetourWeight = 8

// isShortDetour reports whether a few instructions without a call lead from a block back to the hot part, or out.
func (c *counted) isShortDetour(b ssa.Block, isHot []bool) bool {
	f := c.f
	for weight := 0; !isHot[b]; {
		weight += opt.Weight(f, b)
		first, end := f.Edges(b)
		if weight > maxDetourWeight || end-first > 1 || len(callsIn(f, b)) > 0 {
			return false
		}
		if first == end {
			break
		}
		b = f.Target(first)
	}
	return true
}

func callsIn(f *ssa.Func, b ssa.Block) (calls []ssa.Value) {
	for _, v := range f.Code(b) {
		if op := f.Op(v); op == wasm.Call || op == wasm.CallIndirect {
			calls = append(calls, v)
		}
	}
	return calls
}

// listCalls returns the calls that ran.
func (c *counted) listCalls() (calls []trace.Call) {
	for _, b := range c.graph.Order() {
		for _, v := range callsIn(c.f, b) {
			if c.runs[b] > 0 {
				call := trace.Call{Block: b, Value: v, Count: c.runs[b], Targets: c.targets[v], Leave: ssa.NoBlock}
				calls = append(calls, call)
			}
		}
	}
	return calls
}

// orient makes the rarer side of each br_if its first edge. That renumbers the edges, and so must come last.
func (c *counted) orient() {
	f := c.f
	var rare []ssa.Block
	for _, b := range c.graph.Order() {
		if f.Op(f.Terminator(b)) != wasm.BrIf || c.runs[b] == 0 {
			continue
		}
		first, _ := f.Edges(b)
		rarer := min(c.edges[first], c.edges[first+1])
		isRare := rarer == 0 || rarer < c.runs[b]/trace.RareShare
		opt.Orient(f, b, c.edges[first] <= c.edges[first+1], isRare)
		if isRare && rarer > 0 {
			rare = append(rare, b)
		}
	}
	UnmarkLoopExits(f, rare)
}

// UnmarkLoopExits takes the mark "unlikely" off those of some branches whose first edge leaves a loop. The way out is
// rare among the rounds, and may still lead to all else that matters.
func UnmarkLoopExits(f *ssa.Func, branches []ssa.Block) {
	var graph ssa.Graph
	var dominators ssa.Dominators
	var loops ssa.Loops
	graph.Compute(f)
	dominators.Compute(&graph)
	isReducible := loops.Compute(&graph, &dominators)
	for _, b := range branches {
		if graph.Rank(b) < 0 {
			continue
		}
		first, _ := f.Edges(b)
		// Where loops are not known, any edge may be such an exit.
		if !isReducible || leavesLoop(&loops, b, f.Target(first)) {
			opt.Orient(f, b, true, false)
		}
	}
}

// leavesLoop reports whether an edge leads out of the innermost loop that holds its source.
func leavesLoop(loops *ssa.Loops, from, to ssa.Block) bool {
	own := loops.Innermost(from)
	around := loops.Innermost(to)
	for around != ssa.NoBlock && around != own {
		around = loops.Enclosing(around)
	}
	return around != own
}
