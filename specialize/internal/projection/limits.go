package projection

import (
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
)

// Limits bound the work on one request. A zero field takes its default.
type Limits struct {
	// Contexts defaults to a number that grows with the request's constant data.
	Contexts int
	// Blocks bounds the nodes of the analysis, and the blocks of the residual function.
	Blocks int
	// SplitWidth is the most copies that one specialize.value may make.
	SplitWidth int
}

const (
	baseContexts    = 1 << 16
	contextsPerByte = 8
	defaultBlocks   = 4 << 20
	// stateValuesPerBlock and valuesPerBlock bound memory where blocks are few but heavy.
	stateValuesPerBlock = 8
	valuesPerBlock      = 8
	// maxSplitRounds bounds how long a chain of joins may be split, one link per analysis.
	maxSplitRounds = 64
)

func (l Limits) forRequest(request snapshot.Request) Limits {
	if l.Contexts == 0 {
		l.Contexts = baseContexts
		for _, arg := range slices.Concat(request.Globals(), request.Params()) {
			l.Contexts += contextsPerByte * len(arg.Bytes())
		}
	}
	if l.Blocks == 0 {
		l.Blocks = defaultBlocks
	}
	if l.SplitWidth == 0 {
		l.SplitWidth = wasm.MaxBrTable
	}
	return l
}

// checkLimits is called between nodes, so each limit can be passed by one node's worth.
func (p *Projector) checkLimits() error {
	g, limits := &p.graph, p.limits
	switch {
	case len(p.contexts.all) > limits.Contexts:
		return fmt.Errorf("the context set at %s does not seem to repeat; key it by the PC, not by a counter or other data",
			p.generic.locate(p.contexts.latestSite))
	case len(g.nodes) > limits.Blocks, len(g.slots)+len(g.cells) > stateValuesPerBlock*limits.Blocks,
		p.out != nil && (p.out.NumBlocks() > limits.Blocks || p.out.NumValues() > valuesPerBlock*limits.Blocks):
		return fmt.Errorf("the specialized function outgrows the limit of %d blocks; divide its bytecode among several requests",
			limits.Blocks)
	}
	if g.visits++; g.visits%1024 == 0 {
		return p.ctx.Err()
	}
	return nil
}
