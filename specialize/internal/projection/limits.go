package projection

// Bounds on the work for one request, and the true reason why one was reached.
//
// The defaults grow with the bytecode, which is the request's buffers and the ranges that it declares constant. So a
// long function gets the room that it needs, and a short one that runs away is stopped soon.

import (
	"cmp"
	"fmt"

	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/option"
	"github.com/futamura/futamura/ssa"
)

// These were chosen by judgement, not measured.
const (
	// valuesPerBlock bounds memory where blocks are few but large: that many values, in the states of nodes or in
	// the residual function, count as one block against [Options.Blocks]. edgesPerBlock is the same for edges.
	valuesPerBlock = 8
	edgesPerBlock  = 32
	// stepsPerBlock bounds time. A step is an instruction that is evaluated, or a value that is passed to a node.
	stepsPerBlock = 256
	// maxSplitRounds bounds the runs of the analysis. A value names only one place where it was lost,
	// so a PC that passes through a chain of joins takes one run for each.
	maxSplitRounds = 64
	// visitsPerPoll is how many nodes are visited between checks for cancellation.
	visitsPerPoll = 1024
	// spareKeys is how many keys there may be besides one for each byte of bytecode, before they are not taken for PCs.
	spareKeys = 256
)

// contextGrowth is what a run of the analysis keeps in order to explain contexts that never end.
type contextGrowth struct {
	// intrinsic is the one that last entered a context, and split is the place that last split one.
	intrinsic, split ssa.Value

	// unknownOpcode explains the first dispatch that was not decided; see dispatch.go. failedAfterOpcode says that the
	// run's failure came later than that, and sawTable that some dispatch has read a table.
	unknownOpcode               *Diagnosis
	failedAfterOpcode, sawTable bool
	// undecidedPCs counts how often a wide dispatch was undecided. lastUndecided is where it last was.
	undecidedPCs  int
	lastUndecided contextID

	// gaveUpOnPC says that a path has deoptimized for an unknown PC, and sawExit that another has left the function.
	gaveUpOnPC, sawExit bool
}

func (p *Projector) contextLimit() int {
	return cmp.Or(p.options.Contexts, limits.BaseContexts+limits.ContextsPerByte*p.bytecodeSize)
}

func (p *Projector) blockLimit() int {
	// There is always room for a few copies of the whole interpreter.
	base := limits.BaseBlocks + 2*p.generic.f.NumValues()
	return cmp.Or(p.options.Blocks, min(limits.Blocks, base+limits.BlocksPerByte*p.bytecodeSize))
}

func (p *Projector) isOutOfSteps() bool { return p.steps/stepsPerBlock > p.blockLimit() }

// checkLimits is called between nodes, so work can pass a limit by a little before it stops.
func (p *Projector) checkLimits() error {
	switch {
	case p.growth.undecidedPCs > maxUndecidedPCs:
		p.failOnOpcode()
		return p.growth.unknownOpcode
	case p.contexts.count() > p.contextLimit():
		return p.explainLimit(option.Contexts, "contexts")
	case p.blocksInUse() > p.blockLimit():
		return p.explainLimit(option.Blocks, "blocks")
	case !p.building() && p.isOutOfSteps():
		return p.explainLimit(option.Blocks, "steps")
	}
	p.graph.visits++
	if p.graph.visits%visitsPerPoll == 0 {
		return p.ctx.Err()
	}
	return nil
}

// blocksInUse is the greatest of the sizes that [Options.Blocks] bounds.
func (p *Projector) blocksInUse() int {
	g := &p.graph
	blocks := max(len(g.nodes), (len(g.values)+len(g.cells))/valuesPerBlock, len(g.successors)/edgesPerBlock)
	if p.building() {
		blocks = max(blocks, p.out.NumBlocks(), p.out.NumValues()/valuesPerBlock)
	}
	return blocks
}

// explainLimit looks for the reason why a limit was reached. Its text has no number that depends on the request,
// so that equal causes can be grouped.
func (p *Projector) explainLimit(limit option.Name, what string) error {
	keysRepeat := p.contexts.distinctKeys() <= p.bytecodeSize+spareKeys
	// A bytecode instruction may well have a few splits. That is no reason to blame them.
	splitsMultiply := p.growth.split != ssa.NoValue && p.contexts.count() > limits.ContextsPerByte*(p.contexts.pushes+1)
	switch {
	case p.growth.unknownOpcode != nil && (!keysRepeat || p.growth.undecidedPCs > 0):
		p.failOnOpcode()
		return p.growth.unknownOpcode
	case p.failure != nil && len(p.splits.wanted) == 0:
		return p.failure // No higher limit would have saved the request.
	case !keysRepeat:
		d := p.diagnose(p.growth.intrinsic,
			"makes more contexts than the limit allows, so its key does not seem to repeat",
			"key it by the PC, not by a counter or other data")
		return d.orRaise(limit)
	case splitsMultiply && p.generic.isLenient && !p.building():
		return errUnhelpful // The splits were meant to get past the strict attempt's failure, which is the true one.
	case splitsMultiply:
		d := p.diagnose(p.growth.split, fmt.Sprintf("splits the code into more %s than the limit allows", what),
			"make what the PC depends on take fewer values")
		return d.orRaise(limit)
	}
	d := &Diagnosis{
		Problem: fmt.Sprintf("the bytecode is too long: specializing it takes more %s than the limit allows", what),
		Advice:  "divide it among several requests",
	}
	return d.orRaise(limit)
}
