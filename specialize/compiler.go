package specialize

import (
	"context"
	"fmt"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize/internal/projection"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// afterPass, which only tests set, sees the IR after the projection and after each pass.
var afterPass func(pass string, f *ssa.Func) error

// compiler takes requests to function bodies, one at a time. Each worker has its own.
type compiler struct {
	module  *wasm.Module
	program *projection.Program
	options opt.Options

	residual  ssa.Func
	projector projection.Projector
	optimizer opt.Optimizer
	emitter   backend.Emitter
	validator *wasm.Validator
}

// outcome is a body, or the reason why there is none.
type outcome struct {
	body   []byte
	err    error
	report projection.Report
	blocks int
	// needsHeadroom says that the body is right only if the memory stays short of 4 GiB.
	needsHeadroom bool
}

func newCompiler(module *wasm.Module, program *projection.Program) *compiler {
	c := &compiler{module: module, program: program, validator: wasm.NewValidator(module), options: opt.Options{Residual: true, After: afterPass}}
	c.options.StackPointer, c.options.HasStackPointer = program.StackPointer()
	c.options.MemoryHasHeadroom = link.CanReserveHeadroom(module)
	return c
}

// compile never panics: a fault costs the one request.
func (c *compiler) compile(ctx context.Context, request snapshot.Request) (result outcome) {
	if err := request.Err(); err != nil {
		return outcome{err: err}
	}
	stage := "projection"
	defer func() {
		if fault := recover(); fault != nil {
			*c = *newCompiler(c.module, c.program)
			result = outcome{err: fmt.Errorf("internal error in the %s: %v", stage, fault)}
		}
	}()
	f := &c.residual
	report, err := c.projector.Project(ctx, c.program, request, projection.Limits{}, f)
	if err == nil && afterPass != nil {
		err = afterPass(stage, f)
	}
	if err == nil {
		err = c.optimizer.Run(f, c.options)
	}
	if err != nil {
		return outcome{err: err}
	}

	stage = "back end"
	body, err := c.emitter.Emit(f)
	if err != nil {
		return outcome{err: err}
	}
	if err := c.validator.Body(f.Signature(), body); err != nil {
		return outcome{err: fmt.Errorf("internal error: the generated code is invalid: %w", err)}
	}
	return outcome{body: body, report: report, blocks: c.emitter.Blocks(), needsHeadroom: c.optimizer.ReliedOnHeadroom()}
}
