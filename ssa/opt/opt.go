// Package opt optimizes functions in the form of package ssa.
//
// An [Optimizer] applies passes to one function at a time: the pipeline of a [Level] with [Optimizer.Run], or passes
// chosen by name with [Optimizer.RunPasses]. With the zero [Options] the result behaves exactly as the original does,
// traps included.
//
// The output is meant for an engine that will optimize it again. So the passes aim at what an engine cannot know or
// does not do: which paths are cold, which memory is private, inlining, and sharing code.
//
// Each pass is in a file whose name begins with its own, and that file opens with the idea and an example.
package opt

import (
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/ssa"
)

// ErrInternal is wrapped by errors that are a fault of the compiler's, not of its input.
var ErrInternal = fault.ErrInternal

// Options adjust a run of the passes.
type Options struct {
	// Level is what the passes aim for.
	Level Level
	// Disabled names passes to leave out of a level's pipeline, and out of the passes that run others, as refine does.
	// A pass that is named in a call of [Optimizer.RunPasses] still runs there.
	Disabled []string
	// Library, if set, supplies the functions to inline.
	Library *Library
	// Residual allows two things that the guest interface allows only in a specialized function. An unused load may be
	// dropped, although it might have trapped. The function's shadow-stack frame may be treated as private to it.
	Residual bool
	// KeepLoads keeps unused loads even if Residual is set.
	KeepLoads bool
	// StackPointer is the global that holds the shadow stack's pointer, if HasStackPointer.
	StackPointer    uint32
	HasStackPointer bool
	// MemoryHasHeadroom promises that memory 0 will always be at least a page short of 4 GiB.
	MemoryHasHeadroom bool
	// TrustsHints says that unlikely edges were measured or declared, so that it pays to copy the other paths.
	TrustsHints bool
	// IsLongLoop, if set, reports whether a branch is in an inner loop that was measured to go round many times for
	// each time that it is entered. With TrustsHints, the version pass acts on such loops.
	IsLongLoop func(branch ssa.Value) bool
	// Guard, if set, does the work of the guard pass. It reports whether it has inlined code that uses the stack
	// pointer.
	Guard func(f *ssa.Func) (addedFrames bool)
	// After, if set, is called after each pass. Where a pass runs others, it is called after each of those, and then
	// for the outer pass. An error from it ends the run.
	After func(pass string, f *ssa.Func) error
}

func (options *Options) stackPointer() frame.StackPointer {
	if !options.HasStackPointer {
		return frame.StackPointer{}
	}
	return frame.PointerIn(options.StackPointer)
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
// The zero Optimizer is ready to use. It is not safe for concurrent use.
type Optimizer struct {
	// These belong to the current run.
	f         *ssa.Func
	options   Options
	liberties Liberties
	// err is the first error of the run. Once it is set, no further pass starts.
	err error

	analyses
	// values is storage for a list that a pass is building, most often the new code of a block.
	values []ssa.Value

	// The storage of the passes that run on nearly every function. The others allocate what they need.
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

// Run applies the pipeline of options.Level to f, without the passes in options.Disabled.
func (o *Optimizer) Run(f *ssa.Func, options Options) error {
	pipeline, err := Pipeline(options.Level, options.Disabled...)
	if err != nil {
		return err
	}
	return o.RunPasses(f, options, pipeline...)
}

// RunPasses applies the named passes to f in order. If one panics, the error wraps [ErrInternal] and names the pass.
// After any error f may be half changed, and should be discarded.
func (o *Optimizer) RunPasses(f *ssa.Func, options Options, names ...string) error {
	o.f = f
	o.options = options
	o.liberties = Liberties{}
	o.err = nil
	o.edgesChanged()
	for _, name := range names {
		id, err := pass.Lookup(name)
		if err != nil {
			return err
		}
		if err := o.runPass(id); err != nil {
			// A pass that stopped halfway may have left its working storage inconsistent.
			*o = Optimizer{}
			return err
		}
	}
	return nil
}

// runPass is the only caller of any pass, so that each is contained and observed in the same way.
func (o *Optimizer) runPass(id pass.ID) (err error) {
	defer fault.Catch(&err, stages[id], "")
	o.apply(id)
	if o.err != nil || o.options.After == nil {
		return o.err
	}
	return o.options.After(id.String(), o.f)
}

// runInner runs the sequence that the table gives as a part of a pass. It must be the last thing that the pass does.
func (o *Optimizer) runInner(outer pass.ID) {
	for _, step := range outer.Inner().Without(o.options.Disabled).Steps {
		// The outer pass has no result, so the error reaches its runPass through o.err.
		o.err = o.runPass(step.Pass)
		if o.err == nil {
			continue
		}
		if contained := fault.Of(o.err); contained != nil {
			contained.Stage += " (inside " + outer.String() + ")"
		}
		return
	}
}

// stages holds the name of each pass as a fault gives it. They are made once, so that running a pass allocates nothing.
var stages = func() (names [pass.Count]string) {
	for id := range pass.Count {
		names[id] = "pass " + id.String()
	}
	return names
}()
