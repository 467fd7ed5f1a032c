package retrofit

// Choosing the regions. Each has one entry, so that its loops stay loops to the optimizer. It holds all that can follow
// that entry until a far jump, with two exceptions:
//
//   - A loop that runs long has a region of its own, which all others pass on to.
//   - A region that begins inside a loop has the rest of that round, and then the whole loop as a second copy.
//     Sharing the first would give the loop two entries.
//
// Regions overlap, where several entries lead to the same code. Only hot entries may copy what another region has.

import (
	"cmp"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/trace"
)

// These are judgements.
const (
	// maxSteps bounds a region, since an engine's time to compile a function grows faster than its size.
	maxSteps = 1500
	// maxCopies is how many regions may have one instruction, before others must pass on to one that begins with it.
	maxCopies = 4
	// leastRounds is how many rounds a loop must make for each time that it is entered, to have its bytes compared
	// before the first.
	leastRounds = 3
	// A loop that other regions hold gets one of its own too, if it made this many times the least count of an entry.
	// The interpreter can then return to compiled code in the middle of that loop.
	spareShare = 16
)

// planned is a region that has not been compiled yet.
type planned struct {
	entry *node
	steps []trace.Step
	// heat adds up the counts of the instructions that no earlier region has.
	heat uint64
	// isSpare says that the training would hardly have entered it.
	isSpare bool
	// takesCalls says that it is an entry region, which stands for a whole call of the interpreter.
	takesCalls bool
}

// planner is the state of planRegions.
type planner struct {
	leastArrivals uint64
	// callDepth is how deeply callees are inlined.
	callDepth int
	// total counts the runs of all nodes, and steps the steps of all regions so far.
	total uint64
	steps int
	// queue has the entries that are still to be planned, and isEntry those that have been queued.
	queue   []*node
	isEntry map[*node]bool
	regions []*planned
	// plansSpares says that all needed regions have been planned.
	plansSpares bool
}

// planRegions returns the regions for some nodes.
func planRegions(nodes []*node, leastArrivals uint64, callDepth int) []*planned {
	p := &planner{leastArrivals: leastArrivals, callDepth: callDepth, isEntry: map[*node]bool{}}
	for _, n := range nodes {
		// These may be left from an earlier plan.
		n.copies = 0
		n.isPassedTo = false
		p.total = profile.Sum(p.total, n.Count)
	}
	byArrivals := slices.Clone(nodes)
	slices.SortStableFunc(byArrivals, func(a, b *node) int { return cmp.Compare(b.arrivals, a.arrivals) })
	for _, n := range byArrivals {
		if n.arrivals >= leastArrivals {
			p.enterAt(n)
		}
	}
	// What is left is in functions that are seldom called. In the order of the addresses, outer loops come first.
	for _, n := range nodes {
		if n.isLoopHead && n.copies == 0 && n.rounds >= leastArrivals {
			p.enterAt(n)
		}
	}
	needed := len(p.regions)
	p.plansSpares = true
	for _, n := range nodes {
		if n.isLoopHead && n.rounds/spareShare >= leastArrivals {
			p.enterAt(n)
		}
	}
	for _, region := range p.regions[needed:] {
		region.isSpare = true
		region.heat = region.entry.rounds
	}

	return p.regions
}

// compareNeed puts first the region that gains more for its size. All spare ones come last.
func (p *planned) compareNeed(other *planned) int {
	density := func(r *planned) float64 { return float64(r.heat) / float64(len(r.steps)) }
	switch {
	case p.isSpare == other.isSpare:
		return cmp.Compare(density(other), density(p))
	case p.isSpare:
		return 1
	}
	return -1
}

// withEntryRegions has an entry region take each entry that is mostly reached by calls of the interpreter.
// If it is often reached in other ways too, it keeps its ordinary region as well.
func withEntryRegions(plans []*planned, hint *trace.Hint, leastArrivals uint64) (all []*planned) {
	for _, p := range plans {
		entry := p.entry
		others := entry.arrivals - min(entry.arrivals, entry.Entered)
		if hint == nil || entry.Entered < max(leastArrivals, others) || !hint.Suits(entry.Instruction) {
			all = append(all, p)
			continue
		}
		whole := *p
		whole.takesCalls = true
		all = append(all, &whole)
		if others >= leastArrivals || entry.isPassedTo {
			all = append(all, p)
		}
	}
	return all
}

// enterAt plans a region for an entry, and those that it passes on to.
func (p *planner) enterAt(entry *node) {
	p.enqueue(entry)
	// Regions can overlap so much that their steps grow with the square of the code. Most would be dropped later.
	for len(p.queue) > 0 && p.steps < hopeShare*maxTotalSteps {
		next := p.queue[0]
		p.queue = p.queue[1:]
		region := p.plan(next)
		p.regions = append(p.regions, region)
		p.steps += len(region.steps)
	}
}

func (p *planner) enqueue(entry *node) {
	if !p.isEntry[entry] {
		p.isEntry[entry] = true
		p.queue = append(p.queue, entry)
	}
}

// position identifies a step of a region.
type position struct {
	node *node
	// floor is the lowest address that the path has been at. It drops with each outer loop that it goes round.
	floor uint32
	// frame is nil unless the step is in an inlined callee.
	frame *inlinedCall
}

// growth is one region while it is planned.
type growth struct {
	*planner
	region  *planned
	numbers map[position]int
	frames  map[position]*inlinedCall
	// By step: its position, and the address up to which it is inside a loop that the region holds.
	positions []position
	loopEnds  []uint32
}

func (p *planner) plan(entry *node) *planned {
	g := &growth{planner: p, region: &planned{entry: entry}, numbers: map[position]int{}}
	g.frames = map[position]*inlinedCall{}
	g.add(position{node: entry, floor: entry.Address}, 0)
	for i := 0; i < len(g.positions); i++ {
		from := g.positions[i]
		for _, to := range from.node.near {
			g.connect(i, position{node: to, floor: min(from.floor, to.Address), frame: from.frame})
		}
		for _, next := range g.farSuccessors(i) {
			if g.connect(i, next) {
				g.region.steps[i].Guesses = append(g.region.steps[i].Guesses, next.node.Address)
			}
		}
	}
	g.markLoops()

	var total uint64
	for _, at := range g.positions {
		total = profile.Sum(total, min(at.node.Count, entry.Count))
		// A callee still needs regions of its own, for its other callers.
		if at.frame != nil {
			continue
		}
		if at.node.copies == 0 {
			g.region.heat = profile.Sum(g.region.heat, at.node.Count)
		}
		at.node.copies++
	}
	// A region that only repeats others is still needed as often as it is entered.
	entered := float64(total) * float64(entry.arrivals) / float64(entry.Count)
	// The cap keeps the conversion within the range of an integer.
	g.region.heat = max(g.region.heat, uint64(min(entered, 1<<62)))
	return g.region
}

// connect reports whether a step's successor is in the region, where it may have just put it.
func (g *growth) connect(step int, next position) bool {
	from := g.positions[step]
	loopEnd := g.loopEnds[step]
	switch {
	case next.depth() > from.depth():
		loopEnd = 0
	case next.depth() < from.depth():
		loopEnd = from.frame.loopEnd
		from = from.frame.call
	}
	if _, isHeld := g.numbers[next]; !isHeld && g.admits(from, next, loopEnd) {
		g.add(next, loopEnd)
	}
	number, isHeld := g.numbers[next]
	if isHeld {
		g.region.steps[step].Steps[next.node.Address] = number
	}
	return isHeld
}

func (g *growth) add(at position, loopEnd uint32) {
	g.numbers[at] = len(g.positions)
	g.positions = append(g.positions, at)
	g.loopEnds = append(g.loopEnds, max(loopEnd, at.node.loopEnd))
	g.region.steps = append(g.region.steps, trace.Step{
		Instruction: at.node.Instruction,
		Guesses:     slices.Clone(at.node.guesses),
		Steps:       map[uint32]int{},
		IsInlined:   at.frame != nil,
		Piece:       at.node.representative().Address,
	})
}

// admits reports whether a step's successor is to be in the region. If not, it may get a region of its own.
func (g *growth) admits(from, next position, loopEnd uint32) bool {
	entry := g.region.entry
	to := next.node
	isOutsideLoops := next.floor < from.floor && next.frame == from.frame || to.Address > loopEnd
	isOwnLoop := to.Address <= entry.loopEnd && next.floor == from.floor
	isLongLoop := to.isLoopHead && isOutsideLoops && to.runLength >= longRun
	// A spare region ends with its loop, since what follows has been compiled for some other entry.
	// A region whose own entry has enough copies still goes on as far as the next entry. Otherwise each
	// instruction would pass on to the next.
	isEntry := g.isEntry[to] || to.arrivals >= g.leastArrivals
	hasEnoughCopies := to.copies >= maxCopies && (entry.copies < maxCopies || isEntry)
	isRepetition := to.copies > 0 && !isOwnLoop && next.frame == nil && (g.plansSpares || hasEnoughCopies)
	if !isLongLoop && !isRepetition && len(g.positions) < maxSteps {
		return true
	}
	if isLongLoop || !g.plansSpares && from.node.Next[to.Address] >= g.leastArrivals || to.copies == 0 {
		to.isPassedTo = true
		g.enqueue(to)
	}
	return false
}

// markLoops finds the steps that close a cycle, by a search in depth.
func (g *growth) markLoops() {
	steps := g.region.steps
	rounds := make([]uint64, len(steps))
	isVisited := make([]bool, len(steps))
	isOpen := make([]bool, len(steps))
	type visit struct {
		step int
		// left has the addresses of the successors that are still to be searched.
		left []uint32
	}
	visitOf := func(step int) visit { return visit{step: step, left: slices.Sorted(maps.Keys(steps[step].Steps))} }
	isVisited[0] = true
	isOpen[0] = true
	for stack := []visit{visitOf(0)}; len(stack) > 0; {
		top := &stack[len(stack)-1]
		from := g.positions[top.step].node
		if len(top.left) == 0 {
			isOpen[dense.Pop(&stack).step] = false
			continue
		}
		address := dense.Pop(&top.left)
		next := steps[top.step].Steps[address]
		switch {
		case isOpen[next]:
			steps[next].IsLoopHead = true
			rounds[next] = profile.Sum(rounds[next], from.Next[address])
		case !isVisited[next]:
			isVisited[next] = true
			isOpen[next] = true
			stack = append(stack, visitOf(next))
		}
	}
	for i := range steps {
		entered := steps[i].Count - min(steps[i].Count, rounds[i])
		steps[i].Repeats = steps[i].IsLoopHead && rounds[i]/leastRounds >= entered
	}
}
