// Package opt holds the passes that clean up a function, and the table that orders them.
package opt

import (
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/ssa"
)

// ErrInternal is wrapped by errors that are a fault of the compiler's, not of its input.
var ErrInternal = errors.New("internal error")

// Options adjust a run of the passes.
type Options struct {
	// Residual allows what the guest interface allows in a specialized function only:
	// dropping unused loads and unused shadow-stack frames.
	Residual bool
	// KeepLoads withholds the first of those.
	KeepLoads bool
	// StackPointer is the global that holds the shadow stack's pointer, if HasStackPointer.
	StackPointer    uint32
	HasStackPointer bool
	// MemoryHasHeadroom promises that memory 0 will always be at least a page short of 4 GiB.
	MemoryHasHeadroom bool
	// After, if set, is called after each pass. An error from it ends the run.
	After func(pass string, f *ssa.Func) error
}

// Liberties records what the passes did that shows outside the function.
type Liberties struct {
	// NeedsHeadroom says that the code relies on [Options.MemoryHasHeadroom].
	NeedsHeadroom bool
	// RemovedFrame is the size of the shadow-stack frame that was removed, if one was.
	RemovedFrame uint32
	// DroppedStores says that stores to that frame went with it.
	DroppedStores bool
}

// Optimizer runs passes, and keeps their working storage from one function to the next.
// It is not safe for concurrent use.
type Optimizer struct {
	f         *ssa.Func
	options   Options
	liberties Liberties

	graph      ssa.Graph
	graphValid bool
	dominators ssa.Dominators
	loops      ssa.Loops
	values     []ssa.Value // a list being built, for any pass

	params   paramsPass
	deadcode deadcodePass
	blocks   blocksPass
	orient   orientPass
	address  addressPass
}

var passes = map[string]func(*Optimizer){
	"params":   (*Optimizer).removeRedundantParams,
	"fold":     (*Optimizer).fold,
	"deadcode": (*Optimizer).removeDeadCode,
	"blocks":   (*Optimizer).mergeBlocks,
	"frame":    (*Optimizer).removeUnusedFrame,
	"address":  (*Optimizer).foldAddresses,
	"orient":   (*Optimizer).orientBranches,
}

// The address pass relies on accesses, so every load that will be dropped must be gone before it.
var pipeline = []string{"params", "fold", "deadcode", "frame", "blocks", "orient", "deadcode", "address", "deadcode"}

// Pipeline returns the names of the passes in their usual order.
func Pipeline() []string { return slices.Clone(pipeline) }

// Liberties describes the last run.
func (o *Optimizer) Liberties() Liberties { return o.liberties }

// Run applies the whole pipeline to f.
func (o *Optimizer) Run(f *ssa.Func, options Options) error {
	return o.RunPasses(f, options, pipeline...)
}

// RunPasses applies the named passes in order. A fault in one is an error that names it.
func (o *Optimizer) RunPasses(f *ssa.Func, options Options, names ...string) error {
	o.f, o.options, o.graphValid, o.liberties = f, options, false, Liberties{}
	for _, name := range names {
		if err := o.runPass(name); err != nil {
			return err
		}
	}
	return nil
}

func (o *Optimizer) runPass(name string) (err error) {
	pass, ok := passes[name]
	if !ok {
		return fmt.Errorf("there is no pass named %q", name)
	}
	defer func() {
		if fault := recover(); fault != nil {
			*o = Optimizer{}
			err = fmt.Errorf("%w in pass %s: %v", ErrInternal, name, fault)
		}
	}()
	pass(o)
	if o.options.After != nil {
		return o.options.After(name, o.f)
	}
	return nil
}

// cfg returns the current graph. A pass that changes an edge's target clears graphValid.
func (o *Optimizer) cfg() *ssa.Graph {
	if !o.graphValid {
		o.graph.Compute(o.f)
		o.graphValid = true
	}
	return &o.graph
}
