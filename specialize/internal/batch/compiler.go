package batch

import (
	"context"
	"fmt"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/projection"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// The stages before and after the passes.
const (
	Projection = "projection"
	BackEnd    = "back end"
)

// Hook, which only tests set, may check or damage the IR after each stage, and before the back end.
var Hook func(request int, stage string, f *ssa.Func) error

// Compiler takes requests to function bodies, one at a time.
type Compiler struct {
	batch     *Batch
	residual  ssa.Func
	projector projection.Projector
	optimizer opt.Optimizer
	emitter   backend.Emitter
	validator *wasm.Validator
}

// Variant is a departure from the usual compilation, to find out what one stage does.
type Variant struct {
	// SkipLast leaves out that many passes at the end of the pipeline.
	SkipLast int
	// KeepLoads keeps unused loads, and with them their traps.
	KeepLoads bool
	// Direct uses the simplest translation in place of the back end, if the function is small enough.
	Direct bool
	// Observe sees the IR after the projection and after each pass.
	Observe func(stage string, f *ssa.Func)
}

// Outcome is a body, or the reason why there is none.
type Outcome struct {
	Body   []byte `json:"-"`
	Err    error  `json:"-"`
	Blocks int
	projection.Report
	opt.Liberties
}

// NewCompiler returns a compiler for the jobs of a batch.
func (b *Batch) NewCompiler() *Compiler {
	return &Compiler{batch: b, validator: wasm.NewValidator(b.Module)}
}

func (b *Batch) projectionOptions() projection.Options {
	limits := b.config.Limits
	return projection.Options{Contexts: limits.Contexts, Blocks: limits.Blocks, SplitWidth: limits.SplitWidth, Explain: b.config.Explain}
}

func (b *Batch) passOptions() opt.Options {
	options := opt.Options{Residual: true, MemoryHasHeadroom: link.CanReserveHeadroom(b.Module)}
	options.StackPointer, options.HasStackPointer = b.Program.StackPointer()
	return options
}

// Compile never panics: a fault costs the one request.
func (c *Compiler) Compile(ctx context.Context, j *Job, variant Variant) (result Outcome) {
	if err := j.Request.Err(); err != nil {
		return Outcome{Err: err}
	}
	stage := Projection
	defer func() {
		if fault := recover(); fault != nil {
			*c = *c.batch.NewCompiler()
			result = Outcome{Err: fmt.Errorf("%w in the %s: %v", opt.ErrInternal, stage, fault)}
		}
	}()
	err := c.build(ctx, j, variant, &result)
	if err == nil {
		stage = BackEnd
		err = c.emit(j, variant, &result)
	}
	if err != nil {
		return Outcome{Err: err}
	}
	return result
}

func (c *Compiler) build(ctx context.Context, j *Job, variant Variant, result *Outcome) (err error) {
	f, projecting, passes := &c.residual, c.batch.projectionOptions(), c.batch.passOptions()
	projecting.KeepLoads, passes.KeepLoads = variant.KeepLoads, variant.KeepLoads
	passes.After = func(stage string, f *ssa.Func) error {
		if variant.Observe != nil {
			variant.Observe(stage, f)
		}
		if Hook != nil {
			return Hook(j.First, stage, f)
		}
		return ctx.Err()
	}
	if result.Report, err = c.projector.Project(ctx, c.batch.Program, j.Request, projecting, f); err != nil {
		return err
	}
	if err := passes.After(Projection, f); err != nil {
		return err
	}
	pipeline := opt.Pipeline()
	err = c.optimizer.RunPasses(f, passes, pipeline[:len(pipeline)-variant.SkipLast]...)
	result.Liberties = c.optimizer.Liberties()
	return err
}

func (c *Compiler) emit(j *Job, variant Variant, result *Outcome) (err error) {
	f := &c.residual
	if variant.Direct {
		result.Body = backend.EmitDirectly(f)
	} else if Hook != nil {
		err = Hook(j.First, BackEnd, f)
	}
	if result.Body == nil && err == nil {
		result.Body, err = c.emitter.Emit(f)
		result.Blocks = c.emitter.Blocks()
	}
	if err != nil {
		return err
	}
	if err := c.validator.Body(f.Signature(), result.Body); err != nil {
		return fmt.Errorf("%w: the generated code is invalid: %w", opt.ErrInternal, err)
	}
	return nil
}
