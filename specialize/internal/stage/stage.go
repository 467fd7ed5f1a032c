// Package stage runs the three stages that a function goes through: the projection, the passes and the
// Wasm back end.
//
// Requests, inlined callees, traces and plain functions all take the same stages in different
// combinations. Running them only from here means that each is set up, checked and contained alike.
// No method of a [Runner] panics: a fault of the compiler's comes back as an error with its stack.
package stage

import (
	"context"
	"fmt"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/projection"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// Setup is what the functions of one module share. Workers only read it.
type Setup struct {
	Config *config.Config
	Module *wasm.Module
	// Pipeline lists the passes of the build's level, without the disabled ones.
	Pipeline pass.Sequence
	// Control applies the build's settings to every sequence of passes.
	Control driver.Control
	// Library supplies the inline pass. It is nil if that does not run.
	Library *opt.Library
	// Program is nil until [Setup.PrepareProjection].
	Program *projection.Program

	// form is the encoding of exception handling that the module uses, and so its new functions must.
	form exceptions.Form
	// resumptions has the body of each that was compiled, by its declaration.
	resumptions inline.Cache[*ssa.Func, []byte]
}

// NewSetup prepares a module for the passes and the back end. It may declare things in the module.
func NewSetup(m *wasm.Module, c *config.Config) (*Setup, error) {
	pipeline, err := c.Pipeline()
	if err != nil {
		return nil, err
	}
	s := &Setup{
		Config:   c,
		Module:   m,
		Pipeline: pipeline,
		Control:  driver.Control{Disabled: c.Passes.Disabled},
		form:     exceptions.Prepare(m),
	}
	if c.Hooks.VerifyIR {
		s.Control.After = func(event driver.Event) error { return verify(event.Pass, event.Func) }
	}
	if pipeline.Has(pass.Inline) {
		s.Library = s.Control.NewLibrary(m)
	}
	return s, nil
}

func verify(after string, f *ssa.Func) error {
	if err := f.Verify(); err != nil {
		return fmt.Errorf("%w: broken IR after %s: %w", fault.ErrInternal, after, err)
	}
	return nil
}

// PrepareProjection makes the requests of a heap ready for [Runner.Project].
func (s *Setup) PrepareProjection(heap *snapshot.Heap) error {
	program, err := projection.NewProgram(s.Module, heap, s.form)
	if err != nil {
		return err
	}
	program.Passes = s.Control
	s.Program = program
	return nil
}

// ProjectionOptions returns the options that all requests are projected with.
func (s *Setup) ProjectionOptions() projection.Options {
	return projection.Options{
		Contexts:    s.Config.Limits.Contexts,
		Blocks:      s.Config.Limits.Blocks,
		SplitWidth:  s.Config.Limits.SplitWidth,
		IgnoreFrame: !s.Config.FollowsFrames(),
		Explain:     s.Config.Explain,
	}
}

// ResidualOptions returns the options of the passes for a function that the projection has made.
func (s *Setup) ResidualOptions() opt.Options {
	options := opt.Options{
		Level:             s.Config.Passes.Level,
		Library:           s.Library,
		Residual:          true,
		MemoryHasHeadroom: link.CanReserveHeadroom(s.Module),
	}
	options.StackPointer, options.HasStackPointer = s.Program.Stack().Global()
	return options
}

// Runner holds the working storage of the stages, and keeps it from one function to the next.
// It is not safe for concurrent use.
type Runner struct {
	setup     *Setup
	projector projection.Projector
	optimizer opt.Optimizer
	emitter   backend.Emitter
	// validator knows the module as it was when the first body was lowered.
	validator *wasm.Validator
}

// NewRunner returns a runner for the functions of the module.
func (s *Setup) NewRunner() *Runner { return &Runner{setup: s} }

// discardAfterFault drops the working storage, which a stage that panicked may have left inconsistent.
func (r *Runner) discardAfterFault(err *error) {
	if fault.Of(*err) != nil {
		*r = Runner{setup: r.setup}
	}
}

// Project replaces f by the residual function of a request.
func (r *Runner) Project(
	ctx context.Context, request snapshot.Request, keepLoads bool, f *ssa.Func,
) (report projection.Report, err error) {
	defer r.discardAfterFault(&err)
	defer fault.Catch(&err, "the projection", "")
	if err := request.Err(); err != nil {
		return report, err
	}
	options := r.setup.ProjectionOptions()
	options.KeepLoads = keepLoads
	report, err = r.projector.Project(ctx, r.setup.Program, request, options, f)
	if err == nil && r.setup.Config.Hooks.VerifyIR {
		err = verify(config.Projection, f)
	}
	return report, err
}

// Optimize applies a sequence of passes to f. The optimizer contains the faults of its own passes.
func (r *Runner) Optimize(f *ssa.Func, options opt.Options, sequence pass.Sequence) (opt.Liberties, error) {
	err := r.setup.Control.Run(&r.optimizer, f, options, sequence)
	return r.optimizer.Liberties(), err
}

// Lowered is a function and those attached to it, as valid WebAssembly.
type Lowered struct {
	link.Code
	// Blocks counts the basic blocks that the back end wrote.
	Blocks int
}

// Lower turns f into code, and changes f as it does so. With direct, it uses the simplest translation
// in place of the back end wherever a function is small enough for that.
func (r *Runner) Lower(f *ssa.Func, level opt.Level, direct bool) (lowered Lowered, err error) {
	defer r.discardAfterFault(&err)
	defer fault.Catch(&err, "the back end", "")
	r.emitter.Legacy = r.setup.form == exceptions.Legacy
	r.emitter.Native = r.setup.Config.Native
	r.emitter.Hints = r.setup.Config.BranchHints && level == opt.Fast
	r.emitter.Compact = level == opt.Small
	r.emitter.Passes = opt.Options{Disabled: r.setup.Control.Disabled}
	if r.setup.Config.Hooks.VerifyIR {
		r.emitter.Passes.After = verify
	}

	lowered.Body, err = r.emit(f, direct, &lowered.Blocks)
	if err != nil {
		return Lowered{}, err
	}
	for _, callee := range f.Attached() {
		signature := callee.Signature()
		body, err := r.emitAttached(callee, direct, &lowered.Blocks)
		if err != nil {
			return Lowered{}, err
		}
		lowered.Attached = append(lowered.Attached, link.Attached{Type: signature, Body: body})
	}

	// One invalid body would make the whole output useless, so it must cost only its own function.
	if r.validator == nil {
		r.validator = wasm.NewValidator(r.setup.Module)
	}
	if err := lowered.Validate(r.validator, f.Signature()); err != nil {
		return Lowered{}, fmt.Errorf("%w: the generated code is invalid: %w", fault.ErrInternal, err)
	}
	return lowered, nil
}

// emitAttached is [Runner.emit] for an attached function. A resumption is compiled once for all that call it.
func (r *Runner) emitAttached(f *ssa.Func, direct bool, blocks *int) ([]byte, error) {
	s := r.setup
	if s.Program == nil || s.Program.Resumption(f) == nil {
		return r.emit(f, direct, blocks)
	}
	return s.resumptions.Get(f, func(declaration *ssa.Func) ([]byte, error) {
		// It is the guest's own optimized code, so it needs little. It must not depend on who asks first.
		resumption := s.Program.Resumption(declaration)()
		own := s.NewRunner()
		if _, err := own.Optimize(resumption, opt.Options{KeepLoads: true}, pass.Quick); err != nil {
			return nil, err
		}
		lowered, err := own.Lower(resumption, opt.Quick, false)
		return lowered.Body, err
	})
}

// emit returns one body, and adds the blocks that the back end wrote to a count.
func (r *Runner) emit(f *ssa.Func, direct bool, blocks *int) ([]byte, error) {
	if direct {
		if body := backend.EmitDirectly(f); body != nil {
			return body, nil
		}
	}
	body, err := r.emitter.Emit(f)
	*blocks += r.emitter.Blocks()
	return body, err
}
