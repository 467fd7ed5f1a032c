package opt

// The levels, and the link from each line of the pass table to its code. The table itself, with the order of the passes
// at every level, is in internal/pass.

import (
	"fmt"

	"github.com/futamura/futamura/internal/pass"
)

// Level is how hard the optimizer works, and for what. The zero Level is [Fast].
type Level uint8

// The levels, with the flags that choose them.
const (
	Fast    Level = iota // -O2: the fastest code
	Small                // -Os: the smallest code
	Quick                // -O1: the clean-ups that pay most for their time
	Minimal              // -O0: only dead code goes
)

// Passes returns the names of all passes, sorted.
func Passes() []string { return pass.Names() }

// Pipeline returns the passes of a level in order, without the disabled ones. To leave those out of the passes that
// run others too, name them in [Options.Disabled].
func Pipeline(level Level, disabled ...string) ([]string, error) {
	if int(level) >= len(pass.Levels) {
		return nil, fmt.Errorf("there is no optimization level %d", level)
	}
	for _, name := range disabled {
		if _, err := pass.Lookup(name); err != nil {
			return nil, err
		}
	}
	return pass.Levels[level].Without(disabled).Names(), nil
}

func (o *Optimizer) apply(id pass.ID) {
	switch id {
	case pass.Params:
		o.removeRedundantParams()
	case pass.Fold:
		o.fold()
	case pass.DeadCode:
		o.removeDeadCode()
	case pass.Blocks:
		o.mergeBlocks()
	case pass.Inline:
		o.inlineCalls()
	case pass.Switches:
		o.compareInsteadOfTables()
	case pass.Undispatch:
		o.removeDispatchers()
	case pass.Mem2Reg:
		o.promoteSlots()
	case pass.Memory:
		o.forwardMemory()
	case pass.Egraph:
		o.rewriteInEgraph()
	case pass.Facts:
		o.applyFacts()
	case pass.Thread:
		o.threadJumps()
	case pass.Stores:
		o.removeDeadStores()
	case pass.Frame:
		o.removeUnusedFrame()
	case pass.Guard:
		o.guardCalls()
	case pass.Unroll:
		o.unrollLoops()
	case pass.Version:
		o.versionLoops()
	case pass.Split:
		o.splitHotPaths()
	case pass.Peel:
		o.peelLoops()
	case pass.Refine:
		o.refineHotPaths()
	case pass.Orient:
		o.orientBranches()
	case pass.Tails:
		o.shareTails()
	case pass.Outline:
		o.outlineColdRegions()
	case pass.Address:
		o.foldAddresses()
	case pass.Remat:
		o.rematerialize()
	default:
		panic("the pass is in the table, but has no code")
	}
}
