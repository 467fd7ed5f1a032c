// Package opt holds the passes that optimize a function, and the table that orders them.
package opt

import (
	"errors"
	"fmt"

	"github.com/futamura/futamura/ssa"
)

// ErrInternal is wrapped by errors that are a fault of the compiler's, not of its input.
var ErrInternal = errors.New("internal error")

// Options adjust a run of the passes.
type Options struct {
	// Level is what the passes aim for.
	Level Level
	// Library, if set, supplies the functions to inline.
	Library *Library
	// Residual allows what the guest interface allows in a specialized function only:
	// dropping unused loads, and treating its shadow-stack frame as its own.
	Residual bool
	// KeepLoads withholds the first of those.
	KeepLoads bool
	// StackPointer is the global that holds the shadow stack's pointer, if HasStackPointer.
	StackPointer    uint32
	HasStackPointer bool
	// MemoryHasHeadroom promises that memory 0 will always be at least a page short of 4 GiB.
	MemoryHasHeadroom bool
	// TrustsHints says that unlikely edges were measured or declared, so that it pays to copy the other paths.
	TrustsHints bool
	// Guard, if set, is the guard pass. It reports whether it has inlined code that uses the stack pointer.
	Guard func(f *ssa.Func) (addedFrames bool)
	// After, if set, is called after each pass. An error from it ends the run.
	After func(pass string, f *ssa.Func) error
}

// Liberties records what the passes did that shows outside the function.
type Liberties struct {
	// NeedsHeadroom says that the code relies on [Options.MemoryHasHeadroom].
	NeedsHeadroom bool
	// RemovedFrame is how much less of the shadow stack is reserved while the function makes calls.
	RemovedFrame uint32
	// UnstoredBytes is how far below the stack pointer on entry some stores were dropped.
	UnstoredBytes uint32
}

// Optimizer runs passes, and keeps their working storage from one function to the next.
// It is not safe for concurrent use.
type Optimizer struct {
	f         *ssa.Func
	options   Options
	liberties Liberties

	analyses
	values []ssa.Value // a list being built, for any pass

	params     paramsPass
	deadcode   deadcodePass
	blocks     blocksPass
	orient     orientPass
	address    addressPass
	egraph     egraph
	elaborator elaborator
	facts      factsPass
	memory     memoryPass
}

// Liberties describes the last run.
func (o *Optimizer) Liberties() Liberties { return o.liberties }

// Run applies the whole pipeline of a level to f.
func (o *Optimizer) Run(f *ssa.Func, options Options) error {
	pipeline, err := Pipeline(options.Level)
	if err != nil {
		return err
	}
	return o.RunPasses(f, options, pipeline...)
}

// RunPasses applies the named passes in order. A fault in one is an error that names it.
func (o *Optimizer) RunPasses(f *ssa.Func, options Options, names ...string) error {
	o.f, o.options, o.liberties = f, options, Liberties{}
	o.edgesChanged()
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
		return unknownPass(name)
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
