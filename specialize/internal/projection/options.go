package projection

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/snapshot"
)

// Options adjust the work on one request. A limit of zero takes its default.
type Options struct {
	// Contexts defaults to a number that grows with the request's constant data.
	Contexts int
	// Blocks bounds the nodes of the analysis, and the blocks of the residual function.
	Blocks int
	// SplitWidth is the most copies that one specialize.value may make.
	SplitWidth int
	// KeepLoads keeps the generic function's unused loads.
	KeepLoads bool
	// IgnoreFrame lets a request fail where following the frame might have saved it.
	IgnoreFrame bool
	// Explain fills in the parts of a [Report] that only people read.
	Explain bool
}

const (
	// stateValuesPerBlock and valuesPerBlock bound memory where blocks are few but heavy.
	stateValuesPerBlock = 8
	valuesPerBlock      = 8
	// maxSplitRounds bounds how long a chain of joins may be split, one link per analysis.
	maxSplitRounds = 64
)

func (o Options) forRequest(request snapshot.Request) Options {
	contexts := limits.BaseContexts
	for _, arg := range slices.Concat(request.Globals(), request.Params()) {
		contexts += limits.ContextsPerByte * len(arg.Bytes())
	}
	o.Contexts, o.Blocks, o.SplitWidth = cmp.Or(o.Contexts, contexts), cmp.Or(o.Blocks, limits.Blocks), cmp.Or(o.SplitWidth, limits.SplitWidth)
	return o
}

// checkLimits is called between nodes, so work can pass a limit by one node's worth before it stops.
func (p *Projector) checkLimits() error {
	g, blocks := &p.graph, p.options.Blocks
	switch {
	case p.contexts.runaway != nil:
		return p.contexts.runaway
	case len(p.contexts.all) > p.options.Contexts:
		return p.diagnose(p.contexts.latestSite, "makes more contexts than the limit allows, so its key does not seem to repeat",
			"key it by the PC, not by a counter or other data, or raise --max-contexts")
	case len(g.nodes) > blocks, (len(g.slots)+len(g.cells))/stateValuesPerBlock > blocks,
		p.out != nil && (p.out.NumBlocks() > blocks || p.out.NumValues()/valuesPerBlock > blocks):
		return &Diagnosis{
			Problem: fmt.Sprintf("the specialized function outgrows the limit of %d blocks", blocks),
			Advice:  "divide its bytecode among several requests, or raise --max-blocks",
		}
	}
	if g.visits++; g.visits%1024 == 0 {
		return p.ctx.Err()
	}
	return nil
}
