package compile

import (
	"context"
	"errors"
	"time"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/feedback"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/ssa"
)

// Compiler compiles the jobs of a batch, one at a time. It is not safe for concurrent use.
type Compiler struct {
	// Spent is the time in each stage so far. The caller may read and clear it between jobs.
	Spent map[string]time.Duration

	batch  *Batch
	runner *stage.Runner
	// residual is the function in hand. Its storage is used again for the next.
	residual ssa.Func
}

// Variant is a departure from the usual compilation, to find out what one stage does.
type Variant struct {
	// SkipLast leaves out that many passes at the end of the pipeline.
	SkipLast int
	// KeepLoads keeps unused loads, and with them their traps.
	KeepLoads bool
	// Direct uses the simplest translation in place of the back end, if the function is small enough.
	Direct bool
	// Observe, if set, sees the IR after the projection and after each pass.
	Observe func(stage string, f *ssa.Func)
	// ObserveFinal, if set, sees the IR that the back end is given.
	ObserveFinal func(f *ssa.Func)
}

// NewCompiler returns a compiler for the jobs of the batch.
func (b *Batch) NewCompiler() *Compiler {
	return &Compiler{Spent: map[string]time.Duration{}, batch: b, runner: b.Stages.NewRunner()}
}

// Compile returns the outcome of a job, and does not change the job. It never panics: a fault costs the one request.
func (c *Compiler) Compile(ctx context.Context, j *Job, variant Variant) Outcome {
	guided := c.batch.IsGuided(j)
	first := attempt{Compiler: c, ctx: ctx, job: j, variant: variant, guided: guided}
	// A job may be compiled more than once, and only the first time is its size checked.
	if !j.OutgrowsForecast {
		first.forecast = c.batch.Forecast
	}
	first.outcome.OutgrowsForecast = j.OutgrowsForecast
	err := first.run()
	if err == nil {
		return first.outcome
	}

	// Inlining and copying can make a function that the back end refuses, though it would take the plain one.
	refused := errors.Is(err, backend.ErrTooLarge) || errors.Is(err, backend.ErrLegacyForm)
	// A forecast's guards count against the limit on a function's size, and must not cost it its request.
	var limited interface{ Limit() string }
	hasOutgrown := first.usedForecast && (refused || errors.As(err, &limited))
	if !hasOutgrown && (!guided || !refused) {
		return Outcome{Err: err}
	}
	second := attempt{Compiler: c, ctx: ctx, job: j, variant: variant}
	second.outcome.OutgrowsForecast = hasOutgrown || j.OutgrowsForecast
	if err := second.run(); err != nil {
		return Outcome{Err: err}
	}
	return second.outcome
}

// attempt is one run of a job through the stages.
type attempt struct {
	*Compiler
	ctx     context.Context
	job     *Job
	variant Variant
	// guided says that the batch's plan or counters apply.
	guided bool
	// forecast is the batch's, if that applies. usedForecast says that it alone has guided the function.
	forecast     *feedback.Forecast
	usedForecast bool

	// outcome is filled in stage by stage.
	outcome Outcome
	// stageStart is when the stage in progress began.
	stageStart time.Time
}

func (a *attempt) run() (err error) {
	// The stages contain their own faults. This names the function in those, and covers the code between them.
	defer fault.Catch(&err, "the compiler", a.batch.GenericName(a.job))
	a.stageStart = time.Now()
	// Thousands of outcomes are kept at once, and none needs these later.
	defer func() { a.outcome.CallOrigins = nil }()
	if err := a.project(); err != nil {
		return err
	}
	allowed, err := allow(&a.residual, a.batch.MaxFunctionBlocks())
	if err != nil {
		return err
	}
	if err := a.optimize(); err != nil {
		return err
	}
	if err := a.lower(); err != nil {
		return err
	}
	// Counters, inlining and the variants that leave stages out all add to a function that is wanted whatever its size.
	if a.guided || a.variant.SkipLast > 0 || a.variant.KeepLoads || a.variant.Direct {
		return nil
	}
	return allowed.check(a.outcome.Lowered)
}

func (a *attempt) project() (err error) {
	defer fault.Catch(&err, "the projection", "")
	a.outcome.Report, err = a.runner.Project(a.ctx, a.job.Request, a.variant.KeepLoads, &a.residual)
	if err != nil {
		return err
	}
	return a.afterStage(config.Projection, &a.residual)
}

// optimize runs the passes. A profile's counts belong to the function as projected, so counting and
// the use of counts both come before the first pass.
func (a *attempt) optimize() (err error) {
	b := a.batch
	f := &a.residual
	pipeline := b.Stages.Pipeline.Prefix(len(b.Stages.Pipeline.Steps) - a.variant.SkipLast)
	options := b.Stages.ResidualOptions()
	options.Level = a.job.Level
	options.KeepLoads = a.variant.KeepLoads
	options.After = a.afterStage

	switch {
	case !a.guided:
		options.TrustsHints = a.outcome.MarksCold
		a.outcome.ConstantCalls = feedback.FindConstantCalls(f)
		if advice := a.forecast.Advise(f, a.outcome.Report, nil); advice != nil {
			a.usedForecast = true
			a.outcome.Liberties, a.outcome.Guarded, err =
				a.forecast.Plan.Optimize(a.ctx, a.runner, f, advice, options, pipeline)
			// The cache does not keep these, and the output must be the same without it.
			a.outcome.DirectCalls = nil
			return err
		}
	case b.Counters != nil:
		b.Counters.Instrument(f, a.job.Reserved.Position)
	default:
		options.TrustsHints = a.outcome.MarksCold || b.Advice(a.job).Dense
		advice := a.forecast.Advise(f, a.outcome.Report, b.Advice(a.job))
		a.outcome.Liberties, a.outcome.Guarded, err = b.Plan.Optimize(a.ctx, a.runner, f, advice, options, pipeline)
		return err
	}
	a.outcome.Liberties, err = a.runner.Optimize(f, options, pipeline)
	return err
}

func (a *attempt) lower() (err error) {
	f := &a.residual
	if a.variant.ObserveFinal != nil {
		a.variant.ObserveFinal(f)
		a.stageStart = time.Now()
	}
	// What a hook does here stands for a mistake of the back end's, which the direct translation does not share.
	if hook := a.batch.Config.Hooks.AfterStage; hook != nil && !a.variant.Direct {
		if err := hook(a.job.First, config.BackEnd, f); err != nil {
			return err
		}
	}
	if a.guided {
		a.outcome.UsedParams = inline.UsedParams(f)
	}
	a.outcome.Lowered, err = a.runner.Lower(f, a.job.Level, a.variant.Direct)
	a.account(config.BackEnd)
	return err
}

// afterStage follows the projection and each pass. It is also where a cancelled build stops.
func (a *attempt) afterStage(name string, f *ssa.Func) error {
	a.account(name)
	if a.variant.Observe != nil {
		a.variant.Observe(name, f)
		// The observer's time is not part of the next stage.
		a.stageStart = time.Now()
	}
	if hook := a.batch.Config.Hooks.AfterStage; hook != nil {
		if err := hook(a.job.First, name, f); err != nil {
			return err
		}
	}
	return a.ctx.Err()
}

// account ends the stage in progress, and starts the next.
func (a *attempt) account(name string) {
	now := time.Now()
	a.Spent[name] += now.Sub(a.stageStart)
	a.stageStart = now
}
