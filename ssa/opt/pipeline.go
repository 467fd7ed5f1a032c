package opt

import (
	"fmt"
	"maps"
	"slices"
	"strings"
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

var passes map[string]func(*Optimizer)

// The table cannot be an initializer, because the inline pass runs passes on its callees.
func init() {
	passes = map[string]func(*Optimizer){
		"params":     (*Optimizer).removeRedundantParams,
		"fold":       (*Optimizer).fold,
		"deadcode":   (*Optimizer).removeDeadCode,
		"blocks":     (*Optimizer).mergeBlocks,
		"inline":     (*Optimizer).inlineCalls,
		"switches":   (*Optimizer).compareInsteadOfTables,
		"undispatch": (*Optimizer).removeDispatchers,
		"guard":      (*Optimizer).guardCalls,
		"split":      (*Optimizer).splitHotPaths,
		"peel":       (*Optimizer).peelLoops,
		"refine":     (*Optimizer).refineHotPaths,
		"mem2reg":    (*Optimizer).promoteSlots,
		"memory":     (*Optimizer).forwardMemory,
		"egraph":     (*Optimizer).rewriteInEgraph,
		"facts":      (*Optimizer).applyFacts,
		"thread":     (*Optimizer).threadJumps,
		"stores":     (*Optimizer).removeDeadStores,
		"frame":      (*Optimizer).removeUnusedFrame,
		"orient":     (*Optimizer).orientBranches,
		"tails":      (*Optimizer).shareTails,
		"outline":    (*Optimizer).outlineColdRegions,
		"remat":      (*Optimizer).rematerialize,
		"address":    (*Optimizer).foldAddresses,
	}
}

// The address pass relies on accesses, so every access that will be dropped must be gone before it.
const thorough = `params fold deadcode blocks inline switches params fold mem2reg memory params egraph facts thread params deadcode blocks
	memory egraph stores deadcode frame blocks guard split peel refine deadcode tails blocks outline blocks deadcode address deadcode`

var pipelines = [...]string{
	Fast:    thorough,
	Small:   thorough,
	Quick:   "params fold deadcode frame blocks deadcode address deadcode",
	Minimal: "params deadcode",
}

// Passes returns the names of all passes.
func Passes() []string { return slices.Sorted(maps.Keys(passes)) }

// Pipeline returns the passes of a level in order, without the disabled ones.
func Pipeline(level Level, disabled ...string) ([]string, error) {
	if int(level) >= len(pipelines) {
		return nil, fmt.Errorf("there is no optimization level %d", level)
	}
	for _, name := range disabled {
		if passes[name] == nil {
			return nil, unknownPass(name)
		}
	}
	return slices.DeleteFunc(strings.Fields(pipelines[level]), func(name string) bool { return slices.Contains(disabled, name) }), nil
}

func unknownPass(name string) error {
	return fmt.Errorf("there is no pass named %q; choose among %s", name, strings.Join(Passes(), ", "))
}
